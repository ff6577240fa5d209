"""The learning rate of each step."""

from collections.abc import Sequence

import numpy as np

from ecgdl.models.training.recipe import Training

# As PyTorch's OneCycleLR has them.
_RISING_SHARE = 0.3
_FIRST_SHARE_OF_PEAK = 1 / 25
_LAST_SHARE_OF_PEAK = _FIRST_SHARE_OF_PEAK / 10_000


def step_rates(training: Training, val_losses: Sequence[float], steps_per_epoch: int) -> np.ndarray:
    """The (steps,) rates of the next epoch, given the validation loss of each earlier one."""
    step = len(val_losses) * steps_per_epoch + np.arange(steps_per_epoch)
    warmup_steps = (training.warmup_epochs or 0) * steps_per_epoch
    if training.schedule == "one-cycle":
        all_steps = training.epochs * steps_per_epoch
        return training.learning_rate * _one_cycle(step, warmup_steps or _RISING_SHARE * all_steps, all_steps)
    rates = np.full(steps_per_epoch, training.rate(val_losses), float)
    if warmup_steps:
        rates *= np.minimum((step + 1) / warmup_steps, 1)
    return rates


def _one_cycle(step: np.ndarray, rising_steps: float, all_steps: int) -> np.ndarray:
    """The share of the peak rate: half a cosine up to the peak, then another down to the last step."""
    peak, last = max(rising_steps - 1, 0), all_steps - 1
    rising = _eased(_FIRST_SHARE_OF_PEAK, 1, step / (peak or 1))
    falling = _eased(1, _LAST_SHARE_OF_PEAK, (step - peak) / (last - peak or 1))
    return np.where(step < peak, rising, falling)


def _eased(start: float, end: float, progress: np.ndarray) -> np.ndarray:
    return end + (start - end) * (1 + np.cos(np.pi * progress)) / 2
