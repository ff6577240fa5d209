"""contextnet, and the context that any classifier can ask for."""

import json
from dataclasses import replace
from functools import partial

import numpy as np
import pytest

from ecgdl import InputError, Training
from ecgdl.context import COLUMNS, Context
from ecgdl.datasets import Synthetic
from ecgdl.datasets.loading.store import samples_in
from ecgdl.inference import load_model, train
from ecgdl.models import CNN, ContextNet
from ecgdl.models.networks.contextnet import INPUTS
from ecgdl.transforms import Beats, Windows
from tests.doc_blocks import blocks, page_text
from tests.toys import Centroids, small_experiment

TRAINING = Training(epochs=4, batch_size=32, learning_rate=3e-3, keep="last", class_weights="sqrt", augment=True)


class Asks(Centroids):
    context = Context(neighbours=1)


def inputs_of(**changes):
    plan = small_experiment(**changes).plan()
    return plan.part(np.arange(len(plan.segments))).examples.inputs


@pytest.mark.parametrize(
    ("task", "transform", "level", "lead"),
    [
        ("form", Beats(0.72, peaks="detected"), "beat", "II"),
        ("rhythm-reduced", {"name": "sequence10s", "standardise": True}, "recording", "all"),
    ],
    ids=["beats", "recordings"],
)
@pytest.mark.slow
def test_it_learns_and_predict_gives_what_evaluation_gives(task, transform, level, lead, tmp_path):
    patients, duration_s = (12, 60) if level == "beat" else (90, 10)
    dataset = Synthetic(patients=patients, duration_s=duration_s, level=level, lead=lead)
    network = {"name": "contextnet", "simulated_records": 30}
    experiment = small_experiment(dataset=dataset, task=task, transform=transform, classifier=network)
    experiment = replace(experiment, training=replace(TRAINING, epochs=4 if level == "beat" else 25))
    model = load_model(train(experiment, tmp_path, jobs=0))
    assert json.loads((tmp_path / "model.json").read_bytes())["format"] == 4  # its sampling needs a recalibration

    strangers = Synthetic(patients=patients, duration_s=duration_s, level=level, lead=lead, seed=5)
    plan = replace(experiment, dataset=strangers).plan()
    examples = plan.part(np.arange(len(plan.segments))).for_fitting()
    probabilities = model.fitted.predict(examples.inputs)
    assert (probabilities.argmax(axis=1) == examples.labels).mean() > examples.targets.mean(axis=0).max() + 0.03

    signal = strangers.get_signal(plan.corpus.recordings[0].name)
    recalibrated = model.calibration.apply(probabilities, multi_label=False)
    for sign in (1, -1):
        answers = model.predict(replace(signal, signal_mv=sign * signal.signal_mv)).probabilities
        np.testing.assert_allclose(answers, recalibrated[examples.inputs.record == 0], atol=2e-3)


@pytest.mark.parametrize("transform", [Beats(0.1), Windows(2.5)], ids=lambda transform: transform.name)
@pytest.mark.slow
def test_each_input_builds_alone_and_takes_nothing_of_the_others(transform):
    from ecgdl.models.training.initial_weights import build_seeded

    random = np.random.default_rng(0)
    reads = {"waveform": [], "rhythm": ["rr"], "dominant": ["qrs_likeness"], "p_wave": ["p_likeness"]}
    for name in INPUTS:
        network = ContextNet(inputs=[name], neighbours=2)
        shape = (samples_in(transform.duration_s, 125), 2, 3, False, network.context.layout(transform, 125))
        model = build_seeded(partial(network.build, *shape), seed=0)
        x = [random.random((4, *tensor.shape[1:])).astype(np.float32) for tensor in model.inputs]
        for side, column in enumerate(["rr", "qrs_likeness", "p_likeness"], 1):
            x[2][side] = x[2][0] + 3 * (np.array(COLUMNS) == column)
        x[0][:], x[1][:] = x[0][0], x[1][0]
        answers = np.asarray(model(x))
        moved = np.abs(answers[1:] - answers[0]).max(axis=1) > 1e-6
        assert np.array(["rr", "qrs_likeness", "p_likeness"])[moved].tolist() == reads[name]


def test_annotated_positions_reach_annotated_beats_alone():
    class Unmarked(Synthetic):
        def get_annotation(self, record):
            whole = super().get_annotation(record)
            return replace(whole, beat_samples=whole.beat_samples[::2], beat_labels=whole.beat_labels[::2])

    dataset = Unmarked(patients=8, duration_s=40)
    annotated, detected, windows = (
        inputs_of(dataset=dataset, transform=transform, classifier=Asks()).beats.arrays["position"]
        for transform in (Beats(0.72), Beats(0.72, peaks="detected"), Windows(2.5))
    )
    assert len(annotated) == sum(len(dataset.get_annotation(record).beat_samples) for record in dataset.records())
    assert len(detected) == pytest.approx(2 * len(annotated), rel=0.1)
    assert np.array_equal(windows, detected)


def test_an_attribute_named_context_is_not_always_a_request():
    class Other(CNN):
        context = "ward 3"

    class Forgot(CNN):
        context = Context()

    with pytest.raises(InputError, match="did not ask for context"):
        inputs_of(classifier=Other()).context_mv(slice(1))
    with pytest.raises(InputError, match="derive from ContextNetwork"):
        small_experiment(classifier=Forgot()).plan()


@pytest.mark.parametrize("settings", [{"inputs": []}, {"inputs": ["rythm"]}, {"neighbours": 0}])
def test_mistakes(settings):
    with pytest.raises(InputError, match=next(iter(settings))):
        ContextNet(**settings)


@pytest.mark.slow
def test_the_page_describes_every_column_and_its_network_runs(tmp_path):
    text = page_text("docs/models.md")
    assert [name for name in COLUMNS if f"`{name}`" not in text] == []
    (tmp_path / "nets.py").write_text(blocks("docs/extending.md#a-network-with-context", "python")[0])
    experiment = small_experiment(classifier=f"{tmp_path / 'nets.py'}:Timing", training=TRAINING)
    model = load_model(train(experiment, tmp_path / "model", jobs=0))
    assert model.context == Context(neighbours=4)
    assert len(model.predict(Synthetic(duration_s=20).get_signal("s000")).labels) > 10
