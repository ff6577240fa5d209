"""The long convolution of s4d."""

import numpy as np
import pytest

from ecgdl.models import S4D, Training
from ecgdl.models.networks.state_space import MODES, Complex, Systems, long_convolution

CHANNELS, BATCH = 3, 2


def by_recurrence(u, a, step, c, d):
    """Run the discrete system sample by sample, in complex numbers. `u` is shaped (channels, samples, batch)."""
    transition = np.exp(step * a)[..., None]
    input_gain = (transition - 1) / a[..., None]
    y = d[:, None, None] * u
    forwards = backwards = np.zeros((CHANNELS, MODES, BATCH), complex)
    for t in range(u.shape[1]):
        forwards = transition * forwards + input_gain * u[:, None, t]
        y[:, t] += 2 * np.einsum("hn,hnb->hb", c[:, 0], forwards).real
    for t in reversed(range(u.shape[1])):
        y[:, t] += 2 * np.einsum("hn,hnb->hb", c[:, 1], backwards).real
        backwards = transition * backwards + input_gain * u[:, None, t]
    return y


@pytest.mark.slow
@pytest.mark.parametrize("samples", [1, 250])
def test_it_equals_the_recurrence(samples):
    random = np.random.default_rng(samples)
    u, d = random.normal(size=(CHANNELS, samples, BATCH)), random.normal(size=CHANNELS)
    a = -random.uniform(0.1, 1, (CHANNELS, MODES)) + 1j * random.uniform(0, 10, (CHANNELS, MODES))
    step = np.array([[0.001], [0.02], [0.5]])
    c = random.normal(size=(CHANNELS, 2, MODES)) + 1j * random.normal(size=(CHANNELS, 2, MODES))

    def parts(z):
        return Complex(z.real.astype(np.float32), z.imag.astype(np.float32))

    def single(x):
        return x.astype(np.float32)

    systems = Systems(
        parts(a[:, None, :, None]), single(step[..., None, None]), parts(c[..., None]), single(d[:, None, None])
    )
    y = long_convolution(single(u), systems)
    np.testing.assert_allclose(y, by_recurrence(u, a, step, c, d), atol=2e-4)


@pytest.mark.slow
def test_the_poles_and_steps_get_no_weight_decay_whatever_the_recipe():
    from ecgdl.models.training.initial_weights import build_seeded
    from ecgdl.models.training.optimizers import new_optimizer

    variables = build_seeded(lambda: S4D(width=2, depth=1).build(9, 1, 2), seed=0).trainable_variables
    optimizer = new_optimizer(Training(optimizer="adamw", weight_decay=1, learning_rate=0.5), variables)
    for variable in variables:
        variable.assign(np.ones(variable.shape))
    optimizer.apply([np.zeros(variable.shape, np.float32) for variable in variables], variables)
    kept = [variable.path.split("_")[2] for variable in variables if variable.numpy().min() == 1]
    assert sorted(kept) == ["a", "b", "step"]
