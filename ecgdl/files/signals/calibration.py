"""Turning a channel's values into mV: by the file's units, the user's units or gain, or the size of the values."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ecgdl.errors import InputError
from ecgdl.files.signals import evidence
from ecgdl.files.signals.base import SignalFile
from ecgdl.files.units import SWING_MV, check_units, typical_swing

_GIVE_GAIN = "give the counts in one mV: --gain on the command line, or gain in a config"


@dataclass(frozen=True)
class Calibration:
    """For each lead, mV = (value - zero) * scale.

    Attributes:
        why: The units and where they came from, as a phrase.
        notes: Sentences on what is doubtful about them.
    """

    scales: tuple[float, ...]
    zeros: tuple[float, ...]
    why: str
    notes: tuple[str, ...] = ()


def as_stated(file: SignalFile, indices: Sequence[int]) -> Calibration | None:
    """The file's own units, without a look at the values. None unless it states them for every lead."""
    stated = [file.channels[index].mv_per_unit for index in indices]
    if None in stated:
        return None
    units = " and ".join(dict.fromkeys(file.channels[index].unit for index in indices))
    scales = tuple(scale or 1.0 for scale in stated)
    return Calibration(scales, (0.0,) * len(indices), f"{units}, from {file.units_source}")


def calibrate(
    file: SignalFile, indices: Sequence[int], fs: float, units: str | None, gain: float | None
) -> Calibration:
    """Settle the units of some channels, which are at `fs` Hz. At most one of `units` and `gain` is set."""
    parts = list(evidence.stretches(file, indices, fs))
    stated = np.array([file.channels[index].mv_per_unit or np.nan for index in indices])
    is_stated = ~np.isnan(stated)
    stated_swing = typical_swing(np.hstack([(part * stated)[:, is_stated] for part in parts]))
    is_credible = SWING_MV[0] <= stated_swing <= SWING_MV[1]
    no_zeros = (0.0,) * len(indices)

    given = check_units(units) if gain is None else 1 / gain
    if given is not None:
        # Devices do misstate their units, so the user may overrule units that no ECG could have.
        if is_credible and (stated[is_stated] != given).any():
            setting, what = ("units", f"other units than {units}") if units else ("gain", "its units")
            raise InputError(f"{file.path} states {what}. Leave {setting} out, or correct one.")
        if gain is None:
            return Calibration((given,) * len(indices), no_zeros, f"{units}, as given")
        zeros = tuple(_zero(column) for column in np.vstack(parts).T)
        centred = ", with the median as 0 mV" if any(zeros) else ""
        return Calibration((given,) * len(indices), zeros, f"{gain:g} counts a mV, as given{centred}")

    notes = []
    if not is_credible:
        notes.append(
            f"By the units that it states, its signal swings by {stated_swing:.3g} mV, which no ECG does. "
            "If they are wrong, set units or gain."
        )
    if calibration := as_stated(file, indices):
        return Calibration(calibration.scales, no_zeros, calibration.why, tuple(notes))
    if fault := why_not_mv([part[:, ~is_stated] for part in parts]):
        raise InputError(f"{file.path} states no units, and {fault}")
    scales = tuple(np.where(is_stated, stated, 1.0).tolist())
    return Calibration(scales, no_zeros, "mV, from the size of the values", tuple(notes))


def why_not_mv(parts: Sequence[np.ndarray]) -> str | None:
    """For stretches shaped (samples, leads) that cannot be an ECG in mV, the end of a sentence, and the fix."""
    swing = typical_swing(np.hstack(parts))
    columns = [column[np.isfinite(column)] for column in np.vstack(parts).T]
    columns = [column for column in columns if len(column) and np.ptp(column) > 0]
    are_whole = bool(columns) and all((column == np.round(column)).all() for column in columns)
    if are_whole and (swing <= SWING_MV[1] or any(map(_zero, columns))):
        low, high = min(map(np.min, columns)), max(map(np.max, columns))
        return (
            f"its values look like converter counts: whole numbers from {low:.0f} to {high:.0f}. "
            f"If they are, {_GIVE_GAIN}. Otherwise set units."
        )
    if SWING_MV[0] <= swing <= SWING_MV[1]:
        return None
    advice = f"Set units to {'uV' if swing > 1 else 'V'} if that is what they are, or to mV to take them as they stand."
    if swing > 1:
        advice += f" If they are converter counts, {_GIVE_GAIN}."
    return f"its values swing by {swing:.3g}, which is not an ECG in mV. {advice}"


def _zero(counts: np.ndarray) -> float:
    """The median of counts that lie to one side of 0, as an unsigned converter's do. Otherwise 0."""
    counts = counts[np.isfinite(counts)]
    if not len(counts):
        return 0.0
    low, middle, high = np.percentile(counts, [0.5, 50, 99.5])
    return float(middle) if low >= 0 or high <= 0 else 0.0
