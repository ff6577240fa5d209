"""The summary of one recording as a page that opens offline. Its drawings are inline SVG."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import jinja2
import numpy as np

from ecgdl.inference.findings import findings
from ecgdl.inference.pauses import PAUSE_S, Pause
from ecgdl.inference.rhythm import RATE_INTERVALS, RHYTHMS, Episode
from ecgdl.inference.strips import STRIP_S, Strip
from ecgdl.report.formats import clock, count

if TYPE_CHECKING:
    from ecgdl.inference.prediction import Prediction

# In the units of ECG paper: 25 mm a second and 10 mm a millivolt, with five units to the millimetre.
_PER_S, _PER_MV, _LARGE_SQUARE = 125, 50, 25
_LABEL_ROOM = 22
_MOST_POINTS = 4000
_BINS_S = (1, 2, 5, 10, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 21_600, 86_400)
_MOST_BINS, _MOST_RATE_BINS = 100, 360
_RATE_STEP = 20  # the ends of the axis are multiples of so many beats a minute


def summary_page(prediction: "Prediction") -> str:
    """The page's HTML."""
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
    )
    return environment.get_template("summary.html").render(
        facts=prediction.summary(),
        classes=prediction.shown_classes,
        timeline=_timeline(prediction),
        heart_rate=_heart_rate(prediction),
        findings=findings(prediction),
        rhythms=RHYTHMS,
        pauses=prediction.pauses,
        pause_s=PAUSE_S,
        rate_intervals=RATE_INTERVALS,
        strips=[_drawing(prediction, strip) for strip in prediction.strips],
        clock=clock,
        counted=count,
        bin_length=_bin_length,
    )


def _bin_length(seconds: int) -> str:
    """One of `_BINS_S` with its unit, so that it is not read as a time in the recording."""
    if seconds < 60:
        return f"{seconds} s"
    return f"{seconds // 60} min" if seconds < 3600 else f"{seconds // 3600} h"


def _timeline(prediction: "Prediction") -> dict[str, Any]:
    """Each class's count in equal spans of time, and the unreadable stretches, on a scale from 0 to 100."""
    duration_s = prediction.n_samples / prediction.fs
    # A bin shorter than a window may hold none, and would look like a break in what was found.
    least_s = max(duration_s / _MOST_BINS, 0 if prediction.unit == "beat" else prediction.segment_s)
    bin_s = next((size for size in _BINS_S if size >= least_s), _BINS_S[-1])
    bins, width = (prediction.samples / prediction.fs // bin_s).astype(int), 100 * bin_s / duration_s
    rows = []
    for name, chosen in zip(prediction.task.classes, prediction.chosen.T, strict=True):
        if chosen.any():
            counts = np.bincount(bins[chosen])
            bars = [(at * width, 0.9 * width, 100 * counts[at] / counts.max()) for at in np.flatnonzero(counts)]
            rows.append({"name": name, "most": int(counts.max()), "bars": bars})
    scale = 100 / prediction.n_samples
    lost = [(part.start * scale, max((part.stop - part.start) * scale, 0.1), 100) for part in prediction.unreadable]
    per_s = 100 / duration_s

    def bars_of(spans: Sequence[Episode] | Sequence[Pause]) -> list[tuple[float, float, int]]:
        return [(each.start_s * per_s, max(each.duration_s * per_s, 0.1), 100) for each in spans]

    episodes = {label: bars_of(prediction.episodes_of(label)) for label in RHYTHMS}
    return {
        "bin_s": bin_s,
        "rows": rows,
        "unreadable": lost,
        "episodes": episodes,
        "pauses": bars_of(prediction.pauses),
    }


def _heart_rate(prediction: "Prediction") -> dict[str, Any] | None:
    """The median rate and its range in equal spans of time, as SVG paths in a box of 100 by 100."""
    rhythm, duration_s = prediction.rhythm, prediction.n_samples / prediction.fs
    if not rhythm or not rhythm.extremes():
        return None
    bin_s = next((size for size in _BINS_S if size > 1 and duration_s / size <= _MOST_RATE_BINS), _BINS_S[-1])
    rates = rhythm.running_rates_bpm()
    is_known = np.isfinite(rates)
    bins = (rhythm.time_s[RATE_INTERVALS // 2 :][: len(rates)] // bin_s)[is_known]
    rates = rates[is_known]
    low, high = _RATE_STEP * (rates.min() // _RATE_STEP), _RATE_STEP * (rates.max() // _RATE_STEP + 1)
    filled, firsts = np.unique(bins, return_index=True)
    width, line, band, previous = 100 * bin_s / duration_s, [], [], None
    for at, heights in zip(filled, np.split(100 * (high - rates) / (high - low), firsts[1:]), strict=True):
        top, middle, bottom = heights.min(), np.median(heights), heights.max()
        x = at * width
        # A line that went on through a span with no rate would invent one.
        line.append(f"{'L' if previous == at - 1 else 'M'}{x:.2f},{middle:.1f}h{width:.2f}")
        band.append(f"M{x:.2f},{top:.1f}h{width:.3f}V{bottom:.1f}h{-width:.3f}z")
        previous = at
    return {"bin_s": bin_s, "low": int(low), "high": int(high), "line": "".join(line), "band": "".join(band)}


def _polyline(x: np.ndarray, y: np.ndarray) -> str:
    # One pattern for all points is several times as fast as formatting each.
    pattern = " ".join(["%.1f,%.1f"] * len(x))
    return "M" + pattern % tuple(np.column_stack([x, y]).ravel().tolist())


def _drawing(prediction: "Prediction", strip: Strip) -> dict[str, Any]:
    signal, per_sample = strip.signal_mv, _PER_S / prediction.fs
    finite = signal[np.isfinite(signal)]
    low, high = (float(finite.min()), float(finite.max())) if len(finite) else (0.0, 0.0)
    # As on an electrocardiograph, the gain is halved or doubled when the trace would not fit or not show.
    doublings_that_fit = np.floor(np.log2(4.5 / max(high - low, 1e-9)))
    doublings_wanted = 1 if high - low < 1 else 0
    gain = 2.0 ** min(doublings_that_fit, doublings_wanted)
    height = _LARGE_SQUARE * max(3, int(np.ceil((high - low) * gain * _PER_MV / _LARGE_SQUARE + 0.5)))
    y = _LABEL_ROOM + height / 2 - (signal - (low + high) / 2) * gain * _PER_MV
    shown = np.arange(0, len(signal), max(1, len(signal) // _MOST_POINTS))
    lines = np.split(shown, np.flatnonzero(np.isnan(signal[shown])))
    drawn = [line[np.isfinite(signal[line])] for line in lines]
    path = "".join(_polyline(points * per_sample, y[points]) for points in drawn if len(points))

    def span(start: float, stop: float) -> tuple[float, float]:
        first, last = np.clip(np.array([start, stop]) - strip.start, 0, len(signal)) * per_sample
        return first, last - first

    def boxes(spans: Sequence[Episode] | Sequence[Pause]) -> list[tuple[float, float]]:
        start_s, end_s = strip.start / prediction.fs, (strip.start + len(signal)) / prediction.fs
        shown = [each for each in spans if each.start_s < end_s and each.end_s > start_s]
        return [span(each.start_s * prediction.fs, each.end_s * prediction.fs) for each in shown]

    width = max(STRIP_S * _PER_S, len(signal) * per_sample)
    rows, window = range(0), None
    in_question = range(0) if strip.row is None else range(strip.row, (strip.last_row or strip.row) + 1)
    if prediction.unit == "beat":
        rows = range(*np.searchsorted(prediction.samples, [strip.start, strip.start + len(signal)]))
    elif strip.row is not None:
        start = prediction.samples[strip.row]
        window = span(start, start + prediction.segment_s * prediction.fs)
    return {
        "title": strip.title,
        "topic": strip.topic,
        "lead": strip.lead,
        "start_s": strip.start / prediction.fs,
        "square_mv": _LARGE_SQUARE / _PER_MV / gain,
        "top": _LABEL_ROOM,
        "width": round(width),
        "height": height,
        "path": path,
        "window": window,
        "beats": [
            ((prediction.samples[row] - strip.start) * per_sample, prediction.labels[row], row in in_question)
            for row in rows
        ],
        "episodes": {label: boxes(prediction.episodes_of(label)) for label in RHYTHMS},
        "pauses": boxes(prediction.pauses),
        "unreadable": [box for part in prediction.unreadable if (box := span(part.start, part.stop))[1] > 0],
    }
