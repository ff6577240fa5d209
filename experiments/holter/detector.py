"""Training the detector, on short crops of two leads that are warped and spoilt at random."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from beat_labels import SVEB, VEB
from fitting import fit, masked_crossentropy
from networks import Detector
from noises import TrainingNoise, other_noise
from rare_rhythms import SAMPLES, CropBeats, beats_near_crop, with_pause, with_tachycardia
from records import HOLTERS, TWELVE_LEADS, UNKNOWN, Record

from ecgdl.inference.holter.detection import FRAME, frame_middles
from ecgdl.inference.holter.leads import FS, LEAST_HEIGHT_MV, cubic_weights, scaled
from ecgdl.models.training.jax_kernels.layers import use_fast_layers
from ecgdl.processing.events import nearest_events
from ecgdl.processing.noise import noise_gain

STEPS, BATCH = 10_000, 32

_FRAME_MIDDLES = frame_middles(np.arange(SAMPLES // FRAME))
_NEAR, _FAR = 0.048 * FS, 0.088 * FS  # a frame between these distances from a peak is taught nothing
_SNR_DB = (-6, 18)
_UNREADABLE_DB, _READABLE_DB = -12, -3  # the lead's own signal-to-noise ratio, within a second or so


class Crop(NamedTuple):
    """One example, or with a leading axis a batch. Targets are for each frame, and negative where unknown.

    Attributes:
        signal: Scaled, shaped (2, samples).
        readable: Shaped (2, frames).
    """

    signal: np.ndarray
    beat: np.ndarray
    offset: np.ndarray
    ventricular: np.ndarray
    fibrillation: np.ndarray
    readable: np.ndarray


class Crops:
    """Draws examples from the training records."""

    def __init__(self, records: Sequence[Record], seed: int) -> None:
        self.random, self.noise = np.random.default_rng(seed), TrainingNoise()
        twelve_leads = [record for record in records if record.database in TWELVE_LEADS]
        handheld = [record for record in records if record.database == "cinc2017"]
        shares_and_pools = [
            (0.52, [record for record in records if record.database in HOLTERS]),
            (0.27, twelve_leads),
            (0.06, [record for record in twelve_leads if (record.allowed == VEB).any()]),
            (0.03, [record for record in twelve_leads if record.fibrillation[0]]),
            (0.05, [record for record in handheld if record.fibrillation[0]]),
            (0.07, [record for record in handheld if not record.fibrillation[0]]),
        ]
        self._shares, self._pools = zip(*shares_and_pools, strict=True)

    def batches(self) -> Iterator[Crop]:
        while True:
            pools = (self._pools[index] for index in self.random.choice(len(self._pools), BATCH, p=self._shares))
            crops = [self.crop(pool[self.random.integers(len(pool))]) for pool in pools]
            yield Crop(*(np.stack(field).astype(np.float32) for field in zip(*crops, strict=True)))

    def crop(self, record: Record) -> Crop:
        random = self.random
        # Now and then as fast as a child's heart.
        pace = np.exp(random.uniform(0.2, 0.6) if random.random() < 0.1 else random.uniform(-0.2, 0.2))
        pace = min(pace, (len(record.signal_mv) - 5) / SAMPLES)
        start = self._start(record, pace * SAMPLES)
        stretch = record.signal_mv[int(start) - 1 : int(start + pace * SAMPLES) + 4]
        clean = _played(self._two_leads(stretch.T), 1 + start % 1, pace)
        beats = beats_near_crop(record, start, pace)
        heights, has_pause = _heights(clean), False
        if len(beats.peaks) > 3:
            if (beats.allowed == VEB).any() and random.random() < 0.15:
                beats = with_tachycardia(random, clean, beats)
                heights = _heights(clean)
            elif has_pause := random.random() < 0.08:
                beats = with_pause(random, clean, beats)

        noisy, is_on = self._spoilt(clean, heights)
        noise_power = np.stack([_smoothed(lead**2) for lead in noisy - clean * is_on])
        snr_db = 10 * np.log10(heights[:, None] ** 2 / 8 / (noise_power + 1e-9))
        frame_is_on = is_on[:, FRAME // 2 :: FRAME] & (clean.std(axis=1, keepdims=True) > 0.005)
        readable = np.where(snr_db > _READABLE_DB, 1, UNKNOWN) * (frame_is_on & (snr_db > _UNREADABLE_DB))
        if record.database == "cinc2017":  # its own noise is often heavy, and is not marked
            readable[readable == 1] = UNKNOWN

        # In use, the height is that of a whole minute, which may be clean or noisy.
        sizes = heights if has_pause or random.random() < 0.4 else _heights(noisy)
        sizes = np.maximum(sizes * np.exp(random.normal(0, 0.25, 2)), LEAST_HEIGHT_MV)
        signal = scaled(noisy, sizes[:, None])
        if random.random() < 0.25:  # a recording of one lead
            signal[1], readable[1], frame_is_on[1] = signal[0], readable[0], frame_is_on[0]
        beat, offset, ventricular, fibrillation = _targets(record, beats)
        is_off = ~frame_is_on.any(axis=0)
        beat[is_off], ventricular[is_off], fibrillation[is_off] = 0, UNKNOWN, UNKNOWN
        return Crop(signal, beat, offset, ventricular, fibrillation, readable)

    def _start(self, record: Record, length: float) -> float:
        """Anywhere, or for half of the crops of a long record around an ectopic beat."""
        last = len(record.signal_mv) - length - 3
        if record.database in HOLTERS and self.random.random() < 0.5:
            ectopic = record.peaks[record.allowed == self.random.choice([VEB, VEB, SVEB])]
            if len(ectopic) > self.random.integers(10):  # or a record's only such beat would be learnt by heart
                return float(np.clip(self.random.choice(ectopic) - self.random.uniform(0, length), 1, last))
        return self.random.uniform(1, last)

    def _two_leads(self, leads: np.ndarray) -> np.ndarray:
        """Any two, of either polarity. A weighted sum of leads is a lead too, from other electrodes."""
        pair = leads[self.random.permutation(len(leads))[:2] if len(leads) > 1 else [0, 0]]
        if len(leads) > 1 and self.random.random() < 0.4:
            pair = pair + self.random.uniform(-0.8, 0.8, (2, 1)) * pair[::-1]
        return (pair * np.sign(self.random.normal(size=(2, 1)))).astype(np.float32)

    def _spoilt(self, clean: np.ndarray, heights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The leads with noise, and whether each sample still has the heart's signal."""
        random, noise, is_on = self.random, np.zeros_like(clean), np.ones(clean.shape, bool)
        if random.random() < 0.6:
            levels_db = random.uniform(*_SNR_DB) + random.normal(0, 4, 2)
            gains = [noise_gain(height**2 / 8, 1, level) for height, level in zip(heights, levels_db, strict=True)]
            noise += self.noise.draw(random, SAMPLES, 2) * np.array(gains)[:, None] * self._stretch(0.3)
        if random.random() < 0.15:
            lead = random.integers(2)
            noise[lead] += other_noise(random, SAMPLES) * heights[lead] * np.exp(random.uniform(-4.5, -1))
        if random.random() < 0.16:  # an electrode comes off
            is_off = self._stretch(0.5)
            for lead in [[0], [1], [0, 1], [0, 1]][random.integers(4)]:
                is_on[lead] = ~is_off
                junk = other_noise(random, SAMPLES) if random.random() < 0.5 else self.noise.draw(random, SAMPLES, 1)[0]
                size = heights[lead] * np.exp(random.uniform(-3, 0.5)) * (random.random() < 0.8)
                noise[lead] = np.where(is_off, size * junk, noise[lead])
        return clean * is_on + noise, is_on

    def _stretch(self, chance_of_a_part: float) -> np.ndarray:
        """Whether each sample is in a random stretch, which is the whole crop or a part of it."""
        if self.random.random() > chance_of_a_part:
            return np.ones(SAMPLES, bool)
        start = self.random.integers(-SAMPLES // 2, SAMPLES)
        since = np.arange(SAMPLES) - start
        return (since >= 0) & (since < self.random.uniform(0.2, 1) * SAMPLES)


def _played(leads: np.ndarray, start: float, pace: float) -> np.ndarray:
    """A crop of (leads, samples) values from `start` on, at `pace` of their samples for one of its own."""
    at = start + pace * np.arange(SAMPLES)
    first = at.astype(int)
    return sum(leads.take(first + shift, axis=1) * weight for shift, weight in enumerate(cubic_weights(at - first), -1))


def _heights(leads: np.ndarray) -> np.ndarray:
    """As `usual_heights`: the middle one of four stretches of 2 s."""
    return np.maximum(np.sort(np.ptp(leads.reshape(2, 4, -1), axis=2))[:, 2], LEAST_HEIGHT_MV)


def _smoothed(values: np.ndarray) -> np.ndarray:
    """The mean within a second, for each frame."""
    return np.convolve(values.reshape(-1, FRAME).mean(axis=1), np.ones(15) / 15, "same")


def _targets(record: Record, beats: CropBeats) -> tuple[np.ndarray, ...]:
    unknown = np.full(len(_FRAME_MIDDLES), float(UNKNOWN))
    if not len(beats.peaks):  # none are known, or this is ventricular flutter
        fibrillation = unknown.copy() if len(record.peaks) else np.full_like(unknown, record.fibrillation[0])
        return unknown.copy(), 0 * unknown, unknown, fibrillation
    peaks = beats.peaks
    nearest = nearest_events(peaks, _FRAME_MIDDLES)
    offset = peaks[nearest] - _FRAME_MIDDLES
    beat = np.where(np.abs(offset) <= _NEAR, 1.0, np.where(np.abs(offset) > _FAR, 0.0, UNKNOWN))
    if record.name == "207":  # its ventricular flutter has no beat marks, and must not be taught as no beats
        beat[np.abs(offset) > 0.8 * FS] = UNKNOWN
    allowed = beats.allowed[nearest]
    ventricular = np.where((beat == 1) & ((allowed == VEB) | (allowed & VEB == 0)), 1.0 * (allowed == VEB), UNKNOWN)
    return beat, offset / FRAME, ventricular, beats.fibrillation[nearest].astype(float)


def _losses(apply: Any, crops: Crop) -> dict[str, Any]:
    joint, of_leads = apply(crops.signal)
    beat, offset, ventricular, fibrillation = jnp.moveaxis(joint, -1, 0)
    is_near = crops.beat == 1
    return {
        "beat": 4 * masked_crossentropy(beat, crops.beat),
        "offset": 0.5 * (is_near * jnp.abs(offset - crops.offset)).sum() / (is_near.sum() + 1),
        "ventricular": masked_crossentropy(ventricular, crops.ventricular),
        "fibrillation": 0.3 * masked_crossentropy(fibrillation, crops.fibrillation),
        "readable": 0.3 * masked_crossentropy(of_leads[..., 1], crops.readable),
    }


def train_detector(records: Sequence[Record], seed: int, steps: int = STEPS) -> Detector:
    trained = Detector()
    use_fast_layers(trained)
    fit(trained, _losses, Crops(records, seed).batches(), steps, rate=6e-3, decay=0.05)
    plain = Detector()
    plain.set_weights(trained.get_weights())
    return plain
