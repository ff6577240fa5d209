"""A segment for each rhythm episode."""

from dataclasses import dataclass

import numpy as np

from ecgdl.transforms.base import Cuts, Transform
from ecgdl.transforms.labelled import NO_CLASS, OUTSIDE_TASK, LabelledRecord


@dataclass(frozen=True)
class Episodes(Transform):
    """Each annotated rhythm episode, cropped or zero-padded at its end, with its class."""

    kind = "episodes"
    unit = "episode"
    levels = ("rhythm",)
    warning = (
        "Episodes are cut at annotated rhythm changes, so their length and boundaries give away the label. "
        "A raw recording offers neither: windows are the fair test."
    )

    def cut(self, record: LabelledRecord) -> Cuts:
        start_s, end_s, classes = record.episodes()
        classes = record.with_negatives(classes)
        cuts = Cuts(start_s, np.minimum(end_s, start_s + self.duration_s), classes)
        return cuts.without(classes == NO_CLASS, OUTSIDE_TASK)
