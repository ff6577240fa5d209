"""Synthetic noise records in the layout of nstdb. Each half is a tone of its own, so a spectrum tells its source."""

import numpy as np
import wfdb

FS = 360
# For each kind, the Hz of the first half and of the second.
TONES = {"bw": (2, 4), "em": (7, 19), "ma": (23, 31)}


def write_noise(root, seconds=40, tones=TONES):
    folder = root / "nstdb"
    folder.mkdir(parents=True, exist_ok=True)
    time = np.arange(seconds * FS) / FS
    for kind, (first_hz, second_hz) in tones.items():
        phase = 2 * np.pi * np.where(time < seconds / 2, first_hz, second_hz) * time
        # The channels differ in their size and their offset, neither of which may reach a signal.
        counts = np.column_stack([300 * np.sin(phase) + 50, 900 * np.cos(phase) - 200]).round().astype(np.int16)
        scale = {"fmt": ["212"] * 2, "adc_gain": [200] * 2, "baseline": [0] * 2}
        wfdb.wrsamp(kind, FS, ["mV"] * 2, ["noise1", "noise2"], d_signal=counts, write_dir=str(folder), **scale)
    return root


def share_at(values, fs, hz):
    """The share of the power of (..., samples) values that lies within 1.5 Hz of a frequency."""
    power = np.abs(np.fft.rfft(values * np.hanning(values.shape[-1]))) ** 2
    near = np.abs(np.fft.rfftfreq(values.shape[-1], 1 / fs) - hz) <= 1.5
    return power[..., near].sum() / power.sum()
