"""Marks by which a recording is recognised in a copy, and which say nothing of whose it is.

There are two kinds:

- An exact mark is a hash that a copy shares. It survives another gain, offset, polarity and file format.
- A pattern is the sign of the signal's curvature at 256 moments after a beat, which include the noise between the
  beats. A copy has nearly the same signs even if it was resampled, filtered or cut, and no other recording has.
"""

import hashlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ecgdl.processing.blocks import bridged
from ecgdl.processing.resample import resample

PATTERN_WORDS = 8  # of 32 signs each
_SIGNS = 32 * PATTERN_WORDS
_STEP_S = 0.02
_FS = 200
_LONGEST_S = 3600
_CURVATURE_SIGMA_S = 0.015  # keeps what lies between about 5 and 30 Hz, which any copy of an ECG still has
_ENERGY_SIGMA_S = 0.025
_BEATS_APART_S = 0.45
_EDGE_S = 0.1
_SILENT = 1e-4  # of the largest curvature in the pattern
_MOST_SILENT = 0.2
_MOST_DIFFERENT = 28
_TIMES_CLOSER_THAN_ITSELF = 3
_MOST_CANDIDATES = 16

_HASH_LENGTH = 16
_SAMPLES_READ = 200_000
# Fewer rises and falls, or fewer beats, could be another recording's too.
_CHANGES = (200, 900)
_BEATS = 30
_DIFFERENT_INTERVALS = 8
FEWEST_SAMPLES = _CHANGES[0]  # of a signal that has any mark


@dataclass(frozen=True, eq=False)
class Patterns:
    """The pattern that follows each beat of one or more leads.

    Attributes:
        words: (patterns, 8) uint32, a bit for each sign.
        tolerance: (patterns,) how many signs a copy of each may get wrong. It is lower where the signal repeats itself,
            as a paced rhythm does, and below 0 for a calibration wave, which any recording could have.
    """

    words: np.ndarray
    tolerance: np.ndarray

    @classmethod
    def of(cls, lead_mv: np.ndarray, fs: float) -> "Patterns":
        """Those of the first hour of one (samples,) lead. It has none if it is shorter than about 7 s."""
        words = _words_after_beats(lead_mv[: round(_LONGEST_S * fs)], fs)
        tolerance = np.minimum((_self_distance(words) - 1) // _TIMES_CLOSER_THAN_ITSELF, _MOST_DIFFERENT)
        telling = tolerance >= 0
        return cls(words[telling], tolerance[telling])

    @classmethod
    def joined(cls, parts: Sequence["Patterns"]) -> "Patterns":
        return cls(np.concatenate([part.words for part in parts]), np.concatenate([part.tolerance for part in parts]))

    def __len__(self) -> int:
        return len(self.words)

    def spread(self, count: int) -> np.ndarray:
        """The words of at most `count` patterns, one from the middle of each equal part of the lead."""
        count = min(count, len(self))
        middles = (np.arange(count) + 0.5) * len(self) / max(count, 1)
        return self.words[middles.astype(int)]


def matches(patterns: Patterns, known: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Which patterns are copies of which rows of the (rows, 8) words `known`, as two arrays of indices.

    Only those that share a whole word are compared, so the time grows with their number and not with its square.
    """
    found_patterns, found_known = [], []
    for column in range(PATTERN_WORDS):
        known_keys, keys = _upright(known[:, column]), _upright(patterns.words[:, column])
        order = np.argsort(known_keys, kind="stable")
        first, stop = (np.searchsorted(known_keys[order], keys, side) for side in ("left", "right"))
        for step in range(_MOST_CANDIDATES):
            asking = np.flatnonzero(first + step < stop)
            candidates = order[first[asking] + step]
            close = _distance(patterns.words[asking], known[candidates]) <= patterns.tolerance[asking]
            found_patterns.append(asking[close])
            found_known.append(candidates[close])
    return np.concatenate(found_patterns), np.concatenate(found_known)


def turn_marks(signal_mv: np.ndarray) -> Iterator[str]:
    """An exact mark for each lead of a (samples, leads) signal, from the order of its first rises and falls."""
    for lead_mv in signal_mv[:_SAMPLES_READ].T:
        changes = np.diff(lead_mv[np.isfinite(lead_mv)].astype(np.float32))
        rises = changes[changes != 0][: _CHANGES[1]] > 0
        turns = rises[1:] != rises[:-1]
        if len(rises) >= _CHANGES[0] and 0.05 < turns.mean() < 0.9:  # not a calibration wave
            yield hashed("turns", np.packbits(turns).tobytes().hex())


def beat_marks(beat_samples: Sequence[int] | np.ndarray) -> Iterator[str]:
    """An exact mark from the first intervals between annotated beats, which every lead of a recording shares."""
    intervals = np.diff(beat_samples[: _BEATS + 1]).tolist()
    if len(intervals) == _BEATS and len(set(intervals)) >= _DIFFERENT_INTERVALS:
        yield hashed("beats", *intervals)


def hashed(*parts: object) -> str:
    """An exact mark of some facts. Saved models hold these, so it must never change."""
    return hashlib.sha256("\n".join(map(str, parts)).encode()).hexdigest()[:_HASH_LENGTH]


def _words_after_beats(lead_mv: np.ndarray, fs: float) -> np.ndarray:
    from scipy import ndimage, signal

    offsets = np.arange(_SIGNS) * _STEP_S * _FS
    edge = _EDGE_S * _FS
    if len(lead_mv) / fs * _FS < offsets[-1] + 2 * edge:
        return np.empty((0, PATTERN_WORDS), np.uint32)

    lead = resample(bridged(lead_mv)[:, None], fs, _FS)[:, 0].astype(np.float64)
    curvature = ndimage.gaussian_filter1d(lead - np.median(lead), _CURVATURE_SIGMA_S * _FS, order=2, truncate=6)
    energy = ndimage.gaussian_filter1d(curvature**2, _ENERGY_SIGMA_S * _FS)
    peaks, _ = signal.find_peaks(energy, distance=_BEATS_APART_S * _FS)
    peaks = peaks[(peaks > edge) & (peaks + offsets[-1] < len(lead) - edge)]

    # The top of a parabola through three samples does not depend on where a copy's samples happen to lie.
    before, top, after = energy[peaks - 1], energy[peaks], energy[peaks + 1]
    bend = np.maximum(2 * top - before - after, np.finfo(float).tiny)
    beats = peaks + 0.5 * (after - before) / bend
    values = np.interp(beats[:, None] + offsets, np.arange(len(lead)), curvature)

    # Padding and drawn waves have no noise, so their signs are the same in any recording.
    sizes = np.abs(values)
    is_silent = sizes <= _SILENT * sizes.max(axis=1, keepdims=True)
    signs = values[is_silent.mean(axis=1) < _MOST_SILENT] > 0
    return np.packbits(signs, axis=1).view("<u4").reshape(-1, PATTERN_WORDS)


def _self_distance(words: np.ndarray) -> np.ndarray:
    """How far each pattern is from the nearest of its two neighbours on either side. A lone one has 0.

    The half in which they are nearer counts for both, since a pattern may begin in a wave and end in an ECG.
    """
    nearest = np.full(len(words), _SIGNS if len(words) > 1 else 0)
    for lag in (1, 2):
        first, second = (_distance(half[lag:], half[:-lag]) for half in np.hsplit(words, 2))
        apart = 2 * np.minimum(first, second)
        nearest[lag:] = np.minimum(nearest[lag:], apart)
        nearest[:-lag] = np.minimum(nearest[:-lag], apart)
    return nearest


def _distance(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """In how many signs two rows of words differ, with one of them turned upside down if that is fewer."""
    different = np.bitwise_count(first ^ second).sum(axis=1, dtype=np.int64)
    return np.minimum(different, 32 * first.shape[1] - different)


def _upright(words: np.ndarray) -> np.ndarray:
    return np.minimum(words, ~words)
