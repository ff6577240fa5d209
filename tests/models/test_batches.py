"""Batches that are cut ahead, for a GPU, are those that are cut in turn."""

import threading

import numpy as np
import pytest

from ecgdl import Training
from ecgdl._support.threads import one_ahead
from ecgdl.models.training.batches import Batches
from tests.toys import small_experiment


def test_cutting_ahead_changes_no_batch():
    plan = small_experiment().plan()
    train = plan.part(next(plan.folds()).train).for_fitting()

    def two_epochs(ahead):
        batches = Batches(train, None, Training(batch_size=1, augment=True), np.random.default_rng(0))
        return [chunk for _ in range(2) for chunk in batches.epoch(ahead)]

    in_turn = two_epochs(False)
    assert len(in_turn) > 2
    np.testing.assert_equal(two_epochs(True), in_turn)


def test_the_next_piece_is_made_while_the_caller_has_the_last_and_its_error_arrives():
    made = threading.Event()

    def pieces():
        yield "first"
        made.set()
        raise ValueError("no second")

    ahead = one_ahead(pieces())
    assert next(ahead) == "first" and made.wait(20)
    with pytest.raises(ValueError, match="no second"):
        next(ahead)
