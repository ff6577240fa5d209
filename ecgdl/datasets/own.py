"""What the datasets of a user's own files share."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from ecgdl._support import checks
from ecgdl.datasets.channels import UsualChannels
from ecgdl.datasets.folder import FolderDataset
from ecgdl.datasets.values import ReadSignal, Signal
from ecgdl.errors import DamagedRecord, InputError, some
from ecgdl.files.signals import choice
from ecgdl.files.signals.base import SignalFile
from ecgdl.files.signals.channel_names import ECG, kind_of
from ecgdl.files.signals.leads import Leads
from ecgdl.files.signals.opening import open_ecg, open_file
from ecgdl.files.tables import Row, Table, column_key, is_blank
from ecgdl.files.units import check_units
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
    """A user's recordings. Without `lead` it takes II or MLII, or else the first channel that is an ECG."""

    default_lead = "II"
    first_lead_fallback = True
    patient_pattern: str | None = None
    units: str | None = None
    gain: float | None = None

    _usual_channels: UsualChannels | None = None

    def records(self) -> list[str]:
        self._usual_channels = None  # the files may have changed
        return super().records()

    def get_signal(self, record: str) -> Signal:
        file = self._file(record)
        is_rate_guessed, fs_source = file.fs_is_guess and self._stated(record)[0] is None, file.fs_source
        leads = self._read(record, file)
        origin = leads.origin
        reading = f"{origin.leads}; {leads.fs:g} Hz, {origin.fs}; {origin.units}"
        notes = list(leads.notes)
        is_named = self.lead is not None or kind_of(file.channels[leads.indices[0]]) == ECG
        if not is_named and len(leads.indices) < len(file.channels):
            notes.append(f"Of {len(file.channels)} channels, the ECG is {some(leads.leads)} ({origin.leads}).")
        if is_rate_guessed:
            notes.append(f"The rate is taken to be {leads.fs:g} Hz, from {fs_source}. If it is not, set fs.")
        return ReadSignal(leads.read(), leads.fs, leads.leads, reading, notes)

    def is_present(self) -> bool:
        return self.folder.exists()

    def _file(self, record: str) -> SignalFile:
        return open_file(self._entry(record).files[0])

    def _stated(self, record: str) -> tuple[float | None, str | None]:
        """The rate and the units that the user gives for a record."""
        return self.fs, self.units

    def _open(self, record: str) -> Leads:
        return self._read(record, self._file(record))

    def _read(self, record: str, file: SignalFile) -> Leads:
        fs, units = self._stated(record)
        gain = None if units else self.gain
        if file.fs_is_guess and fs is None:
            self._fellows().settle_rate(file)
        if self.lead is not None and choice.named(file, self.lead):
            return open_ecg(file, fs, units, gain=gain, lead=self.lead)
        return self._fellows().open(file, fs, units, gain)

    def _fellows(self) -> UsualChannels:
        if self._usual_channels is None:
            listing = self._scanned()
            wanted = None if self.only_records is None else set(self.only_records)
            records = [name for name in listing.entries if wanted is None or name in wanted]
            self._usual_channels = UsualChannels(records, self._file_and_rate)
        return self._usual_channels

    def _file_and_rate(self, record: str) -> tuple[SignalFile, float | None]:
        return self._file(record), self._stated(record)[0]

    def _set_units(self, units: str | None, gain: float | None) -> None:
        check_units(units)
        self.units = units
        if gain is not None:
            checks.number("gain", gain, 1e-6, 1e12)
            if units is not None:
                raise InputError("Both units and gain are set. Keep gain for converter counts, or units for volts.")
            self.gain = gain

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
