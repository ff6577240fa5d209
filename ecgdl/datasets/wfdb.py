"""A user's folder of WFDB records."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ecgdl.datasets import own
from ecgdl.datasets.facts import FACTS, FactReader, Facts
from ecgdl.datasets.folder import Files, ListedRecord, Listing
from ecgdl.datasets.people import People
from ecgdl.datasets.physionet import header_age_and_sex, header_diagnoses, read_annotation
from ecgdl.datasets.values import Annotation
from ecgdl.errors import DamagedRecord, InputError, some
from ecgdl.files.tables import Row, TextTable, read_table
from ecgdl.files.wfdb_header import read_header

_RECORD_COLUMN = {"record": ("file", *own.FILE_HEADERS)}


@dataclass(frozen=True)
class _ListedHeader(ListedRecord):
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
        labels: A table with the columns `record` and `label`, for labels of whole recordings. Either table may
            also have `patient`, `age`, `sex`, `fold` and `split`.
        units: "mV", "uV" or "V", for headers whose units are no voltage.
        gain: In its place, how many of those units make one mV.
        **settings: `columns`, `sexes` and `pooled`, as for `TableDataset`; and the arguments of `Dataset`.
    """

    name = "wfdb"
    title = "Own WFDB records"
    vocabulary = "wfdb"
    _column_names = ("record", "label", *FACTS)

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
        assert isinstance(entry, _ListedHeader)
        if self.labels:
            return super().get_annotation(record)
        header = read_header(entry.files[0])
        if entry.annotations:
            return read_annotation(entry.annotations, header, lambda: self._open(record).fs)
        if labels := header_diagnoses(header):
            return Annotation(labels=labels)
        raise DamagedRecord("no label", f"{header.path} has no .{self.annotator} file beside it, and no #Dx: comment")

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

        reader = FactReader(self.sexes, self.pooled)
        labels: dict[str, tuple[str, ...]] = {}
        facts: dict[str, Facts] = {}
        if self.labels:
            table = self._read_table(self.labels, {**_RECORD_COLUMN, "label": own.LABEL_HEADERS})
            rows = _by_record(table, headers)
            labels = {name: own.labels_in(table, of_record) for name, of_record in rows.items()}
            facts = dict(zip(rows, reader.read(table, list(rows.values())), strict=True))
        if self.patients:
            for name, stated in self._patient_facts(self.patients, headers, reader).items():
                facts[name] = stated.over(facts.get(name, Facts()))
        facts = self._with_pattern({name: facts.get(name, Facts()) for name in headers})

        entries = {}
        for name, header in sorted(headers.items()):
            sources = [
                *files.get(header, [header]),
                marks[header] if annotated else None,
                self.labels,
                self.patients,
            ]
            entries[name] = _ListedHeader(
                files=tuple(path for path in sources if path),
                labels=labels.get(name, ()),
                **vars(_with_header(facts[name], header, reader.people)),
                annotations=marks[header] if annotated else None,
            )
        absent = {
            name: f"in {self.labels.name}, but has no header" for name in labels if name not in headers and self.labels
        }
        for path in sorted(self.folder.glob("**/old/**/*.hea")):
            absent[path.relative_to(self.folder).with_suffix("").as_posix()] = (
                "in a folder named old; rename it to use it"
            )
        return Listing(entries, absent, reader.notes())

    def _patient_facts(self, path: Path, records: Mapping[str, Path], reader: FactReader) -> dict[str, Facts]:
        # With two tables, `columns` names the headers of the labels.
        table = read_table(path, _RECORD_COLUMN) if self.labels else self._read_table(path, _RECORD_COLUMN)
        rows = _by_record(table, records)
        if missing := [name for name in records if name not in rows]:
            raise InputError(f"{path} has no row for {some(missing)}. Give every record its patient.")
        facts = reader.read(table, list(rows.values()))
        if facts[0].patient is None:
            raise InputError(f"{path} has no column named patient. It has: {some(table.header)}.")
        return dict(zip(rows, facts, strict=True))


def _with_header(facts: Facts, header: Path, people: People) -> Facts:
    """The facts of a record, with the age and sex in its header where no table gives them."""
    try:
        age, sex = header_age_and_sex(read_header(header))
    except DamagedRecord:
        return facts  # reading the record says so
    age, sex = ("" if "age" in facts.metadata else age), ("" if "sex" in facts.metadata else sex)
    return facts.over(Facts(metadata=people.read(age, sex, header.name)))


def _by_record(table: TextTable, records: Mapping[str, Path]) -> dict[str, list[Row]]:
    """The rows of a table for each record, which it names by path or, if that is enough, by file name."""
    if not table.rows:
        raise InputError(f"{table.path} has no rows under its header. Add one for each record.")
    by_name: dict[str, list[str]] = {}
    for record in records:
        by_name.setdefault(record.rpartition("/")[2], []).append(record)
    rows: dict[str, list[Row]] = {}
    for row in table.rows:
        text = re.sub(r"\.(hea|dat|mat)$", "", table.required(row, "record").replace("\\", "/"))
        names = [text] if text in records else by_name.get(text, [text])
        if len(names) > 1:
            raise table.error(row, f"'{text}' could be {some(names, 3)}. Give its path.")
        rows.setdefault(names[0], []).append(row)
    return rows
