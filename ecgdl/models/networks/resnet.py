"""The residual network of Weimann and Conrad (2021), at the size that ECGDL uses."""

from collections.abc import Sequence

from ecgdl._support import checks
from ecgdl.errors import InputError
from ecgdl.models.base import Tensor
from ecgdl.models.network import BATCH_NORM_MOMENTUM, Network
from ecgdl.models.training.recipe import Training


class ResNet(Network):
    """A stem, then stages of residual blocks and global average pooling: about 0.9 million parameters.

    Args:
        fs: The rate of its input in Hz; 250 by default.
        widths: The filters of each stage. Every stage after the first halves the length.
        depths: The blocks of each stage; one each by default. With widths (64, 128, 256, 512) and depths
            (2, 2, 2, 2) it has the size of ResNet-18.
    """

    name = "resnet"
    title = "ResNet"
    citation = (
        "Weimann K, Conrad TOF. Transfer learning for ECG classification. Scientific Reports (2021). "
        "doi:10.1038/s41598-021-84374-8."
    )
    fs = 250
    recipe = Training(learning_rate=1e-3)

    def __init__(
        self,
        fs: float | None = None,
        widths: Sequence[int] = (64, 128, 256, 256),
        depths: Sequence[int] | None = None,
    ) -> None:
        super().__init__(fs)
        self.widths = tuple(widths)
        self.depths = (1,) * len(self.widths) if depths is None else tuple(depths)
        if not self.widths or len(self.widths) != len(self.depths):
            raise InputError(f"resnet needs a depth for each width, but has {self.widths} and {self.depths}.")
        for width, depth in zip(self.widths, self.depths, strict=True):
            checks.whole_number("A width", width, most=8192)
            checks.whole_number("A depth", depth, most=200)

    def features(self, x: Tensor) -> Tensor:
        from keras import layers

        def normalised_conv(x: Tensor, filters: int, kernel: int, stride: int) -> Tensor:
            x = layers.Conv1D(filters, kernel, stride, "same", use_bias=False, kernel_initializer="he_normal")(x)
            return layers.BatchNormalization(momentum=BATCH_NORM_MOMENTUM)(x)

        x = layers.ReLU()(normalised_conv(x, 64, 7, 2))
        x = layers.MaxPooling1D(3, 2, "same")(x)
        for stage, (filters, depth) in enumerate(zip(self.widths, self.depths, strict=True)):
            for block in range(depth):
                stride = 2 if stage > 0 and block == 0 else 1
                shortcut = normalised_conv(x, filters, 1, stride) if block == 0 else x
                x = layers.Dropout(0.1)(layers.ReLU()(normalised_conv(x, filters, 3, stride)))
                x = layers.ReLU()(normalised_conv(x, filters, 3, 1) + shortcut)
        return layers.GlobalAveragePooling1D()(x)
