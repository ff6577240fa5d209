"""The residual network of Wang et al. (2017), as the PTB-XL benchmark has it."""

from ecgdl.models.base import Tensor
from ecgdl.models.networks.ptbxl_layers import (
    BENCHMARK_CITATION,
    WANG_CITATION,
    BenchmarkNetwork,
    bare_conv,
    batch_norm,
    conv_norm_relu,
    relu,
)

_FILTERS = 128


class ResNet1dWang(BenchmarkNetwork):
    """A stem and three residual blocks: 481,863 trainable parameters for 12 leads and 71 classes.

    Args:
        fs: The rate of its input in Hz; 100 by default.
        initial_weights: "benchmark", the default, or "glorot". docs/models.md describes both.
    """

    name = "resnet1d_wang"
    title = "ResNet1d (Wang)"
    citation = f"{WANG_CITATION} As in: {BENCHMARK_CITATION}"
    _ecgdl_spans_two_beats = False

    def features(self, x: Tensor) -> Tensor:
        x = conv_norm_relu(x, _FILTERS, kernel=7)
        for stride in (1, 2, 2):
            x = _residual_block(x, stride)
        return self._ecgdl_head(x)


def _residual_block(x: Tensor, stride: int) -> Tensor:
    shortcut = x if stride == 1 else batch_norm(bare_conv(x, _FILTERS, kernel=1, stride=stride))
    x = conv_norm_relu(x, _FILTERS, kernel=5, stride=stride)
    x = batch_norm(bare_conv(x, _FILTERS, kernel=3))
    return relu(x + shortcut)
