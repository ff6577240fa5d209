"""What a Holter summary says of a recording's beats: heart rate, couplets, runs and episodes."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ecgdl.processing.gaps import true_spans
from ecgdl.processing.quality import Stretch, samples_by_reason, samples_within
from ecgdl.report.formats import count

VF, VT, AFIB, AFL, SVT = "VF", "VT", "AFIB", "AFL", "SVT"
RHYTHMS = {
    VF: "Ventricular flutter or fibrillation",
    VT: "Ventricular tachycardia",
    AFIB: "Atrial fibrillation",
    AFL: "Atrial flutter",
    SVT: "Supraventricular tachycardia",
}
SUMMARY_KEYS = {
    VF: "ventricular_fibrillation",
    VT: "ventricular_tachycardia",
    AFIB: "atrial_fibrillation",
    AFL: "atrial_flutter",
    SVT: "supraventricular_tachycardia",
}
RATE_INTERVALS = 6  # the lowest and the highest rate are means over so many intervals
ECTOPIC_CLASSES = ("SVEB", "VEB")


@dataclass(frozen=True)
class Episode:
    """A stretch of one rhythm, in seconds into the recording. Its label is "VF", "VT", "AFIB", "AFL" or "SVT"."""

    start_s: float
    end_s: float
    label: str = AFIB

    @property
    def duration_s(self) -> float:
        return self.end_s - self.start_s


class Span(NamedTuple):
    """Consecutive beats, by the rows of the first and the last."""

    first: int
    last: int

    @property
    def beats(self) -> int:
        return self.last - self.first + 1


@dataclass(frozen=True, eq=False)
class Rhythm:
    """The timing of a recording's labelled beats.

    Attributes:
        time_s: Of each beat, shaped (beats,).
        rr_s: From each beat to the next, shaped (beats - 1,). NaN where a beat between them may have been missed.
        labels: The class of each beat.
    """

    time_s: np.ndarray
    rr_s: np.ndarray
    labels: np.ndarray

    @classmethod
    def of(
        cls, time_s: np.ndarray, labels: np.ndarray, is_broken: np.ndarray, may_hide_beat: np.ndarray | None
    ) -> "Rhythm":
        """The last two say of each interval whether it holds unreadable signal, and a hint of a beat."""
        is_unknown = is_broken if may_hide_beat is None else is_broken | may_hide_beat
        return cls(time_s, np.where(is_unknown, np.nan, np.diff(time_s)), labels)

    def seconds(self, span: Span) -> float:
        return float(self.time_s[span.last] - self.time_s[span.first])

    def rate_bpm(self, span: Span) -> float:
        return 60 * (span.beats - 1) / self.seconds(span)

    def running_rates_bpm(self) -> np.ndarray:
        """The rate over `RATE_INTERVALS` intervals from each beat on. NaN unless all of those could be timed."""
        if len(self.rr_s) < RATE_INTERVALS:
            return np.empty(0)
        return 60 / sliding_window_view(self.rr_s, RATE_INTERVALS).mean(axis=1)

    def extremes(self) -> tuple[Span, Span] | None:
        """The slowest and the fastest beats; None if too few in a row could be timed."""
        rates = self.running_rates_bpm()
        if np.isnan(rates).all():
            return None
        slowest, fastest = int(np.nanargmin(rates)), int(np.nanargmax(rates))
        return Span(slowest, slowest + RATE_INTERVALS), Span(fastest, fastest + RATE_INTERVALS)

    def series(self, label: str) -> list[Span]:
        """Two or more beats of one class in a row: two are a couplet, and more are a run."""
        is_member = self.labels == label
        is_linked = is_member[:-1] & is_member[1:] & np.isfinite(self.rr_s)
        return [Span(first, last) for first, last in true_spans(is_linked).tolist()]

    def facts(self, classes: Sequence[str]) -> dict[str, Any]:
        """As JSON values. Couplets and runs are given for those of `classes` that are ectopic beats."""
        timed = self.rr_s[np.isfinite(self.rr_s)]
        rate: dict[str, float | None] = {"mean_bpm": float(60 / timed.mean()) if len(timed) else None}
        for name, span in zip(("lowest", "highest"), self.extremes() or (None, None), strict=True):
            rate[f"{name}_bpm"] = span and self.rate_bpm(span)
            rate[f"{name}_at_s"] = span and float(self.time_s[span.first])
        series = {name: self.series(name) for name in ECTOPIC_CLASSES if name in classes}
        return {
            "heart_rate": rate,
            "couplets": {name: sum(span.beats == 2 for span in spans) for name, spans in series.items()},
            "runs": {name: [self._run(span) for span in spans if span.beats > 2] for name, spans in series.items()},
        }

    def _run(self, span: Span) -> dict[str, float]:
        start_s, end_s = self.time_s[[span.first, span.last]].tolist()
        return {"start_s": start_s, "end_s": end_s, "beats": span.beats, "rate_bpm": self.rate_bpm(span)}


def episode_facts(
    episodes: Sequence[Episode], unreadable: Sequence[Stretch], fs: float, samples: int
) -> dict[str, Any]:
    """As JSON values. The burden is a share of the readable time: what is unreadable in an episode is left out."""
    starts, stops = (np.array([getattr(episode, edge) for episode in episodes]) * fs for edge in ("start_s", "end_s"))
    in_episodes = float((stops - starts - samples_within(unreadable, starts, stops)).clip(min=0).sum())
    readable = samples - samples_by_reason(unreadable).total()
    return {
        "episodes": [asdict(episode) for episode in episodes],
        "duration_s": sum(episode.duration_s for episode in episodes),
        "burden": min(in_episodes / readable, 1.0) if readable else None,
        "longest_s": max((episode.duration_s for episode in episodes), default=0.0),
    }


def rhythm_lines(facts: Mapping[str, Any]) -> Iterator[str]:
    """The rates and the runs in a prediction's summary, as lines of text."""
    if (rate := facts["heart_rate"]) and rate["lowest_bpm"]:
        yield f"heart rate: {rate['mean_bpm']:.0f} a minute, from {rate['lowest_bpm']:.0f} to {rate['highest_bpm']:.0f}"
    for name, runs in (facts["runs"] or {}).items():
        if runs or facts["couplets"][name]:
            longest = f", the longest of {max(run['beats'] for run in runs):,} beats" if runs else ""
            yield f"{name}: {count(facts['couplets'][name], 'couplet')} and {count(len(runs), 'run')}{longest}"
    if (found := facts[SUMMARY_KEYS[AFIB]]) and not found["episodes"]:
        yield "atrial fibrillation: none found"
