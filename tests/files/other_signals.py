"""Synthetic signals that are recorded beside an ECG, and are none. Each takes times in seconds and a generator."""

import numpy as np
from scipy import signal


def _coloured_noise(times, rng, slope):
    spectrum = np.fft.rfft(rng.normal(size=len(times)))
    frequencies = np.maximum(np.fft.rfftfreq(len(times), times[1]), 0.3)
    values = np.fft.irfft(spectrum / frequencies**slope, len(times))
    return values / values.std()


def _noise_in_band(times, rng, low_hz, high_hz):
    fs = 1 / times[1]
    band = signal.butter(2, [low_hz, min(high_hz, 0.45 * fs)], "bandpass", fs=fs, output="sos")
    values = signal.sosfilt(band, rng.normal(size=len(times)))
    return values / values.std()


def _at_beats(times, rng, wave):
    """`wave` of the time since each heartbeat, summed."""
    beats = np.cumsum(rng.uniform(0.5, 1.1) * rng.normal(1, 0.03, 2 * int(times[-1]) + 10)) - 2
    return sum(wave(np.maximum(times - beat, 0)) for beat in beats)


def _pulse(rise_s):
    def wave(since):
        first = (since / rise_s) ** 3 * np.exp(3 - 3 * since / rise_s)
        return first + 0.3 * np.exp(-(((since - 0.4) / 0.08) ** 2))

    return wave


def eeg(times, rng):
    alpha = rng.uniform(0, 2) * _noise_in_band(times, rng, 8, 12)
    return _coloured_noise(times, rng, rng.uniform(0.5, 1.2)) + alpha


def eeg_with_blinks(times, rng):
    blinks = rng.uniform(0, times[-1], int(times[-1] / 3))
    return eeg(times, rng) + sum(10 * np.exp(-(((times - blink) / 0.1) ** 2)) for blink in blinks)


def emg(times, rng):
    is_tense = np.sin(2 * np.pi * rng.uniform(0.1, 0.5) * times) > 0.3
    return _noise_in_band(times, rng, 20, 200) * (0.1 + is_tense)


def ppg(times, rng):
    pulses = _at_beats(times, rng, _pulse(rng.uniform(0.12, 0.2)))
    return pulses + 0.2 * np.sin(1.5 * times) + rng.normal(0, rng.uniform(0.002, 0.03), len(times))


def pressure(times, rng):
    return 75 + 45 * _at_beats(times, rng, _pulse(rng.uniform(0.09, 0.14))) + rng.normal(0, 0.2, len(times))


def breathing(times, rng):
    return np.sin(2 * np.pi * rng.uniform(0.15, 0.5) * times) + rng.normal(0, rng.uniform(0.001, 0.05), len(times))


def square_wave(times, rng):
    wave = signal.square(2 * np.pi * rng.uniform(0.5, 2) * times, rng.uniform(0.1, 0.5))
    return wave + rng.normal(0, rng.choice([0, 0.01, 0.05]), len(times))


def filtered_square_wave(times, rng):
    """A calibration signal that went through an amplifier's filters."""
    fs = 1 / times[1]
    band = signal.butter(1, [rng.uniform(0.05, 0.5), 40], "bandpass", fs=fs, output="sos")
    return signal.sosfilt(band, signal.square(2 * np.pi * rng.uniform(0.5, 2) * times))


def counter(times, rng):
    return (np.arange(len(times)) // rng.choice([1, 1, 3, 73]) % rng.choice([16, 128, 256, 65_536])).astype(float)


def clock(times, rng):
    return 1000 * times + rng.uniform(0, 3, len(times))


def status_word(times, rng):
    return rng.choice([128.0, 129.0, 192.0, 0.0], len(times) // 40 + 1, p=[0.7, 0.1, 0.1, 0.1]).repeat(40)[: len(times)]


def mains_hum(times, rng):
    return np.sin(2 * np.pi * rng.choice([49.98, 60.02]) * times) + rng.normal(0, 0.05, len(times))


def white_noise(times, rng):
    return rng.normal(size=len(times))


OTHER_SIGNALS = {
    "EEG": eeg,
    "EEG with blinks": eeg_with_blinks,
    "EMG": emg,
    "PPG": ppg,
    "arterial pressure": pressure,
    "breathing": breathing,
    "square wave": square_wave,
    "filtered square wave": filtered_square_wave,
    "counter": counter,
    "clock": clock,
    "status word": status_word,
    "mains hum": mains_hum,
    "white noise": white_noise,
}
