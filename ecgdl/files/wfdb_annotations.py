"""Reading and writing WFDB annotation files. The wfdb package is slow for the 100,000 beats of a day."""

import struct
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ecgdl._support import limits
from ecgdl.errors import DamagedRecord, InputError
from ecgdl.files.text import read_bytes

BEAT_SYMBOLS = tuple("NLRBAaJSVrFejnE/fQ?")

# The symbol of each annotation code, from 0; a space stands for a code that the format leaves free.
_SYMBOLS = ' NLRaVFJASEj/Q~ | sT*D"=pB^t+u?![]en@xf()r'
_NOTE, _SKIP, _SUBTYPE, _AUX = 22, 59, 61, 63
_LARGEST_VALUE = 1023  # that fits in a word beside its code
_NOTE_BYTES = 200


@dataclass(frozen=True, eq=False)
class Marks:
    """The annotations of one file, in its order, with the notes that describe the file itself.

    Attributes:
        samples: The position of each, shaped (marks,). It can be negative.
        symbols: The symbol of each, such as "N" or "+", shaped (marks,).
        subtypes: A small number of each, mostly 0. That of a quality mark, "~", says which signals can be read.
        notes: The text of those that have one, by index.
        fs: The rate of `samples` in Hz, if the file states one.
    """

    samples: np.ndarray
    symbols: np.ndarray
    subtypes: np.ndarray
    notes: dict[int, str]
    fs: float | None


def read_marks(path: Path) -> Marks:
    """Decode an annotation file in the MIT format, or raise `DamagedRecord`."""
    if not path.is_file():
        raise DamagedRecord("missing file", f"{path} does not exist")
    try:
        return _decode(read_bytes(path, limits.ANNOTATION_BYTES))
    except InputError as error:
        raise DamagedRecord("malformed annotations", str(error)) from None
    except (ValueError, IndexError) as error:
        raise DamagedRecord("malformed annotations", f"{path}: {error}") from None


def marks_bytes(marks: Iterable[tuple[int, str, int, str]], fs: float) -> bytes:
    """An annotation file that states its rate. A mark is a sample, a symbol, a subtype and a note, in order of time."""
    rate = int(fs) if fs == int(fs) else fs
    # The rate is a note at time 0. A step back and a step forward then end the notes about the file itself.
    parts = [_word(_NOTE, 0), _note(f"## time resolution: {rate}"), _skip(-1), _word(0, 1)]
    codes, previous = {symbol: code for code, symbol in enumerate(_SYMBOLS)}, 0
    for sample, symbol, subtype, note in marks:
        step, previous = sample - previous, sample
        if not 0 <= step <= _LARGEST_VALUE:
            parts.append(_skip(step))
            step = 0
        parts.append(_word(codes[symbol], step))
        if subtype:
            parts.append(_word(_SUBTYPE, subtype % 256))
        if note:
            parts.append(_note(note))
    return b"".join([*parts, _word(0, 0)])


def _word(code: int, value: int) -> bytes:
    return (code << 10 | value).to_bytes(2, "little")


def _skip(samples: int) -> bytes:
    return _word(_SKIP, 0) + struct.pack("<hH", samples >> 16, samples & 0xFFFF)


def _note(text: str) -> bytes:
    content = text.encode("ascii", "replace")[:_NOTE_BYTES]
    return _word(_AUX, len(content)) + content + bytes(len(content) % 2)


def _decode(content: bytes) -> Marks:
    # A word holds a code in its top six bits, and the time since the last annotation in the other ten.
    words = np.frombuffer(content, "<u2", len(content) // 2)
    codes = words >> 10
    is_mark, is_subtype = codes < _SKIP, codes == _SUBTYPE
    steps = np.where(is_mark, words & 1023, 0).astype(np.int64)
    texts = {}
    resume = 0
    # Only these words are followed by a payload, or end the file.
    for at in np.flatnonzero((codes == _SKIP) | (codes == _AUX) | (words == 0)).tolist():
        if at < resume:
            continue
        if words[at] == 0:
            is_mark[at:] = is_subtype[at:] = False
            break
        size = 4 if codes[at] == _SKIP else int(words[at]) & 1023
        payload = content[2 * at + 2 : 2 * at + 2 + size]
        resume = at + 1 + (size + 1) // 2
        is_mark[at + 1 : resume] = is_subtype[at + 1 : resume] = False
        steps[at + 1 : resume] = 0
        if codes[at] == _SKIP:
            steps[at] = int.from_bytes(payload[2:] + payload[:2], "little", signed=True)
        else:
            texts[at] = payload.split(b"\x00")[0].decode("latin-1").strip()
    else:
        raise ValueError("it has no end mark, so it was cut short or is not an annotation file")

    where = np.flatnonzero(is_mark & (codes > 0))
    samples, codes = np.cumsum(steps)[where], codes[where]
    notes = dict(zip((np.searchsorted(where, list(texts)) - 1).tolist(), texts.values(), strict=True))
    notes.pop(-1, None)
    # A subtype follows its mark. Place 0 takes any that comes before the first.
    subtypes = np.zeros(len(where) + 1, np.int8)
    subtypes[np.searchsorted(where, np.flatnonzero(is_subtype))] = words[is_subtype].astype(np.int8)
    symbols, fs = _definitions([text for i, text in notes.items() if codes[i] == _NOTE and samples[i] == 0])
    return Marks(samples, np.array(symbols)[codes], subtypes[1:], notes, fs)


def _definitions(notes: list[str]) -> tuple[list[str], float | None]:
    """The symbols and the rate, which notes at time 0 can set."""
    symbols = list(_SYMBOLS.ljust(_SKIP))
    fs, defining = None, False
    for note in notes:
        if note.startswith("## time resolution:"):
            fs = float(note.partition(":")[2])
            if not 0 < fs < np.inf:
                raise ValueError(f"it states a rate of {fs} Hz")
        elif note.startswith("## "):
            defining = note == "## annotation type definitions"
        elif defining:
            code, symbol = note.split()[:2]
            symbols[int(code)] = symbol
    return symbols, fs
