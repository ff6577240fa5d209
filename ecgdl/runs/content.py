"""Hashes of what an experiment was scored on: its data, its items and its folds.

Results from two machines and two releases can be paired if these are equal. So they rest on content alone, in a
fixed order and a fixed encoding, and on no path, rate, preprocessing or library. Stored rows hold them: never change
how one is computed.
"""

import hashlib
import json
from collections.abc import Mapping
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from ecgdl.datasets.loading.corpus import Corpus
from ecgdl.runs.plan import Plan
from ecgdl.transforms import Segments

PARTS = ("signals", "annotations", "items", "folds")
# Values are cut down to whole steps, so that their last bits do not count. A step's edge lies at this odd fraction,
# because an edge at 0 or at a half would be just where the values of a converter and the times of samples lie.
_EDGE = 0.4637
_SIGNAL_STEPS_PER_MV = 1000
_TIME_STEPS_PER_S = 10_000
_SAMPLES_AT_ONCE = 1 << 17

_of_corpora: WeakKeyDictionary[Corpus, dict[str, str]] = WeakKeyDictionary()
_of_splits: WeakKeyDictionary[Segments, dict[Any, dict[str, str]]] = WeakKeyDictionary()


def content_hashes(plan: Plan) -> dict[str, str]:
    """A hash for each of `PARTS`. The experiments of a study share the work."""
    if plan.corpus not in _of_corpora:
        _of_corpora[plan.corpus] = _data_hashes(plan.corpus)
    known = _of_splits.setdefault(plan.segments, {})
    share = plan.experiment.train_share
    split = (plan.audit.digest, share, plan.experiment.seed if share else None, plan.settings["evaluation"].get("seed"))
    if split not in known:
        known[split] = _split_hashes(plan)
    return {**_of_corpora[plan.corpus], **known[split]}


def in_steps(values: np.ndarray, steps_per_unit: float) -> np.ndarray:
    """Whole numbers that are the same on every processor."""
    steps = np.multiply(values, steps_per_unit, dtype=np.float64)
    steps += _EDGE
    return np.floor(steps, out=steps).astype("<i8")


def _data_hashes(corpus: Corpus) -> dict[str, str]:
    signals, annotations = _Hash(), _Hash()
    for index in _in_order_of_names(corpus):
        recording, signal_mv = corpus.recordings[index], corpus.signal(index)
        signals.add_text([recording.name, f"{recording.fs:.6g}", *signal_mv.shape])
        for start in range(0, len(signal_mv), _SAMPLES_AT_ONCE):
            microvolts = in_steps(signal_mv[start : start + _SAMPLES_AT_ONCE], _SIGNAL_STEPS_PER_MV)
            signals.add_numbers(microvolts, "<i4")

        marks = recording.annotation
        annotations.add_text([recording.name, sorted(marks.labels)])
        for samples, labels in ((marks.beat_samples, marks.beat_labels), (marks.rhythm_samples, marks.rhythm_labels)):
            annotations.add_text(np.asarray(labels).tolist())
            annotations.add_numbers(np.asarray(samples), "<i8")
    return {"signals": signals.text(), "annotations": annotations.text()}


def _split_hashes(plan: Plan) -> dict[str, str]:
    """Where labels belong to whole recordings, those are the items, however they were cut for a model."""
    segments, recordings = plan.segments, plan.corpus.recordings
    place_of_record = np.argsort(_in_order_of_names(plan.corpus))
    record = place_of_record[segments.record]
    columns: Mapping[str, np.ndarray] = {}
    if segments.per_recording:
        _, in_order, item_of_segment = np.unique(record, return_index=True, return_inverse=True)
    else:
        start, end = (in_steps(seconds, _TIME_STEPS_PER_S) for seconds in (segments.start_s, segments.end_s))
        columns = {"start": start, "end": end, "missed": segments.missed}
        in_order = np.lexsort((segments.label, end, start, record))
        item_of_segment = np.argsort(in_order)

    items = _Hash()
    items.add_text([list(segments.classes), bool(plan.task.multi_label), list(columns)])
    used, items_in_each = np.unique(segments.record, return_counts=True)
    for index, amount in sorted(zip(used, items_in_each, strict=True), key=lambda pair: place_of_record[pair[0]]):
        recording = recordings[index]
        items.add_text([recording.name, str(recording.patient), 1 if segments.per_recording else int(amount)])
    items.add_numbers(segments.targets[in_order], "u1")
    for values in columns.values():
        items.add_numbers(values[in_order], "<i8")

    folds = _Hash()
    for fold in plan.folds():
        for indices in (fold.train, fold.val, fold.test):
            is_member = np.zeros(len(in_order), bool)
            is_member[item_of_segment[indices]] = True
            folds.add_numbers(np.packbits(is_member), "u1")
    return {"items": items.text(), "folds": folds.text()}


def _in_order_of_names(corpus: Corpus) -> list[int]:
    return sorted(range(len(corpus.recordings)), key=lambda index: corpus.recordings[index].name)


class _Hash:
    """A SHA-256 that is fed in parts."""

    def __init__(self) -> None:
        self._state = hashlib.sha256()

    def add_text(self, value: list[Any]) -> None:
        self._state.update(json.dumps(value).encode())

    def add_numbers(self, values: np.ndarray, dtype: str) -> None:
        self._state.update(np.ascontiguousarray(values, dtype).tobytes())

    def text(self) -> str:
        return self._state.hexdigest()[:32]
