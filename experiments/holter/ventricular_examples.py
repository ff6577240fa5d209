"""What the networks for VT and VF learn from: real episodes, spliced ones, and whatever else lacks narrow beats."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import wfdb
from beat_labels import NORMAL, VEB
from examples import Examples
from noises import TrainingNoise, other_noise
from records import (
    FIBRILLATING,
    GROUPS,
    HOLTERS,
    UNKNOWN,
    Record,
    database,
    hashed_group,
    holters,
    prepared,
    rhythm_spans,
    vfdb_groups,
)
from splicing import clear_beats, replayed

from ecgdl.inference.holter.detection import NetworkFunction, candidates_of, run_detector
from ecgdl.inference.holter.leads import FS, usual_heights
from ecgdl.inference.holter.ventricular import STEP, step_table, suspect_steps
from ecgdl.processing.gaps import within
from ecgdl.processing.noise import noise_gain
from ecgdl.processing.resample import resample

# The targets. What vfdb calls VT is often as disorderly as VF, so it says nothing of which it is.
NEITHER, VT, VF, EITHER = range(4)

_MOST_STEPS = 250  # of one class in one version of a record, so that no patient outweighs the others
# The beats that are replayed, the range of their rate, and the target.
_REPLAYS = ((VEB, 130, 230, VT), (VEB, 70, 110, NEITHER), (NORMAL, 90, 190, NEITHER))
_NOISE_ALONE = 90  # pieces of two minutes


def _drift(random: np.random.Generator, samples: int) -> np.ndarray:
    """A random walk, or a smoother or rougher kind of one."""
    hz = np.fft.rfftfreq(samples, 1 / FS).clip(min=0.5)
    noise = np.fft.irfft(np.fft.rfft(random.normal(size=samples)) * hz ** -random.uniform(0.5, 1.6))
    return noise / noise.std()


class VentricularExamples:
    """Makes tables of steps with their targets."""

    def __init__(self, detector: NetworkFunction, seed: int) -> None:
        self.detector, self.random, self.noise = detector, np.random.default_rng(seed), TrainingNoise()

    def all(self) -> list[Examples]:
        sources = [self._of_vfdb(), *map(self._of_holters, HOLTERS), self._of_noise()]
        return [examples for source in sources for examples in source if len(examples.targets)]

    def _of_vfdb(self) -> Iterator[Examples]:
        for path, group in vfdb_groups().items():
            recorded, none = wfdb.rdrecord(str(path)), np.empty(0)
            record = Record("vfdb", path.name, group, prepared(recorded.p_signal, recorded.fs), none, none, none)
            yield from self._versions(record, path, 8)

    def _of_holters(self, name: str) -> Iterator[Examples]:
        for record in holters(name):
            # svdb marks no rhythms, and has hardly a run of VEBs that fills a step.
            yield from self._versions(record, database(name).folder / record.name, 8 if record.name == "207" else 2)
            for kind, slowest_bpm, fastest_bpm, target in _REPLAYS:
                peaks = clear_beats(record.peaks, record.allowed == kind, FS)
                for leads in ([0, 1], [0], [1]) if len(peaks) > 10 else ():
                    unevenness = self.random.normal(1, self.random.uniform(0, 0.05), 80)
                    rr_s = 60 / self.random.uniform(slowest_bpm, fastest_bpm) * unevenness
                    # Played at a lower rate, the beats are wider.
                    fs, some = self.random.uniform(0.65, 1) * FS, self.random.permutation(peaks)[:6]
                    signal_mv, _ = replayed(record.signal_mv[:, leads], fs, some, rr_s)
                    signal_mv = self._noisy(prepared(signal_mv, round(fs)), self.random.uniform(8, 30))
                    yield self._examples(record, signal_mv, np.full(len(signal_mv) // STEP, target))

    def _versions(self, record: Record, path: Path, count: int) -> Iterator[Examples]:
        """Both leads and each alone, at other paces, and some with noise."""
        # What is marked as noise may be any rhythm.
        marked = {EITHER if record.database == "vfdb" else VT: ["VT"], VF: FIBRILLATING, UNKNOWN: ["NOISE"]}
        spans_s = {target: rhythm_spans(path, rhythms) for target, rhythms in marked.items()}
        for number in range(count):
            pace = np.exp(self.random.uniform(-0.15, 0.2)) if number else 1.0
            signal_mv = resample(record.signal_mv[:, ([0, 1], [0], [1])[number % 3]], round(FS * pace), FS)
            middles_s = (np.arange(len(signal_mv) // STEP) + 0.5) * STEP / FS * round(FS * pace) / FS
            is_inside = [within(spans, middles_s, middles_s) for spans in spans_s.values()]
            targets = np.select(is_inside, list(spans_s), NEITHER)
            if number > 4:
                signal_mv = self._noisy(signal_mv, self.random.uniform(8, 20))
            yield self._examples(record, signal_mv, targets)
        # Noise that drowns the beats must not pass for VF.
        drowned = self._noisy(record.signal_mv[: 300 * FS, : self.random.integers(1, 3)], self.random.uniform(-9, 3))
        yield self._examples(record, drowned, np.zeros(len(drowned) // STEP))

    def _of_noise(self) -> Iterator[Examples]:
        none, samples = np.empty(0), 120 * FS
        for number in range(_NOISE_ALONE):
            if number % 3 == 0:
                signal_mv = self.noise.draw(self.random, samples, 1 + number % 2).T
            else:
                draw = other_noise if number % 3 == 1 else _drift
                signal_mv = prepared(np.concatenate([draw(self.random, 10 * FS) for _ in range(12)])[:, None], FS)
            record = Record("nstdb", "", self.random.integers(GROUPS), signal_mv, none, none, none)
            yield self._examples(record, signal_mv, np.zeros(samples // STEP))
        handheld = database("cinc2017")
        for name in handheld.records():
            if "~" in handheld.get_annotation(name).labels:
                signal = handheld.get_signal(name)
                signal_mv = prepared(signal.signal_mv, signal.fs)
                record = replace(record, database="cinc2017", name=name, group=hashed_group(name))
                yield self._examples(record, signal_mv, np.zeros(len(signal_mv) // STEP))

    def _noisy(self, signal_mv: np.ndarray, snr_db: float) -> np.ndarray:
        gains = [noise_gain(np.median(usual_heights(lead)) ** 2 / 8, 1, snr_db) for lead in signal_mv.T]
        return (signal_mv + self.noise.draw(self.random, *signal_mv.shape).T * gains).astype(np.float32)

    def _examples(self, record: Record, signal_mv: np.ndarray, targets: np.ndarray) -> Examples:
        frames = run_detector(self.detector, signal_mv)
        steps = suspect_steps(candidates_of(frames, len(signal_mv)), len(signal_mv))
        of_each = [self.random.permutation(steps[targets[steps] == target])[:_MOST_STEPS] for target in range(4)]
        steps = np.concatenate(of_each)
        table, _ = step_table(signal_mv, frames, steps)
        return Examples(f"{record.database} {record.name}", int(record.group), table, targets[steps].astype(np.int8))
