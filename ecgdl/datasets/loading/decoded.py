"""A dataset's decoded records in the cache: the key, the writer and the reader."""

import json
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from ecgdl._cache.entry import cached_folder, cached_own_folder
from ecgdl._cache.leases import Lease
from ecgdl._own_code.tracing import Reach, UserCode
from ecgdl._own_code.values import digest, settings_of
from ecgdl._support.hashing import file_digest
from ecgdl._support.libraries import installed_versions
from ecgdl._support.progress import progress_bar
from ecgdl.datasets.base import Dataset
from ecgdl.datasets.loading.recording import Recording, read_recording
from ecgdl.datasets.values import Annotation
from ecgdl.errors import DamagedRecord

SIGNALS = "signals.f32"
_LIBRARIES = ("ecgdatakit", "h5py", "numpy", "pandas", "pyarrow", "pydicom", "scipy", "sleepecg", "soxr", "wfdb")
_MARKS = ("beat_samples", "beat_labels", "rhythm_samples", "rhythm_labels")
_SPANS = ("gaps", "flats")
_REMARKS = ("note", "doubts", "reading")
_FACTS = ("name", "patient", "fs", "n_samples", "leads", "metadata", "signal_digest", "digest", *_REMARKS)


@dataclass(frozen=True, eq=False)
class Decoded:
    """The usable records, whose samples follow one another in `signal_file`, and the damaged ones."""

    recordings: list[Recording]
    damaged: dict[str, DamagedRecord]
    signal_file: Path
    lease: Lease


def decode(dataset: Dataset, records: Sequence[str]) -> Decoded:
    """Decode `records`, unless the cache holds the same content already."""
    about = f"{dataset.name}: {len(records):,} records, decoded"
    write = partial(_write, dataset=dataset, records=records)
    is_users = UserCode(dataset, values=False).digest is not None
    # A user's subclass may read more than the files that its parent names.
    names_its_files = not is_users or "source_files" in vars(type(dataset))
    sources = _source_files(dataset, records) if names_its_files else None
    if sources is None:
        return _load(cached_folder(digest([code_version(), _content_key(dataset, records)]), about, write))

    state = UserCode(dataset).digest if is_users else None
    contents = []
    with progress_bar(f"Checking the files of {dataset.name}", len(sources)) as advance:
        for path in sources:
            contents.append(file_digest(path))
            advance()
    key = digest([code_version(), type(dataset), state, settings_of(dataset), list(records), contents])
    if is_users:
        return _load(cached_own_folder(key, about, write, Reach.of(dataset), in_key=sources)[0])
    return _load(cached_folder(key, about, write))


@cache
def code_version() -> str:
    """A hash of the code and the libraries that fill the cache, so that no upgrade meets what an older one made."""
    package = Path(__file__).parents[2]
    parts = ("_cache", "datasets", "files", "processing")
    sources = [file_digest(path) for part in parts for path in sorted((package / part).rglob("*.py"))]
    return digest([sources, installed_versions(_LIBRARIES)])


def _source_files(dataset: Dataset, records: Sequence[str]) -> list[Path] | None:
    paths: dict[Path, None] = {}
    for record in records:
        try:
            sources = dataset.source_files(record)
        except DamagedRecord:
            return None
        if sources is None:
            return None
        paths.update(dict.fromkeys(sources))
    return list(paths)


def _content_key(dataset: Dataset, records: Sequence[str]) -> object:
    key: list[object] = []
    for record, read in _read_all(dataset, records):
        if isinstance(read, DamagedRecord):
            key.append([record, str(read)])
        else:
            recording = read[0]
            key.append([recording.digest, recording.note, recording.doubts, recording.reading])
    return key


def _read_all(
    dataset: Dataset, records: Sequence[str]
) -> Iterator[tuple[str, tuple[Recording, np.ndarray] | DamagedRecord]]:
    with progress_bar(f"Reading {dataset.name}", len(records)) as advance:
        for record in records:
            try:
                yield str(record), read_recording(dataset, record)
            except DamagedRecord as damage:
                yield str(record), damage
            advance()


def _write(folder: Path, dataset: Dataset, records: Sequence[str]) -> None:
    recordings, damaged = [], {}
    with open(folder / SIGNALS, "wb") as file:
        for record, read in _read_all(dataset, records):
            if isinstance(read, DamagedRecord):
                damaged[record] = [read.reason, read.detail]
            else:
                recordings.append(read[0])
                file.write(read[1].data)
    widths = Counter(len(recording.leads) for recording in recordings)
    if len(widths) > 1:
        # The file has one width, so write it again without the records that have another.
        usual = widths.most_common(1)[0][0]
        for recording in recordings:
            if len(recording.leads) != usual:
                damaged[recording.name] = [
                    "other leads",
                    f"{len(recording.leads)} leads, where most have {usual}",
                ]
        recordings = [recording for recording in recordings if recording.name not in damaged]
        with open(folder / SIGNALS, "wb") as file:
            for record in records:
                if str(record) not in damaged:
                    file.write(read_recording(dataset, record)[1].data)

    columns = {name: [getattr(item.annotation, name) for item in recordings] for name in _MARKS}
    columns |= {name: [getattr(item, name) for item in recordings] for name in _SPANS}
    for name, arrays in columns.items():
        np.save(folder / f"{name}.npy", np.concatenate(arrays) if arrays else np.empty(0))
    index = {
        "facts": [[getattr(item, name) for name in _FACTS] for item in recordings],
        "labels": [[item.annotation.labels, item.annotation.end_sample] for item in recordings],
        "counts": {name: [len(array) for array in arrays] for name, arrays in columns.items()},
        "damaged": damaged,
    }
    (folder / "index.json").write_text(json.dumps(index), encoding="utf-8")


def _load(lease: Lease) -> Decoded:
    folder = lease.folder
    index = json.loads((folder / "index.json").read_bytes())
    columns = {
        name: np.split(np.load(folder / f"{name}.npy"), np.cumsum(counts[:-1], dtype=int))
        for name, counts in index["counts"].items()
    }
    recordings = []
    for row, (facts, (labels, end_sample)) in enumerate(zip(index["facts"], index["labels"], strict=True)):
        marks = {name: columns[name][row] for name in _MARKS}
        annotation = Annotation(**marks, labels=tuple(labels), end_sample=end_sample)
        spans: dict[str, Any] = {name: columns[name][row] for name in _SPANS}
        recordings.append(Recording(annotation=annotation, **spans, **dict(zip(_FACTS, facts, strict=True))))
    damaged = {name: DamagedRecord(*damage) for name, damage in index["damaged"].items()}
    return Decoded(recordings, damaged, folder / SIGNALS, lease)
