"""Telling from the training loss that a network lost what it had learnt."""

import math
from collections.abc import Sequence

_SHARE_LOST = 0.5  # of the fall from the first loss to the lowest
_LEAST_RISE = 0.1  # of the lowest loss, since a loss that hardly fell also wavers


def has_diverged(losses: Sequence[float], kept_epoch: int) -> bool:
    """Whether the loss stopped being a number, or had lost most of its fall by the epoch whose weights are kept.

    Args:
        losses: The training loss of each epoch.
        kept_epoch: Counted from 1.
    """
    if not all(map(math.isfinite, losses)):
        return True
    first, lowest, kept = losses[0], min(losses[:kept_epoch]), losses[kept_epoch - 1]
    fall, rise = first - lowest, kept - lowest
    return rise > _SHARE_LOST * fall and rise > _LEAST_RISE * abs(lowest)
