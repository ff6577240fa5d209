"""Optimisers, losses and schedules do what Keras's own `fit` does."""

import subprocess
import sys
from dataclasses import replace
from itertools import cycle
from types import SimpleNamespace

import numpy as np
import pytest

from ecgdl import InputError, Study, Training
from ecgdl.models import Examples, FitSetup, Network
from ecgdl.models.training.batches import Batches
from ecgdl.models.training.recipe_parts import LOSSES, NO_DECAY, OPTIMIZERS, SCHEDULES
from ecgdl.runs.fold_files import history_table
from tests.models.test_networks import engine_or_skip, in_worker, slow_and_fast_waves
from tests.toys import small_experiment

STEPS, RATE = 4, 0.05
SETTINGS = {
    "sgd": {"momentum": 0.9, "nesterov": True},
    "adamw": {"beta_1": 0.8, NO_DECAY: "bias"},
    "focal": {"gamma": 3},
    "binary_crossentropy": {"from_logits": False},
    "cosine_decay": {"decay_steps": 5},
    "cosine_decay_restarts": {"first_decay_steps": 2},
    "exponential_decay": {"decay_steps": 2, "decay_rate": 0.5},
    "inverse_time_decay": {"decay_steps": 2, "decay_rate": 0.5},
    "piecewise_constant_decay": {"boundaries": [1], "values": [0.05, 0.01]},
    "polynomial_decay": {"decay_steps": 5},
}
# Worked by hand, for 4 steps. One cycle rises for 1.2 steps, so its peak is at step 0.2.
OUR_SHARES = {
    "constant": [1, 1, 1, 1],
    "plateau": [1, 1, 1, 1],
    "cosine": [1, 0.853553, 0.5, 0.146447],
    "one-cycle": [0.04, 0.811746, 0.283061, 0.000004],
}
EXTRAS = [{}, {"weight_decay": 0.5}, {"clipnorm": 0.01}, {"global_clipnorm": 0.01}, {"clipvalue": 0.01}]
# Each optimiser, loss and schedule is in at least one case. "en" has no counterpart in Keras.
CASES = list(zip([name for name in LOSSES if name != "en"], cycle(OPTIMIZERS), cycle(SCHEDULES), cycle(EXTRAS)))
CASES = [(*case, False, None) for case in CASES]
CASES += [("focal", "adamw", "one-cycle", {}, True, 0.1), ("crossentropy", "sgd", "constant", {}, False, 0.2)]
CASES += [("crossentropy", "sgd", "constant", {}, True, 0.2)]


class Tiny(Network):
    def features(self, x):
        from keras import layers

        return layers.Dense(3, activation="tanh")(layers.Flatten()(x))


def as_setting(name):
    return {"name": name, **SETTINGS.get(name, {})}


def by_keras(case, examples):
    """The weights after the same steps of `model.fit`."""
    import keras

    from ecgdl.models.training.initial_weights import build_seeded

    loss_name, optimizer_name, schedule_name, extra, multi_label, smoothing = case
    model = build_seeded(lambda: Tiny().build(6, 1, 2, multi_label), seed=0)
    rate, callbacks, schedule = RATE, [], dict(SETTINGS.get(schedule_name, {}))
    if schedule_name in OUR_SHARES:
        callbacks = [keras.callbacks.LearningRateScheduler(lambda epoch: RATE * OUR_SHARES[schedule_name][epoch])]
    else:
        first = {} if "values" in schedule else {"initial_learning_rate": RATE}
        rate = getattr(keras.optimizers.schedules, SCHEDULES[schedule_name])(**first, **schedule)
    settings = dict(SETTINGS.get(optimizer_name, {}))
    not_decayed = settings.pop(NO_DECAY, None)
    optimizer = getattr(keras.optimizers, OPTIMIZERS[optimizer_name])(rate, **settings, **extra)
    if not_decayed:
        optimizer.exclude_from_weight_decay(var_names=[not_decayed])
    ours = {"crossentropy": "Crossentropy", "focal": "FocalCrossentropy"}
    loss_class = LOSSES[loss_name] or ("Binary" if multi_label else "Categorical") + ours[loss_name]
    smoothed = {"label_smoothing": smoothing} if smoothing else {}
    loss = getattr(keras.losses, loss_class)(**SETTINGS.get(loss_name, {}), **smoothed)

    is_sparse = "sparse" in loss_name or "generalized" in loss_name
    y = examples.labels if is_sparse else examples.targets.astype("float32")
    weight = None if multi_label or loss_name in ("dice", "tversky") else np.where(examples.labels, 2.0, 1.0)
    model.compile(optimizer, loss, run_eagerly=keras.backend.backend() == "tensorflow")  # tracing takes longer
    x = examples.inputs.batch(slice(None))
    history = model.fit(x, y, len(y), STEPS, verbose=0, callbacks=callbacks, sample_weight=weight, shuffle=False)
    return model.get_weights(), history.history["loss"]


def by_ecgdl(case, examples, engine):
    loss, optimizer, schedule, extra, multi_label, smoothing = case
    training = Training(
        epochs=STEPS,
        batch_size=len(examples),
        keep="last",
        learning_rate=RATE,
        loss=as_setting(loss),
        optimizer=as_setting(optimizer),
        schedule=as_setting(schedule),
        label_smoothing=smoothing,
        class_weights=None if multi_label or loss in ("dice", "tversky") else {"b": 2},
        **extra,
    )
    setup = FitSetup(classes="ab", multi_label=multi_label, training=training, engine=engine)
    model = Tiny().fit(examples, examples, setup)
    return model.weights, [row["loss"] for row in model.history]


@pytest.mark.parametrize("backend", ["jax", "tensorflow", "torch"])
@pytest.mark.usefixtures("warm_workers")
def test_a_few_steps_agree_with_fit(backend):
    assert {case[1] for case in CASES} == set(OPTIMIZERS) and {case[2] for case in CASES} == set(SCHEDULES)
    engine, examples = engine_or_skip(backend), slow_and_fast_waves(8, 6, 100, 0)

    def train_both_ways(progress):
        return [(by_ecgdl(case, examples, engine), by_keras(case, examples)) for case in CASES]

    results = in_worker(train_both_ways, engine)
    for case, ((weights, losses), (their_weights, their_losses)) in zip(CASES, results, strict=True):
        np.testing.assert_allclose(losses, their_losses, rtol=2e-4, atol=1e-6, err_msg=str(case))
        assert losses[0] != losses[-1], case
        for ours, theirs in zip(weights, their_weights, strict=True):
            np.testing.assert_allclose(ours, theirs, atol=2e-4, err_msg=str(case))


def test_settings_are_checked_without_loading_keras_into_the_planning_process():
    code = """
import sys, pytest
from ecgdl import InputError, Training
assert Training(optimizer={"name": "sgd", "momentum": 0.9}).optimizer == {"name": "sgd", "momentum": 0.9}
with pytest.raises(InputError, match="Did you mean 'delta'"):
    Training(loss={"name": "huber", "delt": 2})
assert "keras" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", code], check=True)


def test_names_alone_do_not_wait_for_keras(monkeypatch):
    monkeypatch.setattr("ecgdl.models.training.recipe_parts.signatures", lambda: pytest.fail("Keras was asked"))
    assert Training(optimizer="AdamW", loss="mse", schedule="one-cycle").loss == {"name": "mean_squared_error"}


def test_one_cycle_is_pytorchs_and_warm_up_rises_at_each_step():
    from ecgdl.models.training.optimizers import step_rates

    warm = Training(epochs=3, learning_rate=1, warmup_epochs=1.5)
    rates = np.concatenate([step_rates(warm, [1] * epoch, 4) for epoch in range(2)])
    np.testing.assert_allclose(rates, np.array([1, 2, 3, 4, 5, 6, 6, 6]) / 6)

    torch = pytest.importorskip("torch")
    training = Training(epochs=3, learning_rate=0.1, schedule="one-cycle")
    optimizer = torch.optim.SGD([torch.zeros(1, requires_grad=True)])
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimizer, 0.1, total_steps=21, cycle_momentum=False)
    for rate in np.concatenate([step_rates(training, [1] * epoch, 7) for epoch in range(3)]):
        assert rate == pytest.approx(schedule.get_last_lr()[0])
        optimizer.step()
        schedule.step()


def test_each_step_gets_its_own_rate():
    """With SGD and two batches that are alike, an epoch of two steps must equal two epochs of one."""
    one = slow_and_fast_waves(2, 6, 100, 0).select(np.array([0]))
    weights = []
    for examples, epochs in ((one.select(np.array([0, 0])), 2), (one, 4)):
        training = Training(
            epochs=epochs, batch_size=1, learning_rate=0.5, optimizer="sgd", schedule="one-cycle", keep="last"
        )
        weights.append(Tiny().fit(examples, one, FitSetup(classes="ab", training=training)).weights[0])
    np.testing.assert_allclose(*weights, atol=1e-6)


def test_objects_and_names_are_one_recipe():
    import keras

    optimizer = keras.optimizers.AdamW(3e-3, weight_decay=0.01, beta_1=0.8, clipnorm=1.0)
    by_objects = Training(optimizer=optimizer, loss=keras.losses.Huber(2.0))
    settings = {"learning_rate": 3e-3, "weight_decay": 0.01, "clipnorm": 1.0, "loss": {"name": "Huber", "delta": 2}}
    assert by_objects == Training(optimizer={"name": "AdamW", "beta_1": 0.8}, **settings) == replace(by_objects)
    assert Training(optimizer=optimizer, learning_rate=1).learning_rate == 1
    decaying = keras.optimizers.SGD(keras.optimizers.schedules.CosineDecay(0.1, 7))
    assert Training(optimizer=decaying).schedule == {
        "name": "cosine_decay",
        "initial_learning_rate": 0.1,
        "decay_steps": 7,
    }


def test_default_settings_keep_their_hash():
    spelled_out = {"optimizer": "Adam", "label_smoothing": 0, "monitor": "val_loss", "warmup_epochs": 0}
    others = [{"optimizer": "adamw"}, {"loss": "focal"}, {"sampling": "balanced"}, {"monitor": "val_macro_f1"}]
    names = [small_experiment(classifier="cnn", training=each).plan().name for each in [{}, spelled_out, *others]]
    assert names[0] == names[1] and len(set(names)) == 5


@pytest.mark.parametrize(
    ("training", "message"),
    [
        ({"optimizer": "rmsprob"}, "Did you mean 'rmsprop'"),
        ({"optimizer": {"name": "sgd", "momentun": 0.9}}, "Did you mean 'momentum'"),
        ({"optimizer": {"name": "adam", "use_ema": True}}, "Unknown setting of the optimizer adam 'use_ema'"),
        ({"optimizer": {"momentum": 0.9}}, "needs a name"),
        ({"loss": {"name": "focal", "gamma": "high"}}, "must be a number"),
        ({"schedule": "exponential_decay"}, "needs decay_steps, decay_rate"),
        ({"clipnorm": 1, "clipvalue": 1}, "one way only"),
        ({"monitor": "macro_f1", "keep": "last"}, "Remove either"),
        ({"monitor": "accuracy"}, "Choose from: macro_f1, macro_auc"),
        ({"warmup_epochs": 5, "epochs": 5}, "less than epochs"),
        ({"loss": "categorical_crossentropy"}, "this task is multi-label"),
    ],
)
def test_mistakes_show_before_training(training, message):
    with pytest.raises(InputError, match=message):
        small_experiment(classifier="cnn", training=training, task={"name": "form", "multi_label": True}).plan()


def test_a_networks_recipe_fills_in_what_the_experiment_leaves_open():
    class Opinionated(Tiny):
        recipe = {"optimizer": "sgd", "epochs": 7, "learning_rate": 0.1, "clipnorm": 1}

    # 100 is the default, and counts because it is given.
    plan = small_experiment(classifier=Opinionated(), training={"epochs": 100, "clipvalue": 2}).plan()
    assert plan.training == Training(optimizer="sgd", epochs=100, learning_rate=0.1, clipvalue=2)
    assert plan.settings["training"]["optimizer"] == {"name": "sgd"}


def test_a_loss_of_the_users_own_is_used_and_hashed(own_file, tmp_path):
    config = "dataset: {name: synthetic, patients: 4, duration_s: 20, fs: 100}\ntask: form\ntransform: beats0.72s\n"
    config += "model: {name: cnn, fs: 50}\nevaluation: holdout\ntraining: {epochs: 1, loss: 'nets.py:constant'}\n"
    (tmp_path / "study.yaml").write_text(config.replace("holdout", "{name: holdout, test: [s000]}"))
    for value in (3, 5):
        own_file(f"def constant(truth, answers):\n    return 0 * answers[:, 0] + {value}\nclass Mine: pass")
        (scores,) = Study.from_config("study.yaml").run("run", jobs=0, report=False).scores()
        assert scores.stored.folds()[0].history().val_loss.tolist() == [value]


@pytest.mark.parametrize("monitor", ["macro_f1", "macro_auc"])
def test_the_epoch_with_the_best_validation_score_is_kept(monitor):
    from sklearn.metrics import f1_score, roc_auc_score

    train, val = slow_and_fast_waves(64, 20, 100, 0), slow_and_fast_waves(60, 20, 100, 1)
    # With two labels in five wrong, the loss rises as the network grows sure, while its scores still improve.
    val = Examples(val.inputs, val.targets ^ (np.arange(60) % 5 < 2)[:, None])
    training = Training(epochs=12, batch_size=16, learning_rate=0.02, monitor=monitor, patience=12)
    model = Tiny().fit(train, val, FitSetup(classes="ab", training=training))
    p = model.predict(val.inputs)
    kept = (
        f1_score(val.labels, p.argmax(axis=1), average="macro")
        if monitor == "macro_f1"
        else roc_auc_score(val.targets, p)
    )
    scores = [row["val_score"] for row in model.history]
    assert kept == pytest.approx(max(scores))
    assert scores[model.info()["best_epoch"] - 1] == max(scores) > min(scores)


def test_the_score_overrules_the_loss_in_choosing_and_in_stopping(monkeypatch):
    from ecgdl.models.training import trainer

    scores = iter([0.5, 0.9, 0.2, 0.8, 1.0])
    monkeypatch.setattr(trainer, "validation_score", lambda *_: next(scores))
    examples = slow_and_fast_waves(16, 20, 100, 0)
    training = Training(batch_size=16, learning_rate=0.01, monitor="macro_f1", patience=2)
    model = Tiny().fit(examples, examples, FitSetup(classes="ab", training=training))
    assert (model.info()["best_epoch"], np.argmin([row["val_loss"] for row in model.history]) + 1) == (2, 4)


@pytest.mark.parametrize(("keep", "expected"), [("last", True), ("best", None)])
def test_a_fit_says_that_it_diverged_only_if_it_keeps_those_weights(keep, expected, monkeypatch):
    from ecgdl.models.training import trainer

    losses = iter([1.0, 0.4, 0.9])  # no step is taken, so the first epoch stays the best
    monkeypatch.setattr(trainer, "_train_epoch", lambda *_: next(losses))
    examples = slow_and_fast_waves(16, 20, 100, 0)
    model = Tiny().fit(examples, examples, FitSetup(classes="ab", training=Training(epochs=3, keep=keep)))
    assert model.info().get("diverged") is expected


@pytest.mark.parametrize(("sampling", "share"), [(None, 0.1), ("sqrt", 0.25), ("balanced", 0.5)])
def test_sampling_draws_rare_classes_more_often(sampling, share):
    examples = slow_and_fast_waves(4000, 2, 100, 0)
    examples = Examples(examples.inputs, np.eye(2, dtype=bool)[(np.arange(4000) < 400).astype(int)])
    batches = Batches(examples, None, Training(sampling=sampling), np.random.default_rng(0))
    assert np.concatenate([y for _, y in batches.epoch()])[..., 1].mean() == pytest.approx(share, abs=0.025)
    # Class weights count the classes as they are drawn, so the two do not correct twice.
    assert batches.class_counts()[1] == pytest.approx(4000 * share)


def test_the_stored_history_has_the_score_only_if_one_was_monitored():
    epoch = {"epoch": 1, "loss": 0.9, "val_loss": 0.8, "learning_rate": 0.1, "seconds": 2.0}
    for row in (epoch, {**epoch, "val_score": 0.7}):
        assert history_table(SimpleNamespace(history=[row]), "cnn").to_dict("records") == [row]
