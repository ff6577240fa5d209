"""III, aVR, aVL and aVF are sums of I and II. That gives those that a file lacks, and names unnamed columns."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ecgdl.errors import InputError, some
from ecgdl.files.signals import evidence
from ecgdl.files.signals.base import SignalFile
from ecgdl.files.signals.channel_names import lead_key
from ecgdl.files.units import TWELVE_LEADS, name_leads

# The weights of I and of II.
SUMS = {"III": (-1.0, 1.0), "aVR": (-0.5, -0.5), "aVL": (1.0, -0.5), "aVF": (-0.5, 1.0)}
INVERTED_AVR = "-aVR"  # stands in for aVR in Cabrera's order

_LIMB, _CHEST = TWELVE_LEADS[:6], TWELVE_LEADS[6:]
_MOST_ERROR = 0.05  # of the size of I and II
_TIMES_BETTER = 3  # than the standard order, for another to be taken
_BY_NUMBER, _BY_IDENTITIES = "the standard leads, by their number", "named by the identities of the limb leads"
_NO_ORDER_FITS = (
    "No order of its twelve columns fits the identities of the limb leads, so they are taken as I to V6. "
    "If they are in another order, name them: in the file, or with a dataset's setting leads."
)


def computable(names: Sequence[str], lead: str | Sequence[str] | None) -> tuple[str, ...]:
    """The limb leads that `lead` asks for, and that are not among `names` though I and II are.

    "all" asks for them only beside the six chest leads, since electrocardiographs store twelve leads as those eight.
    """
    keys = {lead_key(name) for name in names}
    asked = {lead_key(name) for name in listed_leads(lead)}
    if asked == {"all"} and keys.issuperset(map(lead_key, _CHEST)):
        asked = set(map(lead_key, SUMS))
    return tuple(name for name in SUMS if lead_key(name) in asked - keys) if keys >= {"i", "ii"} else ()


def with_computed(signal_mv: np.ndarray, names: Sequence[str], computed: Sequence[str]) -> np.ndarray:
    """A (samples, leads) signal whose leads are `names`, with a further column for each of `computed`."""
    if not computed:
        return signal_mv
    keys = [lead_key(name) for name in names]
    first, second = signal_mv[:, keys.index("i")], signal_mv[:, keys.index("ii")]
    return np.column_stack([signal_mv, *(SUMS[name][0] * first + SUMS[name][1] * second for name in computed)])


def state_leads(file: SignalFile, leads: Sequence[str]) -> None:
    """Give the user's names to the channels of a file that names none."""
    if not _is_unnamed(file):
        return
    if len(leads) != len(file.channels):
        raise InputError(f"leads names {len(leads)} leads, and {file.path} has {len(file.channels)}.")
    _rename(file, name_leads(leads))
    file.names_channels = True


def identify_leads(file: SignalFile, asked: str | Sequence[str] | None, usual: Sequence[str] | None = None) -> None:
    """Name six or twelve bare columns by the identities of the limb leads. Any other file stays as it is.

    Args:
        asked: The leads that are wanted. Columns that are asked for by their numbers keep those.
        usual: What the identities show in most files like this one, for when they fail in it.
    """
    if not may_hold_limb_leads(file) or file.leads_source:
        return
    if file.names_channels and any(name.isdecimal() for name in listed_leads(asked)):
        file.leads_source = "asked for by number"
        return
    names = tuple(fitted_leads(file) or usual or ())
    if not file.names_channels and names in ((), TWELVE_LEADS):
        file.leads_source = _BY_NUMBER
        if not names:
            file.notes = (*file.notes, _NO_ORDER_FITS)
    elif names:
        _rename(file, names)
        file.leads_source = _BY_IDENTITIES
        if names not in (_LIMB, TWELVE_LEADS):
            doubt = "" if len(names) == len(_LIMB) or "V1" in names else " Nothing tells which chest lead is which."
            file.notes = (
                *file.notes,
                f"By the identities of the limb leads, its columns are {some(names, 12)}.{doubt}",
            )


def may_hold_limb_leads(file: SignalFile) -> bool:
    """Whether a file has six or twelve columns with no names of their own."""
    return file.is_bare and len(file.channels) in (len(_LIMB), len(TWELVE_LEADS)) and _is_unnamed(file)


def fitted_leads(file: SignalFile) -> tuple[str, ...] | None:
    """The name of each of six or twelve columns, or None if no six of them are the limb leads."""
    parts = evidence.stretches(file, range(len(file.channels)), evidence.ROUGH_FS)
    covariance = sum(map(_covariance, parts), np.zeros((len(file.channels),) * 2))
    limb = _limb_columns(covariance)
    if limb is None:
        return None
    names = [limb.get(column, str(column + 1)) for column in range(len(covariance))]
    chest = [column for column in range(len(names)) if column not in limb]
    # No identity tells the chest leads apart. Where they lie among the others, as on a printed page, or where the
    # columns run backwards, their order is anyone's guess.
    if chest and chest[-1] - chest[0] == len(_CHEST) - 1 and names.index("I") < names.index("II"):
        names[chest[0] : chest[-1] + 1] = _CHEST
    return tuple(names)


def _covariance(part: np.ndarray) -> np.ndarray:
    """Of the columns of one stretch, times its length. A column with no sample counts as flat."""
    is_known = np.isfinite(part)
    is_empty = ~is_known.any(axis=0)
    whole = np.where(is_empty, 0, part)[(is_known | is_empty).all(axis=1)]
    centred = whole - whole.sum(axis=0) / max(len(whole), 1)
    return centred.T @ centred


def _limb_columns(covariance: np.ndarray) -> dict[int, str] | None:
    """The six columns that obey the identities best, each with its lead. The standard order wins unless it is worse."""
    sums = {**SUMS, INVERTED_AVR: (0.5, 0.5)}
    errors = {name: _errors(covariance, *weights) for name, weights in sums.items()}
    standard = dict(enumerate(_LIMB))
    standard_error = max(errors[name][0, 1, column] for column, name in standard.items() if name in SUMS)

    least = {name: error.min(axis=2) for name, error in errors.items()}
    either_avr = np.minimum(least["aVR"], least[INVERTED_AVR])
    worst = np.max([least["III"], either_avr, least["aVL"], least["aVF"]], axis=0)
    first, second = map(int, np.unravel_index(worst.argmin(), worst.shape))
    avr = min("aVR", INVERTED_AVR, key=lambda name: least[name][first, second])
    best = {first: "I", second: "II"}
    best |= {int(errors[name][first, second].argmin()): name for name in ("III", avr, "aVL", "aVF")}

    # A chest lead may happen to resemble a limb lead that has come off.
    is_flat = np.diag(covariance) == 0
    differs = any(best.get(column) != name and not is_flat[column] for column, name in standard.items())
    fits = len(best) == len(_LIMB) and worst.min() < _MOST_ERROR
    if fits and differs and standard_error > _TIMES_BETTER * worst.min() + 1e-4:
        return best
    return standard if fits or standard_error < _MOST_ERROR else None


def _errors(covariance: np.ndarray, of_first: float, of_second: float) -> np.ndarray:
    """At [i, j, k], how far column k is from this sum of the columns i and j, against the size of those two."""
    i, j, k = np.indices((len(covariance),) * 3, sparse=True)
    energy = np.diag(covariance)
    of_sum = of_first**2 * energy[i] + of_second**2 * energy[j] + 2 * of_first * of_second * covariance[i, j]
    left = energy[k] + of_sum - 2 * (of_first * covariance[i, k] + of_second * covariance[j, k])
    size = (energy[i] + energy[j]) / 2
    is_possible = (i != j) & (k != i) & (k != j) & (size > 0)
    return np.where(is_possible, np.sqrt(left.clip(min=0) / np.where(size > 0, size, 1)), np.inf)


def _is_unnamed(file: SignalFile) -> bool:
    names = tuple(channel.name for channel in file.channels)
    return not file.names_channels or names == name_leads([""] * len(names))


def _rename(file: SignalFile, names: Sequence[str]) -> None:
    file.channels = tuple(replace(channel, name=name) for channel, name in zip(file.channels, names, strict=True))


def listed_leads(lead: str | Sequence[str] | None) -> list[str]:
    """The names in a setting, which may be a list, or text with commas."""
    names = lead if isinstance(lead, list | tuple) else [lead or ""]
    return [part.strip() for name in names for part in str(name).split(",")]
