"""What to call the units of a split. Where a dataset names no patients they are records, and the report says so."""

from collections.abc import Sequence
from typing import Protocol


class _Scored(Protocol):
    @property
    def patients_known(self) -> bool: ...


def worded(text: str, entries: Sequence[_Scored]) -> str:
    """A phrase of the report, with "record" for "patient" if none of these entries knows its patients.

    Pass it before a user's own words are put in, since a class or a model may be called "patient" too.
    """
    if any(entry.patients_known for entry in entries):
        return text
    return text.replace("patient", "record").replace("Patient", "Record")
