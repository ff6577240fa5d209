"""The MIT-BIH Atrial Fibrillation Database."""

from collections.abc import Mapping

from ecgdl.datasets.physionet import PHYSIONET, PhysioNetDataset
from ecgdl.datasets.values import Annotation


class MITBIHAtrialFibrillation(PhysioNetDataset):
    """23 ten-hour records, two leads at 250 Hz, with rhythms annotated.

    Its .qrs beats are unaudited and have no class, so they are not read.
    """

    name = slug = "afdb"
    title = "MIT-BIH Atrial Fibrillation Database"
    licence = "ODC-By 1.0"
    citation = (
        "Moody GB, Mark RG. A new method for detecting atrial fibrillation using R-R intervals. "
        f"Computers in Cardiology 10:227-230 (1983). {PHYSIONET}"
    )
    size = "635 MB"
    published_records = 25
    record_pattern = r"0\d{4}"
    default_lead = "ECG1"

    def get_annotation(self, record: str) -> Annotation:
        marks = super().get_annotation(record)
        return Annotation(rhythm_samples=marks.rhythm_samples, rhythm_labels=marks.rhythm_labels)

    def notes(self) -> list[str]:
        return [*super().notes(), "In afdb, (N stands for any rhythm but AF, flutter and junctional rhythm."]

    def _excluded(self) -> Mapping[str, str]:
        return dict.fromkeys(("00735", "03665"), "published without a signal")
