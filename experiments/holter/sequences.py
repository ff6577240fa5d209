"""The labeller's examples: runs of beats as a trained detector finds them, in clean and in noisy recordings.

Each patient's beats are found by the twin that never met them. A detector is too sure of its own training patients,
and the labeller would learn to trust it more than it deserves.
"""

from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path

import numpy as np
from beat_labels import ANY, ARTEFACT, VEB
from noises import TrainingNoise
from records import HOLTERS, TWELVE_LEADS, Record, load_rows, save_rows

from ecgdl._support.onnx_session import OnnxFunction
from ecgdl.inference.holter.detection import NetworkFunction, candidates_of, run_detector
from ecgdl.inference.holter.leads import FS, usual_heights
from ecgdl.inference.holter.measuring import measure
from ecgdl.processing.events import match_events, nearest_events
from ecgdl.processing.noise import noise_gain
from ecgdl.processing.resample import resample

_SNR_DB = (0, 15)
_CHANCE_OF_A_LOSS = 0.003  # at each beat
_STRIPS_OF_HOLTER = 14
_SHARE_OF_PLAIN = 0.4  # of the short records with nothing rare in them


@dataclass(frozen=True, eq=False)
class Run:
    """Consecutive beats: their `Measurements`, and their targets as a `Record` has them.

    Attributes:
        kind: "holter" for a whole long record, "strip" for a piece of one, "artefacts" for a handheld record
            that misleads the detector, or else its database.
    """

    kind: str
    group: int
    shapes: np.ndarray
    timing: np.ndarray
    allowed: np.ndarray
    fibrillation: np.ndarray


def all_runs(records: Sequence[Record], detector_files: Sequence[Path], work: Path, seed: int) -> list[Run]:
    """Made once, and then kept under `work`. Detector 0 was trained without group 0, and so on."""
    file = work / "runs.npz"
    if not file.exists():
        random, noise = np.random.default_rng(seed), TrainingNoise()
        detectors = [OnnxFunction(each.read_bytes()) for each in detector_files]
        runs = [
            _measured(kind, version, detectors[record.group], random)
            for record in records
            for kind, version in _versions(record, random, noise)
        ]
        save_rows(file, [asdict(run) for run in runs if run])
    return [Run(**fields) for fields in load_rows(file)]


def _versions(record: Record, random: np.random.Generator, noise: TrainingNoise) -> Iterator[tuple[str, Record]]:
    def maybe_noisy(version: Record, chance: float) -> Record:
        return _noisy(version, random, noise) if random.random() < chance else version

    if record.database in HOLTERS:
        for leads, is_noisy in (([0, 1], 0), ([0], 0), ([1], 0), ([0, 1], 1), ([0, 1], 1), ([0], 1)):
            pace = 1 if (leads, is_noisy) == ([0, 1], 0) else np.exp(random.triangular(-0.2, -0.1, 0.45))
            yield "holter", maybe_noisy(_at_pace(_with_leads(record, leads), pace), is_noisy)
        for _ in range(_STRIPS_OF_HOLTER):
            strip = _with_leads(_strip(record, random), random.permutation(2)[: random.integers(1, 3)])
            yield "strip", maybe_noisy(strip, 0.25)
        return
    is_rare = record.fibrillation[0] == 1 or (record.allowed & 1 == 0).any()
    if is_rare or record.database == "cinc2017" or random.random() < _SHARE_OF_PLAIN:
        if record.database in TWELVE_LEADS:
            record = _with_leads(record, random.permutation(12)[: random.integers(1, 3)])
        yield record.database, maybe_noisy(record, 0.15)


def _with_leads(record: Record, leads: Sequence[int]) -> Record:
    return replace(record, signal_mv=record.signal_mv[:, leads])


def _at_pace(record: Record, pace: float) -> Record:
    return replace(record, signal_mv=resample(record.signal_mv, FS * pace, FS), peaks=record.peaks / pace)


def _strip(record: Record, random: np.random.Generator) -> Record:
    """From 8 to 40 s, and more often than not with an ectopic beat."""
    length = round(FS * random.choice([8, 10, 20, 30, 30, 40]))
    ectopic = record.peaks[record.allowed & 1 == 0]
    beat = random.choice(ectopic if len(ectopic) > 5 and random.random() < 0.6 else record.peaks)
    start = int(np.clip(beat - random.uniform(0, length), 0, len(record.signal_mv) - length))
    inside = (record.peaks >= start) & (record.peaks < start + length)
    beats = {"allowed": record.allowed[inside], "fibrillation": record.fibrillation[inside]}
    return replace(
        record, signal_mv=record.signal_mv[start : start + length], peaks=record.peaks[inside] - start, **beats
    )


def _noisy(record: Record, random: np.random.Generator, noise: TrainingNoise) -> Record:
    """With stretches of noise from 2 s to 2 minutes, each of its own kind and level, and with quiet ones between."""
    signal = record.signal_mv.copy()
    powers = [np.median(usual_heights(lead)) ** 2 / 8 for lead in signal.T]
    start = 0
    while start < len(signal):
        stretch = signal[start : start + round(FS * np.exp(random.uniform(np.log(2), np.log(120))))]
        if random.random() < 0.7:
            levels_db = random.uniform(*_SNR_DB) + random.normal(0, 3, len(powers))
            gains = [noise_gain(power, 1, level) for power, level in zip(powers, levels_db, strict=True)]
            from_ends = np.minimum(np.arange(len(stretch)), np.arange(len(stretch))[::-1])
            stretch += noise.draw(random, len(stretch), len(powers)).T * gains * (from_ends / 25).clip(max=1)[:, None]
        start += len(stretch)
    return replace(record, signal_mv=signal)


def _measured(kind: str, record: Record, detector: NetworkFunction, random: np.random.Generator) -> Run | None:
    beats = candidates_of(run_detector(detector, record.signal_mv), len(record.signal_mv))
    # Now and then a few beats are lost, as they are in an unreadable stretch.
    loss_starts = random.random(len(beats.peaks)) < _CHANCE_OF_A_LOSS
    is_lost = np.convolve(np.append(loss_starts, False), np.ones(random.integers(1, 5)))[: len(loss_starts)] > 0
    beats, is_broken = beats.take(~is_lost), np.diff(np.flatnonzero(~is_lost)) > 1
    count = len(beats.peaks)
    if kind == "cinc2017" and record.fibrillation[0] == 0:
        # In a normal record, what looks like a ventricular beat is nearly always a real artefact, to learn from.
        if not record.allowed[0] & VEB and (beats.ventricular > 0).any():
            kind = "artefacts"
        elif random.random() > _SHARE_OF_PLAIN:
            return None
    if count < 3 or not len(record.allowed):
        return None
    measured = measure(record.signal_mv, beats, is_broken)
    if len(record.peaks):
        known, found = match_events(np.rint(record.peaks), np.rint(beats.peaks), FS)
        # Annotators leave out a beat at an end, and ventricular flutter. Neither is an artefact.
        nearest = nearest_events(record.peaks, beats.peaks)
        is_at_end = np.minimum(beats.peaks, len(record.signal_mv) - beats.peaks) < 0.3 * FS
        allowed = np.where(is_at_end, ANY, ARTEFACT).astype(np.int8)
        if record.name == "207":
            allowed |= VEB
        allowed[found] = record.allowed[known]
        fibrillation = record.fibrillation[nearest]
    else:
        allowed, fibrillation = (np.repeat(values, count) for values in (record.allowed, record.fibrillation))
    return Run(kind, record.group, measured.shapes, measured.timing, allowed, fibrillation)
