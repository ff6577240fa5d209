"""Parquet tables, with a row for each sample. Their columns have the roles of a text file's."""

import json
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ecgdl.errors import DamagedRecord, InputError
from ecgdl.files.signals.text import statements, words
from ecgdl.files.signals.text.header import columns_from_rows
from ecgdl.files.signals.text.layout import Description
from ecgdl.files.signals.text.reader import TableSignal
from ecgdl.files.signals.text.roles import UNITS_S

_BATCH_ROWS = 100_000
_SMALL_VALUES, _MOST_VALUES_PER_BYTE = 20_000_000, 50  # an ECG takes about a byte for each


class ParquetSignal(TableSignal):
    """Columns of text, which may name the patient, are not read."""

    suffixes = (".parquet", ".pq")

    def _load(self) -> None:
        import pyarrow.parquet as pq

        try:
            with pq.ParquetFile(self.path, page_checksum_verification=True) as file:
                fields = self._fields(file)
                self._take(_description(fields, file.schema_arrow), _batches(file, fields))
        except (pa.ArrowException, KeyError, OSError) as error:
            if getattr(error, "errno", None):
                raise
            raise DamagedRecord(
                "unreadable signal", f"{self.path} is not a whole Parquet file with a name for each column"
            ) from None

    def _fields(self, file: Any) -> list[pa.Field]:
        """The columns of numbers and of times."""
        for field in file.schema_arrow:
            if words.LEAD.fullmatch(words.plain(field.name).removesuffix(" name")) and _may_name_leads(field):
                first = next(file.iter_batches(_BATCH_ROWS, columns=[field.name]), None)
                if first is not None and len(first[0].unique()) > 1:
                    raise InputError(f"The rows of {self.path} are of several leads. Give each lead a column.")
        fields = [
            field
            for field in file.schema_arrow
            if _is_time(field) or (_is_number(field) and not words.LABEL.fullmatch(words.plain(field.name)))
        ]
        if not any(map(_is_number, fields)):
            raise DamagedRecord(
                "no signal", f"{self.path} has no column of numbers. Give each lead a column, and each sample a row"
            )
        self._check_size(file.metadata.num_rows, len(fields))
        values, size = file.metadata.num_rows * len(fields), self.path.stat().st_size
        if values > max(_SMALL_VALUES, _MOST_VALUES_PER_BYTE * size):
            raise DamagedRecord("too large", f"{self.path} claims {values:,} values in {size:,} bytes")
        return fields


def _is_number(field: pa.Field) -> bool:
    return pa.types.is_integer(field.type) or pa.types.is_floating(field.type) or pa.types.is_decimal(field.type)


def _may_name_leads(field: pa.Field) -> bool:
    """Whether a column that is called "lead" or the like holds no samples."""
    return not _is_number(field) and not pa.types.is_nested(field.type) and "label" not in field.name.lower()


def _is_time(field: pa.Field) -> bool:
    return pa.types.is_timestamp(field.type) or pa.types.is_duration(field.type) or pa.types.is_time(field.type)


def _description(fields: list[pa.Field], schema: pa.Schema) -> Description:
    names = ["index" if field.name.startswith("__index_level") else field.name for field in fields]
    columns = columns_from_rows([names], len(names), 1)
    times = tuple(position for position, field in enumerate(fields) if _is_time(field))
    facts = _facts(schema)
    return Description(tuple(columns), times, statements.stated_rate(facts), statements.stated_unit(facts), "")


def _facts(schema: pa.Schema) -> list[str]:
    """The table's metadata on its rate and its units, as the lines of a header. pandas keeps `attrs` there."""
    metadata = {key.decode(errors="replace"): value for key, value in (schema.metadata or {}).items()}
    facts: dict[str, object] = {key: value.decode(errors="replace") for key, value in metadata.items()}
    with suppress(ValueError, TypeError, RecursionError):
        facts |= json.loads(metadata.get("PANDAS_ATTRS", "{}"))
    wanted = [key for key in facts if words.RATE.search(words.plain(key)) or words.UNITS.search(words.plain(key))]
    return [f"{words.plain(key)}: {str(facts[key])[:40]}" for key in wanted]


def _batches(file: Any, fields: list[pa.Field]) -> Iterator[dict[int, np.ndarray]]:
    """Float64 by position, with NaN for a null. Times are in seconds from the first, which keeps their precision."""
    origins: dict[int, Any] = {}
    for batch in file.iter_batches(_BATCH_ROWS, columns=[field.name for field in fields]):
        values = {}
        for position, field in enumerate(fields):
            column, unit_s = batch[field.name], 1.0
            if _is_time(field):
                ticks = column.view(pa.int32() if field.type.bit_width == 32 else pa.int64())
                column = pc.subtract(ticks, origins.setdefault(position, pc.min(ticks).as_py() or 0))
                unit_s = UNITS_S[field.type.unit]
            values[position] = column.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False) * unit_s
        yield values
