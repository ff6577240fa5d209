"""What the four networks of the PTB-XL benchmark (Strodthoff et al., 2021) share."""

from typing import Any, ClassVar

from ecgdl._support import checks
from ecgdl.models.base import PlannedData, Prepared, Tensor
from ecgdl.models.network import BATCH_NORM_MOMENTUM, ONE_CYCLE, Network
from ecgdl.models.training.recipe import Training

BENCHMARK_START, GLOROT_START = "benchmark", "glorot"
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


class BenchmarkNetwork(Network):
    """A network of the PTB-XL benchmark. They share a head, a recipe and the way in which their weights start.

    Args:
        fs: The rate of its input in Hz; 100 by default.
        initial_weights: "benchmark" gives dense layers He-normal weights, and every batch norm a scale of 1. "glorot"
            gives them Glorot-uniform weights, and starts the last batch norm of each block of xresnet1d101 at 0.
    """

    fs = 100
    # The benchmark's, without the crops that only some transforms allow. Its rate of 0.01 does badly on single beats.
    recipe = Training(**ONE_CYCLE, learning_rate=1e-3)
    initial_weights = BENCHMARK_START

    _ecgdl_spans_two_beats: ClassVar[bool] = True  # whether its convolutions do, before the head pools over time

    def __init__(self, fs: float | None = None, initial_weights: str | None = None) -> None:
        super().__init__(fs)
        if initial_weights is not None:
            checks.one_of("initial_weights", initial_weights, (BENCHMARK_START, GLOROT_START))
            self.initial_weights = initial_weights

    def _ecgdl_head(self, x: Tensor) -> Tensor:
        """From (batch, length, channels) to (batch, 128), through each channel's maximum and mean over time."""
        from keras import layers

        pooled = layers.Concatenate()([layers.GlobalMaxPooling1D()(x), layers.GlobalAveragePooling1D()(x)])
        dense = layers.Dense(128, activation="relu", kernel_initializer=self._ecgdl_dense_initializer())
        hidden = dense(layers.Dropout(0.25)(batch_norm(pooled)))
        return layers.Dropout(0.5)(batch_norm(hidden))

    def _ecgdl_prepare(self, data: PlannedData) -> Prepared:
        if self._ecgdl_spans_two_beats or data.transform.unit != "beat":
            return Prepared()
        note = (
            f"{self.name} is no fair baseline for beats. Its convolutions span less than an RR interval, and it then "
            "pools over time, so it can neither time a beat nor tell it from its neighbours."
        )
        return Prepared(notes=[note])

    def _ecgdl_dense_initializer(self) -> str:
        return "he_normal" if self.initial_weights == BENCHMARK_START else "glorot_uniform"

    def _ecgdl_settings(self) -> dict[str, Any]:
        return {**super()._ecgdl_settings(), "initial_weights": self.initial_weights}
