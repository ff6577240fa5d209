"""Short examples of each class, and of what could not be read."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ecgdl.inference.cutting import Places
from ecgdl.inference.recording import RawRecording
from ecgdl.processing.leads import rhythm_lead
from ecgdl.processing.quality import Stretch

STRIP_S = 8.0
_MOST_STRIPS = 24


@dataclass(frozen=True, eq=False)
class Strip:
    """A few seconds of one lead, as recorded.

    Attributes:
        start: Its first sample in the recording.
        signal_mv: Shaped (samples,), with NaN where the signal is missing.
        row: The labelled segment that it shows, or None for an unreadable stretch.
    """

    title: str
    start: int
    signal_mv: np.ndarray
    row: int | None


def example_strips(
    raw: RawRecording,
    where: Places,
    chosen: np.ndarray,
    probabilities: np.ndarray,
    classes: Sequence[str],
    unreadable: Sequence[Stretch],
) -> list[Strip]:
    """A typical and the least sure answer of each class, and the longest unreadable stretch of each kind."""
    lead, length = raw.signal_mv[:, rhythm_lead(raw.leads)], round(STRIP_S * raw.fs)

    def strip(title: str, middle: float, row: int | None) -> Strip:
        start = max(0, min(round(middle) - length // 2, len(lead) - length))
        signal_mv = np.array(lead[start : start + length])
        for first, last in np.clip(raw.gaps - start, 0, length):
            signal_mv[first:last] = np.nan
        return Strip(title, start, signal_mv, row)

    strips = []
    for index, name in enumerate(classes):
        rows = np.flatnonzero(chosen[:, index])
        rows = rows[np.argsort(probabilities[rows, index], kind="stable")]
        # The surest answers would flatter the model, so the median one stands for its class.
        picks = {"typical": rows[len(rows) // 2]} if len(rows) else {}
        if len(rows) > 1 and 2 * len(classes) <= _MOST_STRIPS:
            picks["least sure"] = rows[0]
        for kind, row in picks.items():
            middle = (where.start_s[row] + where.end_s[row]) / 2 * raw.fs
            strips.append(strip(f"{name}, {kind} (p = {probabilities[row, index]:.2f})", middle, int(row)))
    longest = {part.reason: part for part in sorted(unreadable, key=lambda part: part.stop - part.start)}
    edges = [strip(f"Unreadable: {reason}", part.start + length / 4, None) for reason, part in longest.items()]
    return strips[:_MOST_STRIPS] + edges
