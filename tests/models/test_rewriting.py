"""Seeded random chains of array operations give the same values and gradients once they are rewritten."""

import numpy as np


def random_step(random, shape):
    """An operation that fits a tensor of that shape."""
    import jax
    import jax.numpy as jnp

    rank = len(shape)
    axis = int(random.integers(rank))
    permutation, size = tuple(random.permutation(rank).tolist()), shape[axis]
    start, step = int(random.integers(size)), int(random.integers(1, 3))
    widths = [tuple(random.integers(3, size=2).tolist()) if each == axis else (0, 0) for each in range(rank)]
    fill = float(random.choice([0, 0, 1.5]))
    factor = next((number for number in (2, 3) if size % number == 0), 1)
    weights = random.normal(size=(size, 2, 3)[: int(random.integers(1, 4))]).astype("float32")
    gate = random.normal(size=[each if random.random() < 0.5 else 1 for each in shape]).astype("float32")
    steps = [
        lambda x: x.transpose(permutation),
        lambda x: x.reshape(*shape[:axis], factor, -1, *shape[axis + 1 :]),
        lambda x: x.reshape(*shape[:axis], -1, *shape[axis + 2 :]),
        lambda x: x.reshape(shape[::-1]),
        lambda x: jnp.expand_dims(x, axis),
        lambda x: jnp.repeat(x, 2, axis),
        lambda x: jax.lax.slice_in_dim(x, start, size, step, axis),
        lambda x: jnp.pad(x, widths, constant_values=fill),
        lambda x: jax.lax.pad(x, np.float32(fill), [(*pair, 0) for pair in widths]),
        lambda x: jnp.concatenate([jnp.flip(x, axis), jnp.sin(x), np.ones(shape, "float32")], axis),
        lambda x: jnp.split(x, factor, axis)[-1],
        lambda x: jnp.cumsum(x, axis),
        lambda x: x - x.mean(axis, keepdims=True) * gate,
        lambda x: x.max(axis) if rank > 1 else x,
        lambda x: jnp.where(x > gate, x, -x / 2),
        lambda x: jax.nn.softplus(x) + jax.nn.relu(x) * jax.nn.gelu(x, approximate=False),
        lambda x: jax.nn.softmax(x, axis),
        lambda x: jnp.tensordot(x, weights, (axis, 0)) if rank > 1 else x,
        lambda x: jnp.fft.irfft(jnp.fft.rfft(x, 2 * size, axis) * 1j, axis=axis),
        lambda x: jnp.sort(x, axis),
    ]
    if rank == 3:
        kernel = random.normal(size=(2, shape[1], 3)).astype("float32")
        steps += [
            lambda x: jax.lax.conv(
                jax.lax.pad(x, np.float32(0), [(0, 0, 0), (0, 0, 0), (2, 1, 0)]), kernel, (step,), "VALID"
            )
        ] * 2
    return steps[random.integers(len(steps))]


def check_random_chains():
    import jax

    from ecgdl.models.training.jax_kernels.rewriting import rewritten

    def with_gradient(function, x):
        y, backward = jax.vjp(function, x)
        return y, *backward(jax.numpy.cos(y))

    for seed in range(40):
        random = np.random.default_rng(seed)
        x = random.normal(size=random.permutation([4, 6, 3])).astype("float32")
        steps, shaped = [], jax.ShapeDtypeStruct(x.shape, x.dtype)
        for _ in range(5):
            steps.append(random_step(random, shaped.shape))
            shaped = jax.eval_shape(steps[-1], shaped)

        def chain(x, steps=steps):
            for step in steps:
                x = step(x)
            return x

        both = jax.jit(lambda x, chain=chain: [with_gradient(form, x) for form in (chain, rewritten(chain))])
        for theirs, ours in zip(*both(x), strict=True):
            np.testing.assert_allclose(ours, theirs, atol=1e-3 * max(np.abs(theirs).max(), 1), err_msg=f"seed {seed}")


def check_a_function_keeps_its_own_gradient():
    """Also one whose gradient, or whose value, depends on where a sample lies."""
    import jax

    from ecgdl.models.training.jax_kernels.rewriting import rewritten

    x, ramp = np.zeros((2, 3, 4), np.float32), np.arange(4, dtype=np.float32)
    ramped_value = jax.custom_jvp(lambda x: x + ramp)
    ramped_value.defjvps(lambda change, _, __: change)
    ramped_gradient = jax.custom_vjp(lambda x: x)
    ramped_gradient.defvjp(lambda x: (x, None), lambda _, gradient: (gradient * ramp,))

    assert (jax.grad(lambda x: rewritten(jax.nn.relu)(x).sum())(x) == 0).all()
    assert (rewritten(ramped_value)(x) == ramp).all()
    assert (jax.grad(lambda x: rewritten(ramped_gradient)(x).sum())(x) == ramp).all()


def test_rewriting_changes_no_result(keras_processes):
    keras_processes.run(f"import runpy; runpy.run_path({__file__!r}, run_name='__main__')", "jax")


if __name__ == "__main__":
    check_a_function_keeps_its_own_gradient()
    check_random_chains()
