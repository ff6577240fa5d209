"""Reading a table of predictions: `id`, `fold`, and `p_<class>` for each class."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ecgdl._support import limits
from ecgdl.errors import InputError, some
from ecgdl.files.cells import MARKS, thousands_marks, to_number
from ecgdl.files.tables import Row, TextTable, column_key, read_table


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

    ids, folds = _whole_numbers(table, "id"), _whole_numbers(table, "fold")
    probabilities = [[_probability(table, row, column) for column in columns] for row in table.rows]
    lines = [row.line for row in table.rows]
    return AnswerTable(path, np.array(lines), np.array(ids), np.array(folds), np.array(probabilities, np.float32))


def _is_parquet(path: Path) -> bool:
    return path.suffix.lower() in (".parquet", ".pq")


def _parquet_as_table(path: Path) -> TextTable:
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
    return TextTable(path, tuple(content), {name: keys.index(name) for name in ("id", "fold")}, rows)


def _column_of(table: TextTable, name: str, classes: Sequence[str]) -> int:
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


def _whole_numbers(table: TextTable, column: str) -> list[int]:
    texts = [table.required(row, column) for row in table.rows]
    thousands = thousands_marks(texts, thousands=MARKS)  # no id is a fraction
    numbers = []
    for row, text in zip(table.rows, texts, strict=True):
        number = to_number(text, thousands)
        if number is None or not number.is_integer() or not 0 <= number < 2**53:
            raise table.error(
                row, f"the {column} '{text[:40]}' is unknown. It is a whole number from 0, as `ecgdl folds` wrote it."
            )
        numbers.append(int(number))
    return numbers


def _probability(table: TextTable, row: Row, column: str) -> float:
    text = table.text(row, column)
    number = to_number(text.removesuffix("%"))  # no probability is a thousand
    if number is None:
        raise table.error(row, f"'{text[:40]}' in the column '{column}' is not a number. Write it as 0.25.")
    return number / 100 if text.endswith("%") else number
