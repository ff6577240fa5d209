"""What the datasets of a user's own files share."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from ecgdl._support import checks
from ecgdl.datasets.channels import UsualChannels
from ecgdl.datasets.facts import FACTS, Facts, first_disagreement
from ecgdl.datasets.folder import FolderDataset
from ecgdl.datasets.leads import missing_lead_notes
from ecgdl.datasets.people import checked_sexes, person
from ecgdl.datasets.splits import split_in_paths, split_of
from ecgdl.datasets.values import HoldoutSplit, ReadSignal, Signal
from ecgdl.errors import DamagedRecord, InputError, some, unknown
from ecgdl.files.signals import choice
from ecgdl.files.signals.base import SignalFile
from ecgdl.files.signals.channel_names import ECG, kind_of
from ecgdl.files.signals.leads import Leads
from ecgdl.files.signals.opening import may_name_a_patient, open_ecg, open_file
from ecgdl.files.tables import Row, TextTable, one_line, read_table
from ecgdl.files.units import check_units
from ecgdl.files.wfdb_header import read_header
from ecgdl.processing.gaps import missing_spans, too_long_to_fill
from ecgdl.processing.resample import in_chunks

FILE_HEADERS = ("filename", "file name", "files", "path", "file path", "record", "recording", "record name")
LABEL_HEADERS = ("labels", "class", "diagnosis", "rhythm", "dx")

_LABEL = re.compile(r"(?:\([^()]*\)|[^,;|])+")  # a separator inside brackets belongs to the label


class OwnDataset(FolderDataset):
    """A user's recordings. Without `lead` it takes II or MLII, or else the first channel that is an ECG.

    Args:
        columns: The headers of the user's table, where they are not the usual ones, such as {"patient": "Who"}.
        sexes: What the user's codes for the sexes mean, such as {0: "F", 1: "M"}.
        pooled: Pass over a split that the files state, such as folders named train and test.
        **settings: The arguments of `Dataset`.
    """

    default_lead = "II"
    first_lead_fallback = True
    patient_pattern: str | None = None
    units: str | None = None
    gain: float | None = None

    columns: Mapping[str, str] | None = None
    sexes: Mapping[str, str] | None = None
    pooled: bool = False

    _column_names: Sequence[str] = FACTS
    _usual_channels: UsualChannels | None = None
    _people: dict[str, Facts] | None = None

    def __init__(
        self,
        path: Path | str | None = None,
        *,
        columns: Mapping[str, str] | None = None,
        sexes: Mapping[Any, str] | None = None,
        pooled: bool = False,
        **settings: Any,
    ) -> None:
        super().__init__(path, **settings)
        for column in columns or {}:
            if column not in self._column_names:
                raise InputError(unknown("column", column, self._column_names))
        if columns:
            self.columns = dict(columns)
        if sexes:
            self.sexes = checked_sexes(sexes)
        if pooled:
            self.pooled = True

    def records(self) -> list[str]:
        self._usual_channels = self._people = None  # the files may have changed
        return super().records()

    def get_signal(self, record: str) -> Signal:
        file = self._file(record)
        self._facts_in_file(record, file)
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
        signal_mv = leads.read()
        gaps = [too_long_to_fill(spans, leads.fs) for spans in missing_spans(in_chunks(signal_mv))]
        notes += missing_lead_notes(leads, leads.leads, gaps)
        return ReadSignal(signal_mv, leads.fs, leads.leads, reading, notes)

    def get_patient(self, record: str) -> str | None:
        return super().get_patient(record) or self._facts_in_file(record).patient

    def get_metadata(self, record: str) -> Mapping[str, float | str]:
        return {**self._facts_in_file(record).metadata, **super().get_metadata(record)}

    def is_present(self) -> bool:
        return self.folder.exists()

    def stated_split(self) -> HoldoutSplit | None:
        """That of a column, or else of the names of the folders, or else of the names of the files."""
        if self.pooled:
            return None
        listing = self._scanned()
        chosen = listing.entries.keys() if self.only_records is None else set(self.only_records)
        entries = {name: entry for name, entry in listing.entries.items() if name in chosen}
        in_column = {name: entry.part for name, entry in entries.items()}
        if any(in_column.values()) and (split := split_of(in_column)):
            return split
        return split_in_paths({name: entry.files[0] for name, entry in entries.items()}, self.folder)

    def holdout_split(self) -> HoldoutSplit | None:
        return self.stated_split()

    def _read_table(
        self, path: Path, required: Mapping[str, Sequence[str]], optional: Mapping[str, Sequence[str]] | None = None
    ) -> TextTable:
        """As `read_table`. A header in `columns` is required, and wins over one with the column's usual name."""
        given = self.columns or {}
        required = {name: others for name, others in required.items() if name not in given}
        optional = {name: others for name, others in (optional or {}).items() if name not in given}
        table = read_table(path, {**required, **dict.fromkeys(given.values(), ())}, optional)
        named = {name: table.columns[header] for name, header in given.items()}
        usual = {name: position for name, position in table.columns.items() if name in required or name in optional}
        return replace(table, columns={**usual, **named})

    def _with_pattern(self, facts: Mapping[str, Facts]) -> dict[str, Facts]:
        """The facts of each record, with the patient that `patient_pattern` finds in its name."""
        if not self.patient_pattern:
            return dict(facts)
        in_names = [self._patient_in_name(record) for record in facts]
        if (at := first_disagreement(in_names, [each.patient for each in facts.values()])) is not None:
            raise InputError(
                f"patient_pattern and the patient column disagree on which records are of one person, first at "
                f"'{list(facts)[at]}' of {self.folder}. Keep one."
            )
        pairs = zip(facts.items(), in_names, strict=True)
        return {record: replace(each, patient=patient) for (record, each), patient in pairs}

    def _facts_in_file(self, record: str, file: SignalFile | None = None) -> Facts:
        """What a hospital's file says of its patient. It is kept, so that the file is decoded only once."""
        if not may_name_a_patient(self._entry(record).files[0]):
            return Facts()
        people = self._people = self._people or {}
        if record not in people:
            try:
                file = file or self._file(record)
            except DamagedRecord:
                return Facts()  # reading the record says so
            people[record] = Facts(file.patient, person(**file.person))
        return people[record]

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
        self._fellows().prepare(file)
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
            self._usual_channels = UsualChannels(records, self._file_and_rate, self.lead)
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

    def _patient_in_name(self, record: str) -> str:
        """The person that `patient_pattern` finds in a record's name, or else in its path."""
        assert self.patient_pattern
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
    return tuple(dict.fromkeys(label for part in _LABEL.findall(one_line(text)) if (label := part.strip())))


def labels_in(table: TextTable, rows: Sequence[Row]) -> tuple[str, ...]:
    """The labels in the rows of one record."""
    return tuple(dict.fromkeys(label for row in rows for label in split_labels(table.text(row, "label"))))
