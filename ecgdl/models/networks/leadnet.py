"""LeadNet, ecgdl's own network for whole recordings."""

from ecgdl._support import checks
from ecgdl.models.base import Tensor
from ecgdl.models.network import BATCH_NORM_MOMENTUM, ONE_CYCLE, Network
from ecgdl.models.training.recipe import Training

_STEM_FILTERS = 48
_SHORT_KERNEL, _LONG_KERNEL = 15, 31  # at 25 Hz and 12.5 Hz: about one beat, and a beat with both its neighbours


class LeadNet(Network):
    """Gated blocks with long depthwise kernels, for recordings of any leads and length.

    Args:
        fs: The rate of its input in Hz; 100 by default.
        width: The channels of the blocks at an eighth of that rate. Those at a quarter have half as many.
        depth: The number of blocks at an eighth of that rate.
        dropout: The share of channels that each block drops in training.
    """

    name = "leadnet"
    title = "LeadNet"
    fs = 100
    recipe = Training(
        **{**ONE_CYCLE, "optimizer": {"name": "muon", "exclude_layers": ["logits"]}, "weight_decay": 0.1},
        learning_rate=5e-3,
        prior_bias=True,
    )

    def __init__(self, fs: float | None = None, *, width: int = 128, depth: int = 3, dropout: float = 0.1) -> None:
        super().__init__(fs)
        self.width = width
        self.depth = depth
        self.dropout = dropout

    def check(self, samples: int, leads: int, multi_label: bool) -> None:
        super().check(samples, leads, multi_label)
        checks.whole_number("width", self.width, 2, 4096)
        checks.whole_number("depth", self.depth, most=64)
        checks.number("dropout", self.dropout, 0, 0.9)

    def features(self, x: Tensor) -> Tensor:
        from keras import layers

        x = _gelu(_norm(layers.Conv1D(_STEM_FILTERS, 7, 2, "same", use_bias=False)(x)))
        x = _norm(layers.Conv1D(self.width // 2, 4, 2, "same", use_bias=False)(x))
        for _ in range(2):
            x = _gated_block(x, _SHORT_KERNEL, self.dropout)
        x = _norm(layers.Conv1D(self.width, 2, 2, "same", use_bias=False)(x))
        for _ in range(self.depth):
            x = _gated_block(x, _LONG_KERNEL, self.dropout)
        x = _gelu(_norm(layers.Dense(2 * self.width, use_bias=False)(x)))
        pooled = layers.Concatenate()([layers.GlobalAveragePooling1D()(x), layers.GlobalMaxPooling1D()(x)])
        return layers.Dropout(2 * self.dropout)(_norm(pooled))


def _gated_block(x: Tensor, kernel: int, dropout: float) -> Tensor:
    from keras import layers

    width = x.shape[-1]
    around = _norm(layers.DepthwiseConv1D(kernel, padding="same", use_bias=False)(x))
    gated = layers.Dense(width, activation="gelu")(around) * layers.Dense(
        width, bias_initializer="ones", kernel_initializer=_small()
    )(x)
    return x + layers.Dense(width, use_bias=False, kernel_initializer=_small())(layers.SpatialDropout1D(dropout)(gated))


def _small() -> Tensor:
    from keras import initializers

    return initializers.VarianceScaling(0.1)


def _norm(x: Tensor) -> Tensor:
    from keras import layers

    return layers.BatchNormalization(momentum=BATCH_NORM_MOMENTUM)(x)


def _gelu(x: Tensor) -> Tensor:
    from keras import layers

    return layers.Activation("gelu")(x)
