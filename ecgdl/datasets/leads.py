"""Choosing leads by name, since their order differs from record to record."""

from collections.abc import Sequence

import numpy as np

from ecgdl.errors import DamagedRecord, InputError, plural, some
from ecgdl.files.signals.channel_names import lead_key
from ecgdl.files.signals.leads import Leads
from ecgdl.files.units import TWELVE_LEADS
from ecgdl.processing.gaps import within

_STANDARD = [name.lower() for name in TWELVE_LEADS]
_STAND_INS = {"ii": "mlii", "mlii": "ii", "ecg": "ecg1"}
_MOST_SPANS = 3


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
    keys, wanted_keys = [lead_key(name) for name in names], [lead_key(name) for name in wanted]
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
        elif fallback and wanted_keys == [lead_key(default or "")] and (lead is None or default != "II"):
            # Asking for II by name on one's own data means II. A database's usual lead has its custom.
            columns.append(0)
            alone = len(names) == 1 and lead is None
            note = None if alone else f"The first lead, {names[0]}, stands in for {name}"
        else:
            raise DamagedRecord("lead missing", f"{record} has no lead {name}; its leads are {some(names, 15)}")
    return columns, note


def missing_lead_notes(file: Leads, leads: Sequence[str], gaps: Sequence[np.ndarray]) -> list[str]:
    """Sentences on which of a file's leads are missing, and when. Its own gaps, which all share, have their note.

    Args:
        gaps: For each of `leads`, the start and stop samples of what it lacks, shaped (spans, 2).
    """
    if len(file.file.channels) == 1:
        return []
    fs, n_samples = file.fs, file.n_samples
    left_out = np.reshape(file.file.gaps_s, (-1, 2)) * fs + (-2, 2)  # with room for rounding
    missing_at: dict[str, list[str]] = {}
    for name, spans in zip(leads, gaps, strict=True):
        spans = spans[~within(left_out, *spans.T)]
        if spans[:1].tolist() == [[0, n_samples]]:
            missing_at.setdefault("throughout", []).append(name)
        elif len(spans):
            times = [f"from {start:,.1f} s to {stop:,.1f} s" for start, stop in spans[:_MOST_SPANS] / fs]
            if len(spans) > _MOST_SPANS:
                total_s = np.diff(spans).sum() / fs
                times.append(f"and {len(spans) - _MOST_SPANS:,} more times, for {total_s:,.1f} s in all")
            missing_at.setdefault(", ".join(times), []).append(name)
    return [
        f"{plural('Lead', len(names))} {some(names, 12)} {'is' if len(names) == 1 else 'are'} missing {when}."
        for when, names in missing_at.items()
    ]


def same_leads(first: Sequence[str], second: Sequence[str]) -> bool:
    """Whether two lists name the same leads in the same order. MLII counts as II."""
    return [lead_key(name).removeprefix("ml") for name in first] == [
        lead_key(name).removeprefix("ml") for name in second
    ]


def are_standard(names: Sequence[str]) -> bool:
    """Whether each name says where the electrodes were, as V1 does and ECG1 does not."""
    return all(lead_key(name) in (*_STANDARD, "mlii") for name in names)


def _all(keys: Sequence[str]) -> list[int]:
    """Every lead, in an order that does not depend on the file's."""

    def rank(column: int) -> tuple[int, int, str]:
        key = keys[column]
        if key in _STANDARD or key == "mlii":
            return 0, _STANDARD.index(key.removeprefix("ml")), key
        return 1, len(key), key

    return sorted(range(len(keys)), key=rank)
