"""The described beats of all records of a signal store, computed once, and the rows that belong to a segment."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ecgdl._cache.entry import cached_folder
from ecgdl._cache.leases import Lease
from ecgdl._own_code.values import digest
from ecgdl._support.hashing import file_digest
from ecgdl._support.progress import progress_bar
from ecgdl.context.request import Layout
from ecgdl.context.series import COLUMNS, MEASURED, describe_beats
from ecgdl.context.shapes import MOST_LAG_S
from ecgdl.datasets.loading.corpus import Corpus
from ecgdl.datasets.loading.decoded import code_version
from ecgdl.datasets.loading.store import SignalStore
from ecgdl.errors import EcgdlError
from ecgdl.processing.leads import rhythm_lead
from ecgdl.transforms import detected

ARRAYS = ("position", "lag", "series", "stretch", "dominant", "first")


@dataclass(frozen=True, eq=False)
class BeatTable:
    """Like a `SignalStore`, it is sent to a worker as a path.

    Attributes:
        source: A folder with an .npy file for each of `ARRAYS`, or the arrays themselves. Each beat has a `position`
            among the store's samples, the `lag` in samples at which it fits the dominant beat, a row of `series`,
            and a `stretch`, which is its row of `dominant`. The beats of record i are `first[i]:first[i + 1]`.
            `dominant` has room to move on both sides, and its row 0 is flat, for records with no beat.
        lease: It keeps the folder in the cache while the table lives.
    """

    source: Path | Mapping[str, np.ndarray]
    layout: Layout
    lease: Lease | None = None

    def __getstate__(self) -> dict[str, Any]:
        return {"source": self.source, "layout": self.layout, "lease": self.lease}

    @cached_property
    def arrays(self) -> Mapping[str, np.ndarray]:
        if not isinstance(self.source, Path):
            return self.source
        try:
            return {name: np.asarray(np.load(self.source / f"{name}.npy", mmap_mode="r")) for name in ARRAYS}
        except (OSError, ValueError) as error:
            raise EcgdlError(f"Cannot read the cached context {self.source}. If it was deleted, run again.") from error

    def nearest(self, record: np.ndarray, at: np.ndarray) -> np.ndarray:
        """The beat of each record that is nearest to a place among the store's samples; any, if it has none."""
        position, first = self.arrays["position"], self.arrays["first"]
        later = np.minimum(np.searchsorted(position, at), first[record + 1] - 1).clip(0)
        earlier = np.maximum(later - 1, first[record]).clip(max=len(position) - 1)
        return np.where(at - position[earlier] < position[later] - at, earlier, later)

    def rows(self, record: np.ndarray, start: np.ndarray, stop: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The dominant beat in mV and the series of segments that span `start:stop` of the store's samples."""
        position, lag, series, stretch, dominant, first = (self.arrays[name] for name in ARRAYS)
        layout, lowest, end = self.layout, first[record], first[record + 1]
        rows = np.zeros((len(record), layout.rows, len(COLUMNS)), np.float32)
        if not len(position):
            return np.zeros((len(record), layout.samples, dominant.shape[2]), np.float32), rows
        middle = (start + stop) / 2
        nearest = self.nearest(record, middle)
        own, own_end = (nearest, nearest + 1) if layout.centred else np.searchsorted(position, [start, stop])
        beats = own[:, None] + np.arange(layout.rows) - layout.neighbours
        present = (beats >= lowest[:, None]) & (beats < np.minimum(end, own_end + layout.neighbours)[:, None])
        rows[..., : len(MEASURED)] = series.take(beats, axis=0, mode="clip")
        rows[..., -2] = 1
        rows[..., -1] = (beats >= own[:, None]) & (beats < own_end[:, None])
        rows[~present] = 0
        room = (dominant.shape[1] - layout.samples) // 2
        late = np.rint(position[nearest] + lag[nearest] - middle).astype(int).clip(-room, room) * layout.centred
        windows = sliding_window_view(dominant, layout.samples, axis=1)
        return windows[np.where(end > lowest, stretch[nearest], 0), room - late].transpose(0, 2, 1), rows


def table_arrays(
    store: SignalStore, layout: Layout, beat_times_s: Iterable[np.ndarray], gaps_s: Sequence[np.ndarray] = ()
) -> dict[str, np.ndarray]:
    """The `ARRAYS`, given when the beats of each record are, and perhaps its gaps, shaped (gaps, 2)."""
    samples = layout.samples + 2 * (math.ceil(MOST_LAG_S * store.fs) + 1)
    dominant = [np.zeros((samples, len(store.leads)), np.float32)]
    columns: dict[str, list[np.ndarray]] = {"position": [], "lag": [], "series": [], "stretch": []}
    for index, marks_s in enumerate(beat_times_s):
        signal = store.signal(index)
        # Some annotation files mark a beat twice, or outside the signal.
        marks_s = np.unique(marks_s[(marks_s >= 0) & (marks_s * store.fs <= len(signal) - 1)])
        lead_mv = signal[:, rhythm_lead(store.leads)]
        described = describe_beats(lead_mv, store.fs, marks_s, gaps_s[index] if gaps_s else None)
        columns["position"].append(marks_s * store.fs + store.offsets[index])
        columns["lag"].append(((described.peak_s - marks_s) * store.fs).astype(np.float32))
        columns["series"].append(described.series)
        columns["stretch"].append(described.stretch + len(dominant))
        dominant += [median_beat(signal, described.peak_s[some] * store.fs, samples) for some in described.typical]
    first = np.cumsum([0, *map(len, columns["position"])])
    arrays = {name: np.concatenate(parts) for name, parts in columns.items()}
    return {**arrays, "dominant": np.stack(dominant), "first": first}


def median_beat(signal: np.ndarray, peaks: np.ndarray, samples: int) -> np.ndarray:
    """The median of the (samples, leads) stretches centred on `peaks`, with a mean of zero."""
    starts = np.floor(peaks - samples / 2 + 0.5).astype(np.int64)
    beats = signal.take(starts[:, None] + np.arange(samples), axis=0, mode="clip")
    beat = np.median(beats - np.median(beats, axis=1, keepdims=True), axis=0)
    return (beat - beat.mean(axis=0)).astype(np.float32)


def load_table(corpus: Corpus, store: SignalStore, layout: Layout, annotated: bool) -> BeatTable:
    """The beats of a corpus, whose preprocessed signals are `store`.

    Args:
        annotated: Take where the beats are, but never what they are, from the annotation. Otherwise detect them.
    """
    recordings = corpus.recordings
    marks = [np.asarray(item.annotation.beat_samples) if annotated else None for item in recordings]

    def beat_times_s() -> Iterator[np.ndarray]:
        with progress_bar(f"Describing the beats of {corpus.name}", len(recordings)) as advance:
            for index, (item, peaks) in enumerate(zip(recordings, marks, strict=True)):
                if peaks is None:
                    peaks = detected.record_beats(corpus.signal(index), item.fs, item.leads, item.gaps).samples
                yield peaks / item.fs
                advance()

    def write(folder: Path) -> None:
        for name, array in table_arrays(store, layout, beat_times_s()).items():
            np.save(folder / f"{name}.npy", array)

    code = [file_digest(path) for path in (*sorted(Path(__file__).parent.glob("*.py")), Path(detected.__file__))]
    signals = [[item.signal_digest, item.fs, item.leads, item.gaps] for item in recordings]
    key = digest([code_version(), code, signals, marks, store.source, store.fs, layout.samples])
    lease = cached_folder(key, f"{corpus.name}: context of beats at {store.fs:g} Hz", write)
    return BeatTable(lease.folder, layout, lease)
