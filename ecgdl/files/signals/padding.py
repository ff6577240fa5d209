"""The zeros that fill a short exam up to the length of its array."""

from collections.abc import Sequence

import numpy as np

from ecgdl.errors import DamagedRecord
from ecgdl.files.signals.base import SignalFile

_BLOCK = 4096
_LEAST_CENTRED = 32  # a few zeros at both ends may be chance


def drop_padding(exam: SignalFile, indices: Sequence[int]) -> None:
    """Leave out the samples at either end of an exam in which all these channels are 0."""
    before, after = _zeros_at_ends(exam, indices)
    if before < exam.channels[0].n_samples:
        exam.trim(before, after)
    elif len(indices) == len(exam.channels):
        raise DamagedRecord("flat", f"{exam.name} of {exam.path} is all zeros")


def centred_padding(file: SignalFile, indices: Sequence[int]) -> int:
    """The zeros at each end of a recording that seems to be an exam saved by itself, or else 0.

    Zeros at one end alone are never taken for padding here, since they may be a heart that has stopped.
    """
    if file.read(indices, 0, 1).any():
        return 0
    before, after = _zeros_at_ends(file, indices)
    is_centred = abs(before - after) <= 1 and _LEAST_CENTRED <= before < file.channels[indices[0]].n_samples
    return min(before, after) if is_centred else 0


def _zeros_at_ends(file: SignalFile, indices: Sequence[int]) -> tuple[int, int]:
    """Both are the whole length if there is nothing else."""
    n_samples = file.channels[indices[0]].n_samples

    def used_in(start: int) -> np.ndarray:
        return start + np.flatnonzero(file.read(indices, start, min(start + _BLOCK, n_samples)).any(axis=1))

    starts = range(0, n_samples, _BLOCK)
    first = next((used[0] for used in map(used_in, starts) if len(used)), None)
    if first is None:
        return n_samples, n_samples
    last = next(used[-1] for used in map(used_in, reversed(starts)) if len(used))
    return int(first), int(n_samples - 1 - last)
