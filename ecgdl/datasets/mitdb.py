"""The MIT-BIH Arrhythmia Database."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ecgdl.datasets.physionet import PHYSIONET, PhysioNetDataset
from ecgdl.datasets.values import HoldoutSplit

DS1 = (
    "101", "106", "108", "109", "112", "114", "115", "116", "118", "119", "122",
    "124", "201", "203", "205", "207", "208", "209", "215", "220", "223", "230",
)  # fmt: skip
DS2 = (
    "100", "103", "105", "111", "113", "117", "121", "123", "200", "202", "210",
    "212", "213", "214", "219", "221", "222", "228", "231", "232", "233", "234",
)  # fmt: skip
_VALIDATION = ("101", "114", "223")
_PACED = ("102", "104", "107", "217")


class MITBIHArrhythmia(PhysioNetDataset):
    """48 half-hour records of 47 people, two leads at 360 Hz, with every beat and rhythm annotated.

    Records 102 and 104 have no MLII and give their first lead.

    Args:
        path: The folder of the files. By default, the dataset's name under the data root.
        exclude_paced: Leave out the four paced records, as the AAMI advises.
        **settings: The arguments of `Dataset`, such as `lead` and `records`.
    """

    name = slug = "mitdb"
    title = "MIT-BIH Arrhythmia Database"
    licence = "ODC-By 1.0"
    citation = (
        "Moody GB, Mark RG. The impact of the MIT-BIH Arrhythmia Database. "
        f"IEEE Eng Med Biol Mag 20(3):45-50 (2001). {PHYSIONET}"
    )
    size = "94 MB"
    published_records = 48
    record_pattern = r"[12]\d\d"
    default_lead = "MLII"
    first_lead_fallback = True
    exclude_paced = False

    def __init__(self, path: Path | str | None = None, *, exclude_paced: bool = False, **settings: Any) -> None:
        super().__init__(path, **settings)
        self.exclude_paced = exclude_paced

    def get_patient(self, record: str) -> str:
        return "201" if record == "202" else record

    def holdout_split(self) -> HoldoutSplit:
        """DS1 to DS2 of de Chazal et al. (2004). It puts one person (201 and 202) on both sides."""
        return HoldoutSplit([record for record in DS1 if record not in _VALIDATION], _VALIDATION, DS2)

    def _excluded(self) -> Mapping[str, str]:
        return dict.fromkeys(_PACED, "paced, and exclude_paced is set") if self.exclude_paced else {}
