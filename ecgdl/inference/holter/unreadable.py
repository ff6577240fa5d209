"""Which stretches of a recording cannot be read in any lead."""

from collections.abc import Iterator, Sequence
from functools import reduce

import numpy as np

from ecgdl.inference.holter.detection import FRAME, Candidates, Frames
from ecgdl.inference.holter.leads import FS
from ecgdl.processing.blocks import blocks
from ecgdl.processing.gaps import common_spans
from ecgdl.processing.quality import Cells, Stretch, widened
from ecgdl.processing.running import running_mean, running_quantile

_BLOCK = 1 << 18  # frames
_REACH = 15  # frames to either side, about a second
_SURE = 3.0  # a logit that counts as certainty
_LEAST_READABLE = 0.0
_QUIET, _QUIET_REACH = 0.3, 4  # a mean loudness, and the frames to either side that it is taken over
_VOTERS = 4  # beats to either side
_LEAST_CONFIDENCE, _NO_JUMP = 1.5, 6.0  # logits of a beat


def unreadable_stretches(
    raw_mv: np.ndarray,
    fs: float,
    lead_gaps: Sequence[np.ndarray],
    peaks: np.ndarray,
    beat_logits: np.ndarray,
    is_noise: np.ndarray,
    ventricular: np.ndarray,
) -> tuple[Stretch, ...]:
    """In order, and in samples of the recording.

    Args:
        raw_mv: As recorded at `fs` Hz, shaped (samples, leads), with its gaps filled.
        lead_gaps: For each lead, the (spans, 2) start and stop samples of what was missing.
        peaks, beat_logits: The samples of the candidate beats, and the detector's logits.
        is_noise: What `noisy_frames` gives.
        ventricular: The (spans, 2) samples of VT and VF. They are no noise, and no wait for a beat.
    """
    cells, gaps = Cells(len(raw_mv), fs), reduce(common_spans, lead_gaps)
    in_gap = cells.touching(gaps)
    flat = ~in_gap
    for lead_mv, own_gaps in zip(raw_mv.T, lead_gaps, strict=True):
        flat &= cells.missing_and_flat(lead_mv)[1] | cells.touching(own_gaps)
    # The jump into or out of a flat stretch may pass for a beat. A gap is filled without one, so it needs no margin.
    margin = widened(flat, 1)
    margin[peaks[beat_logits > _NO_JUMP] // cells.size] = False
    flat |= margin
    is_ventricular = cells.touching(ventricular)
    noise = is_noise.take((cells.middles * FS / fs / FRAME).astype(np.int64), mode="clip") & ~is_ventricular
    silent = cells.without_beats(peaks[~flat[peaks // cells.size]], flat | in_gap | is_ventricular) & ~is_ventricular
    others = cells.stretches([np.zeros_like(flat), flat, noise, silent])
    missing = [Stretch(start, stop, "missing") for start, stop in gaps.tolist()]
    return tuple(sorted([*missing, *_outside(others, gaps, cells.samples)], key=lambda part: part.start))


def _outside(stretches: Sequence[Stretch], gaps: np.ndarray, samples: int) -> Iterator[Stretch]:
    present = np.concatenate([[0], gaps.ravel(), [samples]]).reshape(-1, 2)
    for part in stretches:
        nearby = present[np.searchsorted(present[:, 1], part.start) : np.searchsorted(present[:, 0], part.stop)]
        for start, stop in nearby.clip(part.start, part.stop).tolist():
            if start < stop:
                yield Stretch(start, stop, part.reason)


def noisy_frames(frames: Frames, candidates: Candidates) -> np.ndarray:
    """Whether each frame is noise: the detector finds no lead readable, or it doubts most of the beats nearby."""
    is_noise = np.empty(len(frames.loudness), bool)
    for block in blocks(len(is_noise), _BLOCK, _REACH + _QUIET_REACH):
        # A quiet stretch holds no beat either, but it may be a pause, which must not be hidden as noise.
        is_quiet = running_mean(frames.loudness[block.wide], _QUIET_REACH) < _QUIET
        readable = frames.of_leads[:, block.wide, 1].max(axis=0).clip(-_SURE, _SURE)
        is_unreadable = running_mean(np.where(is_quiet, _SURE, readable), _REACH) < _LEAST_READABLE
        is_noise[block.start : block.stop] = is_unreadable[block.inner]
    if len(candidates.peaks):
        is_doubted = running_quantile(candidates.beat, _VOTERS, 0.5) < _LEAST_CONFIDENCE
        # Each frame goes with the nearest beat.
        borders = np.rint((candidates.peaks[1:] + candidates.peaks[:-1] + 1) / 2 / FRAME).astype(np.int64)
        is_noise |= np.repeat(is_doubted, np.diff(borders, prepend=0, append=len(is_noise)))
    return is_noise
