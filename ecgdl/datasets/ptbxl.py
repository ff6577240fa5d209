"""PTB-XL, releases 1.0.1 to 1.0.3."""

import ast
from pathlib import Path
from typing import Any

from ecgdl.datasets.download import Release, download_files
from ecgdl.datasets.folder import NOT_IN_COPY, Files, FolderDataset, ListedRecord, Listing, partial_copy
from ecgdl.datasets.people import person
from ecgdl.datasets.physionet import PHYSIONET
from ecgdl.datasets.values import HoldoutSplit
from ecgdl.errors import InputError
from ecgdl.files.cells import to_number
from ecgdl.files.tables import Row, TextTable, read_table

_INDEX = "ptbxl_database.csv"
_SUFFIXES = {500: "hr", 100: "lr"}
_RELEASES = {21_837: "1.0.1", 21_801: "1.0.2", 21_799: "1.0.3"}


class PTBXL(FolderDataset):
    """21,799 ten-second, twelve-lead records at 100 and 500 Hz, each with several statements.

    A record is named by its `ecg_id` in five digits. Every statement counts, whatever its likelihood: 0 means
    present and ungraded.

    Args:
        path: The folder of the files. By default, the dataset's name under the data root.
        fs: 100 or 500. By default 100, as in the PTB-XL benchmark.
        **settings: The arguments of `Dataset`, such as `lead` and `records`.
    """

    name = "ptbxl"
    title = "PTB-XL"
    licence = "CC BY 4.0"
    citation = (
        "Wagner P et al. PTB-XL, a large publicly available electrocardiography dataset. "
        f"Sci Data 7:154 (2020). {PHYSIONET}"
    )
    level = "recording"
    default_lead = "II"

    def __init__(self, path: Path | str | None = None, *, fs: int | None = None, **settings: Any) -> None:
        super().__init__(path, **settings)
        if fs is not None and fs not in _SUFFIXES:
            raise InputError(f"fs of ptbxl must be 100 or 500, but is {fs!r}.")
        self.fs: int = int(fs or 100)
        if self.only_records is not None:
            self.only_records = [name.zfill(5) for name in self.only_records]

    def holdout_split(self) -> HoldoutSplit:
        """The authors' advice: folds 1 to 8 train, 9 validates and 10 tests."""
        folds = {record: float(self.get_metadata(record).get("fold", 0)) for record in self.records()}
        spans = ((1, 8), (9, 9), (10, 10))
        return HoldoutSplit(*([name for name, fold in folds.items() if low <= fold <= high] for low, high in spans))

    def download_size(self) -> str:
        return "550 MB" if self.fs == 100 else "2.7 GB"

    def download(self) -> None:
        wanted = rf"{_INDEX}|scp_statements\.csv|LICENSE\.txt|records{self.fs}/\d+/\w+\.(hea|dat)"
        download_files(Release("ptb-xl", "1.0.3", wanted), self.folder, self.layout())

    def layout(self) -> str:
        (other_fs,) = _SUFFIXES.keys() - {self.fs}
        first_record = f"records{self.fs}/00000/00001_{_SUFFIXES[self.fs]}"
        return f"{_INDEX}, and {first_record}.hea and .dat (for a copy at {other_fs} Hz, set fs: {other_fs})"

    def is_present(self) -> bool:
        return any(Files(self.folder).matching(rf"\d+_{_SUFFIXES[self.fs]}\.dat"))

    def _scan(self) -> Listing:
        files = Files(self.folder)
        if (index := files.named(_INDEX)) is None:
            return Listing()
        suffix = _SUFFIXES[self.fs]
        found = files.by_stem(rf"\d+_{suffix}\.(hea|dat)")
        table = read_table(
            index, {"ecg_id": [], "patient_id": [], "scp_codes": []}, {"age": [], "sex": [], "strat_fold": []}
        )
        entries, absent = {}, {}
        for row in table.rows:
            name = _whole(table, row, "ecg_id").zfill(5)
            if name in entries:
                raise table.error(row, f"ecg_id {name} is listed twice. Keep one of the rows.")
            stem = f"{name}_{suffix}"
            if stem not in found:
                absent[name] = f"{NOT_IN_COPY} at {self.fs} Hz"
            path = found.get(stem, index.with_name(stem))
            sources = (path.with_suffix(".hea"), path.with_suffix(".dat"), index)
            entries[name] = ListedRecord(
                sources, _codes(table, row), _whole(table, row, "patient_id"), _metadata(table, row)
            )
        release = _RELEASES.get(len(entries))
        notes = [
            f"PTB-XL{f' {release}' if release else ''} is read at {self.fs} Hz.",
            *partial_copy(len(entries), 21_799),
        ]
        if len(entries) - len(absent) < min(_RELEASES):
            notes.append("A score on a part of PTB-XL is not comparable with those published for the whole.")
        return Listing(entries, absent, notes)


def _whole(table: TextTable, row: Row, column: str) -> str:
    """An identifier, which the index writes as a float."""
    number = to_number(table.required(row, column))
    if number is None or not number.is_integer() or number < 0:
        raise table.error(row, f"{column} is '{table.text(row, column)}', which is not a whole number.")
    return str(int(number))


def _codes(table: TextTable, row: Row) -> tuple[str, ...]:
    text = table.required(row, "scp_codes")
    try:
        # This parses a literal and runs nothing.
        codes = ast.literal_eval(text) if len(text) < 2000 else None
    except (ValueError, SyntaxError, TypeError, RecursionError, MemoryError):
        codes = None
    if not isinstance(codes, dict):
        raise table.error(row, f"scp_codes is {text[:60]!r}. It should look like {{'NORM': 100.0, 'SR': 0.0}}.")
    return tuple(map(str, codes))


def _metadata(table: TextTable, row: Row) -> dict[str, float | str]:
    age = table.number(row, "age")
    # From release 1.0.2, any age over 89 is written as 300.
    metadata = person(90 if age == 300 else age, {0.0: "M", 1.0: "F", None: None}.get(table.number(row, "sex")))
    if table.text(row, "strat_fold"):
        metadata["fold"] = int(_whole(table, row, "strat_fold"))
    return metadata
