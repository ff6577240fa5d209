"""Who is who: the names of patients that stand for one person."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace

from ecgdl.datasets.loading.recording import Recording
from ecgdl.errors import some


@dataclass
class Aliases:
    """The patients who turned out to be another one.

    Attributes:
        same_as: For each such name, the name that it gave way to, which may have given way in turn.
    """

    same_as: dict[str, str] = field(default_factory=dict)

    def person(self, patient: object) -> str:
        """The name that a patient goes by."""
        name = str(patient)
        while name in self.same_as:
            name = self.same_as[name]
        return name

    def join(self, first: object, second: object) -> bool:
        """Make two patients one, by the name of the first. False if they were one already."""
        stays, goes = self.person(first), self.person(second)
        if stays != goes:
            self.same_as[goes] = stays
        return stays != goes

    def renamed(self, recordings: Iterable[Recording]) -> list[Recording]:
        """The recordings, each with the name that its patient goes by."""
        return [
            replace(item, patient=self.person(item.patient)) if item.patient in self.same_as else item
            for item in recordings
        ]


def spelling_key(patient: str) -> str:
    """What "7", "007" and "7.0" have in common, or "P01" and "p-1". To part one person would be a leak."""
    bare = re.sub(r"^(\d+)\.0+$", r"\1", patient.strip()).casefold()
    words = [word.lstrip("0") or "0" for word in re.findall(r"\d+|[^\W\d_]+", bare)]
    return " ".join(words) or bare


def join_spellings(aliases: Aliases, recordings: Sequence[Recording]) -> list[str]:
    """Join the named patients who differ only in spelling. Returns a note on them, if there are any."""
    first_spelling: dict[str, str] = {}
    joined = []
    for patient in dict.fromkeys(item.patient for item in recordings if item.patient is not None):
        first = first_spelling.setdefault(spelling_key(patient), patient)
        if aliases.join(first, patient):
            joined.append(f"'{patient}' = '{first}'")
    return [f"These names are taken as one patient: {some(joined)}."] if joined else []


def join_copies(aliases: Aliases, groups: Iterable[Sequence[Recording]]) -> list[str]:
    """Join the patients of each group of copies. Returns a note on them, if there are any."""
    joined = []
    for first, *others in groups:
        for other in others:
            if aliases.join(first.patient, other.patient):
                joined.append(f"{first.name} = {other.name}")
    note = f"Records that are copies of one another stay on one side of each split: {some(joined, 5)}."
    return [note] if joined else []


def join_namesakes(aliases: Aliases, recordings: Sequence[Recording]) -> None:
    """Join the patients of different datasets who have the same `local_name`."""
    first_called: dict[str, Recording] = {}
    for recording in recordings:
        if recording.local_name is not None:
            first = first_called.setdefault(recording.local_name, recording)
            if first.source != recording.source:
                aliases.join(first.patient, recording.patient)


def join_identities(aliases: Aliases, recordings: Sequence[Recording]) -> None:
    """Join the patients who come from one database or folder by two ways, and so under two prefixes."""
    first_with: dict[object, Recording] = {}
    for recording in recordings:
        if recording.identity is not None:
            aliases.join(first_with.setdefault(recording.identity, recording).patient, recording.patient)
