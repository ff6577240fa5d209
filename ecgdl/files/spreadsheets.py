"""Writing CSV files that are safe to open in a spreadsheet."""

import pandas as pd


def csv_text(frame: pd.DataFrame) -> str:
    """CSV in which a spreadsheet finds no formula: such text gets a leading apostrophe."""
    safe = frame.rename(columns=_spreadsheet)
    for position, dtype in enumerate(safe.dtypes):
        if not pd.api.types.is_numeric_dtype(dtype):
            safe.isetitem(position, safe.iloc[:, position].astype(object).map(_spreadsheet))
    return safe.to_csv(index=False, lineterminator="\n")


def _spreadsheet(value: object) -> object:
    risky = isinstance(value, str) and (value.lstrip()[:1] in tuple("=+-@") or value[:1] in ("\t", "\r"))
    return f"'{value}" if risky else value
