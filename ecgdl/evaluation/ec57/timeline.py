"""What an annotation file says that EC57 scores. A span is a (start, stop) pair of sample numbers."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ecgdl.files.wfdb_annotations import Marks

CLASS_SYMBOLS = {"N": "NLRB", "S": "AaJSjen", "V": "VrE", "F": "F", "Q": "Q/f?"}
AF = "AFIB"
OPEN_END = np.iinfo(np.int64).max // 4  # the stop of a span that lasts until the record ends

_CLASS_OF = {symbol: index for index, symbols in enumerate(CLASS_SYMBOLS.values()) for symbol in symbols}
_UNREADABLE_BITS = 0x30  # in the subtype of a quality mark: both of the first two signals. -1 has them too


@dataclass(frozen=True, eq=False)
class Timeline:
    """The annotations of one record, in order of time. Spans are shaped (spans, 2), and do not overlap.

    Attributes:
        beats: The sample of each beat, shaped (beats,).
        classes: The index of each beat's class in `CLASS_SYMBOLS`.
        af: The spans of atrial fibrillation.
        flutter: The spans of ventricular flutter or fibrillation.
        unreadable: The spans that are marked as unreadable.
        rhythms: The names of all its rhythms.
        is_paced: Whether any beat is paced.
        last: The sample of its last annotation of any kind, or 0.
    """

    beats: np.ndarray
    classes: np.ndarray
    af: np.ndarray
    flutter: np.ndarray
    unreadable: np.ndarray
    rhythms: frozenset[str]
    is_paced: bool
    last: int

    @classmethod
    def of(cls, marks: Marks, af_name: str = AF) -> "Timeline":
        """From marks in order of time, as `joined` gives them. Their rhythm `af_name` is atrial fibrillation."""
        samples, symbols = marks.samples, marks.symbols
        classes = np.array([_CLASS_OF.get(symbol, -1) for symbol in symbols.tolist()], np.int64)
        is_beat = classes >= 0
        changes = sorted(index for index, note in marks.notes.items() if note.startswith("("))
        # A multi-label model joins its classes with bars.
        names = [marks.notes[index].strip("() ").upper().split("|") for index in changes]
        brackets = np.flatnonzero(np.isin(symbols, ("[", "]")))
        return cls(
            beats=samples[is_beat],
            classes=classes[is_beat],
            af=_spans(samples[changes], np.array([af_name.strip("() ").upper() in some for some in names], bool)),
            flutter=_spans(samples[brackets], symbols[brackets] == "["),
            unreadable=_unreadable(marks, samples[is_beat]),
            rhythms=frozenset(name for some in names for name in some),
            is_paced=bool((symbols == "/").any()),
            last=int(samples.max(initial=0)),
        )


def joined(files: Sequence[Marks], rates: Sequence[float], fs: float) -> Marks:
    """The marks of some files, whose samples are at `rates`, in order of time and at the nearest sample of `fs` Hz."""
    samples, symbols, subtypes = [np.empty(0)], [np.empty(0, str)], [np.empty(0, np.int8)]
    notes: dict[int, str] = {}
    for marks, rate in zip(files, rates, strict=True):
        earlier = sum(map(len, samples))
        notes.update({earlier + index: note for index, note in marks.notes.items()})
        samples.append(np.floor(marks.samples * fs / rate + 0.5))
        symbols.append(marks.symbols)
        subtypes.append(marks.subtypes)
    order = np.argsort(np.concatenate(samples), kind="stable")
    new_index = np.argsort(order)
    return Marks(
        samples=np.concatenate(samples)[order].clip(-OPEN_END, OPEN_END).astype(np.int64),
        symbols=np.concatenate(symbols)[order],
        subtypes=np.concatenate(subtypes)[order],
        notes={int(new_index[index]): note for index, note in notes.items()},
        fs=fs,
    )


def clipped(spans: np.ndarray, start: int, stop: int) -> np.ndarray:
    """The parts of spans that lie within `start:stop`."""
    spans = spans.clip(start, max(start, stop))
    return spans[spans[:, 1] > spans[:, 0]]


def total_length(spans: np.ndarray) -> int:
    return int((spans[:, 1] - spans[:, 0]).sum())


def _spans(samples: np.ndarray, is_on: np.ndarray) -> np.ndarray:
    """From each mark that turns a state on to the next that turns it off."""
    switches = np.diff(is_on, prepend=False, append=False)
    return np.append(samples, OPEN_END)[switches].reshape(-1, 2)


def _unreadable(marks: Marks, beats: np.ndarray) -> np.ndarray:
    """A stretch lasts until the next quality mark calls it readable. Some programs write none, and go on with beats."""
    is_quality = marks.symbols == "~"
    samples = np.append(marks.samples[is_quality], OPEN_END)
    opens = np.append(marks.subtypes[is_quality] & _UNREADABLE_BITS == _UNREADABLE_BITS, True)
    at = np.flatnonzero(opens[:-1])
    next_beat = np.append(beats, OPEN_END)[np.searchsorted(beats, samples[at], side="right")]
    stops = np.where(opens[at + 1], np.minimum(samples[at + 1], next_beat), samples[at + 1])
    return np.stack([samples[at], stops], axis=1)
