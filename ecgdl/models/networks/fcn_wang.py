"""The fully convolutional network of Wang et al. (2017), as the PTB-XL benchmark has it."""

from ecgdl.models.base import Tensor
from ecgdl.models.networks.ptbxl_layers import BENCHMARK_CITATION, WANG_CITATION, BenchmarkNetwork, conv_norm_relu


class FCNWang(BenchmarkNetwork):
    """Three convolutions without stride or pooling: 318,279 trainable parameters for 12 leads and 71 classes.

    Args:
        fs: The rate of its input in Hz; 100 by default.
        initial_weights: "benchmark", the default, or "glorot". docs/models.md describes both.
    """

    name = "fcn_wang"
    title = "FCN (Wang)"
    citation = f"{WANG_CITATION} As in: {BENCHMARK_CITATION}"
    _ecgdl_spans_two_beats = False

    def features(self, x: Tensor) -> Tensor:
        x = conv_norm_relu(x, filters=128, kernel=8)
        x = conv_norm_relu(x, filters=256, kernel=5)
        x = conv_norm_relu(x, filters=128, kernel=3)
        return self._ecgdl_head(x)
