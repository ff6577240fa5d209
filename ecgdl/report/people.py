"""What to call the units of a split. Where a dataset names no patients they are records, and the report says so."""

from collections.abc import Mapping, Sequence
from typing import Any, Protocol


class _Scored(Protocol):
    @property
    def patients_known(self) -> bool: ...


def patients_known(manifest: Mapping[str, Any]) -> bool:
    """False if the tested records of a user stand in for patients."""
    data = manifest["data"]
    if "patients_known" in data:
        return bool(data["patients_known"])
    # Release 0.2.0 said so only in a note.
    tested = data["datasets"][-1]
    has_note = any(note.startswith(f"{tested['name']} gives no patient for ") for note in manifest["notes"])
    return not has_note or bool(tested["citation"] or data["synthetic"])


def worded(text: str, entries: Sequence[_Scored]) -> str:
    """A phrase of the report, with "record" for "patient" if none of these entries knows its patients.

    Pass it before a user's own words are put in, since a class or a model may be called "patient" too.
    """
    if any(entry.patients_known for entry in entries):
        return text
    return text.replace("patient", "record").replace("Patient", "Record")
