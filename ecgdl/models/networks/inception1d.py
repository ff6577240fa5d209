"""InceptionTime (Ismail Fawaz et al., 2020), as the PTB-XL benchmark has it."""

from ecgdl.models.base import Tensor
from ecgdl.models.networks.ptbxl_layers import BENCHMARK_CITATION, BenchmarkNetwork, bare_conv, batch_norm, relu

_BRANCH_FILTERS = 32
_KERNELS = (39, 19, 9)


class Inception1d(BenchmarkNetwork):
    """Six modules of parallel convolutions: 516,167 trainable parameters for 12 leads and 71 classes.

    Args:
        fs: The rate of its input in Hz; 100 by default.
        initial_weights: "benchmark", the default, or "glorot". docs/models.md describes both.
    """

    name = "inception1d"
    title = "Inception1d"
    citation = (
        "Ismail Fawaz H et al. InceptionTime: finding AlexNet for time series classification. Data Mining and "
        f"Knowledge Discovery 34, 1936-1962 (2020). As in: {BENCHMARK_CITATION}"
    )

    def features(self, x: Tensor) -> Tensor:
        for _ in range(2):
            three_modules = _module(_module(_module(x)))
            shortcut = batch_norm(bare_conv(x, three_modules.shape[-1], kernel=1))
            x = relu(three_modules + shortcut)
        return self._ecgdl_head(x)


def _module(x: Tensor) -> Tensor:
    from keras import layers

    bottleneck = bare_conv(x, _BRANCH_FILTERS, kernel=1)
    branches = [bare_conv(bottleneck, _BRANCH_FILTERS, kernel) for kernel in _KERNELS]
    pooled = layers.MaxPooling1D(3, strides=1, padding="same")(x)
    branches.append(bare_conv(pooled, _BRANCH_FILTERS, kernel=1))
    return relu(batch_norm(layers.Concatenate()(branches)))
