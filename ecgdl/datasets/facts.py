"""What a user's table says of each record besides its labels: the patient, age, sex, fold and part of a split."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

from ecgdl.datasets.people import People
from ecgdl.datasets.splits import part_in
from ecgdl.files.cells import is_blank
from ecgdl.files.tables import Row, TextTable, column_key, names_patients

FACTS = ("patient", "age", "sex", "fold", "split")

_HEADERS = {
    "age": ("age", "ageyears", "ageinyears", "ageyrs", "agey", "patientage", "alter", "edad", "âge"),
    "sex": ("sex", "gender", "patientsex", "patientgender", "geschlecht", "sexe", "sexo", "ismale"),
    "fold": ("fold",),
    "split": ("split", "datasplit", "traintest", "traintestsplit", "istest", "istrain"),
}
# These may mean something else, so they count only as a last resort, and only if several records share a value.
_VAGUE_PATIENT_HEADERS = ("hospitalnumber", "hospitalno", "patientname", "subjectname", "id")
_IS_MALE = {"1": "M", "1.0": "M", "true": "M", "yes": "M", "0": "F", "0.0": "F", "false": "F", "no": "F"}


@dataclass(frozen=True)
class Facts:
    """Those of one record.

    Attributes:
        metadata: As for `Dataset.get_metadata`.
        part: "train", "val" or "test".
    """

    patient: str | None = None
    metadata: Mapping[str, float | str] = field(default_factory=dict)
    part: str | None = None

    def over(self, other: "Facts") -> "Facts":
        """These facts, and those of `other` where these are silent."""
        return Facts(self.patient or other.patient, {**other.metadata, **self.metadata}, self.part or other.part)


def is_fact(header: str) -> bool:
    """Whether a column or an array has one of the usual names of a fact."""
    return names_patients(header) or any(column_key(header) in headers for headers in _HEADERS.values())


class FactReader:
    """Reads the tables of one dataset.

    Args:
        sexes: As for `People`.
        pooled: Pass over any column that states a split.
        patient_setting: How the user names the patient's column, for a message.
    """

    def __init__(
        self, sexes: Mapping[str, str] | None, pooled: bool, patient_setting: str = "columns: {patient: HEADER}"
    ) -> None:
        self.people = People(sexes)
        self._pooled, self._patient_setting = pooled, patient_setting
        self._notes: dict[str, None] = {}

    def read(
        self, table: TextTable, records: Sequence[Sequence[Row]], record_headers: Sequence[str] = ()
    ) -> list[Facts]:
        """The facts of each record, from its rows.

        Args:
            table: Its `columns` are those that have another use, and the facts whose headers the user gave.
            record_headers: For rows that are beats, the headers that may name the recording that each is cut from.
        """
        first_rows = [rows[0] for rows in records]
        free = [position for position in range(len(table.header)) if position not in table.columns.values()]
        found = {name: _first_named(table, free, _HEADERS[name]) for name in ("age", "sex", "fold")}
        if "patient" not in table.columns:
            found["patient"] = self._patient_column(table, free, first_rows, record_headers)
        if "split" not in table.columns:
            found["split"] = self._split_column(table, free, first_rows)
        if found["fold"] is not None and _holds_parts(_cells(first_rows, found["fold"])):
            found["fold"] = None
        columns = {name: position for name, position in found.items() if position is not None}
        table = replace(table, columns={**columns, **table.columns})
        return [self._facts(table, rows) for rows in records]

    def notes(self) -> list[str]:
        """Sentences on what was taken for the patients, and on what could not be read."""
        return [*self._notes, *self.people.notes()]

    def _patient_column(
        self, table: TextTable, free: Sequence[int], rows: Sequence[Row], record_headers: Sequence[str]
    ) -> int | None:
        named = [position for position in free if names_patients(table.header[position])]
        if filled := [position for position in named if not all(map(is_blank, _cells(rows, position)))]:
            # Of columns that agree, the plainest name gives the patients their names.
            filled.sort(key=lambda position: column_key(table.header[position]) != "patient")
            return _one_of(table, rows, filled, "patient", self._patient_setting)

        for header in (*_VAGUE_PATIENT_HEADERS, *record_headers):
            position = _first_named(table, free, [column_key(header)])
            cells = [] if position is None else _cells(rows, position)
            if position is not None and len(set(cells)) < len(cells) and not any(map(is_blank, cells)):
                note = (
                    f"Records that share a value in the column '{table.header[position]}' are taken as one patient. "
                    f"If another column names the patients, set {self._patient_setting}."
                )
                self._notes[note] = None
                return position
        return None

    def _split_column(self, table: TextTable, free: Sequence[int], rows: Sequence[Row]) -> int | None:
        if self._pooled:
            return None
        stating = [position for position in free if _holds_parts(_cells(rows, position))]
        if stating:
            return _one_of(table, rows, stating, "split", "columns: {split: HEADER}")
        return _first_named(table, free, _HEADERS["split"])

    def _facts(self, table: TextTable, rows: Sequence[Row]) -> Facts:
        row_with = {name: row_that_states(table, rows, name) for name in FACTS}
        age, sex = table.text(row_with["age"], "age"), table.text(row_with["sex"], "sex")
        if sex and column_key(table.header[table.columns["sex"]]) == "ismale":
            sex = _IS_MALE.get(sex.lower(), sex)
        metadata = self.people.read(age, sex, f"{table.path.name}, {table.row_word} {rows[0].line}")
        if (fold := table.number(row_with["fold"], "fold")) is not None:
            metadata["fold"] = int(fold) if fold.is_integer() else fold
        patient = _patient(table, row_with["patient"]) if "patient" in table.columns else None
        part = _part(table, row_with["split"]) if "split" in table.columns and not self._pooled else None
        return Facts(patient, metadata, part)


def row_that_states(table: TextTable, rows: Sequence[Row], column: str) -> Row:
    """Of one record's rows, the first that fills a column. The others must agree, or leave it empty."""
    first, *others = [row for row in rows if table.text(row, column)] or rows[:1]
    for other in others:
        if table.text(other, column) != table.text(first, column):
            raise table.error(other, f"line {first.line} lists this file with another {column}. Keep one.")
    return first


def first_disagreement(names: Sequence[str | None], others: Sequence[str | None]) -> int | None:
    """The first position at which two namings of the same records group them differently. A blank says nothing."""
    other_of: dict[str, str] = {}
    name_of: dict[str, str] = {}
    for position, (name, other) in enumerate(zip(names, others, strict=True)):
        if name is None or other is None or is_blank(name) or is_blank(other):
            continue
        if other_of.setdefault(name, other) != other or name_of.setdefault(other, name) != name:
            return position
    return None


def _one_of(table: TextTable, rows: Sequence[Row], positions: Sequence[int], fact: str, setting: str) -> int:
    """The first of some columns that each state a fact. Guessing among those that disagree could cause a leak."""
    first, *others = positions
    for other in others:
        if (at := first_disagreement(_cells(rows, first), _cells(rows, other))) is not None:
            both = f"'{table.header[first]}' and '{table.header[other]}'"
            raise table.error(
                rows[at],
                f"{both} could each be the {fact}, and they group the records differently. "
                f"Remove one, or choose one with {setting}.",
            )
    return first


def _first_named(table: TextTable, positions: Sequence[int], keys: Sequence[str]) -> int | None:
    return next((at for key in keys for at in positions if column_key(table.header[at]) == key), None)


def _cells(rows: Sequence[Row], position: int) -> list[str]:
    return [row.cells[position] if position < len(row.cells) else "" for row in rows]


def _holds_parts(cells: Sequence[str]) -> bool:
    """Whether most cells are words such as "train" and "test", whatever the header. "valid" alone is no split."""
    counts = Counter(cells)
    if len(counts) > 20:
        return False
    parts = {cell: part for cell in counts if (part := part_in(cell))}
    found = set(parts.values())
    # Such as "pre-test" and "post-test", or "Valsalva test" and "rest". A file that is all "test" is a part.
    are_visits = found == {"test"} and len(counts) > 1
    return 2 * sum(counts[cell] for cell in parts) > len(cells) and found != {"val"} and not are_visits


def _patient(table: TextTable, row: Row) -> str:
    """A guess here could put one person on both sides of a split, so none is made."""
    text = table.text(row, "patient")
    if is_blank(text):
        header = table.header[table.columns["patient"]]
        raise table.error(
            row, f"the patient is missing under '{header}'. Give one in every row; a new name makes a new person."
        )
    return re.sub(r"^(\d+)[.,]0$", r"\1", text)  # as pandas writes a column of whole numbers that had a gap


def _part(table: TextTable, row: Row) -> str:
    text = table.text(row, "split")
    if part := part_in(text):
        return part
    header = table.header[table.columns["split"]]
    raise table.error(
        row,
        f"the column '{header}' states a split, and holds '{text[:40]}'. Write train, val or test in every row. "
        "Or set the dataset's pooled to true, which passes over that column.",
    )
