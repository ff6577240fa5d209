from types import SimpleNamespace

import numpy as np
import pytest

from ecgdl import InputError, Training
from ecgdl.models import FitSetup, Network
from tests.models.test_networks import engine_or_skip, in_worker, slow_and_fast_waves


class DropsThenNormalises(Network):
    """Its batch norm gets standardised signals: of variance 1 as they are, and of 4 when three quarters are dropped."""

    def features(self, x):
        from keras import layers

        x = layers.Conv1D(1, 1, use_bias=False, kernel_initializer="ones", trainable=False)(x)
        x = layers.BatchNormalization(momentum=0.5)(layers.Dropout(0.75)(x))
        return layers.Flatten()(layers.BatchNormalization(trainable=False)(x))


@pytest.mark.parametrize("backend", ["jax", "tensorflow", "torch"])
@pytest.mark.usefixtures("warm_workers")
def test_refitting_gives_the_variance_without_dropout_and_changes_nothing_else(backend):
    engine = engine_or_skip(backend)

    def fit_both_ways(progress):
        examples, results = slow_and_fast_waves(64, 100, 100, 0), []
        for refit in (False, True):
            training = Training(epochs=3, batch_size=16, refit_batch_norm=refit)
            setup = FitSetup(classes="ab", training=training, engine=engine)
            model = DropsThenNormalises().fit(examples, examples, setup)
            together, alone = model.predict(examples.inputs), model.predict(examples.inputs.select(np.arange(1)))
            results.append(SimpleNamespace(weights=model.weights, first=together[0], alone=alone[0]))
        return results

    plain, refitted = in_worker(fit_both_ways, engine)
    mean, variance = 3, 4  # their places among the weights
    assert plain.weights[variance] == pytest.approx(4, abs=0.5)
    assert refitted.weights[variance] == pytest.approx(1, abs=0.03)
    for place, (before, after) in enumerate(zip(plain.weights, refitted.weights, strict=True)):
        assert np.array_equal(before, after) == (place not in (mean, variance))
    np.testing.assert_allclose(refitted.first, refitted.alone, atol=1e-6)


def test_not_refitting_has_one_spelling():
    assert Training(refit_batch_norm=False) == Training()
    with pytest.raises(InputError, match="refit_batch_norm"):
        Training(refit_batch_norm="often")
