"""Labels as a WFDB annotation file."""

from typing import TYPE_CHECKING

import numpy as np

from ecgdl.files.wfdb_annotations import BEAT_SYMBOLS, marks_bytes
from ecgdl.inference.rhythm import VF
from ecgdl.labels import LabelDictionary

if TYPE_CHECKING:
    from ecgdl.inference.prediction import Prediction

# A class of several types takes the most general of their symbols.
_GENERAL_FIRST = dict.fromkeys(("N", "S", "V", "Q", *BEAT_SYMBOLS))

# A sample, a symbol, a subtype and a note.
_Mark = tuple[int, str, int, str]


def annotation_bytes(prediction: "Prediction") -> bytes:
    """Beats as beat symbols, other labels and episodes as rhythm marks, and unreadable stretches as quality marks."""
    marks: list[_Mark] = []
    for part in prediction.unreadable:
        if marks and marks[-1][0] == part.start:
            marks.pop()
        marks += [(part.start, "~", -1, part.reason), (part.stop, "~", 0, "")]
    if marks and marks[-1][0] == prediction.n_samples:
        marks.pop()
    marks += _beats(prediction) if prediction.unit == "beat" else _rhythms(prediction)
    marks += _episodes(prediction)
    if not marks:
        return bytes(2)  # the end mark alone
    return marks_bytes(sorted(marks, key=lambda mark: mark[0]), prediction.fs)


def _beats(prediction: "Prediction") -> list[_Mark]:
    type_of = LabelDictionary.bundled().mapping("mitdb")
    symbols = {
        name: next((symbol for symbol in _GENERAL_FIRST if type_of.get(symbol) in types), None)
        for name, types in zip(prediction.task.classes, prediction.task.types, strict=True)
    }
    # A class that has no symbol is an unclassified beat, with its name in the note.
    return [
        (sample, symbols.get(label) or "Q", 0, "" if symbols.get(label) else label)
        for sample, label in zip(prediction.samples.tolist(), prediction.labels.tolist(), strict=True)
    ]


def _episodes(prediction: "Prediction") -> list[_Mark]:
    """As in the MIT-BIH databases, "(N" stands for every other rhythm, and brackets enclose VF."""
    marks: list[_Mark] = []
    for episode in prediction.episodes or ():
        start, stop = (round(seconds * prediction.fs) for seconds in (episode.start_s, episode.end_s))
        if marks and marks[-1] == (start, "+", 0, "(N"):
            marks.pop()
        marks.append((start, "+", 0, f"({episode.label}"))
        if episode.label == VF:
            marks += [(start, "[", 0, ""), (min(stop, prediction.n_samples - 1), "]", 0, "")]
        if stop < prediction.n_samples:
            marks.append((stop, "+", 0, "(N"))
    return marks


def _rhythms(prediction: "Prediction") -> list[_Mark]:
    samples, labels = prediction.samples, prediction.labels
    changes = np.ones(len(samples), bool)
    changes[1:] = (labels[1:] != labels[:-1]) | (np.diff(samples) > prediction.segment_s * prediction.fs + 1)
    return [(int(samples[row]), "+", 0, f"({labels[row]}") for row in np.flatnonzero(changes)]
