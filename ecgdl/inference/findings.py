"""What a reader must be told of a recording before all else, the most serious first."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ecgdl.inference.pauses import EDGE, EITHER, PAUSE_S, Pause
from ecgdl.inference.rhythm import AFIB, AFL, RHYTHMS, SVT, VF, VT, Episode, episode_facts
from ecgdl.report.formats import clock, count

if TYPE_CHECKING:
    from ecgdl.inference.prediction import Prediction

PAUSES, PACED = "pauses", "paced"

_SUSTAINED_S, _LONG_PAUSE_S, _STOPPED_S = 30.0, 3.0, 10.0
# Each is a topic, and how long its longest episode must be to come at this place.
_MOST_SERIOUS_FIRST = (
    *((VF, 0), (PAUSES, _STOPPED_S), (VT, _SUSTAINED_S), (PAUSES, _LONG_PAUSE_S), (VT, 0)),
    *((AFIB, 0), (AFL, 0), (SVT, 0), (PAUSES, 0), (PACED, 0)),
)


class Finding(NamedTuple):
    """Sentences about the label of some episodes, about "pauses", or about a recording that looks "paced"."""

    topic: str
    text: str
    longest_s: float = 0.0


def findings(prediction: "Prediction") -> list[Finding]:
    """At most one for each topic."""
    found = [*_of_pauses(prediction.pauses), *_of_episodes(prediction)]
    if prediction.looks_paced:
        found.append(Finding(PACED, "It looks paced. Paced beats have no class: most are called N, and some VEB."))
    return sorted(found, key=_place)


def _place(finding: Finding) -> int:
    fits = [topic == finding.topic and finding.longest_s >= least_s for topic, least_s in _MOST_SERIOUS_FIRST]
    return fits.index(True)


def _of_pauses(pauses: Sequence[Pause]) -> Iterator[Finding]:
    if not pauses:
        return
    longest_s = pauses[0].duration_s
    text = f"{count(len(pauses), 'pause')} of {PAUSE_S:g} s or more, the longest {longest_s:.1f} s. {EITHER}"
    for pause in pauses:
        if pause.ends_at == EDGE:
            text = (
                f"No beats from {clock(pause.start_s)} to the end of the recording ({pause.duration_s:.1f} s). {text}"
            )
    yield Finding(PAUSES, text, longest_s)


def _of_episodes(prediction: "Prediction") -> Iterator[Finding]:
    for label, name in RHYTHMS.items():
        episodes = prediction.episodes_of(label)
        if not episodes:
            continue
        facts = episode_facts(episodes, prediction.unreadable, prediction.fs, prediction.n_samples)
        longest = max(episodes, key=lambda episode: episode.duration_s)
        amount = count(len(episodes), "episode")
        if label in (AFIB, AFL):
            amount = f"{facts['burden']:.1%} of the readable time, in {amount}"
        elif len(episodes) > 1:
            amount += f", {length_text(facts['duration_s'])} in all"
        subject = "The longest" if len(episodes) > 1 else "It"
        lasts = f"{subject} lasts {length_text(longest.duration_s)} from {clock(longest.start_s)}"
        yield Finding(label, f"{name} ({label}): {amount}. {lasts}{_beats(prediction, longest)}.", longest.duration_s)


def _beats(prediction: "Prediction", episode: Episode) -> str:
    time_s = prediction.samples / prediction.fs
    inside_s = time_s[(time_s >= episode.start_s) & (time_s <= episode.end_s)]
    if len(inside_s) < 2:
        return ""
    return f", with {len(inside_s):,} beats at {60 / np.diff(inside_s).mean():.0f} a minute"


def length_text(seconds: float) -> str:
    """Such as "1.4 s", "98 s" and "0:05:00"."""
    if seconds >= 120:
        return clock(seconds)
    return f"{seconds:.0f} s" if seconds >= 10 else f"{seconds:.1f} s"
