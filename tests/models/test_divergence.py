import math

import pytest


@pytest.mark.parametrize(
    ("losses", "kept_epoch", "expected"),
    [
        ([1.0, 0.6, 0.3, 0.2], 4, False),
        ([1.0, 0.6, 0.5, 1.1, 1.0], 5, True),
        ([1.04, 0.85, 0.96, 1.02], 4, True),  # it had learnt little, and lost that
        ([1.0, 3.0, 9.0], 3, True),
        ([1.0, 0.6, 0.5, 1.1, 1.0], 3, False),  # the weights from before are kept
        ([1.0, 0.5, 1.1, 0.6, 0.3], 5, False),  # it recovered
        ([1.0, 0.01, 0.03], 3, False),  # three times a small loss is still small
        ([1.0, 0.99, 1.02], 3, False),  # it never learnt
        ([-0.1, -0.9, -0.88], 3, False),
        ([1.0], 1, False),
        ([1.0, 0.5, math.nan], 2, True),
        ([1.0, 0.5, math.inf], 2, True),
    ],
)
def test_a_loss_that_rose_again_is_told_from_one_that_wavers(losses, kept_epoch, expected):
    from ecgdl.models.training.trainer import has_diverged

    assert has_diverged(losses, kept_epoch) is expected
