"""Preprocessed signals at one rate, from which segments are cut."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ecgdl._own_code.probing import behaviour_of
from ecgdl._own_code.tracing import Reach, UserCode
from ecgdl._support.randomness import seeded
from ecgdl.errors import EcgdlError
from ecgdl.processing.resample import in_chunks, resample_chunks, resampled_length

if TYPE_CHECKING:
    from ecgdl._cache.leases import Lease
    from ecgdl._own_code.watching import FileRecord
    from ecgdl.datasets.loading.corpus import Corpus
    from ecgdl.processing import Step


@dataclass(frozen=True, eq=False)
class SignalStore:
    """Records that follow one another in a float32 (samples, leads) file of mV.

    It is sent to a worker as a path, and all workers share the pages of the one file.

    Attributes:
        source: The file, or for signals that are already in memory, the array.
        lengths: The samples of each record, shaped (records,).
        metadata: What is known of each record's patient.
        leases: They keep the file in the cache while the store lives.
        step_inputs: The files and packages that the user's own steps drew on to make it, if any.
    """

    source: Path | np.ndarray
    lengths: np.ndarray
    fs: float
    leads: Sequence[str]
    metadata: Sequence[Mapping[str, float | str]]
    leases: Sequence["Lease"] = ()
    step_inputs: "FileRecord | None" = None

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if not key.startswith("_")}

    @cached_property
    def _samples(self) -> np.ndarray:
        if isinstance(self.source, np.ndarray):
            return self.source
        try:
            return np.asarray(np.memmap(self.source, np.float32, "r", shape=(self.lengths.sum(), len(self.leads))))
        except (OSError, ValueError) as error:
            raise EcgdlError(
                f"Cannot read the signal cache {self.source}. If it was deleted, run again. On a cluster, "
                "ECGDL_CACHE must be a folder that every worker sees under the same path."
            ) from error

    @cached_property
    def offsets(self) -> np.ndarray:
        """The row at which each record starts."""
        return np.cumsum(self.lengths) - self.lengths

    def signal(self, record: int) -> np.ndarray:
        """One whole record, shaped (samples, leads)."""
        return self._samples[self.offsets[record] :][: self.lengths[record]]

    def locate(
        self, record: np.ndarray, start_s: np.ndarray, end_s: np.ndarray, samples: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """The first sample and the length of each stretch, kept inside its record where rounding would cross an end."""
        length = np.floor((end_s - start_s) * self.fs + 0.5 + 1e-6).astype(np.int64)
        length = np.clip(length, 1, np.minimum(samples, self.lengths[record]))
        start = np.floor(start_s * self.fs + 0.5 + 1e-6).astype(np.int64)
        return np.clip(start, 0, self.lengths[record] - length), length.astype(np.int32)

    def cut(self, record: np.ndarray, start: np.ndarray, length: np.ndarray, samples: int) -> np.ndarray:
        """A new (segments, samples, leads) array, with zeros after each segment's `length`."""
        first, leads = self.offsets[record] + start, len(self.leads)
        if len(first) and (length == samples).all():
            windows = sliding_window_view(self._samples.reshape(-1), samples * leads)
            return windows[first * leads].reshape(-1, samples, leads)
        steps = np.arange(samples)
        segments = self._samples[first[:, None] + np.minimum(steps, length[:, None] - 1)]
        segments[steps >= length[:, None]] = 0
        return segments


def samples_in(duration_s: float, fs: float) -> int:
    """The length of a segment at a rate."""
    return int(duration_s * fs + 0.5 + 1e-6)


def load_store(corpus: "Corpus", fs: float, preprocess: Sequence["Step"] = ()) -> SignalStore:
    """The corpus after `preprocess`, at `fs` Hz. Each such combination is computed once."""
    from ecgdl._cache.entry import cached_folder, cached_own_folder
    from ecgdl._own_code.values import digest
    from ecgdl._support.progress import progress_bar
    from ecgdl.datasets.loading.decoded import SIGNALS, code_version

    recordings = corpus.recordings

    def write(folder: Path) -> None:
        description = f"Preparing {corpus.name} at {fs:g} Hz"
        with open(folder / SIGNALS, "wb") as file, progress_bar(description, len(recordings)) as advance:
            for index, recording in enumerate(recordings):
                signal = corpus.signal(index)
                for step in preprocess:
                    signal = _applied(step, signal, recording.fs, recording.name)
                for chunk in resample_chunks(in_chunks(signal), recording.fs, fs):
                    file.write(np.ascontiguousarray(chunk).data)
                advance()

    def write_with_a_seed(folder: Path) -> None:
        with seeded(0):  # so that a step which draws random numbers gives the same signals when they are made again
            write(folder)

    step_inputs = None
    if len(corpus.signal_files) == 1 and not preprocess and all(item.fs == fs for item in recordings):
        path, leases = corpus.signal_files[0], corpus.leases
    else:
        signals = [[item.signal_digest, item.fs] for item in recordings]
        steps = [[step, UserCode(step).digest] for step in preprocess]
        steps.append(own_steps_behaviour(corpus, preprocess))
        about = ", ".join([f"{corpus.name}: signals at {fs:g} Hz", *(step.name for step in preprocess)])
        key = digest([code_version(), signals, fs, steps])
        if own := own_steps(preprocess):
            lease, step_inputs = cached_own_folder(key, about, write_with_a_seed, Reach.of(*own))
        else:
            lease = cached_folder(key, about, write)
        path, leases = lease.folder / SIGNALS, [lease]
    lengths = np.array([resampled_length(item.n_samples, item.fs, fs) for item in recordings])
    return SignalStore(path, lengths, fs, corpus.leads, [item.metadata for item in recordings], leases, step_inputs)


def own_steps(preprocess: Sequence["Step"]) -> list["Step"]:
    """The steps that run code of the user's."""
    return [step for step in preprocess if UserCode(step).digest]


def own_steps_behaviour(corpus: "Corpus", preprocess: Sequence["Step"]) -> list[Any]:
    """For each step of the user's own, a hash of what it makes of the first record's start."""
    return [behaviour_of(step, corpus.signal(0), corpus.recordings[0].fs) for step in own_steps(preprocess)]


def _applied(step: "Step", signal: np.ndarray, fs: float, record: str) -> np.ndarray:
    result = np.asarray(step.apply(np.array(signal), fs))
    if result.shape != signal.shape or not np.isfinite(result).all():
        raise EcgdlError(
            f"The step '{step.name}' must keep the shape {signal.shape} and give finite values, but did not "
            f"for record {record}."
        )
    return result
