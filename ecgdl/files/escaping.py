"""Users' text, made harmless as the name of a file or as a cell that a spreadsheet opens."""

import csv
import io
import re
import sys
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd

# Windows takes these for devices, in any folder and with any suffix.
_DEVICE = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(\..*)?", re.IGNORECASE)


def file_name(text: str) -> str:
    """A name that is safe on this system, and cannot lead out of its folder."""
    name = re.sub(r"[^A-Za-z0-9_.+-]+", "-", text)[:80].strip(".+-") or "unnamed"
    # Elsewhere such a name stays, so that stored experiments are found under it.
    if sys.platform == "win32" and _DEVICE.fullmatch(name):
        return f"_{name}"
    return name


def csv_text(frame: "pd.DataFrame") -> str:
    """CSV in which a spreadsheet finds no formula: such text gets a leading apostrophe."""
    import pandas as pd

    safe = frame.rename(columns=_spreadsheet)
    for position, dtype in enumerate(safe.dtypes):
        if not pd.api.types.is_numeric_dtype(dtype):
            safe.isetitem(position, safe.iloc[:, position].astype(object).map(_spreadsheet))
    return safe.to_csv(index=False, lineterminator="\n")


def columns_text(columns: Mapping[str, Sequence[object]]) -> str:
    """`csv_text` without pandas, for columns that hold either text or finite numbers."""
    safe = []
    for values in columns.values():
        may_be_risky = bool(values) and isinstance(values[0], str)
        safe.append(list(map(_spreadsheet, values)) if may_be_risky else values)
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(_spreadsheet, columns))
    writer.writerows(zip(*safe, strict=True))
    return text.getvalue()


def _spreadsheet(value: object) -> object:
    risky = isinstance(value, str) and (value.lstrip()[:1] in ("=", "+", "-", "@") or value[:1] in ("\t", "\r"))
    return f"'{value}" if risky else value
