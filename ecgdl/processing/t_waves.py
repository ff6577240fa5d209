"""Taking tall T waves out of a lead, so that the QRS detector does not take them for beats.

Height cannot tell a T wave from a wide early beat. But a T wave is smooth, follows every beat, and has no T wave of
its own. So it is recognised in the median of several beats, and that shape is subtracted after each one. An early beat
that rides on a T wave stays behind.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import groupby

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ecgdl.processing.filters import BandPass
from ecgdl.processing.running import highest_around

QRS_BAND = BandPass(5.0, 30.0, order=4)  # the detector's
_STEEP_BAND = BandPass(18.0, 35.0, order=4)  # a QRS complex has power here, and a T wave next to none

_GROUP = 12  # beats that share one median
_FEWEST = 3
_CLEAR, _FAINT = 0.5, 0.1  # the steepness of a beat, as a share of the greatest within a second

# Times count from the middle of the QRS complex.
_HALF_QRS_S = 0.08
_EARLIEST_APEX_S, _LATEST_APEX_S = 0.14, 0.45
_EARLIEST_BEAT_S = 0.3  # no heart answers most of its beats with an early one sooner than this
_HALF_WIDTH_S = 0.15
_SHIFT_S = 0.05  # how far one T wave may lie from the median one

_TALL = 0.3  # of the QRS complex, in the detector's band
_MOST_STEEP_SHARE = 0.1
_MOST_OWN_T = 0.15
_MIN_CORRELATION = 0.7
_MAX_GAIN = 1.5


@dataclass(frozen=True, eq=False)
class _Wave:
    """A shape in mV that starts `delay` samples after the middle of a QRS complex. Both its ends are zero."""

    delay: int
    shape: np.ndarray


@dataclass(frozen=True, eq=False)
class _MedianBeat:
    """What some beats have in common.

    Attributes:
        mv: From 0.3 s before the QRS complex until 1 s after it.
        band: What `QRS_BAND` leaves of that.
        steep: What `_STEEP_BAND` leaves of it.
        time_s: The time of each of those samples.
        next_qrs_s: When the next QRS complex usually starts.
    """

    fs: float
    mv: np.ndarray
    band: np.ndarray
    steep: np.ndarray
    time_s: np.ndarray
    next_qrs_s: float

    def between(self, first_s: float, last_s: float) -> np.ndarray:
        return np.flatnonzero((self.time_s >= first_s) & (self.time_s <= last_s))


def without_tall_t_waves(lead: np.ndarray, band: np.ndarray, fs: float) -> np.ndarray:
    """A lead in mV, shaped (samples,), less any T waves that could pass for beats. If it has none, the lead itself.

    Args:
        band: What `QRS_BAND` leaves of the lead.
    """
    from scipy import ndimage, signal

    steepness = ndimage.uniform_filter1d(np.abs(_STEEP_BAND.apply_lead(lead, fs)), round(0.06 * fs) | 1)
    steep = signal.find_peaks(steepness, distance=round(0.2 * fs))[0]
    strength = steepness[steep] / highest_around(steepness, steep, round(2 * fs))
    clear, faint = steep[strength > _CLEAR], steep[strength > _FAINT]
    if len(clear) < _FEWEST:
        return lead

    groups = np.array_split(clear, max(1, len(clear) // _GROUP))
    medians: list[_MedianBeat | None] = []
    # Groups of one size are worked on together, which takes far fewer calls.
    for _, same_size in groupby(groups, len):
        stacked = np.stack(list(same_size))
        suspect = _may_have_tall_waves(band, fs, stacked)
        of_suspects = _median_beats(lead, fs, stacked[suspect])
        medians += [next(of_suspects) if is_suspect else None for is_suspect in suspect]
    waves = [_tall_t_wave(median) if median else None for median in medians]
    if not any(waves):
        return lead

    # Wide beats are too faint to be trusted for the median, but they may have such a T wave too.
    all_beats = np.split(faint, np.searchsorted(faint, [group[0] for group in groups[1:]]))
    cleaned = lead.copy()
    for wave, beats in zip(waves, all_beats, strict=True):
        if wave:
            _subtract(wave, cleaned, beats, round(_SHIFT_S * fs))
    return cleaned


def _may_have_tall_waves(band: np.ndarray, fs: float, groups: np.ndarray) -> np.ndarray:
    """A quick look at each of the (groups, beats), which spares most of them the rest."""
    offsets = np.arange(-round(_HALF_QRS_S * fs), round(_LATEST_APEX_S * fs))
    means = np.take(band, groups[..., None] + offsets, mode="clip").mean(axis=1)
    later, qrs = (np.ptp(means[:, part], axis=1) for part in (offsets > 0.12 * fs, offsets < _HALF_QRS_S * fs))
    return later > 0.6 * _TALL * qrs


def _median_beats(lead: np.ndarray, fs: float, groups: np.ndarray) -> Iterator[_MedianBeat]:
    """One for each of the (groups, beats)."""
    offsets = np.arange(-round(0.3 * fs), round(1.0 * fs))
    rows = np.take(lead, groups[..., None] + offsets, mode="clip")
    # For so few values, sorting is several times as fast as `np.median`.
    ordered, count = np.sort(rows - rows.mean(axis=2, keepdims=True), axis=1), groups.shape[1]
    medians = (ordered[:, (count - 1) // 2] + ordered[:, count // 2]) / 2
    bands, steeps = QRS_BAND.apply_lead(medians, fs), _STEEP_BAND.apply_lead(medians, fs)
    next_qrs_s = np.median(np.diff(groups), axis=1) / fs - _HALF_QRS_S
    for mv, band, steep, next_s in zip(medians, bands, steeps, next_qrs_s.tolist(), strict=True):
        yield _MedianBeat(fs, mv, band, steep, offsets / fs, next_s)


def _tall_t_wave(beat: _MedianBeat) -> _Wave | None:
    """The largest wave after the QRS complex, if it is both tall and a T wave."""
    from scipy.signal import find_peaks

    # A bend shows a wave of either sign, whatever the baseline does.
    reach = round(0.06 * beat.fs)
    bend = np.abs(2 * beat.mv - np.roll(beat.mv, reach) - np.roll(beat.mv, -reach))
    may_be_apex = beat.between(_EARLIEST_APEX_S, min(_LATEST_APEX_S, beat.next_qrs_s - 0.04))
    bends = np.intersect1d(find_peaks(bend)[0], may_be_apex)
    if not len(bends):
        return None
    apex = bends[bend[bends].argmax()]
    apex_s = beat.time_s[apex]

    qrs, top = beat.between(-0.06, 0.06), beat.between(apex_s - 0.06, apex_s + 0.06)
    band, steep = beat.band, beat.steep
    if np.ptp(band[top]) <= _TALL * np.ptp(band[qrs]) or not np.ptp(band[qrs]):
        return None
    qrs_steep_share, steep_share = (np.ptp(steep[part]) / np.ptp(band[part]) for part in (qrs, top))
    if steep_share > 0.6 * qrs_steep_share:
        return None

    whole = beat.between(max(_HALF_QRS_S, apex_s - _HALF_WIDTH_S), min(beat.next_qrs_s, apex_s + _HALF_WIDTH_S))
    shape = _levelled(beat.mv[whole])
    # In bigeminy, a wide beat follows each normal one, so a late wave needs more evidence.
    is_like_a_beat = steep_share > _MOST_STEEP_SHARE or _has_own_t_wave(beat, apex_s, shape[apex - whole[0]])
    if apex_s > _EARLIEST_BEAT_S and is_like_a_beat:
        return None
    return _Wave(round(beat.time_s[whole[0]] * beat.fs), shape) if np.ptp(shape) else None


def _has_own_t_wave(beat: _MedianBeat, apex_s: float, height_mv: float) -> bool:
    """Whether a wave is followed by one of the other sign, as a ventricular beat is."""
    later = beat.mv[beat.between(apex_s + 0.1, min(apex_s + 0.5, beat.next_qrs_s))]
    if len(later) < 3:
        return False
    opposite_mv = -np.sign(height_mv) * _levelled(later)
    return bool(opposite_mv.max() > _MOST_OWN_T * abs(height_mv))


def _levelled(values: np.ndarray) -> np.ndarray:
    """Less the straight line between its two ends."""
    return values - np.linspace(values[0], values[-1], len(values))


def _subtract(wave: _Wave, lead: np.ndarray, beats: np.ndarray, shift: int) -> None:
    """Take the wave out of `lead` after each beat, at the place and height that fit best, if it is there."""
    centred = wave.shape - wave.shape.mean()
    energy, spread = centred @ centred, centred.std()
    # Where the wave may lie after one beat, and each of its possible places in there.
    reach = np.empty(len(wave.shape) + 2 * shift)
    places = sliding_window_view(reach, len(wave.shape))
    for first in (beats + wave.delay - shift).tolist():
        stretch = lead[first : first + len(reach)]
        # The last T wave may run past the end.
        reach[: len(stretch)], reach[len(stretch) :] = stretch, lead[-1]
        gains = places @ centred / energy
        best = gains.argmax()
        if gains[best] * spread > _MIN_CORRELATION * places[best].std():
            there = stretch[best : best + len(wave.shape)]
            there -= min(gains[best], _MAX_GAIN) * wave.shape[: len(there)]
