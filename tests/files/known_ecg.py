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
