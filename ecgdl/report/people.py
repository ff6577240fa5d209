"""What to call the units of a split. Where a dataset names no patients they are records, and the report says so."""

from collections.abc import Mapping, Sequence
from typing import Any, Protocol


class _Scored(Protocol):
    @property
    def patients_known(self) -> bool: ...


def patients_known(manifest: Mapping[str, Any]) -> bool:
    """False if the tested records stand in for patients."""
    data = manifest["data"]
    tested = data["datasets"][-1]
    if "patients_known" in data and not tested["citation"]:
        return bool(data["patients_known"])
    # Only a note says so in release 0.2.0, and for a public database in release 0.3.0.
    has_note = any(note.startswith(f"{tested['name']} gives no patient for ") for note in manifest["notes"])
    return bool(data.get("patients_known", True) and (data["synthetic"] or not has_note))


def shared_person(manifest: Mapping[str, Any]) -> str | None:
    """The note of a customary holdout split that has somebody on both sides."""
    return next((note for note in manifest["notes"] if note.startswith("The holdout split puts ")), None)


def worded(text: str, entries: Sequence[_Scored]) -> str:
    """A phrase of the report, with "record" for "patient" if none of these entries knows its patients.

    Pass it before a user's own words are put in, since a class or a model may be called "patient" too.
    """
    if any(entry.patients_known for entry in entries):
        return text
    return text.replace("patient", "record").replace("Patient", "Record")
