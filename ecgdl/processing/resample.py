"""Changing the sampling rate, with an anti-aliasing filter and no delay."""

from collections.abc import Iterable, Iterator

import numpy as np

_CHUNK = 1 << 20
_TAIL_S = 1.0


def resampled_length(samples: int, fs: float, new_fs: float) -> int:
    """How many samples `resample` gives."""
    return round(samples * new_fs / fs)


def resample(signal: np.ndarray, fs: float, new_fs: float) -> np.ndarray:
    """Resample (samples, leads) to float32. Sample 0 keeps its time."""
    return np.concatenate(list(resample_chunks(in_chunks(signal), fs, new_fs)))


def in_chunks(signal: np.ndarray) -> Iterator[np.ndarray]:
    """Consecutive pieces of a signal, small enough to copy."""
    return (signal[first : first + _CHUNK] for first in range(0, len(signal), _CHUNK))


def resample_chunks(chunks: Iterable[np.ndarray], fs: float, new_fs: float) -> Iterator[np.ndarray]:
    """Resample consecutive (samples, leads) pieces of one signal. Where they are cut does not matter."""
    if fs == new_fs:
        yield from (np.asarray(chunk, np.float32) for chunk in chunks)
        return
    import soxr

    stream, taken, given = None, 0, 0
    for chunk in filter(len, chunks):
        if stream is None:
            stream = soxr.ResampleStream(fs, new_fs, chunk.shape[1], dtype="float32")
            # The filter takes the signal to be zero beyond its ends, so an offset would ring there.
            offset = chunk[0].astype(np.float32)
        centred = np.ascontiguousarray(chunk, np.float32) - offset
        piece = stream.resample_chunk(centred)
        taken, given = taken + len(chunk), given + len(piece)
        yield piece + offset
    if stream is not None:
        tail = stream.resample_chunk(np.repeat(centred[-1:], int(_TAIL_S * fs) + 1, axis=0), last=True)
        yield tail[: resampled_length(taken, fs, new_fs) - given] + offset
