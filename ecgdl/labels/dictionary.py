"""The label dictionary: what each database's own labels mean, as types that all databases share."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path

from ecgdl._support.paths import LABEL_DICTIONARY
from ecgdl.files.tables import read_table

# PTB-XL's codes for two types that other databases have too.
_SYNONYMS = {"std_": "STD", "ste_": "STE"}

# Labels that the dictionary gained after release 0.2.0. List each new one here, or every stored experiment on data
# that holds it gets another hash, even one whose task has no use for it.
ADDED_LABELS = frozenset({"251166008", "17366009", "67751000119106"})


def match_name(name: str, names: Collection[str]) -> str | None:
    """The one of `names` that `name` means. Case matters only where two of them differ by nothing else."""
    if name in names:
        return name
    matches = [candidate for candidate in names if candidate.casefold() == name.casefold()]
    return matches[0] if len(matches) == 1 else None


def match_type(name: str, types: Collection[str]) -> str | None:
    """As `match_name`, for the names of types."""
    return match_name(name, types) or _SYNONYMS.get(name.casefold())


@dataclass(frozen=True)
class LabelDictionary:
    """The rows of a CSV file with the columns `dataset,label,type,description`.

    Attributes:
        rows: For each dataset's name in lower case, its labels and their types. The rows under "" are for
            whichever dataset the file is given to.
    """

    rows: Mapping[str, Mapping[str, str]]

    @staticmethod
    @cache
    def bundled() -> "LabelDictionary":
        """The dictionary that comes with ecgdl."""
        return LabelDictionary.read(LABEL_DICTIONARY)

    @staticmethod
    def read(path: Path | str) -> "LabelDictionary":
        """Read a CSV or Excel file. Only the columns `label` and `type` are required."""
        table = read_table(
            path,
            {"label": ["labels"], "type": ["types"]},
            {"dataset": ["database"], "description": []},
            ragged=True,
        )
        rows: dict[str, dict[str, str]] = {}
        for row in table.rows:
            label, kind = table.required(row, "label"), table.required(row, "type")
            spills = len(row.cells) > len(table.header) and table.columns["type"] == len(table.header) - 1
            if spills or any(mark in kind for mark in ",;| \t"):
                raise table.error(row, f"the label '{label}' must have one type, written without spaces.")
            known = rows.setdefault(table.text(row, "dataset").casefold(), {}).setdefault(label, kind)
            if known != kind:
                raise table.error(row, f"the label '{label}' is both {known} and {kind}. Keep one of the rows.")
        return LabelDictionary(rows)

    @cached_property
    def types(self) -> frozenset[str]:
        """Every type that some label has."""
        return frozenset(kind for labels in self.rows.values() for kind in labels.values())

    def mapping(self, dataset_name: str) -> dict[str, str]:
        """The type of each label of a dataset."""
        return {**self.rows.get("", {}), **self.rows.get(dataset_name.casefold(), {})}
