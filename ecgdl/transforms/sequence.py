"""A segment for each recording."""

from dataclasses import dataclass

import numpy as np

from ecgdl.transforms.base import Cuts, Transform
from ecgdl.transforms.labelled import LabelledRecord


@dataclass(frozen=True)
class Sequence(Transform):
    """The recording itself, cropped or zero-padded at its end, with its label."""

    kind = "sequence"
    unit = "recording"
    levels = ("recording",)

    def cut(self, record: LabelledRecord) -> Cuts:
        return Cuts.of_recording(record, np.zeros(1), np.array([min(self.duration_s, record.recording.duration_s)]))
