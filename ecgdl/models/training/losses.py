"""Losses for each segment, from (batch, classes) targets and logits."""

from keras import ops

from ecgdl.models.base import Tensor

_EN_POWER = 0.3
_EN_CLIP = 1e-7


def segment_losses(name: str, multi_label: bool, targets: Tensor, logits: Tensor, weights: Tensor) -> Tensor:
    """The (batch,) losses under (classes,) weights.

    A weight scales a whole segment of its class, or in a multi-label task, that class's positive term.
    """
    logits = ops.cast(logits, "float32")
    if name == "en":
        # The gradient is unbounded as a prediction becomes exact, hence the clip and float32.
        p = ops.clip(probabilities(logits, multi_label), _EN_CLIP, 1 - _EN_CLIP)
        present, absent = ops.power(-ops.log(p), _EN_POWER), ops.power(-ops.log1p(-p), _EN_POWER)
    elif multi_label:
        present, absent = ops.softplus(-logits), ops.softplus(logits)
    else:
        return -ops.sum(targets * weights * ops.log_softmax(logits), axis=-1)
    if multi_label:
        return ops.mean(targets * weights * present + (1 - targets) * absent, axis=-1)
    return ops.mean(targets * present + (1 - targets) * absent, axis=-1) * ops.sum(targets * weights, axis=-1)


def probabilities(logits: Tensor, multi_label: bool) -> Tensor:
    """What the network's last layer computes."""
    logits = ops.cast(logits, "float32")
    return ops.sigmoid(logits) if multi_label else ops.softmax(logits)
