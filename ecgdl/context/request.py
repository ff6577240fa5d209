"""How a classifier asks for context, and the shapes in which it comes."""

import math
from dataclasses import dataclass

from ecgdl._support import checks
from ecgdl.datasets.loading.store import samples_in
from ecgdl.transforms import Beats, Transform

_DOMINANT_S = 0.8
_MOST_BEATS_PER_S = 3.5


@dataclass(frozen=True)
class Context:
    """Set as a classifier's `context`, it brings each segment's dominant beat and beat series.

    Both are computed from the whole record, so they look ahead in time. Neither uses a label.

    Attributes:
        neighbours: How many beats before a segment, and how many after it, the series includes.
    """

    neighbours: int = 8

    def __post_init__(self) -> None:
        checks.whole_number("neighbours", self.neighbours, 0, 512)

    def layout(self, transform: Transform, fs: float) -> "Layout":
        """The shapes for the segments of a transform at `fs` Hz."""
        centred, duration_s = isinstance(transform, Beats), transform.duration_s
        own = 1 if centred else math.ceil(duration_s * _MOST_BEATS_PER_S)
        samples = samples_in(duration_s if centred else _DOMINANT_S, fs)
        return Layout(centred, self.neighbours, own + 2 * self.neighbours, samples)


@dataclass(frozen=True)
class Layout:
    """The shapes of the context of one experiment.

    Attributes:
        centred: Whether each segment is centred on a beat.
        rows: The beats in a segment's series. The segment's first beat is at row `neighbours`.
        samples: The length of the dominant beat.
    """

    centred: bool
    neighbours: int
    rows: int
    samples: int
