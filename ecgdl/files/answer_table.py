"""Reading a table of predictions: `id`, `fold`, and `p_<class>` for each class."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ecgdl._support import limits
from ecgdl.errors import InputError, some
from ecgdl.files.tables import Row, Table, column_key, is_blank, read_table

_WHOLE_NUMBER = re.compile(r"(\d{1,15})(?:[.,]0{1,2})?")
_GROUPED = re.compile(r"[1-9]\d{0,2}(?:[ ,.'\u00a0\u202f]\d{3})+")  # a spreadsheet's thousands


@dataclass(frozen=True, eq=False)
class AnswerTable:
    """The rows of a file, as arrays.

    Attributes:
        line: Where each row stands in the file; for Parquet, its number from 1.
        probabilities: Float32, shaped (rows, classes). An empty cell is NaN.
    """

    path: Path
    line: np.ndarray
    id: np.ndarray
    fold: np.ndarray
    probabilities: np.ndarray

    def select(self, chosen: np.ndarray) -> "AnswerTable":
        """The rows of a mask."""
        columns = {name: getattr(self, name)[chosen] for name in ("line", "id", "fold", "probabilities")}
        return replace(self, **columns)

    def place(self, row: int) -> str:
        return f"{'row' if _is_parquet(self.path) else 'line'} {self.line[row]}"


def read_answers(path: Path, classes: Sequence[str]) -> AnswerTable:
    """Read a CSV, Excel or Parquet file. The order of its rows and columns does not matter."""
    if not path.is_file():
        raise InputError(f"There is no file {path}. Check the path of the answers.")
    table = _parquet_as_table(path) if _is_parquet(path) else read_table(path, {"id": [], "fold": []})
    if not table.rows:
        raise InputError(f"{path} has no rows. It needs one for each test segment.")
    columns = {f"p_{name}": _column_of(table, name, classes) for name in classes}
    others = [name for position, name in enumerate(table.header) if position not in columns.values()]
    if strange := [name for name in others if name.lower().startswith("p_")]:
        raise InputError(f"{path} has {some(strange)}, but the task's classes are {some(classes)}. Check the task.")
    table = replace(table, columns={**table.columns, **columns})

    ids = [_whole_number(table, row, "id") for row in table.rows]
    folds = [_whole_number(table, row, "fold") for row in table.rows]
    probabilities = [[_probability(table, row, column) for column in columns] for row in table.rows]
    lines = [row.line for row in table.rows]
    return AnswerTable(path, np.array(lines), np.array(ids), np.array(folds), np.array(probabilities, np.float32))


def _is_parquet(path: Path) -> bool:
    return path.suffix.lower() in (".parquet", ".pq")


def _parquet_as_table(path: Path) -> Table:
    import pyarrow.parquet

    try:
        file = pyarrow.parquet.ParquetFile(path)
        if file.metadata.num_rows * file.metadata.num_columns > limits.TABLE_BYTES // 10:
            raise InputError(f"{path} has over {limits.TABLE_BYTES // 10:,} values. Keep the columns that are needed.")
        content = file.read().to_pydict()
    except (OSError, pyarrow.ArrowException) as error:
        raise InputError(f"{path} is not a readable Parquet file ({error}). Write it again.") from error
    keys = [column_key(name) for name in content]
    if missing := [name for name in ("id", "fold") if name not in keys]:
        raise InputError(f"{path} has no column named {some(missing)}. It has: {some(content)}.")
    texts = zip(
        *(["" if value is None else str(value) for value in column] for column in content.values()), strict=True
    )
    rows = tuple(Row(number, cells) for number, cells in enumerate(texts, start=1))
    return Table(path, tuple(content), {name: keys.index(name) for name in ("id", "fold")}, rows)


def _column_of(table: Table, name: str, classes: Sequence[str]) -> int:
    """As it is spelled, or else in any case and punctuation, unless that could be another class's too."""
    wanted = f"p_{name}"
    positions = [position for position, header in enumerate(table.header) if header == wanted]
    if not positions and sum(column_key(other) == column_key(name) for other in classes) == 1:
        positions = [
            position for position, header in enumerate(table.header) if column_key(header) == column_key(wanted)
        ]
    if len(positions) != 1:
        raise InputError(
            f"{table.path} has {'two columns' if positions else 'no column'} named {wanted}. It needs one each of "
            f"{some((f'p_{other}' for other in classes), 20)}, and has: {some(table.header, 20)}."
        )
    return positions[0]


def _whole_number(table: Table, row: Row, column: str) -> int:
    text = table.required(row, column)
    if match := _WHOLE_NUMBER.fullmatch(text):
        return int(match[1])
    if _GROUPED.fullmatch(text):
        return int(re.sub(r"\D", "", text))
    raise table.error(
        row, f"the {column} '{text[:40]}' is unknown. It is a whole number from 0, as `ecgdl folds` wrote it."
    )


def _probability(table: Table, row: Row, column: str) -> float:
    text = table.text(row, column)
    if is_blank(text):
        return np.nan
    # Unlike other numbers, "1,000" is not in doubt here: no probability is a thousand.
    number = text.replace(",", ".").replace("\u2212", "-")
    try:
        return float(number.removesuffix("%")) / 100 if number.endswith("%") else float(number)
    except ValueError:
        raise table.error(row, f"'{text[:40]}' in the column '{column}' is not a number. Write it as 0.25.") from None
