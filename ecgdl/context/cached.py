"""The context of a whole corpus, computed once."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ecgdl._cache.entry import cached_folder
from ecgdl._support.hashing import digest, file_digest
from ecgdl._support.progress import progress_bar
from ecgdl.context.request import Layout
from ecgdl.context.table import BeatTable, table_arrays
from ecgdl.datasets.loading.corpus import Corpus
from ecgdl.datasets.loading.decoded import code_version
from ecgdl.datasets.loading.store import SignalStore
from ecgdl.transforms import detected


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
