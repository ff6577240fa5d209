"""Short examples of each class, of each finding, and of what could not be read."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ecgdl.inference.cutting import Places
from ecgdl.inference.findings import length_text
from ecgdl.inference.pauses import EDGE, Pause
from ecgdl.inference.recording import RawRecording
from ecgdl.inference.rhythm import ECTOPIC_CLASSES, RHYTHMS, Rhythm, Span
from ecgdl.inference.scratch import copied
from ecgdl.processing.leads import rhythm_lead
from ecgdl.report.formats import clock

if TYPE_CHECKING:
    from ecgdl.inference.prediction import Prediction

STRIP_S = 8.0
_MOST_STRIPS = 24
_MOST_EPISODES = 3
_MOST_PAUSES = 200
_LONGEST_STRIP_S = 16.0
_AROUND_A_PAUSE_S = 1.0


@dataclass(frozen=True, eq=False)
class Strip:
    """A few seconds of one lead, as recorded.

    Attributes:
        start: Its first sample in the recording.
        signal_mv: Shaped (samples,), with NaN where the signal is missing.
        row: The labelled segment that it shows, or the first of them; None if it shows an unreadable stretch, a
            pause or an episode.
        last_row: The last of them, if there are several.
        lead: The lead's name.
        topic: The part of the page that it belongs to.
    """

    title: str
    start: int
    signal_mv: np.ndarray
    row: int | None
    last_row: int | None = None
    lead: str = ""
    topic: str = "examples"


class _Wish(NamedTuple):
    """A strip to cut, with the fields of `Strip`."""

    topic: str
    title: str
    middle_s: float
    row: int | None = None
    last_row: int | None = None
    duration_s: float = STRIP_S


def example_strips(raw: RawRecording, where: Places, prediction: "Prediction") -> list[Strip]:
    """Each is cut from the lead that the model relied on most at that time."""
    wishes = list(_of_classes(where, prediction))[:_MOST_STRIPS]
    wishes += [*_of_unreadable(prediction), *_of_episodes(prediction), *_of_pauses(prediction.pauses)]
    if prediction.rhythm:
        wishes += _of_rhythm(prediction.rhythm)
    return [_cut(raw, prediction, wish) for wish in wishes]


def _cut(raw: RawRecording, prediction: "Prediction", wish: _Wish) -> Strip:
    length = round(wish.duration_s * raw.fs)
    start = max(0, min(round(wish.middle_s * raw.fs) - length // 2, len(raw.signal_mv) - length))
    lead = rhythm_lead(raw.leads)
    rows = slice(*np.searchsorted(prediction.samples, [start, start + length]))
    if prediction.best_lead is not None and len(prediction.best_lead[rows]):
        lead = int(np.bincount(prediction.best_lead[rows]).argmax())
    signal_mv = copied(raw.signal_mv[start : start + length, lead])
    for first, last in np.clip(raw.lead_gaps[lead] - start, 0, length):
        signal_mv[first:last] = np.nan
    return Strip(wish.title, start, signal_mv, wish.row, wish.last_row, raw.leads[lead], wish.topic)


def _of_classes(where: Places, prediction: "Prediction") -> Iterator[_Wish]:
    """A typical and the least sure answer of each class."""
    classes = prediction.task.classes
    for name, chosen, probability in zip(classes, prediction.chosen.T, prediction.probabilities.T, strict=True):
        rows = np.flatnonzero(chosen)
        rows = rows[np.argsort(probability[rows], kind="stable")]
        # The surest answers would flatter the model, so the median one stands for its class.
        picks = {"typical": rows[len(rows) // 2]} if len(rows) else {}
        if len(rows) > 1 and 2 * len(classes) <= _MOST_STRIPS:
            picks["least sure"] = rows[0]
        for kind, row in picks.items():
            middle_s = (where.start_s[row] + where.end_s[row]) / 2
            yield _Wish("examples", f"{name}, {kind} (p = {probability[row]:.2f})", middle_s, int(row))


def _of_unreadable(prediction: "Prediction") -> Iterator[_Wish]:
    """The start of the longest stretch of each kind."""
    by_length = sorted(prediction.unreadable, key=lambda part: part.stop - part.start)
    for reason, part in {part.reason: part for part in by_length}.items():
        yield _Wish("examples", f"Unreadable: {reason}", part.start / prediction.fs + STRIP_S / 4)


def _of_episodes(prediction: "Prediction") -> Iterator[_Wish]:
    """For each rhythm, the middle of each of the longest episodes, and the start of the very longest."""
    for label in RHYTHMS:
        longest = sorted(prediction.episodes_of(label), key=lambda episode: -episode.duration_s)[:_MOST_EPISODES]
        for rank, episode in enumerate(longest):
            name = f"{'an episode' if rank else 'the longest episode'} of {label} ({length_text(episode.duration_s)})"
            middle_s = (episode.start_s + episode.end_s) / 2
            if episode.duration_s < STRIP_S:
                yield _Wish(label, name[0].upper() + name[1:], middle_s)
                continue
            if not rank and episode.start_s > STRIP_S / 2:
                yield _Wish(label, f"The start of {name}", episode.start_s)
            yield _Wish(label, f"Within {name}", middle_s)


def _of_pauses(pauses: Sequence[Pause]) -> Iterator[_Wish]:
    """Each pause whole, or the ends of one that is too long for that."""
    for rank, pause in enumerate(pauses[:_MOST_PAUSES]):
        name = f"{'pause' if rank else 'longest pause'}, {pause.duration_s:.1f} s at {clock(pause.start_s)}"
        whole_s = max(pause.duration_s + 2 * _AROUND_A_PAUSE_S, STRIP_S)
        if whole_s <= _LONGEST_STRIP_S:
            middle_s = (pause.start_s + pause.end_s) / 2
            yield _Wish("pauses", f"{'A' if rank else 'The'} {name}", middle_s, duration_s=whole_s)
            continue
        article = "a" if rank else "the"
        yield _Wish("pauses", f"The start of {article} {name}", pause.start_s + STRIP_S / 4)
        if pause.ends_at != EDGE:
            yield _Wish("pauses", f"The end of {article} {name}", pause.end_s - STRIP_S / 4)


def _of_rhythm(rhythm: Rhythm) -> Iterator[_Wish]:
    def wish(topic: str, title: str, span: Span) -> _Wish:
        first_s, last_s = rhythm.time_s[[span.first, span.last]]
        # Of a span that does not fit, the start is shown.
        return _Wish(topic, title, min((first_s + last_s) / 2, first_s + STRIP_S / 2 - 0.5), span.first, span.last)

    if extremes := rhythm.extremes():
        for name, span in zip(("Lowest", "Highest"), extremes, strict=True):
            yield wish("rate", f"{name} rate, {rhythm.rate_bpm(span):.0f} a minute", span)
    for name in ECTOPIC_CLASSES:
        series = rhythm.series(name)
        if couplets := [span for span in series if span.beats == 2]:
            yield wish("series", f"A couplet of {name}", couplets[len(couplets) // 2])
        if runs := [span for span in series if span.beats > 2]:
            longest = max(runs, key=lambda span: span.beats)
            size = f"{longest.beats:,} beats at {rhythm.rate_bpm(longest):.0f} a minute"
            yield wish("series", f"The longest run of {name}, {size}", longest)
