"""The layers that the four networks of the PTB-XL benchmark (Strodthoff et al., 2021) share."""

from ecgdl.models.base import Tensor
from ecgdl.models.network import BATCH_NORM_MOMENTUM

BENCHMARK_CITATION = (
    "Strodthoff N, Wagner P, Schaeffter T, Samek W. Deep learning for ECG analysis: benchmarks and insights from "
    "PTB-XL. IEEE Journal of Biomedical and Health Informatics 25(5), 1519-1528 (2021)."
)
WANG_CITATION = (
    "Wang Z, Yan W, Oates T. Time series classification from scratch with deep neural networks: a strong baseline. "
    "International Joint Conference on Neural Networks, 1578-1585 (2017)."
)


def bare_conv(x: Tensor, filters: int, kernel: int, stride: int = 1) -> Tensor:
    """A padded convolution with He-normal weights and no bias."""
    from keras import layers

    return layers.Conv1D(filters, kernel, stride, "same", use_bias=False, kernel_initializer="he_normal")(x)


def batch_norm(x: Tensor, initial_scale: str = "ones") -> Tensor:
    from keras import layers

    return layers.BatchNormalization(momentum=BATCH_NORM_MOMENTUM, gamma_initializer=initial_scale)(x)


def relu(x: Tensor) -> Tensor:
    from keras import layers

    return layers.ReLU()(x)


def conv_norm_relu(x: Tensor, filters: int, kernel: int, stride: int = 1) -> Tensor:
    return relu(batch_norm(bare_conv(x, filters, kernel, stride)))


def head(x: Tensor) -> Tensor:
    """From (batch, length, channels) to (batch, 128), through each channel's maximum and mean over time."""
    from keras import layers

    pooled = layers.Concatenate()([layers.GlobalMaxPooling1D()(x), layers.GlobalAveragePooling1D()(x)])
    hidden = layers.Dense(128, activation="relu")(layers.Dropout(0.25)(batch_norm(pooled)))
    return layers.Dropout(0.5)(batch_norm(hidden))
