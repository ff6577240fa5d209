"""Named, interpretable features of a stretch of ECG, after Zheng et al. (2020).

The paper takes rates, intervals and axes from the ECG machine. Here all come from the signal.
"""

import warnings
from collections.abc import Mapping, Sequence

import numpy as np

from ecgdl.errors import InputError
from ecgdl.processing.blocks import bridged
from ecgdl.processing.filters import BandPass
from ecgdl.processing.leads import find_lead, rhythm_lead
from ecgdl.processing.qrs import around, detect_qrs

PERSON = ("age_years", "sex_male")
_RHYTHM = (
    "qrs_count",
    "ventricular_rate_bpm",
    "rr_count",
    "rr_mean_s",
    "rr_variance_s2",
    "rr_median_s",
    "rr_min_s",
    "rr_max_s",
    "rr_variation",
    "rr_shortest_ratio",
    "rr_longest_ratio",
    "rr_rmssd_s",
    "rr_median_change_ratio",
    "rr_changes_over_50ms",
)
_BEAT = (
    "qrs_onset_s",
    "qrs_offset_s",
    "qrs_duration_s",
    "qt_interval_s",
    "r_axis_deg",
    "t_axis_deg",
    "p_height_mv",
    "p_consistency",
    "atrial_peak_per_min",
    "beat_likeness_median",
    "beat_likeness_min",
)
_WAVES = ("qrs", "other_peak", "valley")
_MEASURES = (("height", "mv"), ("width", "s"), ("prominence", "mv"))

_MIN_PROMINENCE_MV = 0.02
_QRS_REACH_S = 0.06
_BEFORE_S, _AFTER_S = 0.3, 0.6
_MONITOR_BAND = BandPass(0.67, 40.0)


def feature_names(leads: Sequence[str]) -> list[str]:
    """The names of the features, in order: 27, and 18 more for each lead."""
    labels = [f"{lead}#{at + 1}" if list(leads).count(lead) > 1 else lead for at, lead in enumerate(leads)]
    waves = [
        f"{lead}_{wave}_{measure}_{statistic}"
        for lead in labels
        for wave in _WAVES
        for measure, unit in _MEASURES
        for statistic in (f"mean_{unit}", f"variance_{unit}2")
    ]
    return [*PERSON, *_RHYTHM, *_BEAT, *waves]


def ecg_features(
    signal_mv: np.ndarray, fs: float, leads: Sequence[str], person: Mapping[str, float | str] | None = None
) -> dict[str, float]:
    """Every feature by name. One that cannot be measured, such as an RR interval with one beat, is NaN.

    Args:
        signal_mv: Millivolts, shaped (samples, leads).
        fs: The sampling rate in Hz.
        leads: The name of each column. Beats are found in lead II, or else the first. Axes need I and II.
        person: `age` in years and `sex` as "F" or "M", where known.
    """
    values = [*person_features(person or {}), *signal_features(signal_mv, fs, leads).tolist()]
    return dict(zip(feature_names(leads), values, strict=True))


def person_features(person: Mapping[str, float | str]) -> tuple[float, float]:
    """The values of `PERSON`."""
    return float(person.get("age", np.nan)), {"F": 0.0, "M": 1.0}.get(str(person.get("sex")), np.nan)


def signal_features(signal_mv: np.ndarray, fs: float, leads: Sequence[str]) -> np.ndarray:
    """The values of the features that follow `PERSON`."""
    if np.ndim(signal_mv) != 2 or np.shape(signal_mv)[1] != len(leads) or not len(signal_mv):
        raise InputError(f"Expected a signal shaped (samples, {len(leads)}). Received {np.shape(signal_mv)}.")
    columns = [bridged(lead) for lead in np.transpose(signal_mv)]
    peaks = detect_qrs(columns[rhythm_lead(leads)], fs)
    values = {**_rhythm(peaks / fs), **_beat(columns, fs, leads, peaks)}
    named = [values.get(name, np.nan) for name in (*_RHYTHM, *_BEAT)]
    return np.concatenate([named, *(_waves(lead, fs, peaks) for lead in columns)])


def _rhythm(peak_s: np.ndarray) -> dict[str, float]:
    rr = np.diff(peak_s)
    values: dict[str, float] = {"qrs_count": len(peak_s), "rr_count": len(rr)}
    if len(rr):
        median = float(np.median(rr))
        values |= {
            "ventricular_rate_bpm": 60 / rr.mean(),
            "rr_mean_s": rr.mean(),
            "rr_median_s": median,
            "rr_min_s": rr.min(),
            "rr_max_s": rr.max(),
        }
    if len(rr) > 1:
        change = np.abs(np.diff(rr))
        values |= {
            "rr_variance_s2": rr.var(),
            "rr_variation": rr.std() / rr.mean(),
            "rr_shortest_ratio": rr.min() / median,
            "rr_longest_ratio": rr.max() / median,
            "rr_rmssd_s": np.sqrt(np.mean(change**2)),
            "rr_median_change_ratio": np.median(change) / median,
            "rr_changes_over_50ms": float(np.mean(change > 0.05 + 1e-9)),
        }
    return values


def _beat(columns: list[np.ndarray], fs: float, leads: Sequence[str], peaks: np.ndarray) -> dict[str, float]:
    """Measurements of the median beat, and of how the single beats differ from it."""
    if not len(peaks):
        return {}
    half = round(_AFTER_S * fs)
    time_s = np.arange(-half, half + 1) / fs
    rr_s = float(np.median(np.diff(peaks))) / fs if len(peaks) > 1 else 1.0
    lead = _MONITOR_BAND.apply_lead(columns[rhythm_lead(leads)], fs)
    beats = around(lead, peaks, half)
    typical = np.median(beats, axis=0)

    # The QRS is the stretch about the peak that stays steep, bar turns of under 20 ms.
    slope = np.abs(np.gradient(typical)) * (np.abs(time_s) <= 0.14)
    steep = np.flatnonzero(slope >= 0.12 * slope.max())
    runs = np.split(steep, np.flatnonzero(np.diff(steep) > max(1, 0.02 * fs)) + 1)
    qrs = min(runs, key=lambda run: np.abs(run - half).min())
    onset_s, offset_s = time_s[qrs[0]], time_s[qrs[-1]]
    likeness = _correlations(beats, typical, np.abs(time_s) <= 0.1)
    p_wave = (time_s >= -min(_BEFORE_S, 0.5 * rr_s)) & (time_s <= onset_s - 0.02)
    t_wave = (time_s >= offset_s + 0.04) & (time_s <= 0.7 * rr_s)
    values = {
        "qrs_onset_s": onset_s,
        "qrs_offset_s": offset_s,
        "qrs_duration_s": offset_s - onset_s,
        "qt_interval_s": _t_end_s(time_s[t_wave], typical[t_wave] - typical[qrs[0]]) - onset_s,
    }
    if p_wave.sum() > 2:
        values["p_height_mv"] = np.ptp(typical[p_wave])
    if len(peaks) > 2:
        values |= {"beat_likeness_median": np.median(likeness), "beat_likeness_min": likeness.min()}
        values["atrial_peak_per_min"] = _atrial_peak(lead, fs, peaks, typical, qrs[0], half + int(0.7 * rr_s * fs))
        if p_wave.sum() > 2:
            values["p_consistency"] = np.median(_correlations(beats, typical, p_wave))

    first, second = find_lead(leads, "I"), find_lead(leads, "II")
    if first is not None and second is not None:
        across = np.median(around(_MONITOR_BAND.apply_lead(columns[first], fs), peaks, half), axis=0)
        # By Einthoven's triangle, the part of the heart's vector that points to the feet.
        down = (2 * typical - across) / np.sqrt(3)
        for name, wave in (("r_axis_deg", slice(qrs[0], qrs[-1] + 1)), ("t_axis_deg", t_wave)):
            if len(down[wave]):
                areas = [(part[wave] - part[qrs[0]]).sum() for part in (down, across)]
                values[name] = np.degrees(np.arctan2(*areas))
    return values


def _correlations(beats: np.ndarray, typical: np.ndarray, part: np.ndarray) -> np.ndarray:
    shapes = np.vstack([typical, beats])[:, part]
    shapes -= shapes.mean(axis=1, keepdims=True)
    shapes /= np.maximum(np.linalg.norm(shapes, axis=1, keepdims=True), 1e-12)
    return shapes[1:] @ shapes[0]


def _t_end_s(time_s: np.ndarray, wave: np.ndarray) -> float:
    """Where the tangent at the T wave's steepest return meets the baseline."""
    if len(wave) < 3 or np.abs(wave).max() < _MIN_PROMINENCE_MV:
        return np.nan
    apex = np.abs(wave).argmax()
    wave = wave * np.sign(wave[apex])
    slope = np.gradient(wave, time_s)
    steepest = apex + slope[apex:].argmin()
    end_s = time_s[steepest] - wave[steepest] / slope[steepest] if slope[steepest] < 0 else np.nan
    return end_s if time_s[apex] <= end_s <= time_s[-1] + 0.1 else np.nan


def _atrial_peak(lead: np.ndarray, fs: float, peaks: np.ndarray, typical: np.ndarray, first: int, last: int) -> float:
    """The strongest frequency from 3 to 10 Hz without QRS and T: that of any flutter or fibrillation."""
    half = len(typical) // 2
    rest = np.pad(lead, half)
    offsets = np.arange(first, min(last, len(typical)))
    np.subtract.at(rest, peaks[:, None] + offsets, np.broadcast_to(typical[offsets], (len(peaks), len(offsets))))
    rest[peaks[:, None] + half + np.arange(-round(0.05 * fs), round(0.05 * fs) + 1)] = 0
    hz = np.fft.rfftfreq(len(rest), 1 / fs)
    atrial = (hz >= 3) & (hz <= 10)
    return 60 * hz[atrial][np.abs(np.fft.rfft(rest))[atrial].argmax()]


def _waves(lead: np.ndarray, fs: float, beats: np.ndarray) -> list[float]:
    """The mean and variance of height, width and prominence, for each of `_WAVES`."""
    lead = lead - np.median(lead)
    places, tops = _extremes(lead, fs)
    is_qrs = np.zeros(len(places), bool)
    for first, last in np.searchsorted(places, beats[:, None] + _QRS_REACH_S * fs * np.array([-1, 1])):
        if first < last:
            is_qrs[first + tops[0, first:last].argmax()] = True
    valleys = _extremes(-lead, fs)[1] * np.array([[-1], [1], [1]])
    return [
        float(statistic(values)) if len(values) else np.nan
        for wave in (tops[:, is_qrs], tops[:, ~is_qrs], valleys)
        for values in wave
        for statistic in (np.mean, np.var)
    ]


def _extremes(lead: np.ndarray, fs: float) -> tuple[np.ndarray, np.ndarray]:
    """Where the peaks are, and their height, width at half prominence and prominence, shaped (3, peaks)."""
    from scipy.signal import find_peaks

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "some peaks have a")  # on plateaus, which the prominence rules out
        places, found = find_peaks(lead, prominence=_MIN_PROMINENCE_MV, width=0, wlen=round(fs))
    return places, np.stack([lead[places], found["widths"] / fs, found["prominences"]])
