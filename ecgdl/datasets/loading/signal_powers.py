"""The power of each lead of each record, as the noise stress test defines it: from the height of a typical QRS."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ecgdl._cache.entry import cached_folder
from ecgdl._own_code.values import digest
from ecgdl._support.progress import progress_bar
from ecgdl.datasets.loading.corpus import Corpus
from ecgdl.datasets.loading.decoded import code_version
from ecgdl.datasets.loading.recording import Recording
from ecgdl.datasets.loading.store import SignalStore
from ecgdl.processing.leads import rhythm_lead
from ecgdl.processing.noise import signal_power
from ecgdl.processing.qrs import MIN_FS, detect_qrs

_FILE = "powers.npy"
_NORMAL = "N"
_BEAT_WITHIN_S = 2.0


def signal_powers(corpus: Corpus, store: SignalStore | None = None) -> np.ndarray:
    """In mV squared, shaped (records, leads): of the raw records, or of what they have become in `store`."""
    marks = typical_marks(corpus)

    def write(folder: Path) -> None:
        powers = []
        with progress_bar(f"Measuring the QRS heights of {corpus.name}", len(marks)) as advance:
            for index, (recording, marked) in enumerate(zip(corpus.recordings, marks, strict=True)):
                raw = corpus.signal(index)
                peaks = marked if len(marked) else _found_peaks(raw[:, rhythm_lead(recording.leads)], recording.fs)
                signal, fs = (store.signal(index), store.fs) if store else (raw, recording.fs)
                powers.append(lead_powers(signal, fs, peaks * (fs / recording.fs)))
                advance()
        np.save(folder / _FILE, np.array(powers))

    signals = [[item.signal_digest, item.fs, item.leads] for item in corpus.recordings]
    key = digest([code_version(), _FILE, signals, marks, [store.source, store.fs] if store else None])
    lease = cached_folder(key, f"{corpus.name}: QRS heights", write)
    return np.load(lease.folder / _FILE)


def lead_powers(signal_mv: np.ndarray, fs: float, peaks: np.ndarray) -> list[float]:
    """The power of each lead of a (samples, leads) record. `peaks` are in samples, and need not be whole."""
    nearest = np.rint(peaks).astype(np.int64)
    return [signal_power(lead, fs, nearest) if len(nearest) else 0.0 for lead in signal_mv.T]


def typical_marks(corpus: Corpus) -> list[np.ndarray]:
    """For each record, the samples of its annotated normal beats; with none, as in a paced record, of all its beats.

    They are empty where beats have to be detected: without annotated beats, or where only the abnormal are marked.
    """
    marks = []
    for source, dataset in enumerate(corpus.datasets):
        own = [recording for recording in corpus.recordings if recording.source == source]
        labels = {str(label) for recording in own for label in np.unique(recording.annotation.beat_labels)}
        normal = [label for label, kind in dataset.label_types(labels).items() if kind == _NORMAL]
        marks += [np.empty(0, np.int64) if dataset.unmarked_beats else _typical(item, normal) for item in own]
    return marks


def _typical(recording: Recording, normal: Sequence[str]) -> np.ndarray:
    samples = np.asarray(recording.annotation.beat_samples, np.int64)
    inside = (samples >= 0) & (samples < recording.n_samples)
    is_normal = inside & np.isin(recording.annotation.beat_labels, normal)
    return samples[is_normal if is_normal.any() else inside]


def _found_peaks(lead_mv: np.ndarray, fs: float) -> np.ndarray:
    """Detected beats. Where the detector finds none or cannot run, the steepest place of every two seconds."""
    if fs >= MIN_FS and len(peaks := detect_qrs(lead_mv, fs)):
        return peaks
    slope = np.abs(np.diff(lead_mv, append=lead_mv[-1]))
    span = min(round(_BEAT_WITHIN_S * fs), len(slope))
    stretches = slope[: len(slope) // span * span].reshape(-1, span)
    return stretches.argmax(axis=1) + span * np.arange(len(stretches))
