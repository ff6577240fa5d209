"""The residual network of Hannun et al. (2019)."""

from ecgdl.models.base import Tensor
from ecgdl.models.network import ONE_CYCLE, Network
from ecgdl.models.networks.ptbxl_layers import batch_norm, relu
from ecgdl.models.training.recipe import Training

_FIRST_FILTERS, _KERNEL, _BLOCKS, _DROPOUT = 32, 16, 16, 0.2


class Hannun(Network):
    """Sixteen residual blocks with long kernels: 10,466,148 trainable parameters for one lead and 4 classes.

    The original answers once for every 256 samples. This one takes the mean of those answers' logits.

    Args:
        fs: The rate of its input in Hz; 200 by default.
    """

    name = "hannun"
    title = "ResNet (Hannun)"
    citation = (
        "Hannun AY et al. Cardiologist-level arrhythmia detection and classification in ambulatory electrocardiograms "
        "using a deep neural network. Nature Medicine 25, 65-69 (2019)."
    )
    fs = 200
    recipe = Training(**ONE_CYCLE, learning_rate=1e-3, refit_batch_norm=True)  # its batch norms come after dropout

    def features(self, x: Tensor) -> Tensor:
        from keras import layers

        x = relu(batch_norm(_conv(x, _FIRST_FILTERS)))
        for block in range(_BLOCKS):
            filters, stride = _FIRST_FILTERS * 2 ** (block // 4), 2 if block % 2 else 1
            main = x if block == 0 else relu(batch_norm(x))
            main = layers.Dropout(_DROPOUT)(relu(batch_norm(_conv(main, filters, stride))))
            x = _conv(main, filters) + _shortcut(x, filters, stride)
        return layers.GlobalAveragePooling1D()(relu(batch_norm(x)))


def _conv(x: Tensor, filters: int, stride: int = 1) -> Tensor:
    from keras import layers

    return layers.Conv1D(filters, _KERNEL, stride, "same", kernel_initializer="he_normal")(x)


def _shortcut(x: Tensor, filters: int, stride: int) -> Tensor:
    """It has no weights: where the width doubles, the new channels are zero."""
    from keras import layers, ops

    if stride > 1:
        x = layers.MaxPooling1D(stride, padding="same")(x)
    return x if x.shape[-1] == filters else layers.Concatenate()([x, ops.zeros_like(x)])
