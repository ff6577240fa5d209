"""What the two readers of a user's own folder share."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from ecgdl.datasets.folder import FolderDataset
from ecgdl.errors import DamagedRecord, InputError, some
from ecgdl.files.tables import Row, Table, column_key, is_blank
from ecgdl.files.wfdb_header import read_header

FILE_HEADERS = ("filename", "file name", "files", "path", "file path", "record", "recording", "record name")
PATIENT_HEADERS = (
    "patient id",
    "patients",
    "subject",
    "subject id",
    "person",
    "participant",
    "participant id",
    "pid",
)
LABEL_HEADERS = ("labels", "class", "diagnosis", "rhythm", "dx")


class OwnDataset(FolderDataset):
    """A user's recordings. Without `lead` it takes II or MLII, or else the first."""

    default_lead = "II"
    first_lead_fallback = True
    patient_pattern: str | None = None

    def is_present(self) -> bool:
        return self.folder.exists()

    def _beside_records(self, table: Path) -> Path:
        """A table that is not where its path says may have been named as seen from the records' folder."""
        inside = self.folder / table.name
        return inside if not table.exists() and inside.is_file() else table

    def _set_patient_pattern(self, pattern: str | None) -> None:
        try:
            groups = re.compile(pattern or "").groups
        except re.error as error:
            raise InputError(f"patient_pattern '{pattern}' is not a regular expression: {error}.") from None
        if groups > 1 and "(?P<patient>" not in str(pattern):
            raise InputError(f"patient_pattern '{pattern}' has {groups} groups. Put only the patient in brackets.")
        self.patient_pattern = pattern

    def _patient_in_name(self, record: str) -> str | None:
        """The person that `patient_pattern` finds in a record's name, or else in its path."""
        if not self.patient_pattern:
            return None
        matches = (re.search(self.patient_pattern, text) for text in (record.split("/")[-1], record))
        in_name, in_path = (m and m["patient" if "patient" in m.re.groupindex else m.re.groups] for m in matches)
        if in_name and in_path and in_name != in_path:
            # Either guess could put one person on both sides of a split.
            raise InputError(
                f"patient_pattern finds the patient '{in_path}' in the path '{record}', but '{in_name}' in its file's "
                "name. Make it match only one, as '([^/_]+)_[^/]*$' does the name and '^([^/]+)/' the folder."
            )
        patient = in_name or in_path
        if not patient:
            raise InputError(
                f"patient_pattern '{self.patient_pattern}' finds no patient in the record '{record}' of "
                f"{self.folder}. It is a regular expression, such as '^(p[0-9]+)_' for p01_night."
            )
        return patient


def header_files(header: Path) -> Sequence[Path]:
    """A WFDB header and the files it names. If it is broken, reading the record says so."""
    try:
        return read_header(header).files()
    except DamagedRecord:
        return [header]


def split_labels(text: str) -> tuple[str, ...]:
    """The labels in a cell."""
    return tuple(dict.fromkeys(label for part in re.split(r"[,;|\n]", text) if (label := part.strip())))


def patient_of(table: Table, row: Row) -> str:
    """The patient in a row. A guess here could put one person on both sides of a split, so none is made."""
    text = table.text(row, "patient")
    if is_blank(text):
        raise table.error(row, "the patient is missing. Give one in every row; a new name makes a new person.")
    return re.sub(r"^(\d+)[.,]0$", r"\1", text)  # as pandas writes a column of whole numbers that had a gap


def patient_notes(patients: Iterable[str | None], source: Path) -> list[str]:
    """A note on names that differ only in case, punctuation or leading zeros, and so may be one person."""
    spellings: dict[str, set[str]] = {}
    for patient in filter(None, patients):
        bare = re.sub(r"\W|_|(?<!\d)0+(?=\d)", "", patient).casefold()
        spellings.setdefault(bare, set()).add(patient)
    alike = [" and ".join(sorted(names)) for names in spellings.values() if len(names) > 1]
    if not alike:
        return []
    return [f"{source.name} has patients that look alike and count as different people: {some(alike, 4)}."]


def unread_patient_column(table: Table) -> list[str]:
    """A note on a column that seems to name patients, in a table with no patient column."""
    likely = [name for name in table.header if re.search("patient|subject|person|^id$|^mrn$", column_key(name))]
    return [
        f"If the column '{name}' of {table.path.name} names the patients, call it 'patient'." for name in likely[:1]
    ]
