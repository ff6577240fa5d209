"""The residual network of Ribeiro et al. (2020)."""

from ecgdl.models.base import Tensor
from ecgdl.models.network import ONE_CYCLE, Network
from ecgdl.models.networks.ptbxl_layers import bare_conv, batch_norm, conv_norm_relu, relu
from ecgdl.models.training.recipe import Training

_KERNEL, _STRIDE, _DROPOUT = 16, 4, 0.2


class Ribeiro(Network):
    """Four residual units with long kernels: 6,421,910 trainable parameters for 4,096 samples, 12 leads and 6 classes.

    Args:
        fs: The rate of its input in Hz; 400 by default.
    """

    name = "ribeiro"
    title = "ResNet (Ribeiro)"
    citation = (
        "Ribeiro AH et al. Automatic diagnosis of the 12-lead ECG using a deep neural network. "
        "Nature Communications 11, 1760 (2020)."
    )
    fs = 400
    recipe = Training(**ONE_CYCLE, learning_rate=1e-3, refit_batch_norm=True)  # its batch norms come after dropout

    def features(self, x: Tensor) -> Tensor:
        from keras import layers

        main = skip = conv_norm_relu(x, 64, _KERNEL)
        for filters in (128, 196, 256, 320):
            main = layers.Dropout(_DROPOUT)(conv_norm_relu(main, filters, _KERNEL))
            main = bare_conv(main, filters, _KERNEL, _STRIDE)
            skip = main + bare_conv(layers.MaxPooling1D(_STRIDE, padding="same")(skip), filters, kernel=1)
            main = layers.Dropout(_DROPOUT)(relu(batch_norm(skip)))
        return layers.Flatten()(main)
