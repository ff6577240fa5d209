"""Voltage units, and the names of leads."""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence

import numpy as np

from ecgdl.errors import InputError

TWELVE_LEADS = ("I", "II", "III", "aVR", "aVL", "aVF", "V1", "V2", "V3", "V4", "V5", "V6")

_MV_PER_UNIT = {"v": 1000.0, "mv": 1.0, "uv": 1e-3, "nv": 1e-6}
_WORDS = {"volt": "v", "millivolt": "mv", "microvolt": "uv", "nanovolt": "nv", "mcv": "uv"}
_WORDS |= {"mikrovolt": "uv", "microv": "uv", "microvoltio": "uv", "milivoltio": "mv", "milivolt": "mv", "voltio": "v"}
_WORDS |= {"мкв": "uv", "мв": "mv", "в": "v", "微伏": "uv", "毫伏": "mv", "マイクロボルト": "uv", "ミリボルト": "mv"}
_OTHER_QUANTITY = re.compile(
    r"m?g|m/\(?s\^?2\)?|(deg|rad|°)(/s|c|f)?|°[cf]|celsius|dps|bpm|1/min|/min|hz|%|[km]?(ohms?|ω)|mmhg|cmh2o|[hk]?pa|"
    r"mbar|[uμm]s|s|l/(min|s)|ml|db|lux|gauss|[uμ]t|boolean"
)

# An ECG's swing is about 0.2 to 5 mV, so a typical swing outside these bounds is not in mV.
SWING_MV = (0.008, 40.0)


def mv_per_unit(units: str) -> float | None:
    """How many mV one of `units` is, such as 0.001 for "uV". None if it is not a voltage."""
    key = unicodedata.normalize("NFKC", units).strip().casefold().replace("\u03bc", "u").removesuffix("s")
    return _MV_PER_UNIT.get(_WORDS.get(key, key))


def is_other_quantity(units: str) -> bool:
    """Whether `units` are those of something that is no voltage, such as mmHg. Counts and unknown words may be one."""
    return bool(_OTHER_QUANTITY.fullmatch(unicodedata.normalize("NFKC", units).replace(" ", "").casefold()))


def check_units(units: str | None) -> float | None:
    """As `mv_per_unit`, for a user's setting."""
    if units is not None and mv_per_unit(units) is None:
        raise InputError(f"Unknown units '{units}'. Choose from: mV, uV, V.")
    return None if units is None else mv_per_unit(units)


def typical_swing(values: np.ndarray) -> float:
    """The median range, less outliers, of the columns of (samples, leads) that move. 1 if none does."""
    columns = [column[np.isfinite(column)] for column in values.T]
    swings = [float(np.ptp(np.percentile(column, [0.5, 99.5]))) for column in columns if len(column)]
    return float(np.median([swing for swing in swings if swing > 0] or [1.0]))


def check_looks_like_mv(values: np.ndarray, source: object) -> None:
    """Refuse samples, shaped (samples, leads), that state no units and are too large or small for mV."""
    swing = typical_swing(values)
    if not SWING_MV[0] <= swing <= SWING_MV[1]:
        likely = "uV" if swing > 1 else "V"
        raise InputError(
            f"{source} states no units, and its values swing by {swing:.3g}, which is not an ECG in mV. "
            f"Set units to {likely} if that is what they are, or to mV to take them as they stand."
        )


def name_leads(names: Sequence[str]) -> tuple[str, ...]:
    """Give unnamed leads their number, and number those that share a name: ECG1, ECG2."""
    totals, seen = Counter(names), Counter[str]()
    unique: dict[str, None] = {}
    for position, name in enumerate(names, 1):
        seen[name] += 1
        numbered = f"{name}{seen[name]}" if name and totals[name] > 1 else name or str(position)
        while numbered in unique:
            numbered += "'"
        unique[numbered] = None
    return tuple(unique)
