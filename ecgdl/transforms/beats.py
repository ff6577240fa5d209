"""A segment around each beat."""

from dataclasses import dataclass, field

import numpy as np

from ecgdl._support import checks
from ecgdl.errors import InputError
from ecgdl.transforms.base import Cuts, Transform
from ecgdl.transforms.labelled import NO_CLASS, OUTSIDE_TASK, LabelledRecord


@dataclass(frozen=True)
class Beats(Transform):
    """Segments centred on R peaks, each with its beat's class. Those that cross an end of the record are left out.

    Attributes:
        peaks: "annotated", or "detected" to take them from the QRS detector, so that missed and false beats
            count against the model. By default "annotated" for a score, and "detected" for `train`, since `predict`
            must detect them.
    """

    kind = "beats"
    unit = "beat"
    levels = ("beat",)

    peaks: str | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.peaks is not None:
            checks.one_of("peaks", self.peaks, ("annotated", "detected"))

    def cut(self, record: LabelledRecord) -> Cuts:
        if self.peaks == "detected":
            from ecgdl.transforms.detected import detected_beats

            cuts = detected_beats(record, self)
        elif record.unmarked_class is not None:
            raise InputError(
                "This dataset marks only its abnormal beats, so the others must be detected. "
                f"Use transform: {{name: {self.name}, peaks: detected}}."
            )
        else:
            samples, classes = record.beats()
            classes = record.with_negatives(classes)
            cuts = self.around(samples / record.recording.fs, classes).without(classes == NO_CLASS, OUTSIDE_TASK)
        crossing = (cuts.start_s < -1e-9) | (cuts.end_s > record.recording.duration_s + 1e-9)
        return cuts.without(crossing, "beat too near an end of the record")

    def around(self, peak_s: np.ndarray, classes: np.ndarray, missed: np.ndarray | None = None) -> Cuts:
        """A segment centred on each time."""
        return Cuts(peak_s - self.duration_s / 2, peak_s + self.duration_s / 2, classes, missed=missed)
