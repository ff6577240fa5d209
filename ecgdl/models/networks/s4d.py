"""The diagonal state-space network of Gu et al. (2022), as Mehari and Strodthoff (2023) use its kind for ECG."""

from ecgdl._support import checks
from ecgdl.models.base import Tensor
from ecgdl.models.network import Network
from ecgdl.models.networks.state_space import long_convolution, new_systems
from ecgdl.models.training.recipe import Training

_DROPOUT = 0.2


class S4D(Network):
    """State-space blocks that see the whole segment: 2,201,671 parameters for 12 leads and 71 classes.

    Args:
        fs: The rate of its input in Hz; 100 by default.
        width: The channels of each block.
        depth: The number of blocks.
    """

    name = "s4d"
    title = "S4D"
    citation = (
        "Gu A, Gupta A, Goel K, Ré C. On the parameterization and initialization of diagonal state space models. "
        "Advances in Neural Information Processing Systems 35 (2022)."
    )
    fs = 100
    recipe = Training(epochs=100, batch_size=64, optimizer="adamw", learning_rate=1e-3, weight_decay=1e-3)

    def __init__(self, fs: float | None = None, *, width: int = 512, depth: int = 4) -> None:
        super().__init__(fs)
        checks.whole_number("width", width, most=8192)
        checks.whole_number("depth", depth, most=200)
        self.width = width
        self.depth = depth

    def features(self, x: Tensor) -> Tensor:
        from keras import layers

        x = layers.Conv1D(self.width, 1, kernel_initializer="he_normal")(x)
        for block in range(self.depth):
            x = _block(x, f"block_{block}")
        return layers.GlobalAveragePooling1D()(x)


def _block(x: Tensor, name: str) -> Tensor:
    from keras import layers, ops

    width = x.shape[-1]
    by_channel = long_convolution(ops.transpose(x, (2, 1, 0)), new_systems(x, name))
    by_channel = layers.Dropout(_DROPOUT, noise_shape=(width, 1, None))(layers.Activation("gelu")(by_channel))
    y = ops.transpose(by_channel, (2, 1, 0))
    # The two halves of a dense layer with a gated linear unit.
    gated = layers.Conv1D(width, 1)(y) * layers.Conv1D(width, 1, activation="sigmoid")(y)
    return layers.LayerNormalization(epsilon=1e-5)(x + layers.SpatialDropout1D(_DROPOUT)(gated))
