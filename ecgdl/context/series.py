"""A row of numbers for each beat of a record. docs/models.md describes the columns."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ecgdl._support.threads import in_threads
from ecgdl.context.rhythm import rhythm_columns, rr_intervals
from ecgdl.context.shapes import ComparedBeats, compare_shapes
from ecgdl.processing.blocks import blocks

# Saved models depend on what each column means. A change needs a new version, with the old one kept for them.
VERSION = 1

RHYTHM = (
    *("rr", "rr_change", "rr_next", "rr_local", "rr_slowest", "rr_minute", "rr_long_run", "rr_surprise"),
    *("irregularity", "irregularity_minute", "steadiness"),
)
QRS = (
    *("qrs_likeness", "qrs_like_local", "qrs_like_previous", "qrs_distance", "qrs_surprise", "qrs_size"),
    *("qrs_width", "qrs_widening", "t_likeness", "t_surprise", "noise", "amplitude"),
)
P_WAVE = (
    *("p_likeness", "p_like_local", "p_like_previous", "p_surprise", "p_size"),
    *("p_local_size", "p_consistency", "p_repeats"),
)
MEASURED = (*RHYTHM, *QRS, *P_WAVE)
COLUMNS = (*MEASURED, "present", "inside")

_STRETCH_S = 1800.0  # a long record's dominant beat changes with posture and rate
_MARGIN_S = 5.0
_LIMIT = 5.0


@dataclass(frozen=True, eq=False)
class Described:
    """The beats of one record.

    Attributes:
        series: The `MEASURED` columns as float32, shaped (beats, columns).
        peak_s: Each beat's time, moved to where it fits the dominant beat best.
        stretch: For each beat, its index into `typical`.
        typical: For each half hour or so, the indices of the beats whose median is its dominant beat.
    """

    series: np.ndarray
    peak_s: np.ndarray
    stretch: np.ndarray
    typical: list[np.ndarray]


def describe_beats(lead_mv: np.ndarray, fs: float, marks_s: np.ndarray, gaps_s: np.ndarray | None = None) -> Described:
    """Measure the beats at the rising times `marks_s` of a finite lead, shaped (samples,).

    No RR interval is measured across `gaps_s`, the starts and ends of missing signal, shaped (gaps, 2).
    """
    series, stretch = np.zeros((len(marks_s), len(MEASURED)), np.float32), np.zeros(len(marks_s), np.int64)
    peak_s, alike, typical = marks_s.copy(), np.zeros(len(marks_s), bool), list[np.ndarray]()
    if not len(marks_s):
        return Described(series, peak_s, stretch, typical)
    rr_s = rr_intervals(marks_s, gaps_s)

    def compared(piece: tuple[slice, slice]) -> tuple[slice, ComparedBeats]:
        signal, beats = piece
        return beats, compare_shapes(lead_mv[signal], fs, marks_s[beats] - signal.start / fs, rr_s[beats])

    for beats, shapes in in_threads(compared, _stretches(len(lead_mv), fs, marks_s * fs)):
        for name, values in shapes.columns.items():
            series[beats, MEASURED.index(name)] = values
        peak_s[beats] += shapes.lag_s
        alike[beats], stretch[beats] = shapes.alike, len(typical)
        typical.append(shapes.typical + beats.start)
    for name, values in rhythm_columns(rr_intervals(peak_s, gaps_s), alike).items():
        series[:, MEASURED.index(name)] = values
    return Described(series.clip(-_LIMIT, _LIMIT), peak_s, stretch, typical)


def rescale(series: np.ndarray, stretch: np.ndarray, gain: np.ndarray) -> None:
    """Change (segments, rows, columns) in place, as if each record were `stretch` times as long and `gain` as high."""
    present = series[..., COLUMNS.index("present")]
    for name, change in (("rr", 2 * np.log(stretch)), ("qrs_width", 3 * np.log(stretch)), ("amplitude", np.log(gain))):
        series[..., COLUMNS.index(name)] += present * change[:, None]


def _stretches(n_samples: int, fs: float, peaks: np.ndarray) -> Iterator[tuple[slice, slice]]:
    for block in blocks(n_samples, round(_STRETCH_S * fs), round(_MARGIN_S * fs)):
        first, stop = np.searchsorted(peaks, [block.start, block.stop]).tolist()
        if first < stop:
            yield block.wide, slice(first, stop)
