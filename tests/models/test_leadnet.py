"""LeadNet, and the training settings that it needs."""

import numpy as np
import pytest

from ecgdl.datasets.loading.store import SignalStore
from ecgdl.models import Inputs, LeadNet, Training
from ecgdl.models.training.augmentation import augmented
from ecgdl.models.training.initial_weights import build_seeded


def built(samples, leads, classes, multi_label=False):
    return build_seeded(lambda: LeadNet(width=8, depth=1).build(samples, leads, classes, multi_label), seed=0)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("multi_label", "training", "expected"),
    [
        (False, Training(), [0.9, 0.1, 0]),
        (False, Training(sampling="sqrt"), [0.75, 0.25, 0]),
        (False, Training(class_weights="balanced"), [0.5, 0.5, 0]),
        (True, Training(), [0.9, 0.1, 0]),
        (True, Training(class_weights={"b": 9}), [0.9, 0.5, 0]),
    ],
)
def test_with_prior_bias_an_untrained_network_answers_the_shares(multi_label, training, expected):
    from ecgdl.models.training.trainer import _start_at_priors

    targets = np.eye(3, dtype=bool)[np.repeat([0, 1], [900, 100])]
    model = built(16, 1, 3, multi_label)
    _start_at_priors(model, targets, training, training.weights("abc", targets.sum(axis=0)), multi_label)
    signal = np.random.default_rng(0).normal(size=(1, 16, 1))
    np.testing.assert_allclose(model(signal)[0], expected, atol=2e-3)


@pytest.mark.slow
def test_more_padding_changes_no_answer():
    """Both paddings are longer than the kernels reach. The offsets make the padding's own features other than zero."""
    random = np.random.default_rng(0)
    short, long = built(1024, 2, 3), built(2048, 2, 3)
    weights = [weight + random.uniform(0, 0.1, weight.shape) for weight in short.get_weights()]
    signal = np.zeros((2, 2048, 2), np.float32)
    signal[0, :400] = random.normal(0, 0.1, (400, 2))  # the other segment is all padding
    logits = []
    for model in (short, long):
        model.set_weights(weights)
        logits.append(np.log(model(signal[:, : model.input_shape[1]])))
    assert np.isfinite(logits).all() and np.ptp(logits[0][0]) > 0.01
    np.testing.assert_allclose(*logits, rtol=1e-3, atol=1e-4)


def test_it_and_s4d_agree_with_their_exports(keras_processes):
    """Both have GELU, and operations that are no layers. `convert` raises if ONNX Runtime answers otherwise."""
    pytest.importorskip("tf2onnx")
    code = """
from ecgdl.inference.conversion import convert
from ecgdl.models import S4D, LeadNet

for network in (LeadNet(width=8, depth=1), S4D(width=4, depth=1)):
    assert convert(network.build(50, 2, 3), {}).difference < 1e-5
"""
    keras_processes.run(code, "tensorflow")


@pytest.mark.parametrize(("leads", "most", "dropped"), [(12, 0.4, 0.2), (2, 1, 1 / 3), (1, 1, 0)])
def test_whole_leads_are_dropped_and_one_always_stays(leads, most, dropped):
    """With a uniform chance p, two leads lose one with the probability 1 - (1 - p)^2, whose mean is 2/3."""
    count, amounts = 2000, Training(augment={"drop_leads": most}).augment
    store = SignalStore(np.ones((5, leads), np.float32), np.array([5]), 100, ["II"] * leads, [{}])
    inputs = Inputs(store, np.zeros(count, int), np.zeros(count, int), np.full(count, 5), 5, False)
    x = augmented(inputs, np.arange(count), amounts, np.random.default_rng(0))
    assert x.dtype == np.float32 and set(np.unique(x)) <= {0, 1} and (x == x[:, :1]).all()
    assert x.any(axis=2).all()
    assert 1 - x.mean() == pytest.approx(dropped, abs=0.02)
