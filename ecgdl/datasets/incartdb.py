"""The St Petersburg INCART database."""

import re

from ecgdl.datasets.physionet import PHYSIONET, PhysioNetDataset
from ecgdl.errors import DamagedRecord
from ecgdl.files.wfdb_header import read_header


class INCART(PhysioNetDataset):
    """75 half-hour records of 32 people, twelve leads at 257 Hz, with every beat annotated."""

    name = slug = "incartdb"
    title = "St Petersburg INCART 12-lead Arrhythmia Database"
    licence = "ODC-By 1.0"
    citation = (
        "Tihonenko V, Khaustov A, Ivanov S, Rivin A, Yakushenko E. St Petersburg INCART 12-lead Arrhythmia "
        f"Database. PhysioNet (2008). {PHYSIONET}"
    )
    size = "835 MB"
    published_records = 75
    record_pattern = r"I\d\d"
    default_lead = "II"

    def get_patient(self, record: str) -> str:
        header = read_header(self._entry(record).files[0])
        for comment in header.comments:
            if found := re.match(r"patient\s+(\d+)", comment, re.IGNORECASE):
                return found[1]
        # Taking the record as a person of its own could put one person on both sides of a split.
        raise DamagedRecord("malformed header", f"{header.path} lacks the comment '# patient N'")
