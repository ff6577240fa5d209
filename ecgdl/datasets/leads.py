"""Choosing leads by name, since their order differs from record to record."""

import re
from collections.abc import Sequence

from ecgdl.errors import DamagedRecord, InputError, some
from ecgdl.files.units import TWELVE_LEADS

_STANDARD = [name.lower() for name in TWELVE_LEADS]
_STAND_INS = {"ii": "mlii", "mlii": "ii", "ecg": "ecg1"}


def choose_leads(
    record: str, names: Sequence[str], lead: str | Sequence[str] | None, default: str | None, fallback: bool
) -> tuple[list[int], str | None]:
    """The positions in `names` of `lead`, and a note if another lead stands in for it.

    Args:
        record: The record's name, for messages.
        names: The leads that the record has.
        lead: A name in any case, several names, "all", or None for `default`.
        default: The dataset's usual lead. None is the first.
        fallback: Whether a record without `default` gives its first lead.
    """
    if lead is None and default is None:
        return [0], None
    wanted = [str(name) for name in lead] if isinstance(lead, list | tuple) else [str(lead or default)]
    if len(wanted) == 1 and "," in wanted[0] and wanted[0] not in names:
        wanted = [name.strip() for name in wanted[0].split(",")]
    keys, wanted_keys = [_key(name) for name in names], [_key(name) for name in wanted]
    if wanted_keys == ["all"]:
        return _all(keys), None
    if not wanted or len(set(wanted_keys)) < len(wanted):
        raise InputError(f"lead is [{some(wanted)}]. Name at least one lead, and each only once.")

    columns, note = [], None
    for name, key in zip(wanted, wanted_keys, strict=True):
        if key in keys:
            columns.append(keys.index(key))
        elif _STAND_INS.get(key) in keys and _STAND_INS[key] not in wanted_keys:
            columns.append(keys.index(_STAND_INS[key]))
            note = None if lead is None else f"Lead {names[columns[-1]]} stands in for {name}"
        elif fallback and wanted_keys == [_key(default or "")] and (lead is None or default != "II"):
            # Asking for II by name on one's own data means II. A database's usual lead has its custom.
            columns.append(0)
            alone = len(names) == 1 and lead is None
            note = None if alone else f"The first lead, {names[0]}, stands in for {name}"
        else:
            raise DamagedRecord("lead missing", f"{record} has no lead {name}; its leads are {some(names, 15)}")
    return columns, note


def same_leads(first: Sequence[str], second: Sequence[str]) -> bool:
    """Whether two lists name the same leads in the same order. MLII counts as II."""
    return [_key(name).removeprefix("ml") for name in first] == [_key(name).removeprefix("ml") for name in second]


def are_standard(names: Sequence[str]) -> bool:
    """Whether each name says where the electrodes were, as V1 does and ECG1 does not."""
    return all(_key(name) in (*_STANDARD, "mlii") for name in names)


def _key(name: str) -> str:
    """A name without what exports add to it: "ECG II", "Lead_II" and "ii" are one lead."""
    key = re.sub(r"[\s_-]+", "", name).casefold()
    bare = re.sub(r"^(ecg|ekg)?(lead)?", "", key)
    return bare if bare in (*_STANDARD, "mlii") else key


def _all(keys: Sequence[str]) -> list[int]:
    """Every lead, in an order that does not depend on the file's."""

    def rank(column: int) -> tuple[int, int, str]:
        key = keys[column]
        if key in _STANDARD or key == "mlii":
            return 0, _STANDARD.index(key.removeprefix("ml")), key
        return 1, len(key), key

    return sorted(range(len(keys)), key=rank)
