"""The fast kernels and NumPy initialisers against Keras's own, on each back end in a process of its own."""

import numpy as np
import pytest

# Length, channels, filters, kernel, stride, padding: every form, with odd and even sizes and ragged ends.
SHAPES = [
    (259, 1, 5, 3, 1, "valid"),
    (45, 12, 12, 24, 2, "same"),
    (23, 64, 64, 3, 2, "same"),
    (50, 3, 7, 2, 3, "valid"),
    (20, 64, 64, 3, 1, "same"),
    (217, 8, 4, 32, 1, "same"),
    (150, 8, 4, 9, 1, "valid"),
    (30, 8, 4, 16, 1, "valid"),
    (7, 8, 8, 9, 1, "same"),
    (1, 4, 4, 3, 1, "same"),
    (11, 4, 6, 3, 2, "same"),
    (45, 4, 6, 1, 2, "same"),
]


def value_and_gradients(model, x):
    import keras

    def scalar(y):
        return keras.ops.sum(keras.ops.sin(y))

    if keras.backend.backend() == "jax":
        import jax

        def run(x, weights):
            y = model.stateless_call(weights, [], x)[0]
            return scalar(y), y

        return jax.tree.leaves(jax.jit(jax.grad(run, (0, 1), has_aux=True))(x, model.get_weights()))
    import tensorflow as tf

    x = tf.constant(x)
    with tf.GradientTape() as tape:
        tape.watch(x)
        y = model(x)
        total = scalar(y)
    return [*tape.gradient(total, [x, *model.trainable_variables]), y]


def check_layers():
    from keras import Input, Sequential, layers

    from ecgdl.models.training.kernels import use_matmul_kernels

    cases = [((n, c), layers.Conv1D(f, k, s, p, bias_initializer="ones")) for n, c, f, k, s, p in SHAPES]
    cases += [((15, 3), layers.MaxPooling1D(*how)) for how in ((2,), (3, 2, "same"), (4, 4, "same"), (2, 3))]
    for shape, layer in cases:
        x = np.random.default_rng(0).normal(size=(3, *shape)).astype(np.float32)
        model = Sequential([Input(shape), layer])
        expected = value_and_gradients(model, x)
        use_matmul_kernels(model)
        assert "call" in vars(layer)
        for ours, theirs in zip(value_and_gradients(model, x), expected, strict=True):
            np.testing.assert_allclose(ours, theirs, atol=2e-4, rtol=1e-4, err_msg=f"{shape} {layer.get_config()}")


def check_dropout():
    from keras import Input, Sequential, layers

    from ecgdl.models.training.kernels import use_matmul_kernels

    model = Sequential([Input((500,)), layers.Dropout(0.3)])
    use_matmul_kernels(model)
    ones = np.ones((200, 500), np.float32)
    first, second = (np.asarray(model(ones, training=True)) for _ in range(2))
    np.testing.assert_allclose(np.unique(first), [0, 1 / 0.7], rtol=1e-6)
    assert (first == 0).mean() == pytest.approx(0.3, abs=0.01)
    for other in (second, np.roll(first, 1, axis=0), np.roll(first, 1, axis=1)):
        assert abs(np.corrcoef(first.ravel(), other.ravel())[0, 1]) < 0.015
    assert np.array_equal(model(ones), ones)


def check_initializers():
    from keras import Input, Sequential, initializers, layers
    from scipy.stats import ks_2samp

    from ecgdl.models.training.initial_weights import build_seeded

    for name in ("glorot_uniform", "he_normal", "orthogonal"):
        theirs = np.asarray(initializers.get(name)((5, 40, 90)))
        layer = layers.Conv1D(90, 5, kernel_initializer=name)
        ours = build_seeded(lambda layer=layer: Sequential([Input((9, 40)), layer]), seed=0).get_weights()[0]
        assert not np.array_equal(ours, layer.kernel_initializer((5, 40, 90)))
        assert ks_2samp(ours.ravel(), theirs.ravel()).statistic < 0.03
        assert ours.std() == pytest.approx(theirs.std(), rel=0.03)


@pytest.mark.parametrize("backend", ["tensorflow", "jax"])
def test_results_and_gradients_equal_keras(backend, keras_processes):
    if backend == "jax":
        pytest.importorskip("jax")
    keras_processes.run(f"import runpy; runpy.run_path({__file__!r}, run_name='__main__')", backend)


if __name__ == "__main__":
    import keras

    keras.utils.set_random_seed(0)
    check_layers()
    check_dropout()
    check_initializers()
