"""Running the labeller over a recording's beats."""

from dataclasses import dataclass, fields

import numpy as np

from ecgdl._support.threads import in_threads
from ecgdl.inference.holter.detection import Candidates, NetworkFunction
from ecgdl.inference.holter.leads import FS
from ecgdl.inference.holter.measuring import Measurements, measure
from ecgdl.inference.holter.timing import jump_columns, known_intervals
from ecgdl.processing.blocks import Block, blocks

CLASSES = ("N", "SVEB", "VEB", "artefact")

_BLOCK, _MARGIN = 4096, 416  # beats; the margin is as far as a measurement looks, but for the jumps


@dataclass(frozen=True, eq=False)
class LabelledBeats:
    """What the labeller says of each candidate.

    Attributes:
        peaks: In samples at `FS` Hz, shaped (beats,).
        logits: Of `CLASSES`, shaped (beats, 4).
        fibrillation: The logit that the rhythm is atrial fibrillation, shaped (beats,).
    """

    peaks: np.ndarray
    logits: np.ndarray
    fibrillation: np.ndarray


def run_labeller(
    labeller: NetworkFunction, signal_mv: np.ndarray, beats: Candidates, is_broken: np.ndarray
) -> LabelledBeats:
    """Measure and label the beats, in blocks. `measure` describes the arguments."""
    count = len(beats.peaks)
    labelled = LabelledBeats(np.empty(count), np.empty((count, len(CLASSES)), np.float32), np.empty(count, np.float32))
    if not count:
        return labelled
    jumps = jump_columns(known_intervals(beats.peaks / FS, is_broken)[0])

    def answer(block: Block) -> None:
        own_jumps = {name: column[block.wide] for name, column in jumps.items()}
        measured = measure(signal_mv, beats.take(block.wide), is_broken[block.first : block.last - 1], own_jumps)
        part = label(labeller, measured)
        for field in fields(labelled):
            getattr(labelled, field.name)[block.start : block.stop] = getattr(part, field.name)[block.inner]

    in_threads(answer, blocks(count, _BLOCK, _MARGIN))
    return labelled


def label(labeller: NetworkFunction, measured: Measurements) -> LabelledBeats:
    (logits,) = labeller([measured.shapes[None], measured.timing[None]])
    return LabelledBeats(measured.peaks, logits[0, :, :-1], logits[0, :, -1])
