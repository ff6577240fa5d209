"""The Long Term AF Database."""

from ecgdl.datasets.physionet import PHYSIONET, PhysioNetDataset


class LongTermAF(PhysioNetDataset):
    """84 day-long records, two leads at 128 Hz, with beats and rhythms annotated.

    Both leads are named ECG in the headers; here they are ECG1 and ECG2. A record's last rhythm ends with its
    last beat, since many records end with hours that were not annotated.
    """

    name = slug = "ltafdb"
    title = "Long Term AF Database"
    licence = "ODC-By 1.0"
    citation = (
        "Petrutiu S, Sahakian AV, Swiryn S. Abrupt changes in fibrillatory wave characteristics at the "
        f"termination of paroxysmal atrial fibrillation in humans. Europace 9:466-470 (2007). {PHYSIONET}"
    )
    size = "3.7 GB"
    published_records = 84
    record_pattern = r"\d{2,3}"
