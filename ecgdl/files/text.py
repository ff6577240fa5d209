"""Text files, in whichever encoding an editor or a spreadsheet saved them."""

import re
import unicodedata
from pathlib import Path
from typing import TYPE_CHECKING

from ecgdl.errors import InputError

if TYPE_CHECKING:
    from charset_normalizer import CharsetMatch

_ENCODINGS = ["utf_8", "utf_16", "utf_32", "cp1252"]
_SIGNS_OF_UTF_8 = re.compile(rb"^\xef\xbb\xbf|\xc3[\x80-\xbf]")  # its byte-order mark, or a Western letter in it
_START_BYTES = 1 << 19  # what tells the encoding of a file that is too large to hold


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


def read_text(path: Path | str, max_bytes: int | None = None) -> str:
    """The text of a file in UTF-8 or Windows-1252, or in UTF-16 or UTF-32 with a byte-order mark."""
    return decode(read_bytes(path, max_bytes), path)


def decode(content: bytes, source: Path | str) -> str:
    """Bytes as text, with "\\n" line ends and composed accents. `source` is for the message."""
    text = str(_match(content, source)).rstrip("\x00\x1a").lstrip("\ufeff")
    _refuse_binary(text, source)
    return unicodedata.normalize("NFC", text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n"))


def encoding_of(path: Path) -> str:
    """The encoding of the start of a file, for one that is read a piece at a time."""
    try:
        with path.open("rb") as file:
            start = file.read(_START_BYTES)
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from error
    end = len(start)
    if end == _START_BYTES:
        # Do not stop inside a character. Steps of four bytes keep those of UTF-16 and UTF-32 whole too.
        while end and not start[end - 2 : end].isascii():
            end -= 4
    match = _match(start[:end], path)
    _refuse_binary(str(match)[:2], path)
    return match.encoding


def field_text(field: bytes) -> str:
    """A short field of a binary file. None is refused, since any bytes are Latin-1."""
    return str(_match(field, "A field", ["utf_8", "latin_1"]))


def _match(content: bytes, source: Path | str, encodings: list[str] = _ENCODINGS) -> "CharsetMatch":
    from charset_normalizer import from_bytes

    # With no chunk to judge by, the first encoding that fits is taken. Judged as prose, a table in UTF-8 can look
    # better in Windows-1252. Nor does it count that the text names an encoding, as a note in it may.
    match = from_bytes(content, steps=1, chunk_size=0, cp_isolation=encodings, preemptive_behaviour=False).best()
    if match is None:
        raise InputError(f"{source} is not text in UTF-8, UTF-16 or Windows-1252. Save it as UTF-8.")
    if match.encoding == "cp1252" and _SIGNS_OF_UTF_8.search(content):
        # Read so, a header would be garbled, and one patient's name could be two.
        raise InputError(
            f"{source} mixes UTF-8 with another encoding. Mend its accented letters, and save it as UTF-8."
        )
    return match


def _refuse_binary(text: str, source: Path | str) -> None:
    if "\x00" in text:
        raise InputError(f"{source} holds binary data, where text was expected. Save it as UTF-8 text.")
