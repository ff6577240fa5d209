"""The residual temporal attention network of Gao et al. (2021)."""

from ecgdl.models.base import Tensor
from ecgdl.models.network import BATCH_NORM_MOMENTUM, ONE_CYCLE, Network
from ecgdl.models.training.recipe import Training

# Filters, kernel, pooling, dropout.
_BLOCKS = ((16, 32, 4, 0), (32, 16, 4, 0), (64, 9, 2, 0), (64, 9, 2, 0.6), (128, 3, 2, 0), (128, 3, 2, 0.6))


class RTACNN(Network):
    """Six attention blocks and a dense layer, trained with the EN loss: about 1.4 million parameters.

    Args:
        fs: The rate of its input in Hz; 300 by default.
    """

    name = "rtacnn"
    title = "RTA-CNN"
    citation = (
        "Gao Y, Wang H, Liu Z. An end-to-end atrial fibrillation detection by a novel residual-based temporal "
        "attention convolutional neural network with exponential nonlinearity loss. "
        "Knowledge-Based Systems 212, 106589 (2021)."
    )
    fs = 300
    loss = "en"
    # Its loss lets it give up a rare class, and its batch norms come after dropout.
    recipe = Training(**ONE_CYCLE, learning_rate=1e-3, sampling="sqrt", refit_batch_norm=True)

    def features(self, x: Tensor) -> Tensor:
        from keras import layers

        for filters, kernel, pool, dropout in _BLOCKS:
            x = layers.MaxPooling1D(pool, padding="same")(_rta_block(x, filters, kernel))
            if dropout:
                x = layers.Dropout(dropout)(x)
        x = layers.Dropout(0.7)(layers.Flatten()(x))
        return layers.Dropout(0.7)(layers.Dense(100, activation="relu")(x))


def _rta_block(x: Tensor, filters: int, kernel: int) -> Tensor:
    from keras import layers

    def conv(x: Tensor, kernel: int = kernel, activation: str = "relu") -> Tensor:
        # Batch norm removes any bias.
        x = layers.Conv1D(filters, kernel, padding="same", use_bias=False)(x)
        return layers.Activation(activation)(layers.BatchNormalization(momentum=BATCH_NORM_MOMENTUM)(x))

    entry = conv(x)
    trunk = conv(entry)
    fine = conv(entry)
    coarse = layers.UpSampling1D(2)(conv(layers.MaxPooling1D(2, padding="same")(fine)))
    if fine.shape[1] % 2:
        coarse = layers.Cropping1D((0, 1))(coarse)
    attention = conv(conv(fine + conv(coarse)), kernel=1, activation="sigmoid")
    return conv(trunk * attention + entry)
