"""Text files, in whichever encoding an editor or a spreadsheet saved them."""

import codecs
import re
import unicodedata
from pathlib import Path

from ecgdl.errors import InputError, warn

# UTF-32 comes first: its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
OR_WINDOWS = "ecgdl-or-windows-1252"


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    """Bytes that are not UTF-8 are Windows-1252. Taken singly, a file edited in both reads right."""
    if not isinstance(error, UnicodeDecodeError) or error.encoding != "utf-8":
        raise error
    try:
        return error.object[error.start : error.end].decode("cp1252"), error.end
    except UnicodeDecodeError:
        raise error from None


codecs.register_error(OR_WINDOWS, _as_windows_1252)


def read_bytes(path: Path | str, max_bytes: int | None = None) -> bytes:
    """The content of a file. One that is larger than `max_bytes` is refused without being read."""
    path = Path(path)
    if path.is_dir():
        raise InputError(f"{path} is a folder. Name a file in it.")
    try:
        with path.open("rb") as file:
            size = path.stat().st_size
            if max_bytes is None:
                return file.read()
            # A pipe reports no size, so the read is capped too.
            content = b"" if size > max_bytes else file.read(size + 1 if size else max_bytes + 1)
    except FileNotFoundError:
        raise InputError(f"{path} does not exist. Check the path.") from None
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from error
    if max(size, len(content)) > max_bytes:
        raise InputError(f"{path} is larger than the limit of {max_bytes:,} bytes. Is it the right file?")
    return content


def detect_encoding(start: bytes) -> str:
    """The encoding of a file that begins with these bytes; decode with the error handler `OR_WINDOWS`."""
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    even, odd = start[:4096:2], start[1:4096:2]
    if odd.count(0) > len(odd) / 2 > even.count(0):
        return "utf-16-le"
    if even.count(0) > len(even) / 2 > odd.count(0):
        return "utf-16-be"
    return "utf-8"


def decode(content: bytes, path: Path | str) -> str:
    """Bytes as text, with "\\n" line ends and composed accents. `path` is for the message."""
    try:
        text = content.decode(detect_encoding(content), OR_WINDOWS)
    except UnicodeDecodeError as error:
        raise InputError(f"{path} is not text at byte {error.start:,}. Save it as UTF-8.") from None
    # Western words have an accent here and there; a run of such bytes is another script.
    if (run := re.search("[\u00a1-\u00ff]{4}", text)) and run[0].encode("latin-1") in content:
        warn(f"{path} is read as Windows-1252, which gives '{run[0]}'. If that is wrong, save it as UTF-8.")
    text = text.rstrip("\x00\x1a").lstrip("\ufeff")
    if "\x00" in text:
        raise InputError(f"{path} holds binary data, where text was expected. Save it as UTF-8 text.")
    return unicodedata.normalize("NFC", text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n"))


def read_text(path: Path | str, max_bytes: int | None = None) -> str:
    """The text of a file in UTF-8, UTF-16, UTF-32 or Windows-1252, with or without a byte-order mark."""
    return decode(read_bytes(path, max_bytes), path)
