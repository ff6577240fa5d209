"""Scripts: the times and classes of beats, with no signal. They are real ones from ltafdb, and simulated ones.

Few patients with signals have each rhythm. A script is played with the shapes of any of them; see recombining.py.
"""

from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np
from beat_labels import NORMAL, SVEB, VEB, allowed_of_symbols
from records import database, fibrillation_at, load_rows, save_rows

from ecgdl.inference.holter.measuring import measure_rhythm
from ecgdl.processing.gaps import true_spans
from ecgdl.processing.running import running_quantile

LENGTH = 128
_MARGIN = 500  # beats to either side, for the measurements that look far
_OF_EACH_RECORD, _SIMULATED = 100, 8000
_SHORT_AF_BEATS = (10, 100)
_TIMES_ALONE = 0.15  # the share of real scripts that teach the labeller to do without a signal


@dataclass(frozen=True, eq=False)
class Script:
    """`LENGTH` beats, with the fields of a `Run`."""

    is_real: bool
    times_alone: bool
    timing: np.ndarray
    allowed: np.ndarray
    fibrillation: np.ndarray


def all_scripts(work: Path) -> list[Script]:
    """Made once, and then kept under `work`."""
    file, random = work / "scripts.npz", np.random.default_rng(0)
    if not file.exists():
        simulated = _simulated(random, list(_pieces_of_fibrillation(random)))
        save_rows(file, [asdict(script) for script in (*_real(random), *simulated)])
    return [Script(**fields) for fields in load_rows(file)]


def _script(is_real: bool, times_alone: bool, peak_s: np.ndarray, allowed: np.ndarray, af: np.ndarray) -> Script:
    timing = measure_rhythm(peak_s, None if times_alone else allowed != VEB).timing
    middle = slice(_MARGIN, _MARGIN + LENGTH)
    return Script(is_real, times_alone, timing[middle], allowed[middle], af[middle].astype(np.int8))


def _real(random: np.random.Generator) -> Iterator[Script]:
    dataset, whole = database("ltafdb"), LENGTH + 2 * _MARGIN
    for record in dataset.records():
        annotation = dataset.get_annotation(record)
        peak_s, allowed = np.asarray(annotation.beat_samples) / 128, allowed_of_symbols(annotation.beat_labels)
        rhythms = np.array(["", *annotation.rhythm_labels])
        rhythm = np.searchsorted(annotation.rhythm_samples, annotation.beat_samples, side="right")
        af = (rhythms == "(AFIB")[rhythm]
        allowed = _without_doubtful(allowed, peak_s, af)
        # What a script may be centred on, with the share of such scripts.
        centres = [
            (0.3, np.flatnonzero(allowed == SVEB)),
            (0.25, np.flatnonzero(allowed == VEB)),
            (0.25, np.flatnonzero(np.diff(af))),
            (0.25, np.flatnonzero(af)),
            (0.3, np.flatnonzero(~af)),
        ]
        for share, beats in centres:
            for beat in random.permutation(beats)[: min(round(share * _OF_EACH_RECORD), len(beats) // 2)]:
                first = beat - _MARGIN - random.integers(LENGTH)
                part = slice(first, first + whole)
                if 0 <= first <= len(peak_s) - whole and (rhythms[rhythm[part]] != "").all():
                    yield _script(True, random.random() < _TIMES_ALONE, peak_s[part], allowed[part], af[part])


def _without_doubtful(allowed: np.ndarray, peak_s: np.ndarray, af: np.ndarray) -> np.ndarray:
    """ltafdb's beats were labelled by a program and then reviewed, and many premature ones are still called normal."""
    rr = np.diff(peak_s, prepend=peak_s[0] - 1)
    earliness = rr / running_quantile(rr, 8, 0.7)
    is_doubtful = ((allowed == NORMAL) & (earliness < 0.82)) | ((allowed == SVEB) & (earliness > 0.95))
    return np.where(is_doubtful & ~af, NORMAL | SVEB, np.where(af & (allowed == SVEB), NORMAL, allowed)).astype(np.int8)


def _pieces_of_fibrillation(random: np.random.Generator) -> Iterator[np.ndarray]:
    """Real intervals in seconds, as many in a row as the longest short episode has."""
    dataset, length = database("ltafdb"), _SHORT_AF_BEATS[1]
    for record in dataset.records():
        annotation = dataset.get_annotation(record)
        samples, is_normal = np.asarray(annotation.beat_samples), allowed_of_symbols(annotation.beat_labels) == NORMAL
        spans = true_spans(is_normal & (fibrillation_at(dataset, record, samples) == 1), length + 1)
        for first, _ in random.permutation(spans)[:20]:
            yield np.diff(samples[first : first + length + 1]) / 128


def _simulated(random: np.random.Generator, fibrillation: Sequence[np.ndarray]) -> Iterator[Script]:
    for _ in range(_SIMULATED):
        rr = _sinus_intervals(random, LENGTH + 2 * _MARGIN)
        allowed, af = np.full(len(rr), NORMAL, np.int8), np.zeros(len(rr), bool)
        kind = random.random()
        if kind < 0.3:
            _add_atrial_beats(random, rr, allowed)
        elif kind < 0.4:
            _add_atrial_bigeminy(random, rr, allowed)
        elif kind < 0.5:
            _add_atrial_tachycardia(random, rr, allowed)
        elif kind < 0.56:
            _add_ventricular_runs(random, rr, allowed)
        elif kind < 0.61 and np.median(rr) > 0.65:  # every other beat is blocked, but for a while
            rr[~_stretch(random, len(rr))] *= 2
        if random.random() < 0.25:
            _add_ventricular_beats(random, rr, allowed)
        if random.random() < 0.12:  # dropped beats
            dropped = (random.random(len(rr)) < random.uniform(0.005, 0.08)) & (allowed == NORMAL)
            rr[dropped] *= random.uniform(1.5, 2.1)
        if random.random() < 0.2:
            beats = round(np.exp(random.uniform(*np.log(_SHORT_AF_BEATS))))
            af[_MARGIN + random.integers(LENGTH - beats) :][:beats] = True
            rr[af], allowed[af] = fibrillation[random.integers(len(fibrillation))][:beats], NORMAL
        yield _script(False, False, np.cumsum(rr), allowed, af)


def _sinus_intervals(random: np.random.Generator, count: int) -> np.ndarray:
    """A young heart, which follows the breath, and races for a while on waking or moving."""
    resting_s = random.uniform(0.33, 0.55) if random.random() < 0.13 else np.exp(random.uniform(-0.6, 0.34))
    depth = min(np.exp(random.uniform(np.log(0.02), np.log(0.22))) * resting_s**1.5, 0.25)
    beats_a_breath = max(random.uniform(3, 7) / resting_s, 2.8)
    phase = np.cumsum(2 * np.pi / beats_a_breath * np.exp(0.25 * _wandering(random, count, 6)))
    # The heart slows at once on breathing out, and quickens by degrees.
    breath = np.sin(phase) + random.uniform(0, 0.45) * np.sin(2 * phase)
    racing, since = np.zeros(count), np.arange(count)
    for start in np.flatnonzero(random.random(count) < random.uniform(0, 0.02)):
        rise = np.clip((since - start) / random.uniform(2.5, 8), 0, 1)
        fall = np.clip((start + random.uniform(10, 40) - since) / random.uniform(1, 10), 0, 1)
        racing = np.maximum(racing, random.uniform(0.3, 1) * rise * fall)
    swings = depth * np.exp(0.35 * _wandering(random, count, 10)) * (breath + 0.2 * random.normal(size=count))
    drift = random.uniform(0.01, 0.07) * _wandering(random, count, random.uniform(2, 12))
    if random.random() < 0.25:  # as in the apnoeas of sleep
        drift += random.uniform(0, 0.15) * _wandering(random, count, random.uniform(15, 60))
    return resting_s * np.exp((1 - 0.85 * racing) * swings.clip(-0.3, 0.35) + drift - 0.42 * resting_s * racing)


def _add_atrial_beats(random: np.random.Generator, rr: np.ndarray, allowed: np.ndarray) -> None:
    """In place: single premature beats, bigeminy or runs, each followed by a longer wait."""
    rate, earliness = np.exp(random.uniform(np.log(0.01), np.log(0.6))), random.uniform(0.5, 0.8)
    mean_run, sinus = random.choice([1, 1, 1, 1.5, 4, 12]), rr.copy()
    scatter = random.uniform(0.02, 0.12)  # beats from several foci differ in how early they are
    at = random.geometric(rate)
    while at < len(rr) - 1:
        stop = min(at + random.geometric(1 / mean_run), len(rr) - 1)
        quickest = sinus[max(at - 3, 0) : at + 1].min()
        shares = np.minimum(earliness * np.exp(random.normal(0, scatter, stop - at)), 0.88)
        rr[at:stop] = np.maximum(quickest * shares, 0.3)
        rr[stop] *= random.uniform(1, 1.3)
        allowed[at:stop] = SVEB
        at = stop + random.geometric(rate)


def _add_atrial_bigeminy(random: np.random.Generator, rr: np.ndarray, allowed: np.ndarray) -> None:
    """In place: every second or third beat, for a long while. So steady a pattern shows even a slight earliness."""
    earliness, wait = random.uniform(0.55, 0.95), random.uniform(1.08, 1.25)
    if earliness > 0.8:  # breathing would hide it
        rr[:] = np.median(rr) * (rr / np.median(rr)) ** 0.25
    pattern = np.cumsum(random.choice([2, 2, 2, 3]) + (random.random(len(rr)) < random.uniform(0, 0.2)))
    at = np.intersect1d(pattern, np.flatnonzero(_stretch(random, len(rr))[:-1]))
    rr[at] = np.maximum(rr[at] * earliness * np.exp(random.normal(0, 0.2 * (1 - earliness), len(at))), 0.3)
    rr[at + 1] *= wait
    allowed[at] = SVEB


def _add_atrial_tachycardia(random: np.random.Generator, rr: np.ndarray, allowed: np.ndarray) -> None:
    """In place: one steady run, which starts and ends at once."""
    in_run = _stretch(random, len(rr))
    run_s = np.clip(rr.min() * random.uniform(0.5, 0.85), 0.28, 0.58)
    if run_s < 0.78 * np.median(rr):
        rr[in_run] = run_s * np.exp(0.03 * _wandering(random, len(rr), 40) + random.normal(0, 0.012, len(rr)))[in_run]
        allowed[in_run] = SVEB


def _add_ventricular_beats(random: np.random.Generator, rr: np.ndarray, allowed: np.ndarray) -> None:
    """In place: single beats or bigeminy. Most leave the sinus node in step, and the others reset it."""
    rate, earliness = np.exp(random.uniform(np.log(0.03), 0)), random.uniform(0.5, 0.9)
    resets = random.random() < 0.3
    for at in 2 * np.flatnonzero(random.random(len(rr) // 2) < rate):
        if (allowed[at : at + 2] == NORMAL).all() and rr[at] > 0.45:
            early_s = max(rr[at] * earliness * np.exp(random.normal(0, 0.04)), 0.3)
            rr[at + 1] += (rr[at] - early_s) * (0.5 if resets else 1)
            rr[at], allowed[at] = early_s, VEB


def _add_ventricular_runs(random: np.random.Generator, rr: np.ndarray, allowed: np.ndarray) -> None:
    """In place: runs at up to 260 a minute, or single beats that fall between two sinus beats."""
    are_single = random.random() < 0.4 and rr.min() > 0.6
    for at in range(_MARGIN, _MARGIN + LENGTH, 12 if are_single else 40):
        at += random.integers(8)
        if are_single:
            rr[at] *= random.uniform(0.42, 0.58)
            rr[at + 1], stop = 1.05 * rr[at + 1] - rr[at], at + 1
        else:
            stop = at + random.integers(3, 25)
            rr[at:stop] = random.uniform(0.23, 0.5) * np.exp(random.normal(0, 0.05, stop - at))
        allowed[at:stop] = VEB


def _stretch(random: np.random.Generator, count: int) -> np.ndarray:
    """Whether each beat is in a stretch around the script's middle. One of its ends may lie beyond all the beats."""
    near, far = np.exp(random.uniform(np.log(5), np.log([_MARGIN, 3 * count])))
    before, after = random.permutation([near, far])
    since_middle = np.arange(count) - count // 2
    return (since_middle > -before) & (since_middle < after)


def _wandering(random: np.random.Generator, count: int, beats: float) -> np.ndarray:
    """Noise with a deviation of 1 that changes over about so many beats."""
    kernel = np.hanning(round(2 * beats) + 3)
    return np.convolve(random.normal(size=count), kernel / np.linalg.norm(kernel), "same")
