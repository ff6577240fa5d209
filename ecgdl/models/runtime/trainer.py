"""The training loop: epochs, early stopping, and prediction in batches of one shape."""

import math
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import keras
import numpy as np

from ecgdl.errors import EcgdlError
from ecgdl.identity import digest
from ecgdl.models.base import FitSetup, Model
from ecgdl.models.context_network import ContextNetwork, build_network
from ecgdl.models.inputs import Examples, Inputs
from ecgdl.models.network import NETWORK_FILE, Network
from ecgdl.models.precision import check_weight_types, current_precision, using_precision
from ecgdl.models.runtime.batches import Batches
from ecgdl.models.runtime.initial_weights import seeded_initializers
from ecgdl.models.runtime.steps import Steps
from ecgdl.user_code import UserCode

_EVALUATION_VALUES = 1 << 15  # a larger batch no longer fits the processor's cache, and is slower

# The compiled steps of the last built-in network. Folds of one experiment come in a row, so one is enough.
_compiled: dict[str, Steps] = {}


def fit_network(network: Network, train: Examples, val: Examples, setup: FitSetup) -> "NetworkModel":
    """Train with early stopping, and keep the weights of the best epoch."""
    setup.progress(0, "compiling")
    started = time.perf_counter()
    steps = _fresh_steps(network, train.inputs, setup)
    build_s, compiled_before_s = time.perf_counter() - started, steps.compile_s
    with _keeping_weights(steps.model):
        fitted = _train(network, steps, train, val, setup)
    fitted.compile_s = build_s + steps.compile_s - compiled_before_s
    return fitted


def _train(network: Network, steps: Steps, train: Examples, val: Examples, setup: FitSetup) -> "NetworkModel":
    training, random = setup.training, np.random.default_rng(setup.seed)
    simulated = network.simulated(train, setup.classes, random) if isinstance(network, ContextNetwork) else None
    batches = Batches(train, simulated, training, random)
    weights = training.weights(setup.classes, batches.class_counts())
    if len(val) > (training.max_val_segments or math.inf):
        val = val.select(np.sort(random.choice(len(val), training.max_val_segments, replace=False)))

    history: list[dict[str, float]] = []
    best_loss, best_epoch, best_weights = math.inf, 0, None
    for epoch in range(1, training.epochs + 1):
        started = time.perf_counter()
        rate = training.rate([row["val_loss"] for row in history])
        total, done = 0.0, 0
        for x, y in batches.epoch():
            total += steps.train(x, y, weights, rate)
            done += len(x)
            setup.progress((epoch - 1 + done / batches.steps) / training.epochs, f"epoch {epoch}/{training.epochs}")
        val_loss = _validation_loss(steps, val, weights, training.batch_size)
        seconds = round(time.perf_counter() - started, 3)
        history.append(
            {
                "epoch": epoch,
                "loss": total / done,
                "val_loss": val_loss,
                "learning_rate": rate,
                "seconds": seconds,
            }
        )
        if val_loss < best_loss or (training.keep == "last" and math.isfinite(val_loss)):
            best_loss, best_epoch, best_weights = val_loss, epoch, steps.model.get_weights()
        if not math.isfinite(total) or epoch - best_epoch >= training.patience:
            break
    if best_weights is None:
        raise EcgdlError(f"The loss of {network.name} was never a finite number. Try a lower learning_rate.")
    facts = {"parameters": steps.model.count_params(), "epochs": len(history), "best_epoch": best_epoch}
    if isinstance(network, ContextNetwork):
        facts["simulated_beats"] = len(simulated or ())
    return NetworkModel(steps, best_weights, history, facts)


class NetworkModel(Model):
    """A fitted network: its own weights, and compiled steps that it may share with other folds.

    Attributes:
        compile_s: The seconds of its fit that went into loading Keras, building and compiling.
    """

    compile_s = 0.0

    def __init__(
        self, steps: Steps, weights: list[np.ndarray], history: Sequence[Mapping[str, float]], facts: Mapping[str, int]
    ) -> None:
        self._steps, self._weights, self._facts = steps, weights, facts
        self.history = history

    def predict(self, inputs: Inputs) -> np.ndarray:
        classes = self._steps.model.output_shape[-1]
        no_targets, equal_weights = np.zeros((len(inputs), classes), bool), np.ones(classes, np.float32)
        with _keeping_weights(self._steps.model):
            self._steps.model.set_weights(self._weights)
            return _evaluate(self._steps, inputs, no_targets, equal_weights)[0]

    def save(self, folder: Path) -> None:
        with _keeping_weights(self._steps.model):
            self._steps.model.set_weights(self._weights)
            self._steps.model.save(folder / NETWORK_FILE)

    def info(self) -> Mapping[str, Any]:
        return self._facts


def _fresh_steps(network: Network, inputs: Inputs, setup: FitSetup) -> Steps:
    """Compiled steps in the state of a newly built network, whatever they did before."""
    shape = (inputs.samples, len(inputs.leads), len(setup.classes), setup.multi_label)
    layout = inputs.beats.layout if inputs.beats else None
    precision = current_precision()
    with seeded_initializers(setup.seed):
        with using_precision(precision):  # a dtype policy that `features` sets ends here
            model = build_network(network, shape, layout)
        check_weight_types(network.name, model)
        if UserCode(network).digest:
            # Compiled steps hold constants, and a user's network may draw other constants with each seed.
            return _steps_class()(model, network.loss, setup.multi_label, setup.engine)
        key = digest([network, shape, layout, setup.engine, precision])
        if key in _compiled:
            _compiled[key].restart(model)
        else:
            _compiled.clear()
            _compiled[key] = _steps_class()(model, network.loss, setup.multi_label, setup.engine)
    return _compiled[key]


@contextmanager
def _keeping_weights(model: Any) -> Iterator[None]:
    """Put back a model's variables after the block. Its layers may be the user's, and be used in the next fit."""
    before = [variable.numpy() for variable in model.variables]
    try:
        yield
    finally:
        for variable, value in zip(model.variables, before, strict=True):
            variable.assign(value)


def _steps_class() -> type[Steps]:
    if keras.backend.backend() == "jax":
        from ecgdl.models.runtime.jax_steps import JaxSteps

        return JaxSteps
    from ecgdl.models.runtime.tensorflow_steps import TensorFlowSteps

    return TensorFlowSteps


def _validation_loss(steps: Steps, val: Examples, weights: np.ndarray, batch_size: int) -> float:
    """What Keras's `evaluate` gives: the mean loss of the segments, with the penalties of regularisers."""
    if not steps.has_penalties:
        return float(_evaluate(steps, val.inputs, val.targets, weights)[1].mean())
    # A penalty can depend on the whole batch, so the batches are Keras's: of the training size, and not filled up.
    total = 0.0
    for first in range(0, len(val), batch_size):
        batch = slice(first, first + batch_size)
        _, losses = steps.evaluate(val.inputs.network_batch(batch), val.targets[batch].astype(np.float32), weights)
        total += float(losses.sum())
    return total / len(val)


def _evaluate(steps: Steps, inputs: Inputs, targets: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    size = 1 << max((_EVALUATION_VALUES // inputs.samples).bit_length(), 4)
    probabilities, losses = np.empty(targets.shape, np.float32), np.empty(len(inputs), np.float32)
    for first in range(0, len(inputs), size):
        indices = np.minimum(np.arange(first, first + size), len(inputs) - 1)
        outputs = steps.evaluate(inputs.network_batch(indices), targets[indices].astype(np.float32), weights)
        probabilities[indices], losses[indices] = outputs
    return probabilities, losses
