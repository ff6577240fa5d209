"""Several cores that share each batch train as one core does."""

import numpy as np

from ecgdl.models import Engine, FitSetup, Network, Training


class Mixed(Network):
    """With all that looks beyond one segment, or that the cores must be told how to divide."""

    def features(self, x):
        from keras import layers, ops, regularizers

        x = layers.Conv1D(4, 5, 2, "same", use_bias=False, activity_regularizer=regularizers.L2(1e-3))(x)
        x = layers.Dropout(0.3)(layers.BatchNormalization()(x))
        spectrum = ops.rfft(ops.transpose(x, (0, 2, 1)))[0]
        x = layers.MultiHeadAttention(2, 2, dropout=0.2)(x, x)
        x = layers.GRU(4)(x - ops.max(x, axis=0, keepdims=True))
        return layers.Concatenate()([x, layers.Flatten()(spectrum)])


def trained(operations):
    from ecgdl.models.training.initial_weights import build_seeded
    from ecgdl.models.training.jax_steps import JaxSteps

    model = build_seeded(lambda: Mixed().build(20, 2, 3), seed=0)
    setup = FitSetup(classes="abc", training=Training(batch_size=32, optimizer="sgd"), engine=Engine(kernels="matmul"))
    steps = JaxSteps(model, "crossentropy", setup)
    steps.operations = operations
    random = np.random.default_rng(0)
    x, y = (
        random.normal(size=(3, 32, 20, 2)).astype("float32"),
        np.eye(3, dtype="float32")[random.integers(3, size=(3, 32))],
    )
    weights = np.ones(3, np.float32)
    loss = steps.train(list(x), y, weights, np.full(3, 0.1, np.float32))
    cores = len(model.trainable_variables[0].value.devices())
    answers = [steps.evaluate(x[0, :size], y[0, :size], weights)[0] for size in (32, 7)]
    return cores, [loss, *answers, *steps.weights()]


def test_shared_batches_give_the_result_of_one_core(keras_processes):
    keras_processes.run(f"import runpy; runpy.run_path({__file__!r}, run_name='__main__')", "jax")


def test_each_thread_of_the_fast_kernels_is_a_device(monkeypatch):
    monkeypatch.setenv("XLA_FLAGS", "--mine")
    shared = Engine(backend="jax", kernels="matmul", threads=4, device="cpu").environment()
    assert shared["XLA_FLAGS"] == "--xla_force_host_platform_device_count=4 --mine"
    assert "XLA_FLAGS" not in Engine(backend="jax", kernels="matmul", threads=1, device="cpu").environment()


if __name__ == "__main__":
    import jax

    jax.config.update("jax_num_cpu_devices", 6)
    (few, alone), (many, shared) = trained(operations=1), trained(operations=10**9)
    assert (few, many) == (1, 4)
    for ours, theirs in zip(shared, alone, strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-4, atol=1e-5)
