"""The base class of Keras networks."""

import time
from abc import abstractmethod
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

from ecgdl._own_code.tracing import UserCode
from ecgdl._own_code.values import digest
from ecgdl._support import checks
from ecgdl.context.request import Layout
from ecgdl.models.base import Classifier, FitSetup, FittedState, Model, Tensor
from ecgdl.models.inputs import Examples, Inputs

# Keras's 0.99 needs hundreds of steps to forget its initial statistics, which spoils short trainings.
BATCH_NORM_MOMENTUM = 0.9
# What most recipes of the built-in networks share. It is the PTB-XL benchmark's, and ecgdl's benchmarks train alike.
ONE_CYCLE: dict[str, Any] = {
    "epochs": 50,
    "optimizer": "adamw",
    "weight_decay": 0.01,
    "schedule": "one-cycle",
    "keep": "last",
}


class Shape(NamedTuple):
    """What a network is built for.

    Attributes:
        samples: The length of a segment.
        layout: The shapes of the context, for a network that takes it.
    """

    samples: int
    leads: int
    classes: int
    multi_label: bool = False
    layout: Layout | None = None

    @classmethod
    def of(cls, inputs: Inputs, setup: FitSetup) -> "Shape":
        layout = inputs.beats.layout if inputs.beats else None
        return cls(inputs.samples, len(inputs.leads), len(setup.classes), setup.multi_label, layout)


class Network(Classifier):
    """A Keras network. A subclass implements `features`; the output layer, loss and training are supplied.

    Attributes:
        loss: "crossentropy", or "en" for the exponential nonlinearity loss of Gao et al. (2021).
    """

    loss: str = "crossentropy"
    _ecgdl_kind = "network"

    @abstractmethod
    def features(self, x: Tensor) -> Tensor:
        """Map a Keras tensor shaped (batch, samples, leads) to one shaped (batch, features)."""

    def check(self, samples: int, leads: int, multi_label: bool) -> None:
        checks.one_of("loss", self.loss, ("crossentropy", "en"))

    def build(self, samples: int, leads: int, classes: int, multi_label: bool = False) -> Any:
        """A new `keras.Model` from (batch, samples, leads) to (batch, classes) probabilities."""
        import keras

        signal = keras.Input((samples, leads), name="signal")
        return with_output(self, signal, self.features(signal), classes, multi_label)

    def fit(self, train: Examples, val: Examples, setup: FitSetup) -> Model:
        started = time.perf_counter()
        from ecgdl.models.training.trainer import fit_network  # this loads Keras

        loading_s = time.perf_counter() - started
        model = fit_network(self._ecgdl_trainee(train, setup), train, val, setup)
        model.compile_s += loading_s
        return model

    def _ecgdl_restored(self, train: Examples, setup: FitSetup, state: FittedState) -> Model:
        """What `fit` gave for these examples and this setup, from its state."""
        from ecgdl.models.training.trainer import restore_network

        return restore_network(self._ecgdl_trainee(train, setup), setup, state)

    def _ecgdl_trainee(self, train: Examples, setup: FitSetup) -> Any:
        from ecgdl.models.training.trainer import Trainee

        shape = Shape.of(train.inputs, setup)
        return Trainee(
            name=self.name,
            build=partial(self._ecgdl_build_for, shape),
            loss=self.loss,
            simulate=self._ecgdl_simulator(train, setup.classes),
            reuse_key=self._ecgdl_reuse_key(shape),
        )

    def _ecgdl_dense_initializer(self) -> str:
        """How the weights of the output layer start."""
        return "glorot_uniform"

    def _ecgdl_reuse_key(self, shape: Shape) -> str | None:
        is_built_in = UserCode(self).digest is None
        return digest([self, shape]) if is_built_in else None

    def _ecgdl_build_for(self, shape: Shape) -> Any:
        return self.build(shape.samples, shape.leads, shape.classes, shape.multi_label)

    def _ecgdl_simulator(self, train: Examples, classes: Sequence[str]) -> Callable[[Any], Examples | None] | None:
        """What makes synthetic examples from a generator, if this kind of network can train on them."""
        return None


def with_output(network: Network, inputs: Any, features: Tensor, classes: int, multi_label: bool) -> Any:
    """The `keras.Model` from `inputs`, through `features`, to probabilities."""
    import keras

    shape = getattr(features, "shape", None)
    if shape is None or len(shape) != 2:
        raise ValueError(
            f"{type(network).__name__}.features must return a tensor shaped (batch, features), but gave "
            f"{shape or features}. End it with Flatten or GlobalAveragePooling1D."
        )
    # In float16, probabilities would be too coarse to rank, and would not add up to 1.
    dtype = "float64" if keras.config.dtype_policy().name == "float64" else "float32"
    initializer = network._ecgdl_dense_initializer()
    logits = keras.layers.Dense(classes, kernel_initializer=initializer, name="logits", dtype=dtype)(features)
    activation = keras.layers.Activation("sigmoid" if multi_label else "softmax", name="probabilities", dtype=dtype)
    return keras.Model(inputs, activation(logits))
