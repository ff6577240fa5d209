"""The ResNet-101 with the changes of He et al. (2019), as the PTB-XL benchmark has it."""

from ecgdl.models.base import Tensor
from ecgdl.models.networks.ptbxl_layers import (
    BENCHMARK_CITATION,
    BENCHMARK_START,
    BenchmarkNetwork,
    bare_conv,
    batch_norm,
    conv_norm_relu,
    relu,
)

_NARROW, _WIDE = 64, 256  # the filters inside a bottleneck, and between two
_BLOCKS_OF_STAGES = (3, 4, 23, 3)


class XResNet1d101(BenchmarkNetwork):
    """A stem and 33 bottlenecks of one width: 1,880,775 trainable parameters for 12 leads and 71 classes.

    Args:
        fs: The rate of its input in Hz; 100 by default.
        initial_weights: "benchmark", the default, or "glorot". docs/models.md describes both.
    """

    name = "xresnet1d101"
    title = "XResNet1d101"
    citation = (
        "He T et al. Bag of tricks for image classification with convolutional neural networks. IEEE Conference on "
        f"Computer Vision and Pattern Recognition, 558-567 (2019). As in: {BENCHMARK_CITATION}"
    )

    def features(self, x: Tensor) -> Tensor:
        from keras import layers

        x = conv_norm_relu(x, filters=32, kernel=5, stride=2)
        x = conv_norm_relu(x, filters=32, kernel=5)
        x = conv_norm_relu(x, filters=64, kernel=5)
        x = layers.MaxPooling1D(3, strides=2, padding="same")(x)
        # With a scale of zero, each block starts as its shortcut, as in He et al. The benchmark's code undoes that.
        last_scale = "ones" if self.initial_weights == BENCHMARK_START else "zeros"
        for stage, blocks in enumerate(_BLOCKS_OF_STAGES):
            for block in range(blocks):
                halves_length = stage > 0 and block == 0
                x = _bottleneck(x, stride=2 if halves_length else 1, last_scale=last_scale)
        return self._ecgdl_head(x)


def _bottleneck(x: Tensor, stride: int, last_scale: str) -> Tensor:
    from keras import layers

    shortcut = x if stride == 1 else layers.AveragePooling1D(stride, padding="same")(x)
    if x.shape[-1] != _WIDE:
        shortcut = batch_norm(bare_conv(shortcut, _WIDE, kernel=1))
    x = conv_norm_relu(x, _NARROW, kernel=1)
    x = conv_norm_relu(x, _NARROW, kernel=5, stride=stride)
    x = batch_norm(bare_conv(x, _WIDE, kernel=1), initial_scale=last_scale)
    return relu(x + shortcut)
