"""The labeller's input: a row of measurements for each beat."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ecgdl.context.shapes import QRS
from ecgdl.inference.holter import shapes
from ecgdl.inference.holter.detection import Candidates
from ecgdl.inference.holter.leads import FS, windows
from ecgdl.inference.holter.timing import (
    JUMP_COLUMNS,
    RHYTHM_COLUMNS,
    is_late,
    jump_columns,
    known_intervals,
    timing_columns,
)

SHAPE_COLUMNS = (*shapes.QRS_COLUMNS, *shapes.P_COLUMNS, "weight", "readable")
DETECTOR_COLUMNS = ("beat", "ventricular", "fibrillation")
# The first three are flags, which are 1 unless a row is padding or lacks those measurements.
TIMING_COLUMNS = ("present", "has_shapes", "has_p", *DETECTOR_COLUMNS, *RHYTHM_COLUMNS, *JUMP_COLUMNS)

_MOST_LAG = 4  # samples
_LEAST_FIT = 0.75  # a beat that fits the template less stays where the detector put it
_LARGEST = 5  # no measurement may be further from zero


@dataclass(frozen=True, eq=False)
class Measurements:
    """Of consecutive beats.

    Attributes:
        peaks: In samples at `FS` Hz, shaped (beats,). Beats of one shape are marked at the same point of it.
        shapes: Shaped (leads, beats, columns), in the order of `SHAPE_COLUMNS`.
        timing: Shaped (beats, columns), in the order of `TIMING_COLUMNS`.
    """

    peaks: np.ndarray
    shapes: np.ndarray
    timing: np.ndarray


def measure(
    signal_mv: np.ndarray, beats: Candidates, is_broken: np.ndarray, jumps: Mapping[str, np.ndarray] | None = None
) -> Measurements:
    """Measure one or more beats.

    Args:
        signal_mv: Band-passed, at `FS` Hz, shaped (samples, leads).
        is_broken: Whether unreadable signal lies between each beat and the next.
        jumps: Their `jump_columns`, if they are only some of the recording's beats.
    """
    first = max(int(beats.peaks[0]) - FS, 0)
    leads = np.ascontiguousarray(signal_mv[first : int(beats.peaks[-1]) + FS].T)
    ventricular = 1 / (1 + np.exp(-beats.ventricular.clip(-30, 30)))
    peaks = beats.peaks + _lags(leads, beats.peaks - first, beats.weight, ventricular)
    peaks = peaks.clip(0, len(signal_mv) - 1)

    rr, is_known = known_intervals(peaks / FS, is_broken)
    late, of_leads = is_late(rr), []
    for lead, weight, readable in zip(leads, beats.weight, beats.readable, strict=True):
        waves = windows(lead, peaks - first - shapes.BEFORE, shapes.LENGTH)
        columns = shapes.shape_columns(waves, ventricular, late) | {"weight": 2 * weight - 1, "readable": readable / 4}
        of_leads.append(as_table(columns, SHAPE_COLUMNS))
    from_detector = {name: getattr(beats, name).clip(-8, 8) / 4 for name in DETECTOR_COLUMNS}
    flags = dict.fromkeys(("present", "has_shapes", "has_p"), np.ones(len(peaks)))
    timing = flags | from_detector | timing_columns(rr, is_known, ventricular < 0.5)
    timing.update(jump_columns(rr) if jumps is None else jumps)
    return Measurements(peaks, np.stack(of_leads), as_table(timing, TIMING_COLUMNS))


def measure_rhythm(peak_s: np.ndarray, is_narrow: np.ndarray | None = None) -> Measurements:
    """Of beats whose times are known, but not their signal."""
    rr, is_known = known_intervals(peak_s, np.zeros(len(peak_s) - 1, bool))
    timing = dict.fromkeys(TIMING_COLUMNS, np.zeros(len(peak_s))) | {"present": np.ones(len(peak_s))}
    timing |= jump_columns(rr)
    timing |= timing_columns(rr, is_known, np.ones(len(peak_s), bool) if is_narrow is None else is_narrow)
    no_shapes = np.zeros((1, len(peak_s), len(SHAPE_COLUMNS)), np.float32)
    return Measurements(peak_s * FS, no_shapes, as_table(timing, TIMING_COLUMNS))


def as_table(columns: Mapping[str, np.ndarray], names: Sequence[str]) -> np.ndarray:
    return np.array([columns[name] for name in names], np.float32).T.clip(-_LARGEST, _LARGEST)


def _lags(leads: np.ndarray, peaks: np.ndarray, lead_weights: np.ndarray, ventricular: np.ndarray) -> np.ndarray:
    """How many samples after its mark each beat fits the usual QRS best, in all leads together."""
    length, lags = QRS.stop - QRS.start, 2 * _MOST_LAG + 1
    fits = np.zeros((lags, len(peaks)), np.float32)
    for lead, share in zip(leads, lead_weights / lead_weights.sum(axis=0), strict=True):
        wide = windows(lead, peaks - shapes.BEFORE + QRS.start - _MOST_LAG, length + lags - 1)
        shifted = [shapes.detrended(wide[lag : lag + length]) for lag in range(lags)]
        usual = shapes.template(shifted[_MOST_LAG], shapes.normality(ventricular), shapes.FAR)
        fits += share * np.array([shapes.correlation(qrs, usual) for qrs in shifted])

    best, each = fits[1:-1].argmax(axis=0) + 1, np.arange(len(peaks))
    earlier, top, later = (fits[best + side, each] for side in (-1, 0, 1))
    # The top of a parabola through the three.
    fraction = (later - earlier) / (2 * np.maximum(2 * top - earlier - later, 1e-6))
    return (best - _MOST_LAG + fraction.clip(-1, 1)) * (top > _LEAST_FIT)
