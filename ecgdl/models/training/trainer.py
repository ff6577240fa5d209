"""The training loop: epochs, and early stopping."""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any

import keras
import numpy as np

from ecgdl._own_code.tracing import UserCode
from ecgdl._own_code.values import digest
from ecgdl._support.precision import current_precision, using_precision
from ecgdl.errors import EcgdlError
from ecgdl.evaluation.decisions import choose_thresholds, pool_windows
from ecgdl.evaluation.metrics import validation_score
from ecgdl.models.base import FitSetup, FittedState
from ecgdl.models.inputs import Examples
from ecgdl.models.training.batch_norm import REFIT_BATCHES, refit_batch_norm
from ecgdl.models.training.batches import Batches
from ecgdl.models.training.fitted import NetworkModel, keeping_weights, validate
from ecgdl.models.training.initial_weights import build_seeded, check_weight_types
from ecgdl.models.training.operations import count_operations
from ecgdl.models.training.optimizers import step_rates
from ecgdl.models.training.recipe import Training
from ecgdl.models.training.recipe_parts import CLIPS
from ecgdl.models.training.steps import Steps

# A training has diverged if its loss fell, and then rose by more than both of these shares.
_SHARE_LOST = 0.5  # of the fall from the first loss to the lowest
_LEAST_RISE = 0.1  # of the lowest loss, since a loss that hardly fell also wavers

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


def restore_network(network: Trainee, setup: FitSetup, state: FittedState) -> NetworkModel:
    """The model that `fit_network` gave for the same network and setup, without training it again."""
    return NetworkModel(_fresh_steps(network, setup), state.weights, state.history, state.facts)


def _train(network: Trainee, steps: Steps, train: Examples, val: Examples, setup: FitSetup) -> NetworkModel:
    training = setup.training
    random = np.random.default_rng(setup.seed)
    simulated = network.simulate(random) if network.simulate else None
    batches = Batches(train, simulated, training, random, setup.noise)
    class_weights = training.weights(setup.classes, batches.class_counts())
    if training.prior_bias:
        _start_at_priors(steps.model, train.targets, training, class_weights, setup.multi_label)
    if training.max_val_segments and len(val) > training.max_val_segments:
        sample = random.choice(len(val), training.max_val_segments, replace=False)
        val = val.select(np.sort(sample))

    history: list[dict[str, float]] = []
    best_standing, best_epoch, best_weights = (-math.inf, -math.inf), 0, None
    for epoch in range(1, training.epochs + 1):
        started = time.perf_counter()
        rates = step_rates(training, [row["val_loss"] for row in history], batches.steps)
        loss = _train_epoch(steps, batches, class_weights, rates.astype(np.float32), epoch, setup)
        probabilities, val_loss = validate(steps, val, class_weights, training.batch_size)
        last_rate = float(rates[-1] if steps.rate is not None else steps.optimizer.learning_rate)
        row = {"epoch": epoch, "loss": loss, "val_loss": val_loss, "learning_rate": last_rate}
        if training.monitor and math.isfinite(val_loss):
            row["val_score"] = _score(training.monitor, probabilities, val, setup)
        history.append({**row, "seconds": round(time.perf_counter() - started, 3)})

        # The higher score wins, if one is monitored. Between equal scores, the lower loss does.
        standing = (float(np.nan_to_num(row.get("val_score", 0))), -val_loss)
        if math.isfinite(val_loss) and (standing > best_standing or training.keep == "last"):
            best_standing, best_epoch, best_weights = standing, epoch, steps.weights()
        if not math.isfinite(loss) or epoch - best_epoch >= training.patience:
            break
    if best_weights is None:
        raise EcgdlError(f"The loss of {network.name} was never a finite number. Try a lower learning_rate.")
    if training.refit_batch_norm:
        steps.set_weights(best_weights)
        refit_batch_norm(steps.body, islice(batches.endless(), REFIT_BATCHES))
        best_weights = steps.weights()

    facts = {"parameters": steps.model.count_params(), "epochs": len(history), "best_epoch": best_epoch}
    if steps.operations:
        facts["operations"] = steps.operations
    if has_diverged([row["loss"] for row in history], best_epoch):
        facts["diverged"] = True
    if network.simulate:
        facts["simulated_beats"] = len(simulated) if simulated else 0
    return NetworkModel(steps, best_weights, history, facts)


def _start_at_priors(
    model: Any, targets: np.ndarray, training: Training, class_weights: np.ndarray, multi_label: bool
) -> None:
    """Give the output layer the answer that has the least cross-entropy without a look at the signal."""
    shares = np.average(targets, axis=0, weights=training.chances(targets))
    half_a_segment = 0.5 / len(targets)  # keeps the bias finite for a class that none has, or all
    bias = np.log(shares * class_weights + half_a_segment)
    if multi_label:
        bias -= np.log(1 - shares + half_a_segment)
    output = model.get_layer("logits")
    output.kernel.assign(np.zeros(output.kernel.shape, np.float32))
    output.bias.assign(bias.astype(np.float32))


def _train_epoch(
    steps: Steps, batches: Batches, class_weights: np.ndarray, rates: np.ndarray, epoch: int, setup: FitSetup
) -> float:
    """Take a step for each batch, and return their mean loss."""
    epochs = setup.training.epochs
    total_loss, steps_done = 0.0, 0
    for inputs, targets in batches.epoch(ahead=setup.engine.device == "gpu"):
        total_loss += steps.train(inputs, targets, class_weights, rates[steps_done : steps_done + len(inputs)])
        steps_done += len(inputs)
        epochs_done = epoch - 1 + steps_done / batches.steps
        setup.progress(epochs_done / epochs, f"epoch {epoch}/{epochs}")
    return total_loss / steps_done


def _score(metric: str, probabilities: np.ndarray, val: Examples, setup: FitSetup) -> float:
    """Of the items that will be scored: the segments, or the recordings whose windows they are."""
    targets, winner = val.targets, probabilities.argmax(axis=1)
    if setup.aggregate:
        first_windows, probabilities, winner = pool_windows(val.inputs.record, probabilities, setup.aggregate)
        targets = targets[first_windows]
    if setup.multi_label:
        predicted = probabilities >= choose_thresholds(probabilities, targets)
    else:
        predicted = winner[:, None] == np.arange(targets.shape[1])
    return validation_score(metric, predicted, probabilities, targets)


def _compiled_part(training: Training) -> list[Any]:
    """The settings that compiled steps hold. Trials that differ in others, such as the rate, share their steps."""
    schedule = None if isinstance(training.schedule, str) else [training.schedule, training.learning_rate]
    clips = [getattr(training, name) for name in CLIPS]
    encoder_share = training.encoder_learning_rate and training.encoder_learning_rate / training.learning_rate
    of_the_optimizer = [training.optimizer, training.weight_decay, clips, schedule, encoder_share]
    return [training.batch_size, training.loss, training.label_smoothing, of_the_optimizer]


def _fresh_steps(network: Trainee, setup: FitSetup) -> Steps:
    """Compiled steps in the state of a newly built network, whatever they did before."""
    precision = current_precision()

    def build() -> Any:
        with using_precision(precision):  # a dtype policy that `features` sets ends here
            return network.build()

    model = build_seeded(build, setup.seed)
    check_weight_types(network.name, model)
    if network.reuse_key is None or UserCode(setup.training).digest:
        return _new_steps(model, network, setup)

    key = digest([network.reuse_key, setup.engine, precision, _compiled_part(setup.training)])
    if key in _compiled:
        _compiled[key].restart(model)
    else:
        _compiled.clear()
        _compiled[key] = _new_steps(model, network, setup)
    return _compiled[key]


def _new_steps(model: Any, network: Trainee, setup: FitSetup) -> Steps:
    operations = count_operations(model)  # before its layers get their faster forms
    steps = _steps_class()(model, network.loss, setup)
    steps.operations = operations
    return steps


def _steps_class() -> type[Steps]:
    # Each module imports its own back end.
    if keras.backend.backend() == "jax":
        from ecgdl.models.training.jax_steps import JaxSteps

        return JaxSteps
    if keras.backend.backend() == "torch":
        from ecgdl.models.training.torch_steps import TorchSteps

        return TorchSteps
    from ecgdl.models.training.tensorflow_steps import TensorFlowSteps

    return TensorFlowSteps


def has_diverged(losses: Sequence[float], kept_epoch: int) -> bool:
    """Whether the loss stopped being a number, or had lost most of its fall by the epoch whose weights are kept.

    Args:
        losses: The training loss of each epoch.
        kept_epoch: Counted from 1.
    """
    if not all(map(math.isfinite, losses)):
        return True
    first, lowest, kept = losses[0], min(losses[:kept_epoch]), losses[kept_epoch - 1]
    fall, rise = first - lowest, kept - lowest
    return rise > _SHARE_LOST * fall and rise > _LEAST_RISE * abs(lowest)
