"""The MIT-BIH Supraventricular Arrhythmia Database."""

from ecgdl.datasets.physionet import PHYSIONET, PhysioNetDataset


class MITBIHSupraventricular(PhysioNetDataset):
    """78 half-hour records, two leads at 128 Hz, with every beat annotated and no rhythms."""

    name = slug = "svdb"
    title = "MIT-BIH Supraventricular Arrhythmia Database"
    licence = "ODC-By 1.0"
    citation = (
        "Greenwald SD. Improved detection and classification of arrhythmias in noise-corrupted "
        f"electrocardiograms using contextual information. PhD thesis, Harvard-MIT (1990). {PHYSIONET}"
    )
    size = "55 MB"
    published_records = 78
    record_pattern = r"8\d\d"
    default_lead = "ECG1"
