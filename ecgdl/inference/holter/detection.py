"""Running the detector over a recording, and reading the beats off its answers."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields

import numpy as np

from ecgdl._support.threads import in_threads
from ecgdl.inference.holter.leads import FS, heights_at, scaled, usual_heights
from ecgdl.inference.scratch import scratch
from ecgdl.processing.blocks import Block, blocks

NetworkFunction = Callable[[Sequence[np.ndarray]], Sequence[np.ndarray]]

FRAME = 8  # the detector answers once for so many samples
MULTIPLE = 32  # its input's length must be a multiple of this
JOINT_OUTPUTS = ("beat", "offset", "ventricular", "fibrillation")
LEAD_OUTPUTS = ("weight", "readable")

_BLOCK, _MARGIN = 8192, 576  # samples; the margin is as far as the detector looks
_LEAST_BEAT_LOGIT = -0.5  # under one half, since the labeller can still drop an artefact
_REFRACTORY_S = 0.2


@dataclass(frozen=True, eq=False)
class Frames:
    """The detector's answers, for every 64 ms.

    Attributes:
        joint: Shaped (frames, 4), from all leads together, in the order of `JOINT_OUTPUTS`. The offset of the beat
            from the frame's middle is in frames, and the others are logits.
        of_leads: Shaped (leads, frames, 2). The logit of each lead's share in `joint`, and that it can be read.
        loudness: Shaped (frames,). The largest value of any scaled lead, in which a QRS has about 2.
    """

    joint: np.ndarray
    of_leads: np.ndarray
    loudness: np.ndarray


@dataclass(frozen=True, eq=False)
class Candidates:
    """What the detector takes for beats.

    Attributes:
        peaks: In samples at `FS` Hz and fractions of them, shaped (beats,).
        beat, ventricular, fibrillation: Logits, shaped (beats,).
        weight: Each lead's share against that of the best lead, from 0 to 1, shaped (leads, beats).
        readable: Logits, shaped (leads, beats).
    """

    peaks: np.ndarray
    beat: np.ndarray
    ventricular: np.ndarray
    fibrillation: np.ndarray
    weight: np.ndarray
    readable: np.ndarray

    def take(self, chosen: slice | np.ndarray) -> "Candidates":
        return Candidates(*(getattr(self, field.name)[..., chosen] for field in fields(self)))


def run_detector(detector: NetworkFunction, signal_mv: np.ndarray) -> Frames:
    """Answer for a band-passed signal at `FS` Hz, shaped (samples, leads). It is read in blocks."""
    samples, leads = signal_mv.shape
    count = -(-samples // FRAME)
    shapes = (count, len(JOINT_OUTPUTS)), (leads, count, len(LEAD_OUTPUTS)), (count,)
    frames = Frames(*(scratch(*shape) for shape in shapes))
    heights = [usual_heights(signal_mv[:, lead]) for lead in range(leads)]

    def answer(block: Block) -> None:
        at = np.arange(block.first, block.last)
        x = np.zeros((1, leads, len(at) + -len(at) % MULTIPLE), np.float32)
        for lead in range(leads):
            x[0, lead, : len(at)] = scaled(signal_mv[block.wide, lead], heights_at(heights[lead], at))
        # Each lead is turned so that its QRS points up, and a lead and its negative then get the same answers.
        x *= np.where((x * x * x).sum(axis=2, keepdims=True) < 0, np.float32(-1), np.float32(1))
        joint, of_leads = detector([x])
        first, start, stop = block.first // FRAME, block.start // FRAME, -(-block.stop // FRAME)
        inner = slice(start - first, stop - first)
        frames.joint[start:stop], frames.of_leads[:, start:stop] = joint[0, inner], of_leads[0, :, inner]
        frames.loudness[start:stop] = np.abs(x[0]).max(axis=0).reshape(-1, FRAME).max(axis=1)[inner]

    in_threads(answer, blocks(samples, _BLOCK, _MARGIN))
    return frames


def frame_middles(frames: np.ndarray) -> np.ndarray:
    """In samples."""
    return frames * FRAME + (FRAME - 1) / 2


def candidates_of(frames: Frames, samples: int) -> Candidates:
    """The frames that are likelier to hold a beat than their neighbours, at most one in 0.2 s, in so many samples."""
    beat, offset, ventricular, fibrillation = frames.joint.T
    at = np.flatnonzero(beat > _LEAST_BEAT_LOGIT)
    is_last = at == len(beat) - 1
    at = at[(beat[at] >= beat[np.maximum(at - 1, 0)]) & (is_last | (beat[at] > beat[at + ~is_last]))]
    peaks = np.clip(frame_middles(at) + FRAME * offset[at].clip(-1, 1), 0, samples - 1)

    while len(too_near := np.flatnonzero(np.diff(peaks) < _REFRACTORY_S * FS)):
        weaker = too_near + (beat[at[too_near + 1]] < beat[at[too_near]])
        at, peaks = np.delete(at, weaker), np.delete(peaks, weaker)
    weight, readable = frames.of_leads[:, at].transpose(2, 0, 1)
    return Candidates(peaks, beat[at], ventricular[at], fibrillation[at], np.exp(weight - weight.max(axis=0)), readable)
