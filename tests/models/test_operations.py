"""Operations against counts by hand, and the encoder's own learning rate against a step at one rate."""

import importlib.util

import pytest

needs_torch = pytest.mark.skipif(not importlib.util.find_spec("torch"), reason="PyTorch is not installed")

KERAS_COUNTS = """
import keras
from keras import layers, ops
from ecgdl.models.training.initial_weights import build_seeded
from ecgdl.models.training.operations import count_operations

def counted(*steps):
    build = lambda: keras.Sequential([keras.Input((64, 2)), *(make() for make in steps)])
    return count_operations(build_seeded(build, 0))

assert counted(lambda: layers.Conv1D(8, 5, strides=2, padding="same"), layers.ReLU) == 32 * 8 * 5 * 2
assert counted(lambda: layers.DepthwiseConv1D(3), layers.Flatten, lambda: layers.Dense(4)) == 62 * 2 * 3 + 124 * 4
assert counted(lambda: layers.Dense(3)) == 64 * 2 * 3
assert counted(lambda: layers.GRU(4)) == (64 * 3 * 4 * (2 + 4) if keras.backend.backend() == "jax" else None)
assert counted(lambda: layers.Lambda(lambda x: ops.einsum("bsl,btl->bst", x, x))) == 64 * 64 * 2
assert counted(lambda: layers.Lambda(lambda x: ops.rfft(ops.transpose(x, (0, 2, 1)))[0])) == 2 * 1.25 * 64 * 6
"""

TORCH_COUNTS = """
from torch import nn
from ecgdl.models import TorchNetwork
from ecgdl.models.training.operations import count_operations

class Net(nn.Module):
    def __init__(self):
        super().__init__()
        self.filters, self.memory = nn.Conv1d(2, 8, 5, stride=2, padding=2), nn.LSTM(8, 4, batch_first=True)
        self.attention, self.last = nn.TransformerEncoderLayer(4, 2, 8, batch_first=True), nn.Linear(4, 3)

    def forward(self, x):
        return self.last(self.attention(self.memory(self.filters(x).transpose(1, 2))[0]).mean(1))

attention = 50 * (4 * 4 * 4 + 2 * 4 * 8) + 2 * 50 * 50 * 4
assert count_operations(TorchNetwork(Net).build(100, 2, 3)) == 50 * 8 * 5 * 2 + 50 * 4 * 4 * (8 + 4) + attention + 4 * 3
"""

SLOWED = """
import keras
import numpy as np
from ecgdl.models import Engine, FitSetup, Network, TorchNetwork, Training
from ecgdl.models.training.initial_weights import build_seeded
from tests.toys import small_experiment

if keras.backend.backend() == "torch":
    from torch import nn
    network = TorchNetwork(nn.Sequential(nn.Flatten(), nn.Linear(72, 4), nn.Tanh(), nn.Linear(4, 3)))
else:
    class Small(Network):
        def features(self, x):
            return keras.layers.Dense(4, activation="tanh")(keras.layers.Flatten()(x))
    network = Small()

examples = small_experiment().plan().part(np.arange(64)).examples
first = build_seeded(lambda: network.build(72, 1, 3), 0).get_weights()

def step(**rates):
    training = Training(epochs=1, batch_size=64, learning_rate=0.1, optimizer="adamw", weight_decay=0.1, **rates)
    model = network.fit(examples, examples, FitSetup(classes="abc", training=training, engine=Engine(kernels="native")))
    assert model.info()["operations"] == 72 * 4 + 4 * 3
    return [after - before for before, after in zip(first, model.weights)]

for plain, slowed in zip(step(), step(encoder_learning_rate=0.01), strict=True):
    is_output_layer = 3 in plain.shape
    assert np.abs(plain).max() > 0.05
    np.testing.assert_allclose(slowed, plain * (1 if is_output_layer else 0.1), atol=2e-4)
"""


@pytest.mark.parametrize("backend", ["jax", "tensorflow"])
def test_counts_of_keras_layers(keras_processes, backend):
    keras_processes.run(KERAS_COUNTS, backend)


@needs_torch
def test_counts_of_a_pytorch_module(keras_processes):
    keras_processes.run(TORCH_COUNTS, "torch")


@pytest.mark.parametrize("backend", ["jax", "tensorflow", pytest.param("torch", marks=needs_torch)])
def test_the_encoder_takes_a_shorter_step_and_the_output_layer_the_same(keras_processes, backend):
    keras_processes.run(SLOWED, backend)
