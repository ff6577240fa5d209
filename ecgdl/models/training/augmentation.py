"""Random changes to training segments that leave their class as it is."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ecgdl._support import checks
from ecgdl.context.series import rescale
from ecgdl.errors import InputError, unknown
from ecgdl.models.inputs import Batch, Inputs
from ecgdl.models.training import recorded_noise
from ecgdl.models.training.recorded_noise import RecordedNoise

# What `augment: true` stands for, and the most that makes sense of each.
USUAL = {"amplitude": 0.2, "noise": 0.1, "wander": 0.3, "stretch": 0.15, "shift_s": 0.02, "polarity": 0.5}
_MOST = {
    "amplitude": 10.0,
    "noise": 10.0,
    "wander": 10.0,
    "stretch": 1.0,
    "shift_s": 60.0,
    "polarity": 1.0,
    "drop_leads": 1.0,
}
_WANDER_HZ = (0.05, 0.7)


def checked_amounts(augment: Mapping[str, Any] | bool | None) -> dict[str, Any] | None:
    """The amount of each change that is switched on, or None if there is none."""
    if not isinstance(augment, Mapping | bool | None):
        raise InputError(f"augment is true, or amounts such as {{noise: 0.1, polarity: 0.5}}. Received {augment!r}.")
    given = USUAL if augment is True else augment or {}
    amounts = {str(name).strip().lower().replace("-", "_"): amount for name, amount in given.items()}
    recorded = recorded_noise.checked_settings(amounts.pop(recorded_noise.KEY, None))
    for name, amount in amounts.items():
        if name not in _MOST:
            raise InputError(f"augment: {unknown('change', name, [*_MOST, recorded_noise.KEY])}")
        checks.number(f"augment: {name}", amount, 0, _MOST[name])
    checked: dict[str, Any] = {name: amounts[name] for name in _MOST if amounts.get(name)}
    if recorded:
        checked[recorded_noise.KEY] = recorded
    return checked or None


def augmented(
    inputs: Inputs,
    indices: np.ndarray,
    amounts: Mapping[str, Any],
    random: np.random.Generator,
    noise: RecordedNoise | None = None,
) -> Batch:
    """`inputs.network_batch(indices)`, with each segment changed at random, and its context changed to match."""
    count, length = len(indices), inputs.length[indices]

    def draw(name: str) -> np.ndarray:
        return random.uniform(-1, 1, count).astype(np.float32) * np.float32(amounts.get(name, 0))

    def factor(name: str) -> np.ndarray:
        return np.float32(1 + amounts.get(name, 0)) ** random.uniform(-1, 1, count).astype(np.float32)

    stretch, shift, gain = factor("stretch"), draw("shift_s") * np.float32(inputs.fs), factor("amplitude")
    signed = np.where(random.random(count) < amounts.get("polarity", 0), -gain, gain)[:, None, None]
    signal = inputs.signal_mv(indices)
    dominant, series = inputs.context_mv(indices) if inputs.beats else (None, None)
    if "stretch" in amounts or "shift_s" in amounts:
        signal = _warped(signal, length, stretch, shift)
        if dominant is not None:
            dominant = _warped(dominant, np.full(count, dominant.shape[1]), stretch, shift)
    if "noise" in amounts or "wander" in amounts:
        _disturb(signal, length, np.abs(draw("noise")), draw("wander"), inputs.fs, random)
    if settings := recorded_noise.settings_in(amounts):
        if noise is None:
            raise InputError(
                "recorded_noise needs the noise that an experiment with this recipe puts into `FitSetup.noise`. "
                "Set it in the experiment's `training`, and let a `fit` of your own pass its `setup` on."
            )
        noise.add(signal, inputs.record[indices], length, settings, random)

    # Standardising would undo a gain, so the gain comes last.
    signal, dominant = inputs.scaled(signal, length, dominant)
    if "drop_leads" in amounts:
        signed = signed * _kept_leads(count, len(inputs.leads), amounts["drop_leads"], random)
    signal *= signed
    if dominant is None or series is None:
        return signal
    rescale(series, stretch, gain)
    return [signal, dominant * signed, series]


def _kept_leads(count: int, leads: int, most: float, random: np.random.Generator) -> np.ndarray:
    """Which leads each segment keeps, shaped (count, 1, leads). Each goes with a chance of up to `most`; one stays."""
    luck = random.random((count, 1, leads))
    return (luck >= random.uniform(0, most, (count, 1, 1))) | (luck == luck.max(axis=2, keepdims=True))


def _warped(signal: np.ndarray, length: np.ndarray, stretch: np.ndarray, shift: np.ndarray) -> np.ndarray:
    """About the middle. The ends repeat: samples beyond them may belong to a test segment."""
    count, samples, leads = signal.shape
    steps, last = np.arange(samples, dtype=np.float32), (length - 1).astype(np.float32)[:, None]
    # Most steps work in place, which takes a third less time than making new arrays.
    at = steps - last / 2
    at -= shift[:, None]
    at /= stretch[:, None]
    at += last / 2
    np.minimum(np.maximum(at, 0, out=at), last, out=at)
    whole = np.floor(at)
    at -= whole
    rows, flat = whole.astype(np.intp), signal.reshape(-1, leads)
    rows += np.arange(count)[:, None] * samples
    warped = flat.take(rows, axis=0, mode="clip")
    rows += 1
    to_next = flat.take(rows, axis=0, mode="clip")
    to_next -= warped
    to_next *= at[..., None]
    warped += to_next
    if (length < samples).any():
        warped *= (steps <= last)[..., None]
    return warped


def _disturb(
    signal: np.ndarray,
    length: np.ndarray,
    noise: np.ndarray,
    wander: np.ndarray,
    fs: float,
    random: np.random.Generator,
) -> None:
    """Add white noise and a slow sine in place, in units of each lead's deviation."""
    count, samples, leads = signal.shape
    steps, n = np.arange(samples, dtype=np.float32)[:, None], length.astype(np.float32)[:, None]
    variance = np.einsum("nsl,nsl->nl", signal, signal) / n - (np.einsum("nsl->nl", signal) / n) ** 2
    speed = (2 * np.pi / fs * random.uniform(*_WANDER_HZ, (count, 1, leads))).astype(np.float32)
    phase = random.uniform(0, 2 * np.pi, (count, 1, leads)).astype(np.float32)
    added = speed * steps
    added += phase
    np.sin(added, out=added)
    added *= wander[:, None, None]
    white = random.standard_normal(signal.shape, np.float32)
    white *= noise[:, None, None]
    added += white
    added *= np.sqrt(variance.clip(0))[:, None]
    if (length < samples).any():
        added *= steps < n[:, None]
    signal += added
