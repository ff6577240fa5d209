"""One synthetic ECG, at any rate, for tests that write files and read them back."""

from functools import cache

import numpy as np

# The delay after the R peak in seconds, the height in mV and the width in seconds of P, Q, R, S and T.
_WAVES = ((-0.17, 0.12, 0.025), (-0.03, -0.1, 0.01), (0, 1.2, 0.012), (0.03, -0.3, 0.012), (0.25, 0.3, 0.05))


def beat_times_s(seconds):
    beats = np.arange(int(seconds / 0.8))
    return 0.5 + 0.8 * beats + 0.03 * np.sin(beats)


@cache
def ecg_mv(fs, seconds):
    times = np.arange(round(fs * seconds)) / fs
    values = 0.05 * np.sin(1.3 * times) + np.random.default_rng(0).normal(0, 0.01, len(times))
    for beat in beat_times_s(seconds):
        near = slice(*np.searchsorted(times, [beat - 0.5, beat + 0.6]))
        for delay, height, width in _WAVES:
            values[near] += height * np.exp(-(((times[near] - beat - delay) / width) ** 2) / 2)
    values.flags.writeable = False
    return values


def twelve_leads(fs, seconds, start_s=0):
    """By name. They come from the potentials at nine electrodes, which each see the beats a little earlier or later."""
    lead = ecg_mv(fs, seconds + start_s + 1)
    weights = (-0.5, 0.2, 0.6, -0.7, -0.3, 0.4, 1.1, 0.9, 0.7)
    delays = (round(fs * (start_s + 0.008 * (electrode % 4))) for electrode in range(9))
    right, left, foot, *chest = (w * lead[at : at + round(fs * seconds)] for w, at in zip(weights, delays, strict=True))
    limb = {"I": left - right, "II": foot - right, "III": foot - left}
    limb |= {"aVR": right - (left + foot) / 2, "aVL": left - (right + foot) / 2, "aVF": foot - (right + left) / 2}
    return limb | {f"V{number}": each - (right + left + foot) / 3 for number, each in enumerate(chest, 1)}
