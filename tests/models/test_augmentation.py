"""Each change does what it says, to training segments alone."""

from dataclasses import replace

import numpy as np
import pytest

from ecgdl import InputError, Study, Training
from ecgdl.context import COLUMNS
from ecgdl.datasets.loading.store import SignalStore
from ecgdl.models import FitSetup, Inputs
from ecgdl.models.training.augmentation import USUAL, augmented
from tests.toys import small_experiment

COUNT = 400


def changed(amounts, length=201, standardise=False):
    """Copies of a tent that peaks at sample 60, between neighbours of 99 mV; and the plain segment."""
    tent = np.maximum(0, 1 - np.abs(np.arange(length) - 60) / 20)
    signal = np.concatenate([np.full(50, 99), tent, np.full(50, 99)]).astype(np.float32)[:, None]
    store = SignalStore(signal, np.array([len(signal)]), 100, ["II"], [{}])
    inputs = Inputs(store, np.zeros(COUNT, int), np.full(COUNT, 50), np.full(COUNT, length), 201, standardise)
    x = augmented(inputs, np.arange(COUNT), amounts, np.random.default_rng(0))
    assert x.dtype == np.float32
    return x[..., 0], inputs.batch(slice(1))[0, :, 0]


def test_amplitude_and_polarity_survive_standardising():
    x, plain = changed({"amplitude": 1, "polarity": 0.25}, standardise=True)
    gain = x[:, 60] / plain[60]
    np.testing.assert_allclose(x, gain[:, None] * plain, atol=1e-5)
    assert (np.abs(gain).min(), np.abs(gain).max()) == pytest.approx((0.5, 2), abs=0.03)
    assert (gain < 0).mean() == pytest.approx(0.25, abs=0.06)


@pytest.mark.parametrize(("amounts", "reach"), [({"shift_s": 0.1}, (50, 70)), ({"stretch": 1}, (20, 80))])
def test_time_moves_within_the_segment_and_reads_nothing_beyond_it(amounts, reach):
    x, _ = changed(amounts)
    assert (x.argmax(axis=1).min(), x.argmax(axis=1).max()) == pytest.approx(reach, abs=1)
    assert x.max() <= 1


def test_noise_is_fast_and_wander_is_slow_in_units_of_the_deviation():
    for name, most_step in (("noise", np.inf), ("wander", 2 * np.pi * 0.7 / 100 * 0.5)):
        x, plain = changed({name: 0.5})
        added = (x - plain) / plain.std()
        size = added.std(axis=1) if name == "noise" else np.abs(added).max(axis=1)
        assert size.max() == pytest.approx(0.5, abs=0.07)
        assert np.abs(np.diff(added)).max() < most_step


def test_padding_stays_zero():
    x, _ = changed(USUAL, length=120, standardise=True)
    assert not x[:, 120:].any() and x[:, :120].all()


def test_the_context_changes_with_its_segment():
    plan = small_experiment(classifier="contextnet", transform="beats2.4s").plan()
    inputs, indices = plan.part(np.arange(100)).examples.inputs, np.arange(100)
    plain = inputs.network_batch(indices)
    x, dominant, _ = augmented(inputs, indices, {"amplitude": 1, "polarity": 0.5}, np.random.default_rng(0))
    gain = ((x * plain[0]).sum(axis=1) / (plain[0] ** 2).sum(axis=1))[:, None]
    np.testing.assert_allclose(dominant, gain * plain[1], atol=1e-3)

    x, dominant, series = augmented(inputs, indices, {"stretch": 0.5}, np.random.default_rng(0))
    moved = (series - plain[2])[:, 24]
    assert {COLUMNS[column] for column in np.flatnonzero(moved.any(axis=0))} == {"rr", "qrs_width"}
    stretch = np.exp(moved[:, COLUMNS.index("rr")] / 2)
    offsets = np.arange(300) - 149.5
    for factor, before, after in zip(stretch, plain[1][..., 0], dominant[..., 0], strict=True):
        assert np.corrcoef(np.interp(offsets / factor, offsets, before), after)[0, 1] > 0.9999


def test_only_training_is_augmented_and_the_last_epoch_can_be_kept():
    experiment = small_experiment(classifier="cnn")
    plan = experiment.plan()
    train, val = (plan.part(indices).examples for indices in list(next(plan.folds()).parts().values())[:2])
    wrong = replace(val, targets=np.roll(val.targets, 1, axis=1))  # learning raises this loss
    training = Training(epochs=3, learning_rate=1e-3, patience=1, keep="last")
    plain, model = (
        experiment.classifier.fit(train, wrong, FitSetup(classes="abc", training=replace(training, augment=augment)))
        for augment in (None, {"noise": 3})
    )
    assert plain.history[0]["loss"] != model.history[0]["loss"]
    losses = [row["val_loss"] for row in model.history]
    assert len(losses) == 3 and losses[-1] > min(losses)
    assert -np.log(model.predict(val.inputs)[wrong.targets]).mean() == pytest.approx(losses[-1], rel=1e-4)


@pytest.mark.parametrize(
    ("text", "expected"),
    [("true", USUAL), ("false", None), ("{Noise: 0.2, shift-s: 1e-2, wander: 0}", {"noise": 0.2, "shift_s": 0.01})],
)
def test_in_a_config(text, expected):
    (experiment,) = Study.from_config("mitdb-contextnet", [f"training.augment={text}"]).experiments
    assert experiment.training.augment == expected


@pytest.mark.parametrize(
    ("augment", "words"), [({"nois": 1}, "noise"), ({"polarity": 2}, "polarity"), (["noise"], "amounts such as")]
)
def test_mistakes(augment, words):
    with pytest.raises(InputError, match=words):
        Training(augment=augment)
