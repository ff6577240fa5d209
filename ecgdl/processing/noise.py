"""Adding recorded noise to an ECG at a stated level, as in the noise stress test of Moody, Muldrow and Mark (1984)."""

import numpy as np

from ecgdl.processing.qrs import around

NOISY_S = 120.0  # the customary test has this much noise, after as much without
_QRS_REACH_S = 0.05


def signal_power(lead_mv: np.ndarray, fs: float, peaks: np.ndarray) -> float:
    """In mV squared: the square of a typical QRS's height from peak to peak, over 8.

    Args:
        lead_mv: Shaped (samples,).
        peaks: The samples of its normal beats.
    """
    heights = np.ptp(around(lead_mv, peaks, round(_QRS_REACH_S * fs)), axis=1)
    return float(np.nanmedian(heights)) ** 2 / 8


def noise_power(noise: np.ndarray, fs: float) -> float:
    """The mean variance within seconds of (samples,) values. So slow wander counts for little."""
    second = min(round(fs), len(noise))
    return float(noise[: len(noise) // second * second].reshape(-1, second).var(axis=1).mean())


def noise_gain(of_signal: float, of_noise: float, snr_db: float) -> float:
    """The factor that brings a noise to this signal-to-noise ratio, given the two powers."""
    return float(np.sqrt(of_signal / of_noise / 10 ** (snr_db / 10)))


def half_the_time(noise: np.ndarray, fs: float, samples: int) -> np.ndarray:
    """So many samples that are quiet for two minutes, play `noise` for the next two, and so on.

    The noise goes on where it stopped, and plays backwards once it has run out. In between, its last value is held,
    so there is never a step.
    """
    is_noisy = (np.arange(samples) // round(NOISY_S * fs)) % 2 == 1
    there_and_back = np.concatenate([noise, noise[::-1]])
    return there_and_back.take(np.cumsum(is_noisy), mode="wrap") - noise[0]
