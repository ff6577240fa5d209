"""Synthetic records are what their labels say, and come from training beats alone."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ecgdl import Training
from ecgdl.context import COLUMNS
from ecgdl.datasets import Synthetic
from ecgdl.models.training.batches import Batches
from ecgdl.models.training.simulation.examples import CLASSES, simulated_examples
from ecgdl.models.training.simulation.rhythms import ATRIAL, FIBRILLATION, VENTRICULAR, draw_rhythm
from ecgdl.processing.events import count_events
from ecgdl.processing.qrs import detect_qrs
from tests.toys import small_experiment


@pytest.fixture(scope="module")
def train():
    plan = small_experiment(dataset=Synthetic(patients=8, duration_s=600, fs=125), classifier="contextnet").plan()
    return plan.part(np.flatnonzero(plan.segments.record < 6)).examples


def simulated(train, classes=CLASSES, records=30):
    return simulated_examples(train, classes, records, np.random.default_rng(0))


@given(st.integers(0, 2**32), st.floats(0.4, 2))
def test_rhythms_are_possible(seed, sinus_s):
    origin, rr_s = draw_rhythm(np.full(160, sinus_s), np.random.default_rng(seed))
    assert np.isfinite(rr_s).all() and rr_s.min() >= 0.3
    assert (origin == VENTRICULAR).mean() <= 1 / 3
    assert not ((origin[1:] == ATRIAL) & (origin[:-1] == FIBRILLATION)).any()


def test_the_beats_are_where_and_what_their_labels_say(train):
    made = simulated(train)
    inputs, row = made.inputs, made.inputs.context_mv(slice(None))[1][:, 24]
    peaks = inputs.start + inputs.samples // 2
    found = [
        count_events(peaks[inputs.record == i], detect_qrs(inputs.store.signal(i)[:, 0], 125), 125) for i in range(30)
    ]
    total = sum(found[1:], found[0])
    assert total.sensitivity > 0.97 and total.positive_predictivity > 0.97

    normal, atrial, ventricular = (
        dict(zip(COLUMNS, np.median(row[has], axis=0), strict=True)) for has in made.targets.T
    )
    assert atrial["rr_long_run"] < -0.4 < normal["rr_long_run"]
    assert atrial["p_likeness"] < 0.7 < normal["p_likeness"]
    assert ventricular["qrs_likeness"] < 0 < min(normal["qrs_likeness"], atrial["qrs_likeness"])


def test_other_patients_signals_play_no_part(train):
    store = train.inputs.store
    signal = np.concatenate([store.signal(index) * (1 if index < 6 else np.nan) for index in range(8)])
    blind = replace(train, inputs=replace(train.inputs, store=replace(store, source=signal)))
    first, second = (simulated(examples, records=12).inputs.store.source for examples in (train, blind))
    assert np.isfinite(first).all() and np.array_equal(first, second)


def test_classes_are_found_by_name(train):
    made = simulated(train, records=8)
    reordered = simulated(replace(train, targets=train.targets[:, ::-1]), CLASSES[::-1], records=8)
    assert np.array_equal(reordered.targets[:, ::-1], made.targets)
    assert simulated(train, ("a", "b", "c")) is None
    assert simulated(train.select(np.arange(50))) is None


def test_no_beat_is_replayed_that_is_not_a_normal_or_ventricular_training_beat(train):
    """Every fifth beat is held out. Those and the SVEBs are marked by a spike."""
    held = (np.arange(len(train)) % 5 == 0) | (train.labels == 1)
    store, inputs = train.inputs.store, train.inputs
    signal = np.concatenate([store.signal(index) for index in range(8)])
    signal[(store.offsets[inputs.record] + inputs.start + inputs.samples // 2)[held]] += 100
    kept = replace(train, inputs=replace(inputs, store=replace(store, source=signal))).select(np.flatnonzero(~held))
    made = simulated_examples(kept, CLASSES, 30, np.random.default_rng(0))
    sinus_only = [index for index in range(30) if not made.targets[made.inputs.record == index, 2].any()]
    assert sinus_only and max(np.abs(made.inputs.store.signal(index)).max() for index in sinus_only) < 10


def test_class_weights_count_both_halves_of_a_batch(train):
    batches = Batches(train, simulated(train, records=8), Training(), np.random.default_rng(0))
    drawn = np.concatenate([y for _ in range(5) for _, y in batches.epoch()]).mean(axis=(0, 1))
    np.testing.assert_allclose(batches.class_counts() / len(train), drawn, atol=0.01)
