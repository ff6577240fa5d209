"""Sorting the notes of a manifest into cautions and plain facts.

A stored note is only a sentence, so it is told by its words. One that is not known here is a caution.
"""

from collections.abc import Iterator, Sequence

from ecgdl.errors import some
from ecgdl.report.entries import Entry, grouped
from ecgdl.report.formats import count

# How the data was read or the model was run: these belong in the methods.
_OF_METHOD = (
    " stands in for ",
    " is read at ",
    "The labels are those of ",
    "In afdb, (N stands for ",
    "Records with identical signals ",
    "Records that are copies of one another ",
    "These records are kept out of training, ",
    "These names are taken as one patient",
    "The holdout split does not use the records ",
    "The sources give different leads, ",
    "The folds test these sources in turn: ",
    " is left out, since it holds the people of ",
    " runs under the dtype policy ",
)
_OF_FOLDS = (" carry the class ",)
# The report words these itself, from the manifest's other keys.
_SAID_OTHERWISE = (" evaluation trains on ", "The holdout split puts ", " of its records are not used (")
_OF_UNKNOWN_PATIENTS = (" gives no patient for ", " names no patients, ")


def method_notes(entries: Sequence[Entry]) -> list[str]:
    return [note for _, note in _notes(entries) if _has(note, _OF_METHOD)]


def data_notes(entries: Sequence[Entry]) -> list[str]:
    """Which records were left out and why, and which folds lack a class."""
    sentences = []
    for entry in entries:
        left_out = entry.manifest["data"]["left_out"]
        for reason, records in grouped(left_out, left_out.get).items():
            sentences.append(f"{count(len(records), 'record')} left out ({reason}): {some(records)}.")
    return sentences + [note for _, note in _notes(entries) if _has(note, _OF_FOLDS)]


def caution_notes(entries: Sequence[Entry]) -> Iterator[str]:
    """In a study of several datasets or tasks, each says which dataset it is about."""
    several = len({entry.block[:2] for entry in entries}) > 1
    for entry, note in _notes(entries):
        is_said = _has(note, _SAID_OTHERWISE) or (_has(note, _OF_UNKNOWN_PATIENTS) and not entry.patients_known)
        if not is_said and not _has(note, _OF_METHOD + _OF_FOLDS):
            yield f"{entry.block.dataset}: {note}" if several and entry.block.dataset not in note else note


def _notes(entries: Sequence[Entry]) -> list[tuple[Entry, str]]:
    return [(entry, note) for entry in entries for run in entry.runs for note in run.stored.manifest["notes"]]


def _has(note: str, wordings: Sequence[str]) -> bool:
    return any(words in note for words in wordings)
