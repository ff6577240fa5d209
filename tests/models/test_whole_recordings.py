"""What the PTB-XL benchmark needs: one scale from the training set, random crops, and the maximum over windows."""

import json
from collections import Counter
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from ecgdl import Experiment, InputError, Study, Training
from ecgdl.datasets import Dataset
from ecgdl.datasets.loading.store import SignalStore
from ecgdl.evaluation.decisions import pool_windows
from ecgdl.inference import load_model, train
from ecgdl.models import Classifier, Examples, Inputs, Model
from ecgdl.models.spans import Scale
from ecgdl.models.training.batches import Batches
from ecgdl.report import Results
from ecgdl.runs.export import write_folds
from tests.report.fake_runs import add
from tests.toys import small_experiment

WINDOWS = {"name": "windows2.5s", "standardise": "training-set", "aggregate": "max"}
TASK = {"name": "labels", "multi_label": True}
# Each record has an offset and a gain of its own, so that any other choice of records gives another scale.
SIGNALS = {
    f"r{index}": np.random.default_rng(index).normal(index / 10, 0.1 + index / 20, (1000, 2)).astype(np.float32)
    for index in range(9)
}


def experiment(classifier="majority", transform=WINDOWS, **settings):
    labels = [["a"], ["b"], ["a", "b"]] * 3
    dataset = Dataset.from_arrays(SIGNALS, labels, 100, patients=list(SIGNALS), leads=["I", "II"], lead="all")
    return Experiment(dataset, TASK, transform, classifier, {"name": "inter-patient", "folds": 3}, **settings)


def moments(records):
    values = np.stack([SIGNALS[name] for name in records]).astype(float)
    return values.mean(), values.std()


class FirstSamples(Classifier, Model):
    """Answers with each window's first sample in each lead, as the model is given it."""

    def fit(self, train, val, setup):
        return self

    def predict(self, inputs):
        return 1 / (1 + np.exp(-inputs.batch(slice(None))[:, 0]))


def test_every_set_is_scaled_by_the_mean_and_deviation_of_its_folds_training_records():
    plan = experiment().plan()
    for index, fold in enumerate(plan.folds()):
        mean, deviation = moments(plan.segments.patients_of(fold.train))
        for part in plan.fold_fit(index, fold, plan.experiment.engine).parts.values():
            inputs = part.examples.inputs
            expected = (inputs.signal_mv(slice(None)) - mean) / deviation
            np.testing.assert_allclose(inputs.batch(slice(None)), expected, atol=1e-5)


def test_padding_neither_counts_nor_is_scaled():
    store = SignalStore(np.array([[1], [3], [9], [1], [3]], np.float32), np.array([3, 2]), 100, ["I"], [{}, {}])
    inputs = Inputs(store, np.array([0, 1]), np.array([0, 0]), np.array([2, 2]), 4)
    scale = Scale.fitted_to(inputs)
    assert scale == Scale(2, 1)
    assert replace(inputs, standardise=scale).batch(slice(None))[..., 0].tolist() == [[-1, 1, 0, 0]] * 2


@pytest.mark.slow
def test_a_recording_gets_the_highest_probability_of_its_scaled_windows(tmp_path):
    experiment(FirstSamples()).run(tmp_path, jobs=0, report=False)
    (fold,) = tmp_path.glob("experiments/*/fold-00")
    mean, deviation = moments(json.loads((fold / "split.json").read_text())["train"])
    stored = json.loads((fold / "fold.json").read_text())["scale"]
    assert stored == pytest.approx({"mean_mv": mean, "deviation_mv": deviation})
    for row in pd.read_parquet(fold / "predictions.parquet").itertuples():
        highest = (SIGNALS[row.record][:751:125].max(axis=0) - mean) / deviation
        assert [row.raw_a, row.raw_b] == pytest.approx(1 / (1 + np.exp(-highest)), abs=1e-5)


def test_the_maximum_is_taken_for_each_class_in_any_order_of_windows():
    probabilities = np.array([[0.6, 0.4], [0.2, 0.1], [0.6, 0.4], [0.0, 0.9], [0.3, 0.0]])
    first, highest, winner = pool_windows(np.array([9, 4, 9, 9, 4]), probabilities, "max")
    assert (first.tolist(), winner.tolist()) == ([1, 0], [0, 1])
    np.testing.assert_allclose(highest, [[0.3, 0.1], [0.6, 0.9]])


@pytest.mark.filterwarnings("ignore::ecgdl.errors.EcgdlWarning")
@pytest.mark.slow
def test_a_saved_model_keeps_its_scale(tmp_path):
    folder = train(experiment(), tmp_path / "model", jobs=0)
    card = json.loads((folder / "model.json").read_text())
    assert card["format"] == 3  # an earlier release would scale each segment instead, so it must refuse this
    held_out = [
        name for name in SIGNALS if moments(set(SIGNALS) - {name})[0] == pytest.approx(card["scale"]["mean_mv"])
    ]
    mean, deviation = moments(set(SIGNALS) - set(held_out))
    assert len(held_out) == 1

    time_s = np.arange(1000) / 100
    beats = np.exp(-(((time_s % 0.8 - 0.4) / 0.02) ** 2))[:, None] * [1, 2] + 0.01 * SIGNALS["r0"]
    answer = replace(load_model(folder), fitted=FirstSamples()).predict(beats, fs=100, lead=["1", "2"])
    np.testing.assert_allclose(answer.probabilities, 1 / (1 + np.exp(-(beats[:751:125] - mean) / deviation)), atol=1e-5)

    del card["scale"]
    (folder / "model.json").write_text(json.dumps(card))
    with pytest.raises(InputError, match="it needs a scale"):
        load_model(folder)


def test_exported_signals_are_in_mv_with_each_folds_scale_beside_them(tmp_path):
    plan = experiment().plan()
    write_folds(plan, tmp_path)
    about = json.loads((tmp_path / "about.json").read_text())
    expected = [moments(plan.segments.patients_of(fold.train)) for fold in plan.folds()]
    np.testing.assert_allclose([[scale["mean_mv"], scale["deviation_mv"]] for scale in about["scales"]], expected)
    assert about["standardised"] is False
    np.testing.assert_array_equal(np.load(tmp_path / "signals.npy")[1], SIGNALS["r0"][125:375])


def crops_of_an_epoch(batches):
    """The first sample of each crop, and its class. The signal counts the store's rows."""
    chunks = list(batches.epoch())
    crops = np.concatenate([batch[..., 0] for inputs, _ in chunks for batch in inputs])
    assert (np.diff(crops) == 1).all()
    return crops[:, 0].astype(int), np.concatenate([targets.argmax(axis=-1).ravel() for _, targets in chunks])


@pytest.mark.parametrize("per_record", [1, 2])
def test_each_epoch_crops_each_record_anywhere_in_what_its_training_windows_cover(per_record):
    store = SignalStore(np.arange(60, dtype=np.float32)[:, None], np.array([20, 20, 20]), 100, ["I"], [{}] * 3)
    # The second record is in another set. The third lacks its middle, as it would for missing signal.
    record, start = np.array([2, 0, 0, 0, 2, 2]), np.array([14, 0, 3, 6, 0, 3])
    windows = Examples(Inputs(store, record, start, np.full(6, 6), 6, False), record[:, None] == [0, 2])
    training = Training(crops_per_record=per_record, batch_size=2)
    batches = Batches(windows, None, training, np.random.default_rng(0))
    assert (batches.steps, batches.class_counts().tolist()) == (per_record, [per_record] * 2)

    starts = Counter()
    for _ in range(700):
        first, label = crops_of_an_epoch(batches)
        assert sorted(first // 20) == [0] * per_record + [2] * per_record
        assert (label == first // 40).all()
        starts.update(first.tolist())
    expected = {**dict.fromkeys(range(7), 100 * per_record), **dict.fromkeys([40, 41, 42, 43, 54], 140 * per_record)}
    assert starts == pytest.approx(expected, rel=0.3)


def test_crops_are_refused_where_their_class_or_length_is_not_known():
    cropping = {"classifier": "cnn", "training": {"crops_per_record": 1}}
    with pytest.raises(InputError, match="needs labels of whole recordings"):
        small_experiment(transform="windows2.5s", **cropping).plan()
    with pytest.raises(InputError, match="sequence10s has no windows"):
        experiment(transform="sequence10s", **cropping).plan()


def test_a_wrong_word_for_standardise_is_refused_with_the_right_ones():
    with pytest.raises(InputError, match="true, false or 'training-set'"):
        Study.from_config("bench-ptbxl", ["transform.standardise=training"])
    with pytest.raises(InputError, match="True, False or 'training-set'"):
        experiment(transform={"name": "windows2.5s", "standardise": "training"})
    (unscaled, *_) = Study.from_config("bench-ptbxl", ["transform.standardise=no"]).experiments
    assert unscaled.transform.standardise is False


def test_the_methods_describe_crops_and_the_scale(tmp_path):
    add(tmp_path, settings={"training": {"crops_per_record": 1}, "transform": {"standardise": "training-set"}})
    text = Results(tmp_path).methods.text
    assert "1 random crop of each recording per epoch" in text
    assert "one mean and one deviation of each fold's training set" in text
