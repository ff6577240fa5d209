"""The CNN of Acharya et al. (2017)."""

from ecgdl.errors import InputError
from ecgdl.models.base import Tensor
from ecgdl.models.network import Network
from ecgdl.models.training.recipe import Training

_MIN_SAMPLES = 28  # what three unpadded convolutions and poolings reduce to one sample


class CNN(Network):
    """Three convolutions with pooling, then two dense layers: 19,163 parameters for 259 samples and 3 classes.

    Args:
        fs: The rate of its input in Hz; 360 by default.
    """

    name = "cnn"
    title = "CNN"
    citation = (
        "Acharya UR et al. A deep convolutional neural network model to classify heartbeats. "
        "Computers in Biology and Medicine 89, 389-396 (2017)."
    )
    fs = 360
    recipe = Training(learning_rate=1e-3)

    def check(self, samples: int, leads: int, multi_label: bool) -> None:
        super().check(samples, leads, multi_label)
        if samples < _MIN_SAMPLES:
            raise InputError(
                f"{self.name} needs segments of at least {_MIN_SAMPLES} samples, and these have {samples}. "
                "Use longer segments or a higher fs."
            )

    def features(self, x: Tensor) -> Tensor:
        from keras import layers

        for filters, kernel in ((5, 3), (10, 4), (20, 4)):
            x = layers.Conv1D(filters, kernel)(x)
            x = layers.MaxPooling1D(2)(layers.LeakyReLU(0.3)(x))
        x = layers.Flatten()(x)
        for units in (30, 20):
            x = layers.LeakyReLU(0.3)(layers.Dense(units)(x))
        return x
