"""The contract that every network keeps, and the training loop."""

from contextlib import closing, suppress
from dataclasses import replace
from functools import partial

import numpy as np
import pytest

from ecgdl._own_code.shipping import travelling
from ecgdl._support.machine import this_machine
from ecgdl.datasets.loading.store import SignalStore, samples_in
from ecgdl.models import (
    CNN,
    RTACNN,
    S4D,
    Engine,
    Examples,
    FCNWang,
    FitSetup,
    GRUAttNet,
    Hannun,
    Inception1d,
    Inputs,
    LeadNet,
    ResNet,
    ResNet1dWang,
    Ribeiro,
    Training,
    XResNet1d101,
)
from ecgdl.runs.executors.local import LocalExecutor
from ecgdl.runs.job import Job
from tests.toys import small_experiment

PAPER_SECONDS = (0.72, 2.4, 2.5, 10)
LOAD = """
import pathlib, keras, numpy as np
for folder in pathlib.Path({folder!r}).iterdir():
    np.save(folder / "loaded.npy", keras.saving.load_model(folder / "model.keras")(np.load(folder / "x.npy")))
"""


def slow_and_fast_waves(count, samples, fs, seed, leads=1):
    """Two classes: 3 Hz and 30 Hz, under noise."""
    random = np.random.default_rng(seed)
    labels = np.arange(count) % 2
    waves = np.sin(2 * np.pi * np.where(labels, 30, 3)[:, None] * np.arange(samples) / fs + random.random((count, 1)))
    signal = (waves.reshape(-1, 1) + random.normal(0, 0.2, (count * samples, leads))).astype(np.float32)
    lengths = np.full(count, samples)
    store = SignalStore(signal, lengths, fs, ["II"] * leads, [{}] * count)
    return Examples(
        Inputs(store, np.arange(count), np.zeros(count, int), lengths, samples), np.eye(2, dtype=bool)[labels]
    )


def engine_or_skip(backend):
    if backend not in this_machine().backends:
        pytest.skip(f"{backend} is not installed")
    return Engine(backend=backend, threads=1).resolved(this_machine())


def in_worker(work, engine):
    with travelling({__name__, work.__module__}):
        job = Job.of(work, engine)
    with closing(LocalExecutor()) as executor:
        return executor.run(job, lambda share, text: None)


@pytest.mark.parametrize(
    "network",
    [RTACNN(), GRUAttNet(), ResNet(), CNN(), S4D(width=32, depth=1), Ribeiro(), Hannun(), LeadNet(width=32, depth=1)],
    ids=lambda network: network.name,
)
@pytest.mark.usefixtures("warm_workers")
def test_it_takes_every_length_and_learns_saves_and_loads(network, tmp_path, keras_processes):
    engine = Engine(threads=1).resolved(this_machine())
    steps = 50 if network.name == "rtacnn" else 36  # batch norm needs so many to forget its initial statistics
    # Each length is compiled anew, which takes rtacnn half a minute. The shortest is where its pooling runs out.
    trained_seconds = (0.72, 10) if network.name in ("gruattnet", "resnet", "cnn") else (0.72,)

    def fit_each_length(progress):
        from ecgdl.models.training.initial_weights import build_seeded

        for seconds in set(PAPER_SECONDS) - set(trained_seconds):
            build = partial(network.build, samples_in(seconds, network.fs), 1, 2)
            assert build_seeded(build, seed=0).output_shape == (None, 2)
        for seconds in trained_seconds:
            samples = samples_in(seconds, network.fs)
            batch_size = 8 if seconds < 10 else 4
            train, val, test = (slow_and_fast_waves(n, samples, network.fs, n) for n in (steps * batch_size, 8, 16))
            training = Training(epochs=1, batch_size=batch_size, learning_rate=1e-3)
            model = network.fit(train, val, FitSetup(classes="ab", training=training, engine=engine))
            folder = tmp_path / str(seconds)
            folder.mkdir()
            model.save(folder)
            np.save(folder / "x.npy", test.inputs.batch(slice(None)))
            np.save(folder / "p.npy", model.predict(test.inputs))

    in_worker(fit_each_length, engine)
    # Plain Keras on TensorFlow, with nothing of ecgdl imported.
    keras_processes.run(LOAD.format(folder=str(tmp_path)), "tensorflow")
    for seconds in trained_seconds:
        probabilities = np.load(tmp_path / f"{seconds}/p.npy")
        assert (probabilities.argmax(axis=1) == np.arange(16) % 2).mean() >= 0.9, seconds
        np.testing.assert_allclose(np.load(tmp_path / f"{seconds}/loaded.npy"), probabilities, atol=1e-3)


@pytest.mark.parametrize(
    ("network", "parameters", "tolerance"),
    [(CNN(), 19_163, 0), (ResNet(), 900_000, 0.02), (GRUAttNet(), 24_000, 0.02), (RTACNN(), 1_400_000, 0.02)],
    ids=lambda value: getattr(value, "name", None),
)
def test_published_sizes_and_twelve_leads(network, parameters, tolerance):
    from ecgdl.models.training.initial_weights import build_seeded

    single = build_seeded(lambda: network.build(samples_in(0.72, network.fs), 1, 3), seed=0)
    assert single.count_params() == pytest.approx(parameters, rel=tolerance)
    assert build_seeded(lambda: network.build(1000, 12, 9, multi_label=True), seed=0).output_shape == (None, 9)


@pytest.mark.parametrize(
    ("network", "trainable"),
    [(FCNWang(), 318_279), (ResNet1dWang(), 481_863), (Inception1d(), 516_167), (XResNet1d101(), 1_880_775)],
    ids=lambda value: getattr(value, "name", None),
)
def test_the_sizes_of_the_ptbxl_benchmark(network, trainable):
    from ecgdl.models.training.initial_weights import build_seeded

    model = build_seeded(lambda: network.build(250, 12, 71, multi_label=True), seed=0)
    assert sum(np.prod(weight.shape) for weight in model.trainable_weights) == trainable


@pytest.mark.parametrize(
    ("network", "shape", "trainable"),
    [
        (S4D(), (250, 12, 71), 2_201_671),
        (S4D(width=128), (250, 12, 5), 148_741),
        (Ribeiro(), (4096, 12, 6), 6_421_910),
        (Hannun(), (6000, 1, 4), 10_466_148),
    ],
    ids=lambda value: getattr(value, "name", None),
)
def test_the_sizes_that_follow_from_the_published_definitions(network, shape, trainable):
    from ecgdl.models.training.initial_weights import build_seeded

    weights = build_seeded(lambda: network.build(*shape), seed=0).trainable_weights
    assert sum(np.prod(weight.shape) for weight in weights) == trainable


@pytest.mark.parametrize(
    ("network", "can_tell"),
    [(FCNWang(), False), (ResNet1dWang(), False), (Inception1d(), True)],
    ids=lambda value: getattr(value, "name", None),
)
def test_which_networks_can_tell_the_middle_beat_from_its_neighbours(network, can_tell):
    """docs/models.md says so, and the benchmarks of beats leave two networks out for it."""
    from ecgdl.models.training.initial_weights import build_seeded

    # Three spikes 0.64 s apart. The odd one is the first in one segment, and the middle one in the other.
    segments = np.zeros((2, 240, 1), np.float32)
    segments[:, [56, 120, 184], 0] = [[-5, 5, 5], [5, -5, 5]]
    odd_first, odd_middle = np.asarray(build_seeded(lambda: network.build(240, 1, 3), seed=0)(segments))
    # In logarithms, since an untrained network may be all but sure.
    assert np.allclose(np.log(odd_first), np.log(odd_middle), atol=1e-3) != can_tell


def test_weights_that_a_network_sets_while_it_is_built_are_kept():
    import keras

    from ecgdl.models.training.initial_weights import build_seeded

    def build():
        model = keras.Sequential([keras.Input((2,)), keras.layers.Dense(1, use_bias=False)])
        with suppress(Exception):
            model.set_weights([np.array([[3.0], [4.0]])])
        return model

    assert build_seeded(build, seed=0).get_weights()[0].tolist() == [[3], [4]]


def test_losses_match_hand_worked_values():
    from ecgdl.models.training.losses import segment_losses

    def loss(name, multi_label, logits, weights=(1, 1)):
        arrays = (np.array(values, np.float32) for values in ([[1, 0]], [logits], weights))
        return float(segment_losses(name, multi_label, *arrays)[0])

    logits = np.log([0.8, 0.2])
    assert loss("crossentropy", False, logits, (3, 1)) == pytest.approx(-3 * np.log(0.8), rel=1e-5)
    assert loss("en", False, logits) == pytest.approx((-np.log(0.8)) ** 0.3, rel=1e-5)
    assert loss("crossentropy", True, np.log([4, 1]), (2, 1)) == pytest.approx(-np.log(0.8) - np.log(0.5) / 2, rel=1e-5)
    assert 0 < loss("en", False, [200, -200]) < 0.01


@pytest.mark.parametrize("backend", ["tensorflow", "jax"])
@pytest.mark.usefixtures("warm_workers")
def test_reused_steps_forget_the_fold_before_and_the_best_epoch_is_kept(backend):
    engine = engine_or_skip(backend)
    network = ResNet(widths=[8])  # with dropout and batch norm, whose state must be renewed too

    def fit_thrice(progress):
        train, val = (slow_and_fast_waves(64, 100, 250, seed, leads=2) for seed in (0, 1))
        # With the labels swapped, learning makes the validation loss rise.
        val = Examples(val.inputs, ~val.targets)
        training = Training(epochs=30, batch_size=16, learning_rate=3e-3, patience=3)
        models = [
            network.fit(train, val, FitSetup(classes="ab", training=training, seed=s, engine=engine)) for s in (1, 2, 1)
        ]
        return (
            [model.predict(val.inputs) for model in models],
            [row["val_loss"] for row in models[0].history],
            val.targets,
        )

    (first, other, again), losses, targets = in_worker(fit_thrice, engine)
    assert np.array_equal(first, again) and not np.allclose(first, other)
    assert len(losses) == np.argmin(losses) + 4
    assert -np.log(first[targets]).mean() == pytest.approx(min(losses), rel=1e-4)


def test_class_weights_schedules_and_the_cap():
    from ecgdl.models.training.batches import Batches

    counts = np.array([90, 10, 0])
    np.testing.assert_allclose(Training(class_weights="balanced").weights("abc", counts), [100 / 180, 5, 1], rtol=1e-6)
    np.testing.assert_allclose(Training(class_weights={"b": 4}).weights("abc", counts), [1, 4, 1])
    assert Training(schedule="cosine", epochs=4, learning_rate=1).rate([9, 8]) == pytest.approx(0.5)
    plateau = Training(schedule="plateau", learning_rate=1)
    assert [plateau.rate([1] + [2] * waited) for waited in (4, 5, 10)] == [1, 0.5, 0.25]

    def drawn(count, most):
        """The segments of an epoch, known by their first sample."""
        examples = slow_and_fast_waves(count, 2, 100, 0)
        examples = Examples(replace(examples.inputs, standardise=False), examples.targets)
        batches = Batches(examples, None, Training(max_segments_per_epoch=most), np.random.default_rng(0))
        return np.concatenate([x for x, _ in batches.epoch()])[..., 0, 0]

    whole, capped = drawn(300, None), drawn(10_000, 256)
    assert whole.shape == (3, 128) and len(set(whole.ravel())) == 300
    assert capped.shape == (2, 128) and len(set(capped.ravel())) == 256


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "transform", "noted"),
    [("fcn_wang", "beats2.4s", True), ("fcn_wang", "windows2.5s", False), ("inception1d", "beats2.4s", False)],
)
def test_a_network_that_cannot_judge_a_beat_says_so(model, transform, noted):
    notes = small_experiment(classifier=model, transform=transform).plan().prepared.notes
    assert any("no fair baseline for beats" in note for note in notes) == noted
