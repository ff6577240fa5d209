"""Noise to train on: the first half of each record of nstdb, and signals with no heart in them."""

import numpy as np
from records import prepared

from ecgdl.datasets.nstdb import NoiseRecords
from ecgdl.inference.holter.leads import FS
from ecgdl.processing.noise import noise_power

# Electrode motion looks most like beats, so it is drawn most often.
_SHARES = {"em": 0.55, "ma": 0.3, "bw": 0.15}


class TrainingNoise:
    """Draws band-passed noise at `FS` Hz. Its power before the filter was 1, so `noise_gain` sets its level."""

    def __init__(self) -> None:
        self._channels = {}
        for half in NoiseRecords().halves(list(_SHARES), "training"):
            noise, fs = half.samples, half.fs
            deviations = np.sqrt([noise_power(channel, fs) for channel in noise.T])
            self._channels[half.kind] = np.ascontiguousarray(prepared(noise / deviations, fs).T)

    def draw(self, random: np.random.Generator, samples: int, leads: int) -> np.ndarray:
        """Shaped (leads, samples). A quarter of an hour is easily learnt by heart, so each draw is warped anew."""
        channels = self._channels[random.choice(list(_SHARES), p=list(_SHARES.values()))]
        length = channels.shape[1]
        pace = np.exp(random.uniform(-0.3, 0.3)) * random.choice([-1, 1])
        at = (random.uniform(0, length) + pace * np.arange(samples)) % (length - 1)
        first = at.astype(int)
        fraction = (at - first).astype(np.float32)
        pair = channels.take(first, axis=1) * (1 - fraction) + channels.take(first + 1, axis=1) * fraction
        # Leads share electrodes, so their noise may be anything from independent to the same.
        angles = random.uniform(0, 2 * np.pi, leads)
        return np.column_stack([np.cos(angles), np.sin(angles)]).astype(np.float32) @ pair


def other_noise(random: np.random.Generator, samples: int) -> np.ndarray:
    """Hiss, hum, sway or the jolts of a loose electrode, with a deviation of 1."""
    time_s, kind = np.arange(samples) / FS, random.choice(4, p=[0.45, 0.15, 0.15, 0.25])
    if kind == 0:
        width = min(random.geometric(0.3), 12)
        noise = np.convolve(random.normal(size=samples), np.hanning(width + 2), "same")
    elif kind == 1:
        noise = np.sin(2 * np.pi * random.uniform(8, 62) * time_s)
    elif kind == 2:
        phase = 2 * np.pi * random.uniform(0.2, 2) * time_s + random.uniform(0, 6)
        noise = np.sin(phase) + random.uniform(0, 0.4) * np.sin(2 * phase + random.uniform(0, 6))
    else:
        steps = random.normal(size=samples) * (random.random(samples) < random.uniform(0.1, 1) / FS)
        # What a zero-phase high-pass filter makes of a step.
        lags_s = np.arange(-FS, FS + 1) / FS
        noise = np.convolve(steps, np.tanh(lags_s / 0.01) * np.exp(-np.abs(lags_s) / 0.15), "same")
    return (noise / (noise.std() + 1e-6)).astype(np.float32)
