"""A user's folder of WFDB records."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ecgdl.datasets import own
from ecgdl.datasets.folder import Entry, Files, Listing
from ecgdl.datasets.physionet import header_diagnoses, header_person, read_annotation
from ecgdl.datasets.values import Annotation
from ecgdl.errors import DamagedRecord, InputError, some
from ecgdl.files.tables import Row, Table, read_table
from ecgdl.files.wfdb_header import read_header


@dataclass(frozen=True)
class _WFDBEntry(Entry):
    annotations: Path | None = None


class WFDBDataset(own.OwnDataset):
    """Any folder of WFDB records, subfolders included. A record is named by its path there, less the suffix.

    Labels come from the `labels` table if there is one, else from annotation files if there are any, else
    from the `#Dx:` comment of each header. WFDB's standard symbols and common SNOMED CT codes are known.

    Args:
        path: The folder.
        annotator: The suffix of the annotation files.
        patient_pattern: A regular expression that finds the patient in a record's name, such as
            "^(p[0-9]+)_".
        patients: In its place, a table with the columns `record` and `patient`.
        labels: A table with the columns `record` and `label`, for labels of whole recordings.
        units: "mV", "uV" or "V", for headers whose units are no voltage.
        gain: In its place, how many of those units make one mV.
        **settings: The arguments of `Dataset`, such as `lead` and `records`.
    """

    name = "wfdb"
    title = "Own WFDB records"
    vocabulary = "wfdb"

    def __init__(
        self,
        path: Path | str | None = None,
        *,
        annotator: str = "atr",
        patient_pattern: str | None = None,
        patients: Path | str | None = None,
        labels: Path | str | None = None,
        units: str | None = None,
        gain: float | None = None,
        **settings: Any,
    ) -> None:
        if path is None:
            raise InputError("The dataset 'wfdb' needs a path: the folder of the records.")
        if patient_pattern and patients:
            raise InputError("Both patient_pattern and patients are set. Keep one.")
        super().__init__(path, **settings)
        self._set_units(units, gain)
        self.annotator = annotator.lstrip(".")
        self.patients = None if patients is None else self._beside_records(Path(patients).expanduser())
        self.labels = None if labels is None else self._beside_records(Path(labels).expanduser())
        self._set_patient_pattern(patient_pattern)

    def get_annotation(self, record: str) -> Annotation:
        entry = self._entry(record)
        assert isinstance(entry, _WFDBEntry)
        if self.labels:
            return super().get_annotation(record)
        header = read_header(entry.files[0])
        if entry.annotations:
            return read_annotation(entry.annotations, header, lambda: self._open(record).fs)
        if labels := header_diagnoses(header):
            return Annotation(labels=labels)
        raise DamagedRecord("no label", f"{header.path} has no .{self.annotator} file beside it, and no #Dx: comment")

    def get_metadata(self, record: str) -> Mapping[str, float | str]:
        return header_person(read_header(self._entry(record).files[0]))

    def layout(self) -> str:
        return (
            "NAME.hea and its signal file for each record; "
            f"and for labels NAME.{self.annotator} (annotator sets "
            "the suffix), a #Dx: comment in each header, or a table given as labels"
        )

    def _scan(self) -> Listing:
        files = {header: own.header_files(header) for header in Files(self.folder).matching(r".+\.hea")}
        # The segments of a multi-segment record have headers too.
        parts = {path for paths in files.values() for path in paths[1:]}
        marks = {header: header.with_suffix(f".{self.annotator}") for header in files if header not in parts}
        annotated = not self.labels and any(path.is_file() for path in marks.values())
        if annotated:  # one whose header is gone is damaged, and must be counted
            for path in Files(self.folder).matching(rf".+\.{re.escape(self.annotator)}"):
                if path.with_suffix(".dat").is_file():
                    marks.setdefault(path.with_suffix(".hea"), path)
        headers = {header.relative_to(self.folder).with_suffix("").as_posix(): header for header in marks}

        labels = _by_record(self.labels, {"label": own.LABEL_HEADERS}, headers)
        patients = _by_record(self.patients, {"patient": own.PATIENT_HEADERS}, headers)
        if not patients and not self.patient_pattern:
            patients = {name: rows for name, rows in labels.items() if "patient" in rows[0][0].columns}
        elif self.patients and (missing := [name for name in headers if name not in patients]):
            raise InputError(f"{self.patients} has no row for {some(missing)}. Give every record its patient.")
        entries = {}
        for name, header in sorted(headers.items()):
            people = sorted({own.patient_of(table, row) for table, row in patients.get(name, [])})
            if len(people) > 1:
                raise InputError(f"{self.patients or self.labels} gives {name} to {some(people)}. Keep one row.")
            sources = [
                *files.get(header, [header]),
                marks[header] if annotated else None,
                self.labels,
                self.patients,
            ]
            entries[name] = _WFDBEntry(
                files=tuple(path for path in sources if path),
                labels=own.split_labels("|".join(table.text(row, "label") for table, row in labels.get(name, []))),
                patient=people[0] if people else self._patient_in_name(name),
                annotations=marks[header] if annotated else None,
            )
        absent = {
            name: f"in {self.labels.name}, but has no header" for name in labels if name not in headers and self.labels
        }
        for path in sorted(self.folder.glob("**/old/**/*.hea")):
            absent[path.relative_to(self.folder).with_suffix("").as_posix()] = (
                "in a folder named old; rename it to use it"
            )
        notes = own.patient_notes((entry.patient for entry in entries.values()), self.patients or self.folder)
        return Listing(entries, absent, notes)


def _by_record(
    path: Path | None, column: Mapping[str, Sequence[str]], records: Mapping[str, Path]
) -> dict[str, list[tuple[Table, Row]]]:
    """The rows of a table for each record, which it names by path or, if that is enough, by file name."""
    if path is None:
        return {}
    table = read_table(path, {"record": ("file", *own.FILE_HEADERS), **column}, {"patient": own.PATIENT_HEADERS})
    if not table.rows:
        raise InputError(f"{path} has no rows under its header. Add one for each record.")
    by_name: dict[str, list[str]] = {}
    for record in records:
        by_name.setdefault(record.rpartition("/")[2], []).append(record)
    rows: dict[str, list[tuple[Table, Row]]] = {}
    for row in table.rows:
        text = re.sub(r"\.(hea|dat|mat)$", "", table.required(row, "record").replace("\\", "/"))
        names = [text] if text in records else by_name.get(text, [text])
        if len(names) > 1:
            raise table.error(row, f"'{text}' could be {some(names, 3)}. Give its path.")
        rows.setdefault(names[0], []).append((table, row))
    return rows
