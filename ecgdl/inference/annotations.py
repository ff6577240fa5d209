"""Labels as a WFDB annotation file."""

import tempfile
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ecgdl.files.wfdb_annotations import BEAT_SYMBOLS
from ecgdl.labels import LabelDictionary

if TYPE_CHECKING:
    from ecgdl.inference.prediction import Prediction

# A class of several types takes the most general of their symbols.
_GENERAL_FIRST = dict.fromkeys(("N", "S", "V", "Q", *BEAT_SYMBOLS))
_NOTE_BYTES = 200

# A sample, a symbol, a subtype and a note.
_Mark = tuple[int, str, int, str]


def annotation_bytes(prediction: "Prediction") -> bytes:
    """Beats as beat symbols, other labels as rhythm changes, and unreadable stretches as quality changes."""
    import wfdb

    marks: list[_Mark] = []
    for part in prediction.unreadable:
        if marks and marks[-1][0] == part.start:
            marks.pop()
        marks += [(part.start, "~", -1, part.reason), (part.stop, "~", 0, "")]
    if marks and marks[-1][0] == prediction.n_samples:
        marks.pop()
    marks += _beats(prediction) if prediction.unit == "beat" else _rhythms(prediction)
    if not marks:
        return bytes(2)  # the end mark alone, which wfdb reads but does not write
    samples, symbols, subtypes, notes = zip(*sorted(marks, key=lambda mark: mark[0]), strict=True)
    with tempfile.TemporaryDirectory() as folder:
        # wfdb accepts only some names for a record, so the file gets its own afterwards.
        wfdb.wrann(
            "labels",
            "ecgdl",
            np.array(samples),
            list(symbols),
            np.array(subtypes),
            aux_note=[note.encode("ascii", "replace").decode()[:_NOTE_BYTES] for note in notes],
            fs=prediction.fs,
            write_dir=folder,
        )
        return (Path(folder) / "labels.ecgdl").read_bytes()


def _beats(prediction: "Prediction") -> list[_Mark]:
    type_of = LabelDictionary.bundled().mapping("mitdb")
    symbols = {
        name: next((symbol for symbol in _GENERAL_FIRST if type_of.get(symbol) in types), None)
        for name, types in zip(prediction.task.classes, prediction.task.types, strict=True)
    }
    # A class that has no symbol is an unclassified beat, with its name in the note.
    return [
        (sample, symbols.get(label) or "Q", 0, "" if symbols.get(label) else label)
        for sample, label in zip(prediction.samples.tolist(), prediction.labels, strict=True)
    ]


def _rhythms(prediction: "Prediction") -> list[_Mark]:
    samples, labels = prediction.samples, prediction.labels
    changes = np.ones(len(samples), bool)
    changes[1:] = (labels[1:] != labels[:-1]) | (np.diff(samples) > prediction.segment_s * prediction.fs + 1)
    return [(int(samples[row]), "+", 0, f"({labels[row]}") for row in np.flatnonzero(changes)]
