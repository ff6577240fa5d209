"""The PTB-XL benchmark's networks start as its code starts them."""

import numpy as np
import pytest

from ecgdl.models import FCNWang, XResNet1d101
from tests.toys import small_experiment

pytestmark = pytest.mark.slow


def built(network):
    from ecgdl.models.training.initial_weights import build_seeded

    return build_seeded(lambda: network.build(250, 12, 71, multi_label=True), seed=0)


def batch_norm_scales(model):
    return [float(np.mean(layer.gamma.numpy())) for layer in model.layers if hasattr(layer, "gamma")]


def dense_deviations(model):
    """The deviation of each dense layer's weights, by their (inputs, outputs)."""
    kernels = [layer.kernel.numpy() for layer in model.layers if hasattr(layer, "units")]
    return {kernel.shape: kernel.std() for kernel in kernels}


def test_every_batch_norm_of_xresnet_starts_with_a_scale_of_one():
    assert set(batch_norm_scales(built(XResNet1d101()))) == {1}


def test_dense_layers_start_with_he_weights():
    he = {(256, 128): (2 / 256) ** 0.5, (128, 71): (2 / 128) ** 0.5}
    assert dense_deviations(built(FCNWang())) == pytest.approx(he, rel=0.03)


def test_glorot_gives_the_other_start_under_another_hash():
    model = built(XResNet1d101(initial_weights="glorot"))
    glorot = {(512, 128): (2 / (512 + 128)) ** 0.5, (128, 71): (2 / (128 + 71)) ** 0.5}
    assert dense_deviations(model) == pytest.approx(glorot, rel=0.03)
    assert batch_norm_scales(model).count(0) == 3 + 4 + 23 + 3
    plans = [small_experiment(classifier=FCNWang(initial_weights=start)).plan() for start in (None, "glorot")]
    assert plans[0].name != plans[1].name
    assert [plan.settings["model"]["initial_weights"] for plan in plans] == ["benchmark", "glorot"]
