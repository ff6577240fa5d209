"""The network of Chen et al. (2020), which won CPSC 2018."""

from ecgdl.models.base import Tensor
from ecgdl.models.network import BATCH_NORM_MOMENTUM, ONE_CYCLE, Network
from ecgdl.models.training.recipe import Training


class GRUAttNet(Network):
    """Five convolutional blocks, a bidirectional GRU and attention over time: about 24,000 parameters.

    Args:
        fs: The rate of its input in Hz; 500 by default.
    """

    name = "gruattnet"
    title = "GRUAttNet"
    citation = (
        "Chen TM et al. Detection and classification of cardiac arrhythmias by a challenge-best deep learning "
        "neural network model. iScience 23, 100886 (2020)."
    )
    fs = 500
    # Over thousands of samples, the gradients of its GRU can explode.
    recipe = Training(**ONE_CYCLE, learning_rate=5e-3, sampling="sqrt", global_clipnorm=1)

    def features(self, x: Tensor) -> Tensor:
        from keras import layers, ops

        for _ in range(5):
            for kernel, stride in ((3, 1), (3, 1), (24, 2)):
                x = layers.LeakyReLU(0.3)(layers.Conv1D(12, kernel, stride, "same")(x))
            x = layers.Dropout(0.1)(x)
        x = layers.Bidirectional(layers.GRU(12, return_sequences=True))(x)
        x = layers.Dropout(0.1)(layers.LeakyReLU(0.3)(x))

        relevance = layers.Dense(1, use_bias=False, name="context")(layers.Dense(24, activation="tanh")(x))
        x = ops.sum(x * layers.Softmax(axis=1)(relevance), axis=1)

        x = layers.BatchNormalization(momentum=BATCH_NORM_MOMENTUM)(x)
        return layers.Dropout(0.1)(layers.LeakyReLU(0.3)(x))
