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
    there_and_back = np.concatenate([noise, noise[::-1]])
    return there_and_back.take(np.cumsum(_is_noisy(fs, samples)), mode="wrap") - noise[0]


def played(noise: np.ndarray, start: np.ndarray | int, samples: int) -> np.ndarray:
    """So many samples of (samples,) noise from each `start` on, shaped (*start.shape, samples).

    At an end it turns round, so there is never a step.
    """
    steps = (np.asarray(start)[..., None] + np.arange(samples)) % (2 * len(noise))
    return noise[np.minimum(steps, 2 * len(noise) - 1 - steps)]


def at_level(
    noise: np.ndarray, start: int, fs: float, samples: int, of_signal: float, snr_db: float, intermittent: bool
) -> np.ndarray:
    """The (samples,) noise to add to a lead whose power is `of_signal`.

    Its level is that of the part that is played, since recorded noise has loud and quiet stretches.

    Args:
        intermittent: Play it for two minutes in every four, and not all the time.
    """
    noisy_samples = int(_is_noisy(fs, samples).sum()) if intermittent else samples
    # One more, since an intermittent noise begins by holding its first value.
    part = played(noise, start, noisy_samples + 1).astype(np.float64)
    of_noise = noise_power(part[1:], fs) if noisy_samples else 0.0
    if not of_noise:
        return np.zeros(samples)
    added = half_the_time(part, fs, samples) if intermittent else part[1:] - part[1:].mean()
    return added * noise_gain(of_signal, of_noise, snr_db)


def _is_noisy(fs: float, samples: int) -> np.ndarray:
    return (np.arange(samples) // round(NOISY_S * fs)) % 2 == 1
