"""A user's HDF5 or NPY files, each with an array of exams."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from ecgdl._support import checks, limits
from ecgdl.datasets import own
from ecgdl.datasets.facts import FACTS, FactReader, Facts, first_disagreement, is_fact
from ecgdl.datasets.folder import Files, ListedRecord, Listing
from ecgdl.datasets.values import Annotation
from ecgdl.errors import InputError, some
from ecgdl.files.hdf5 import SUFFIXES
from ecgdl.files.signals.base import SignalFile
from ecgdl.files.signals.exams import has_exams, open_exams
from ecgdl.files.signals.hdf5 import Exams
from ecgdl.files.tables import Row, TextTable

NO_LABEL_MARKED = "none"

_ID_COLUMN = {"id": ("exam id", "ecg id", "record id", "record", "exam")}
_YES, _NO = ("1", "1.0", "true", "yes"), ("0", "0.0", "false", "no")


@dataclass(frozen=True, kw_only=True)
class _ListedExam(ListedRecord):
    exams: Exams
    index: int


class HDF5Dataset(own.OwnDataset):
    """Exams in arrays shaped (exams, samples, leads). Each is named by its id, or else by its position.

    Labels and patients come from the `labels` table if there is one, and else from arrays beside the samples.

    Args:
        path: The file, or a folder of them.
        labels: A table with the column `label`, and perhaps `exam_id`, `patient`, `age`, `sex`, `fold` and `split`.
        label_columns: In place of `label`, the table's columns that each mark one label with 1 or true.
        array: The name of the array of samples, if it cannot be told from the others.
        leads: A name for each lead, in the array's order.
        fs: The rate in Hz, if the file states none.
        units: "mV", "uV" or "V", likewise. Without it or `gain`, values must look like mV.
        gain: The converter counts in one mV.
        **settings: `columns`, `sexes` and `pooled`, as for `TableDataset`; and the arguments of `Dataset`.
    """

    name = "hdf5"
    title = "Own HDF5 exams"
    level = "recording"
    _is_collection = True
    _column_names = ("id", "label", *FACTS)

    _last_read: Exams | None = None

    def __init__(
        self,
        path: Path | str | None = None,
        *,
        labels: Path | str | None = None,
        label_columns: Sequence[str] | None = None,
        array: str | None = None,
        leads: Sequence[str] | None = None,
        fs: float | None = None,
        units: str | None = None,
        gain: float | None = None,
        **settings: Any,
    ) -> None:
        if path is None:
            raise InputError("The dataset 'hdf5' needs a path: its file, or a folder of them.")
        if label_columns and labels is None:
            raise InputError("label_columns names columns of a table. Give that table as labels.")
        super().__init__(path, **settings)
        if fs is not None:
            checks.number("fs", fs, 1, limits.MAX_FS)
        self._set_units(units, gain)
        self.labels = None if labels is None else self._beside_records(Path(labels).expanduser())
        self.label_columns = [label_columns] if isinstance(label_columns, str) else list(label_columns or ())
        self.array, self.leads, self.fs = array, leads, fs

    @property
    def folder(self) -> Path:
        assert self.path
        return self.path.parent if self.path.is_file() else self.path

    def get_annotation(self, record: str) -> Annotation:
        entry = self._entry(record)
        assert isinstance(entry, _ListedExam)
        # With no labels at all, the exams can still be inspected.
        return super().get_annotation(record) if self.labels or entry.exams.labels else Annotation()

    def layout(self) -> str:
        return f"files ({', '.join(SUFFIXES)} or .npy) with an array shaped exams x samples x leads"

    def _file(self, record: str) -> SignalFile:
        entry = self._entry(record)
        assert isinstance(entry, _ListedExam)
        if self._last_read is not None and self._last_read is not entry.exams:
            self._last_read.forget()
        self._last_read = entry.exams
        exam = entry.exams.exam(entry.index)
        exam.is_exam = True  # here, also one that has a file to itself
        return exam

    def _scan(self) -> Listing:
        assert self.path
        pattern = f".+({'|'.join(map(re.escape, SUFFIXES))})"
        paths = [self.path] if self.path.is_file() else list(Files(self.path).matching(pattern))
        paths = paths or list(filter(has_exams, Files(self.path).matching(r".+\.npy")))
        files = [open_exams(path, self.array, self.leads) for path in paths]
        reader = FactReader(self.sexes, self.pooled)
        named = [pair for exams in files for pair in self._entries_of(exams, reader, several=len(files) > 1)]
        if not named:
            return Listing()

        notes: list[str] = []
        if self.labels:
            named, notes = self._with_table(named, all(exams.has_ids for exams in files), reader)
        elif not all(exams.labels for exams in files):
            notes.append(f"{self.path.name} holds no labels. To train on it, give a table of them as labels.")
        counts = Counter(name for name, _ in named)
        entries = {name: entry for name, entry in named if counts[name] == 1}
        absent = {name: "several exams have its id" for name, count in counts.items() if count > 1}
        return Listing(entries, absent, [*notes, *reader.notes()])

    def _entries_of(self, exams: Exams, reader: FactReader, several: bool) -> list[tuple[str, _ListedExam]]:
        stem = exams.path.relative_to(self.folder).with_suffix("").as_posix()
        files = (exams.path, self.labels) if self.labels else (exams.path,)
        facts = self._facts_in(exams, reader)
        named = []
        for index, name in enumerate(exams.ids):
            if not exams.has_ids and not exams.is_collection:
                name = stem
            elif not exams.has_ids and several:
                name = f"{stem}/{name}"
            labels = own.split_labels(exams.labels[index]) if exams.labels and exams.labels[index] != "nan" else ()
            named.append((name, _ListedExam(files, labels, **vars(facts[index]), exams=exams, index=index)))
        return named

    def _facts_in(self, exams: Exams, reader: FactReader) -> list[Facts]:
        """What the arrays beside the samples say of each exam. Without a table, `columns` names arrays."""
        given = {} if self.labels else self.columns or {}
        lists = exams.lists(lambda name: is_fact(name) or name in given.values())
        if missing := [name for name in given.values() if name not in lists]:
            raise InputError(f"{exams.path} has no array {some(missing)} with a value for each exam. Check columns.")
        header = tuple(lists)
        rows = tuple(Row(index, tuple(cells[index] for cells in lists.values())) for index in range(len(exams)))
        table = TextTable(exams.path, header, {fact: header.index(name) for fact, name in given.items()}, rows, "exam")
        return reader.read(table, [[row] for row in rows])

    def _with_table(
        self, named: Sequence[tuple[str, _ListedExam]], has_ids: bool, reader: FactReader
    ) -> tuple[list[tuple[str, _ListedExam]], list[str]]:
        """The entries with what the `labels` table says of them, and notes."""
        assert self.labels
        required: dict[str, Sequence[str]] = {"label": own.LABEL_HEADERS}
        if self.label_columns:
            required = dict.fromkeys(self.label_columns, ())
        table = self._read_table(self.labels, required, _ID_COLUMN)
        are_files = not any(entry.exams.is_collection for _, entry in named)
        if "id" in table.columns and (has_ids or are_files):
            rows, notes = _by_id(table, [name for name, _ in named]), []
        else:
            rows = _in_order(table, [entry for _, entry in named])
            notes = [f"The rows of {table.path.name} are taken in the order of the exams, since no id joins them."]

        listed = [row for row in rows if row is not None]
        in_table = dict(zip(listed, reader.read(table, [[row] for row in listed]), strict=True))
        patients = [None if row is None else in_table[row].patient for row in rows]
        at = first_disagreement(patients, [entry.patient for _, entry in named])
        if at is not None and "patient" not in (self.columns or {}):
            name, entry = named[at]
            raise InputError(
                f"{table.path} and {entry.exams.path} disagree on which exams are of one patient, first at the exam "
                f"{name}. Remove the patients from one, or choose the table's with columns: {{patient: HEADER}}."
            )

        described = []
        for (name, entry), row in zip(named, rows, strict=True):
            if row is None:
                described.append((name, replace(entry, labels=())))
                continue
            facts = in_table[row].over(Facts(entry.patient, entry.metadata, entry.part))
            labels = self._marked(table, row) if self.label_columns else own.labels_in(table, [row])
            described.append((name, replace(entry, labels=labels, **vars(facts))))
        return described, notes

    def _marked(self, table: TextTable, row: Row) -> tuple[str, ...]:
        marks = {column: table.text(row, column).lower() for column in self.label_columns}
        for column, mark in marks.items():
            if mark not in (*_YES, *_NO):
                raise table.error(row, f"the column '{column}' holds '{mark}'. Write 1 or 0, or true or false.")
        return tuple(column for column, mark in marks.items() if mark in _YES) or (NO_LABEL_MARKED,)


def _by_id(table: TextTable, names: Sequence[str]) -> list[Row | None]:
    rows: dict[str, Row] = {}
    for row in table.rows:
        name = re.sub(r"^(\d+)[.,]0$", r"\1", table.required(row, "id"))
        if rows.setdefault(name, row) is not row:
            raise table.error(row, f"line {rows[name].line} has the id {name} too. Keep one row for each exam.")
    if not rows.keys() & set(names):
        raise InputError(f"{table.path} has the ids {some(rows, 3)}, but the exams have {some(names, 3)}.")
    return [rows.get(name) for name in names]


def _in_order(table: TextTable, entries: Sequence[_ListedExam]) -> list[Row | None]:
    """With nothing to join them by, only a row for each exam of one file will do."""
    fix = "Give the table a column exam_id, and the file an array exam_id."
    if len({entry.exams.path for entry in entries}) > 1:
        raise InputError(f"No id joins {table.path} to the exams, which are in several files. {fix}")
    if len(table.rows) != len(entries):
        raise InputError(f"{table.path} has {len(table.rows):,} rows for {len(entries):,} exams, and no ids. {fix}")
    ids = [table.text(row, "id") for row in table.rows]
    if all(text.isdecimal() for text in ids) and ids != sorted(ids, key=lambda text: (len(text), text)):
        raise InputError(f"{table.path} is not in the order of its ids, and the exams have none to join them by. {fix}")
    return list(table.rows)
