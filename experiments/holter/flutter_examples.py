"""What the network for atrial flutter learns from: windows in which the detector sees no plain sinus rhythm."""

from collections.abc import Iterator

import numpy as np
from beat_labels import NORMAL
from examples import Examples
from records import HOLTERS, TWELVE_LEADS, database, hashed_group, holters, prepared, rhythm_spans, training_strips
from splicing import clear_beats, replayed

from ecgdl.errors import DamagedRecord
from ecgdl.inference.holter.detection import NetworkFunction, candidates_of, run_detector
from ecgdl.inference.holter.flutter import suspect_windows, window_table
from ecgdl.inference.holter.leads import FS
from ecgdl.processing.gaps import within
from ecgdl.processing.resample import resample

_MOST_WINDOWS = 20  # of one class in one version of a record
_VERSIONS = {"AFL": 12, "SVTA": 3, "AFIB": 1, "STACH": 1, "PAC": 1, "PACE": 1, "LBBB": 1}
_SHARE_OF_OTHERS = 0.1
_II_AND_V1 = (1, 6)  # where flutter shows best


class FlutterExamples:
    """Makes tables of windows, whose target is 1 in flutter."""

    def __init__(self, detector: NetworkFunction, seed: int) -> None:
        self.detector, self.random = detector, np.random.default_rng(seed)

    def all(self) -> list[Examples]:
        sources = [*map(self._of_strips, TWELVE_LEADS), *map(self._of_holters, HOLTERS)]
        return [examples for source in sources for examples in source]

    def _of_strips(self, name: str) -> Iterator[Examples]:
        dataset, random = database(name), self.random
        for record in training_strips(dataset):
            try:
                types = set(dataset.label_types(dataset.get_annotation(record).labels).values())
                rare = [count for kind, count in _VERSIONS.items() if kind in types]
                if not rare and random.random() > _SHARE_OF_OTHERS:
                    continue
                signal = dataset.get_signal(record)
            except DamagedRecord:
                continue
            whole_mv, group = prepared(signal.signal_mv, signal.fs), hashed_group(dataset.get_patient(record))
            for _ in range(max(rare, default=1)):
                leads = [random.choice(_II_AND_V1), *random.permutation(12)[: random.choice([0, 0, 1, 1, 1, 5])]]
                signal_mv = resample(whole_mv[random.integers(FS // 2) :, leads], random.choice([115, 125, 135]), FS)
                flutter_s = np.array([[0, np.inf]] if "AFL" in types else np.empty((0, 2)))
                yield from self._examples(f"{name} {record}", group, signal_mv, flutter_s)

    def _of_holters(self, name: str) -> Iterator[Examples]:
        for record in holters(name):
            title, flutter_s = f"{name} {record.name}", rhythm_spans(database(name).folder / record.name, ["AFL"])
            for leads in ([0, 1], [self.random.integers(2)]):
                yield from self._examples(title, record.group, record.signal_mv[:, leads], flutter_s)
            # At a fast sinus rate, the T and P waves are a saw-tooth too.
            if (
                len(peaks := clear_beats(record.peaks, (record.allowed == NORMAL) & (record.fibrillation == 0), FS))
                > 10
            ):
                signal_mv, _ = replayed(record.signal_mv, FS, peaks[1:9], 60 / np.linspace(110, 190, 120))
                yield from self._examples(title, record.group, prepared(signal_mv, FS), np.empty((0, 2)))

    def _examples(self, name: str, group: int, signal_mv: np.ndarray, flutter_s: np.ndarray) -> Iterator[Examples]:
        beats = candidates_of(run_detector(self.detector, signal_mv), len(signal_mv))
        if not len(beats.peaks):
            return
        window_of_beat, windows = suspect_windows(beats, np.ones(len(beats.peaks), bool), len(signal_mv))
        in_flutter = within(flutter_s, beats.peaks / FS, beats.peaks / FS)
        shares = np.bincount(window_of_beat, in_flutter)[windows] / np.bincount(window_of_beat)[windows]
        for target in (0, 1):
            if len(some := self.random.permutation(windows[shares == target])[:_MOST_WINDOWS]):
                yield Examples(name, group, window_table(signal_mv, beats, some), np.full(len(some), target, np.int8))
