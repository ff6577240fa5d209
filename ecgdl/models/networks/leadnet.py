"""LeadNet, ecgdl's own network for whole recordings."""

from typing import Any, ClassVar

from ecgdl._support import checks
from ecgdl.models.base import Tensor
from ecgdl.models.network import ONE_CYCLE, Network
from ecgdl.models.networks.ptbxl_layers import batch_norm

_STEM_FILTERS = 48
_STRIDE = 8  # of all layers together
_SHORT_KERNEL, _LONG_KERNEL = 15, 31  # at 25 Hz and 12.5 Hz: about one beat, and a beat with both its neighbours


class LeadNet(Network):
    """Gated blocks with long depthwise kernels, for recordings of any leads and length.

    Args:
        fs: The rate of its input in Hz; 100 by default.
        width: The channels of the blocks at an eighth of that rate. Those at a quarter have half as many.
        depth: The number of blocks at an eighth of that rate.
        dropout: The share of channels that each block drops in training. The pooled features drop twice as many.
    """

    name = "leadnet"
    title = "LeadNet"
    fs = 100
    # A mapping, since a `Training` would check Muon's settings whenever this module is imported.
    recipe: ClassVar[dict[str, Any]] = {
        **ONE_CYCLE,
        "optimizer": {"name": "muon", "exclude_layers": ["logits"]},
        "learning_rate": 5e-3,
        "weight_decay": 0.1,
        "prior_bias": True,
    }

    def __init__(self, fs: float | None = None, *, width: int = 128, depth: int = 3, dropout: float = 0.15) -> None:
        super().__init__(fs)
        checks.whole_number("width", width, 2, 4096)
        checks.whole_number("depth", depth, most=64)
        checks.number("dropout", dropout, 0, 0.45)
        self.width = width
        self.depth = depth
        self.dropout = dropout

    def features(self, x: Tensor) -> Tensor:
        from keras import layers

        # Three early strides, since on a processor a layer costs what it moves through memory.
        y = _gelu(batch_norm(layers.Conv1D(_STEM_FILTERS, 7, 2, "same", use_bias=False)(x)))
        y = batch_norm(layers.Conv1D(self.width // 2, 4, 2, "same", use_bias=False)(y))
        for _ in range(2):
            y = _gated_block(y, _SHORT_KERNEL, self.dropout)
        y = batch_norm(layers.Conv1D(self.width, 2, 2, "same", use_bias=False)(y))
        for _ in range(self.depth):
            y = _gated_block(y, _LONG_KERNEL, self.dropout)
        y = _gelu(batch_norm(layers.Dense(2 * self.width, use_bias=False)(y)))
        return layers.Dropout(2 * self.dropout)(batch_norm(_pooled(y, x)))


def _gated_block(x: Tensor, kernel: int, dropout: float) -> Tensor:
    """What surrounds a moment, scaled by what happens at that moment, is added to it."""
    from keras import initializers, layers

    # Dense layers, since Muon leaves the three-dimensional kernel of a convolution to Adam.
    def quiet_dense(**options: Any) -> Any:
        return layers.Dense(x.shape[-1], kernel_initializer=initializers.VarianceScaling(0.1), **options)

    around = batch_norm(layers.DepthwiseConv1D(kernel, padding="same", use_bias=False)(x))
    # A gate without bounds would square an artefact's size in every block.
    gate = 1 + quiet_dense(activation="tanh")(x)
    gated = layers.Dense(x.shape[-1], activation="gelu")(around) * gate
    dropped = layers.SpatialDropout1D(dropout)(gated)
    return x + quiet_dense(use_bias=False)(dropped)


def _pooled(y: Tensor, signal: Tensor) -> Tensor:
    """Each channel's mean and maximum, over the times at which `signal` is not the zeros of padding."""
    from keras import layers, ops

    has_signal = ops.sign(ops.max(ops.abs(signal), axis=-1, keepdims=True))
    counts = layers.MaxPooling1D(_STRIDE, padding="same")(has_signal)
    counted = y * counts
    share = ops.maximum(layers.GlobalAveragePooling1D()(counts), 1 / y.shape[1])
    return layers.Concatenate()(
        [layers.GlobalAveragePooling1D()(counted) / share, layers.GlobalMaxPooling1D()(counted)]
    )


def _gelu(x: Tensor) -> Tensor:
    from keras import layers

    return layers.Activation("gelu")(x)
