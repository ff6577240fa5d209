"""The training loop: epochs, and early stopping."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import keras
import numpy as np

from ecgdl._support.hashing import digest
from ecgdl._support.precision import current_precision, using_precision
from ecgdl.errors import EcgdlError
from ecgdl.models.base import FitSetup
from ecgdl.models.inputs import Examples
from ecgdl.models.training.batches import Batches
from ecgdl.models.training.fitted import NetworkModel, keeping_weights, validation_loss
from ecgdl.models.training.initial_weights import build_seeded
from ecgdl.models.training.steps import Steps
from ecgdl.models.training.weight_types import check_weight_types

# The compiled steps of the last built-in network. Folds of one experiment come in a row, so one is enough.
_compiled: dict[str, Steps] = {}


@dataclass(frozen=True, kw_only=True)
class Trainee:
    """What the loop needs of a network.

    Attributes:
        build: Makes a new `keras.Model` for the training segments.
        loss: The name of its loss.
        simulate: Makes synthetic examples with a generator, for a network that can train on them.
        reuse_key: Equal for builds that compute the same, so that they can share compiled steps. None for a user's
            network, since compiled steps hold constants, and it may draw other constants with each seed.
    """

    name: str
    build: Callable[[], Any]
    loss: str
    simulate: Callable[[np.random.Generator], Examples | None] | None
    reuse_key: str | None


def fit_network(network: Trainee, train: Examples, val: Examples, setup: FitSetup) -> NetworkModel:
    """Train with early stopping, and keep the weights of the best epoch."""
    setup.progress(0, "compiling")
    started = time.perf_counter()
    steps = _fresh_steps(network, setup)
    building_s = time.perf_counter() - started
    compiled_before_s = steps.compile_s

    with keeping_weights(steps.model):
        fitted = _train(network, steps, train, val, setup)
    fitted.compile_s = building_s + steps.compile_s - compiled_before_s
    return fitted


def _train(network: Trainee, steps: Steps, train: Examples, val: Examples, setup: FitSetup) -> NetworkModel:
    training = setup.training
    random = np.random.default_rng(setup.seed)
    simulated = network.simulate(random) if network.simulate else None
    batches = Batches(train, simulated, training, random)
    class_weights = training.weights(setup.classes, batches.class_counts())
    if training.max_val_segments and len(val) > training.max_val_segments:
        sample = random.choice(len(val), training.max_val_segments, replace=False)
        val = val.select(np.sort(sample))

    history: list[dict[str, float]] = []
    best_loss, best_epoch, best_weights = math.inf, 0, None
    for epoch in range(1, training.epochs + 1):
        started = time.perf_counter()
        rate = training.rate([row["val_loss"] for row in history])
        loss = _train_epoch(steps, batches, class_weights, rate, epoch, setup)
        val_loss = validation_loss(steps, val, class_weights, training.batch_size)
        seconds = round(time.perf_counter() - started, 3)
        history.append({"epoch": epoch, "loss": loss, "val_loss": val_loss, "learning_rate": rate, "seconds": seconds})

        keeps_any = training.keep == "last" and math.isfinite(val_loss)
        if val_loss < best_loss or keeps_any:
            best_loss, best_epoch, best_weights = val_loss, epoch, steps.model.get_weights()
        if not math.isfinite(loss) or epoch - best_epoch >= training.patience:
            break
    if best_weights is None:
        raise EcgdlError(f"The loss of {network.name} was never a finite number. Try a lower learning_rate.")

    facts = {"parameters": steps.model.count_params(), "epochs": len(history), "best_epoch": best_epoch}
    if network.simulate:
        facts["simulated_beats"] = len(simulated) if simulated else 0
    return NetworkModel(steps, best_weights, history, facts)


def _train_epoch(
    steps: Steps, batches: Batches, class_weights: np.ndarray, rate: float, epoch: int, setup: FitSetup
) -> float:
    """Take a step for each batch, and return their mean loss."""
    epochs = setup.training.epochs
    total_loss, steps_done = 0.0, 0
    for inputs, targets in batches.epoch():
        total_loss += steps.train(inputs, targets, class_weights, rate)
        steps_done += len(inputs)
        epochs_done = epoch - 1 + steps_done / batches.steps
        setup.progress(epochs_done / epochs, f"epoch {epoch}/{epochs}")
    return total_loss / steps_done


def _fresh_steps(network: Trainee, setup: FitSetup) -> Steps:
    """Compiled steps in the state of a newly built network, whatever they did before."""
    precision = current_precision()

    def build() -> Any:
        with using_precision(precision):  # a dtype policy that `features` sets ends here
            return network.build()

    model = build_seeded(build, setup.seed)
    check_weight_types(network.name, model)
    if network.reuse_key is None:
        return _new_steps(model, network, setup)

    key = digest([network.reuse_key, setup.engine, precision])
    if key in _compiled:
        _compiled[key].restart(model)
    else:
        _compiled.clear()
        _compiled[key] = _new_steps(model, network, setup)
    return _compiled[key]


def _new_steps(model: Any, network: Trainee, setup: FitSetup) -> Steps:
    # Each module imports its own back end.
    if keras.backend.backend() == "jax":
        from ecgdl.models.training.jax_steps import JaxSteps

        return JaxSteps(model, network.loss, setup.multi_label, setup.engine)
    from ecgdl.models.training.tensorflow_steps import TensorFlowSteps

    return TensorFlowSteps(model, network.loss, setup.multi_label, setup.engine)
