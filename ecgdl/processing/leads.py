"""Checks that the leads of a record agree with one another (Zheng et al. 2020)."""

import re
from collections.abc import Mapping, Sequence

import numpy as np

from ecgdl.errors import InputError
from ecgdl.processing.qrs import MIN_QRS_MV

# Each sum of leads, with these signs, is zero.
_IDENTITIES: dict[str, dict[str, float]] = {
    "II differs from I + III": {"I": 1, "II": -1, "III": 1},
    "aVR + aVL + aVF differs from 0": {"aVR": 1, "aVL": 1, "aVF": 1},
}
# Those two still hold if the augmented leads have changed places.
_ORDER = {"aVL differs from I - II/2": {"I": 1, "II": -0.5, "aVL": -1}}


def check_leads(signal_mv: np.ndarray, leads: Sequence[str], tolerance_mv: float = 0.02) -> list[str]:
    """Say which leads are flat or missing, and whether the identities of the limb leads, such as II = I + III, fail.

    An identity is tested only where the record has its three leads. Constant offsets do not count.
    Swapped arm electrodes keep them all, so they are not found.

    Args:
        signal_mv: Millivolts, shaped (samples, leads), before any denoising.
        leads: The name of each column, in any case.
        tolerance_mv: The root mean square by which an identity may be off.

    Returns:
        A phrase for each fault; none for a sound record.
    """
    signal = np.ma.masked_invalid(signal_mv)
    if signal.ndim != 2 or signal.shape[1] != len(leads) or not len(signal):
        raise InputError(f"Expected a signal shaped (samples, {len(leads)}). Received shape {signal.shape}.")
    swings = (signal.max(axis=0) - signal.min(axis=0)).filled(0)
    faults = [
        f"lead {name} is {'flat' if count else 'missing'}"
        for name, swing, count in zip(leads, swings, signal.count(axis=0), strict=True)
        if swing < MIN_QRS_MV
    ]
    return faults + (_failed(_IDENTITIES, signal, leads, tolerance_mv) or _failed(_ORDER, signal, leads, tolerance_mv))


def _failed(
    identities: Mapping[str, Mapping[str, float]], signal: np.ma.MaskedArray, leads: Sequence[str], tolerance_mv: float
) -> list[str]:
    faults = []
    for fault, signs in identities.items():
        columns = [find_lead(leads, name) for name in signs]
        if None not in columns:
            error_mv = (signal[:, np.array(columns)] * list(signs.values())).filled(np.nan).sum(axis=1)
            error_mv = error_mv[np.isfinite(error_mv)]
            if len(error_mv) and error_mv.std() > tolerance_mv:
                faults.append(f"{fault} by {error_mv.std():.2f} mV")
    return faults


def find_lead(leads: Sequence[str], name: str) -> int | None:
    """The column of a standard lead, if any. A file may call II "ii", "ECG II" or "MLII"."""
    keys = [re.sub(r"^(ecg|ekg)?(lead|ml)?", "", re.sub(r"[\s_-]+", "", lead).casefold()) for lead in leads]
    return keys.index(name.casefold()) if name.casefold() in keys else None


def rhythm_lead(leads: Sequence[str]) -> int:
    """The column in which beats are detected: lead II if there is one, else the first."""
    return find_lead(leads, "II") or 0
