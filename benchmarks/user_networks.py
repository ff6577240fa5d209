"""Networks of the kinds that users bring, in plain Keras and with no thought for ecgdl's kernels."""

import keras
import numpy as np
from keras import KerasTensor, layers, ops

from ecgdl.models import Network


class UserNetwork(Network):
    fs = 100


class Depthwise(UserNetwork):
    """Depthwise convolutions, layer norm and GELU, as in ConvNeXt."""

    name = "depthwise"

    def features(self, x: KerasTensor) -> KerasTensor:
        for width in (32, 64, 96):
            x = layers.LayerNormalization()(layers.Conv1D(width, 4, strides=2, padding="same")(x))
            for _ in range(2):
                y = layers.LayerNormalization()(layers.DepthwiseConv1D(7, padding="same")(x))
                x = x + layers.Dense(width)(layers.Dense(2 * width, activation="gelu")(y))
        return layers.GlobalAveragePooling1D()(x)


class Grouped(UserNetwork):
    """Grouped convolutions with squeeze and excitation, as in RegNet."""

    name = "grouped"

    def features(self, x: KerasTensor) -> KerasTensor:
        x = convolved(x, 32, 7, strides=2)
        for width in (32, 64, 64, 128):
            stride = 1 if width == x.shape[-1] else 2
            y = convolved(convolved(x, width, 1), width, 5, strides=stride, groups=width // 16)
            squeezed = layers.Dense(width // 4, activation="relu")(layers.GlobalAveragePooling1D()(y))
            gate = layers.Reshape((1, width))(layers.Dense(width, activation="sigmoid")(squeezed))
            y = layers.BatchNormalization()(layers.Conv1D(width, 1)(layers.Multiply()([y, gate])))
            x = layers.ReLU()(y + (x if stride == 1 else layers.Conv1D(width, 1, strides=stride)(x)))
        return layers.GlobalAveragePooling1D()(x)


class Dilated(UserNetwork):
    """Dilated causal convolutions, as in a temporal convolutional network."""

    name = "dilated"

    def features(self, x: KerasTensor) -> KerasTensor:
        x = layers.Conv1D(32, 1)(x)
        for dilation in (1, 2, 4, 8, 16):
            y = x
            for _ in range(2):
                y = layers.Conv1D(32, 3, padding="causal", dilation_rate=dilation, activation="relu")(y)
                y = layers.SpatialDropout1D(0.1)(y)
            x = layers.Add()([x, y])
        return layers.GlobalAveragePooling1D()(x)


class Transformer(UserNetwork):
    """Two blocks of self-attention over patches of five samples."""

    name = "transformer"

    def features(self, x: KerasTensor) -> KerasTensor:
        x = layers.Conv1D(64, 5, strides=5)(x)
        x = x + np.sin(np.arange(x.shape[1])[:, None] / np.geomspace(1, 1000, 64)).astype("float32")
        for _ in range(2):
            y = layers.LayerNormalization()(x)
            x = x + layers.Dropout(0.1)(layers.MultiHeadAttention(4, 16)(y, y))
            y = layers.Dense(128, activation="gelu")(layers.LayerNormalization()(x))
            x = x + layers.Dropout(0.1)(layers.Dense(64)(y))
        return layers.GlobalAveragePooling1D()(layers.LayerNormalization()(x))


class Recurrent(UserNetwork):
    """Convolutions and a bidirectional LSTM."""

    name = "recurrent"

    def features(self, x: KerasTensor) -> KerasTensor:
        for width in (32, 64):
            x = layers.MaxPooling1D(2)(convolved(x, width, 7))
        return layers.Bidirectional(layers.LSTM(64))(x)


@keras.saving.register_keras_serializable("benchmarks")
class DiagonalStates(layers.Layer):
    """The state-space layer of S4D: each channel is convolved, by FFT, with a sum of damped waves."""

    def build(self, shape: tuple[int, ...]) -> None:
        self.log_decay = self.add_weight((shape[-1], 8, 1), keras.initializers.RandomUniform(-4, -1))
        self.frequency = self.add_weight((shape[-1], 8, 1), keras.initializers.RandomUniform(0, 1))
        self.height = self.add_weight((shape[-1], 8, 1), "random_normal")

    def call(self, x: KerasTensor) -> KerasTensor:
        length = x.shape[1]
        time = ops.arange(length, dtype="float32")
        waves = self.height * ops.exp(-ops.exp(self.log_decay) * time) * ops.cos(self.frequency * time)
        a, b = ops.rfft(ops.transpose(x, (0, 2, 1)), 2 * length)
        c, d = ops.rfft(ops.sum(waves, axis=1), 2 * length)
        y = ops.irfft((a * c - b * d, a * d + b * c), 2 * length)
        return x + ops.transpose(y[..., :length], (0, 2, 1))


class StateSpace(UserNetwork):
    """State-space layers with gated outputs."""

    name = "statespace"

    def features(self, x: KerasTensor) -> KerasTensor:
        x = layers.Conv1D(48, 4, strides=2, padding="same")(x)
        for _ in range(3):
            y = layers.Activation("gelu")(DiagonalStates()(layers.LayerNormalization()(x)))
            x = x + layers.Dense(48)(y) * layers.Dense(48, activation="sigmoid")(y)
        return layers.GlobalAveragePooling1D()(x)


class UNet(UserNetwork):
    """Three levels down, and up again by transposed convolutions."""

    name = "unet"

    def features(self, x: KerasTensor) -> KerasTensor:
        x, skips = layers.ZeroPadding1D((0, -x.shape[1] % 8))(x), []
        for width in (16, 32, 64):
            skips.append(convolved(convolved(x, width, 5), width, 5))
            x = layers.MaxPooling1D(2)(skips[-1])
        for skip in reversed(skips):
            x = layers.Conv1DTranspose(skip.shape[-1], 4, strides=2, padding="same")(x)
            x = convolved(layers.Concatenate()([x, skip]), skip.shape[-1], 5)
        return layers.GlobalAveragePooling1D()(x)


def convolved(x: KerasTensor, filters: int, size: int, **settings: int) -> KerasTensor:
    x = layers.Conv1D(filters, size, padding="same", use_bias=False, **settings)(x)
    return layers.ReLU()(layers.BatchNormalization()(x))
