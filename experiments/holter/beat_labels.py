"""What each beat may be, as a set of classes. A set lets a recording teach what is known of it, and no more."""

from collections.abc import Collection, Sequence

import numpy as np

from ecgdl.inference.holter.leads import FS
from ecgdl.processing.qrs import around, detect_qrs

# Bits, in the order of the labeller's outputs.
NORMAL, SVEB, VEB, ARTEFACT = 1, 2, 4, 8
ANY_BEAT = NORMAL | SVEB | VEB
ANY = ANY_BEAT | ARTEFACT

# A paced beat is not ectopic, so it counts as normal. A fusion beat is half of each.
_ALLOWED_BY_SYMBOL = {
    **dict.fromkeys("NLRBej/f", NORMAL),
    **dict.fromkeys("AaJS", SVEB),
    **dict.fromkeys("VEr", VEB),
    "F": NORMAL | VEB,
}

_VOTING_LEADS = (0, 1, 6, 8, 10)  # I, II, V1, V3 and V5
_SAME_BEAT_S = 0.15
_ALIKE, _UNLIKE = 0.9, 0.7  # correlations of a QRS with the dominant one, over twelve leads
_EARLY, _ON_TIME = 0.8, 0.95  # shares of the median interval
_VENTRICULAR_TYPES = {"PVC", "BIGU", "TRIGU", "VET"}
_ATRIAL_TYPES = {"PAC", "AB", "BIGU", "TRIGU", "PRC(S)"}
_UNCLEAR_TYPES = {"SVTA", "PSVT", "SVARR"}  # any beat of these rhythms may be ectopic
_UNEVEN_TYPES = {"AFIB", "AFL", "SI"}  # an early beat of these rhythms is no SVEB


def allowed_of_symbols(symbols: Sequence[str]) -> np.ndarray:
    return np.array([_ALLOWED_BY_SYMBOL.get(symbol, ANY_BEAT) for symbol in symbols], np.int8)


def model_labelled(signal_mv: np.ndarray, types: Collection[str]) -> tuple[np.ndarray, np.ndarray] | None:
    """The peaks and allowed classes of a twelve-lead recording whose labels only say what it holds somewhere.

    The rules here, and no person, tell which beat is which. None if the leads disagree on where the beats are.
    """
    peaks = _agreed_peaks(signal_mv)
    if peaks is None:
        return None
    rr = np.diff(peaks, prepend=np.nan)
    earliness = np.nan_to_num(rr / np.nanmedian(rr), nan=1)
    likeness = _likeness_to_dominant(signal_mv, peaks, earliness)

    allowed = np.where(likeness > _ALIKE, NORMAL, ANY_BEAT).astype(np.int8)
    is_narrow, types = allowed == NORMAL, set(types)
    if types & _UNCLEAR_TYPES:
        allowed[is_narrow] = NORMAL | SVEB
    if types & _VENTRICULAR_TYPES:
        allowed[likeness < _UNLIKE] = VEB
    if types & _ATRIAL_TYPES and "AFIB" not in types:
        allowed[is_narrow & (earliness < _ON_TIME)] = NORMAL | SVEB
        allowed[is_narrow & (earliness < _EARLY)] = SVEB
        allowed[0] |= SVEB
    elif not types & _UNEVEN_TYPES:  # a report often passes over a premature beat
        allowed[is_narrow & (earliness < _EARLY)] = NORMAL | SVEB
    return peaks.astype(float), allowed


def _agreed_peaks(signal_mv: np.ndarray) -> np.ndarray | None:
    marks = np.sort(np.concatenate([detect_qrs(signal_mv[:, lead], FS) for lead in _VOTING_LEADS]))
    clusters = np.split(marks, np.flatnonzero(np.diff(marks) > _SAME_BEAT_S * FS) + 1)
    votes = np.array([len(cluster) for cluster in clusters])
    if (votes == 2).any() or (votes > len(_VOTING_LEADS)).any() or (votes > 2).sum() < 4:
        return None
    peaks = np.array([round(np.median(cluster)) for cluster in clusters if len(cluster) > 2])
    # The peak of all leads together, as the marks of single leads hop between R and S.
    reach = round(0.05 * FS)
    energy = around((signal_mv**2).sum(axis=1), peaks, reach)
    return np.clip(peaks + energy.argmax(axis=1) - reach, 0, len(signal_mv) - 1)


def _likeness_to_dominant(signal_mv: np.ndarray, peaks: np.ndarray, earliness: np.ndarray) -> np.ndarray:
    def unit_shapes(shift: int) -> np.ndarray:
        at = np.clip(peaks + shift, 0, len(signal_mv) - 1)
        qrs = np.stack([around(lead, at, round(0.09 * FS)) for lead in signal_mv.T], axis=1)
        flat = (qrs - qrs.mean(axis=2, keepdims=True)).reshape(len(peaks), -1)
        return flat / (np.linalg.norm(flat, axis=1, keepdims=True) + 1e-9)

    shapes = unit_shapes(0)
    likeness = np.max([unit_shapes(shift) @ shapes.T for shift in range(-4, 5)], axis=0)
    # Ectopic beats come early, so the shape that fills the most time is the normal one.
    return likeness[:, np.argmax(earliness @ (likeness > _ALIKE))]
