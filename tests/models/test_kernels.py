"""The fast kernels and NumPy initialisers against Keras's own, on each back end in a process of its own."""

from functools import partial

import numpy as np
import pytest

# Length, channels, filters, kernel, stride, padding: odd and even sizes, ragged ends, and kernels longer than signals.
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
    (45, 4, 6, 1, 2, "same"),
]


def plain_call(model, weights=None, training=False):
    """From a signal to the model's output and its fixed variables, on JAX."""
    weights = weights or [variable.value for variable in model.trainable_variables]
    fixed = [variable.value for variable in model.non_trainable_variables]
    return partial(model.stateless_call, weights, fixed, training=training)


def fast_call(model, weights=None, training=False):
    from ecgdl.models.training.jax_kernels.rewriting import rewritten

    return rewritten(plain_call(model, weights, training))


def equations(program):
    """All of a JAX program, those inside others too."""
    from jax.extend.core import jaxprs_in_params

    for equation in program.eqns:
        yield equation
        for inner in jaxprs_in_params(equation.params):
            yield from equations(inner)


def slow_steps(model, training=False):
    """The slow operations that the fast model still has. "unflip" moves the batch out of the last axis."""
    import jax
    from jax.interpreters.partial_eval import dce_jaxpr

    batch = 17
    x = np.zeros((batch, *model.input_shape[1:]), np.float32)
    program, _ = dce_jaxpr(jax.make_jaxpr(fast_call(model, training=training))(x).jaxpr, True)
    found = set()
    for equation in equations(program):
        name = equation.primitive.name
        if name.startswith(("conv_general", "reduce_window", "random_bits", "erfc")):
            found.add(name)
        if name == "transpose":
            before, after = ([size for size in v.aval.shape if size > 1] for v in (*equation.invars, *equation.outvars))
            if len(before) > 2 and before[-1] == batch != after[-1]:
                found.add("unflip")
    return found


def outputs_and_gradients(model, x, training=False, call=plain_call):
    import keras

    def scalar(y):
        return keras.ops.sum(keras.ops.sin(y))

    if keras.backend.backend() == "jax":
        import jax

        from ecgdl.models.training.jax_kernels.compiler import COMPILER_OPTIONS

        def run(x, weights):
            y, fixed = call(model, weights, training)(x)
            return scalar(y), (y, fixed)

        compiled = jax.jit(jax.grad(run, (0, 1), has_aux=True), compiler_options=COMPILER_OPTIONS)
        return jax.tree.leaves(compiled(x, [variable.value for variable in model.trainable_variables]))
    import tensorflow as tf

    x = tf.constant(x)
    with tf.GradientTape() as tape:
        tape.watch(x)
        y = model(x)
        total = scalar(y)
    return [*tape.gradient(total, [x, *model.trainable_variables]), y]


def assert_same_when_fast(model, use_fast_layers, modes=(False,)):
    import keras

    x = np.random.default_rng(0).normal(size=(3, *model.input_shape[1:])).astype(np.float32)
    expected = [outputs_and_gradients(model, x, training) for training in modes]
    use_fast_layers(model)
    if keras.backend.backend() == "tensorflow":
        assert any("call" in vars(layer) for layer in model.layers)
    for training, results in zip(modes, expected, strict=True):
        for ours, theirs in zip(outputs_and_gradients(model, x, training, fast_call), results, strict=True):
            np.testing.assert_allclose(ours, theirs, atol=2e-4 * max(np.abs(theirs).max(), 1), rtol=0)


def check_convolutions(use_fast_layers, shapes):
    from keras import Input, Sequential, layers

    for length, channels, *settings in shapes:
        convolution = layers.Conv1D(*settings, bias_initializer="ones")
        assert_same_when_fast(Sequential([Input((length, channels)), convolution]), use_fast_layers)


def check_every_method():
    """Whichever the costs would choose, against the definition of a convolution, for seeded random sizes."""
    import jax

    from ecgdl.models.training.jax_kernels.convolution import convolve_by
    from ecgdl.models.training.jax_kernels.methods import Sizes, methods

    random, tried = np.random.default_rng(0), set()
    for trial in range(12):
        size, stride, same = int(random.integers(1, 10)), int(random.integers(1, 4)), bool(random.integers(2))
        length = int(random.integers(1 if same else size, 30))
        ((left, right),) = jax.lax.padtype_to_pads([length], [size], [stride], "SAME" if same else "VALID")
        outputs = (left + length + right - size) // stride + 1
        sizes = Sizes(length, 2, 3, size, stride, int(outputs), int(left), batch=2)
        is_causal = same and trial % 2
        sizes = sizes._replace(left=size - 1) if is_causal else sizes
        x = random.normal(size=(2, sizes.length, 2)).astype(np.float32)
        kernel = random.normal(size=(size, 2, 3)).astype(np.float32)
        padding = [(size - 1, 0)] if is_causal else "SAME" if same else "VALID"
        one_of_each = list({method.name: method for method in shuffled(methods(sizes), random)}.values())

        def plain(x, kernel, sizes=sizes, padding=padding):
            axes = ("CWN", "WIO", "CWN")
            return jax.lax.conv_general_dilated(x, kernel, (sizes.stride,), padding, dimension_numbers=axes)

        def with_gradients(convolve, x, kernel):
            y, backward = jax.vjp(convolve, x, kernel)
            return y, *backward(jax.numpy.cos(y))

        forms = [plain, *(partial(convolve_by, sizes=sizes, method=method) for method in one_of_each)]
        run_all = jax.jit(lambda x, kernel, forms=forms: [with_gradients(form, x, kernel) for form in forms])
        expected, *results = run_all(x, kernel)
        for method, result in zip(one_of_each, results, strict=True):
            tried.add(method.name)
            for ours, theirs in zip(result, expected, strict=True):
                np.testing.assert_allclose(ours, theirs, atol=5e-4, err_msg=f"{sizes} {method}")
    assert tried == {"banded", "polynomial", "fourier"}


def shuffled(items, random):
    return sorted(items, key=lambda _: random.random())


def check_a_network_of_every_layer(use_fast_layers):
    """Layers with a fast form, between others and with settings that have none. Its moving statistics count too."""
    from keras import Input, Model, layers

    signal = Input((31, 2))
    x = layers.BatchNormalization(gamma_initializer="random_normal")(layers.Conv1D(4, 3, activation="tanh")(signal))
    x = layers.ReLU()(x + layers.BatchNormalization(scale=False, center=False)(layers.Conv1D(4, 1)(x)))
    x = layers.Concatenate()([layers.MaxPooling1D(3, 1, "same")(x), layers.Conv1D(2, 3, 1, "causal")(x)])
    gate = layers.Dense(6, "sigmoid")(layers.GlobalAveragePooling1D(keepdims=True)(x))
    x = layers.AveragePooling1D(2, padding="same")(layers.LeakyReLU()(x) * gate)
    x = layers.ZeroPadding1D((2, 1))(layers.Cropping1D((0, 1))(layers.UpSampling1D(2)(x)))
    x = layers.Add()([layers.Conv1D(6, 2, 1, "same", activation="softmax")(x), layers.Activation("softmax")(x)])
    x = layers.BatchNormalization(trainable=False)(layers.MaxPooling1D(2, 3)(x))
    x = layers.Conv1D(3, 1)(layers.Concatenate(axis=1)([x, layers.BatchNormalization(axis=1)(x) - x]))
    ends = [layers.GlobalMaxPooling1D()(x), layers.GlobalAveragePooling1D()(x), layers.Flatten()(x)]
    assert_same_when_fast(Model(signal, layers.Concatenate()(ends)), use_fast_layers, modes=(False, True))


def assert_same_side_by_side(use_fast_layers, steps, length=13, modes=(False,), slow=()):
    """Each step gets one signal of six channels. They share a model, so that it is compiled once."""
    from keras import Input, Model, layers

    from ecgdl.models.training.initial_weights import build_seeded

    def build():
        signal = Input((length, 6))
        return Model(signal, layers.Concatenate()([layers.Flatten()(step(signal)) for step in steps]))

    model = build_seeded(build, seed=0)
    random = np.random.default_rng(0)
    for weight in model.trainable_weights:  # or a bias of 0 or a scale of 1 would hide a fault
        weight.assign(random.normal(0, 0.4, weight.shape))
    assert_same_when_fast(model, use_fast_layers, modes)
    assert slow_steps(model) == set(slow), slow_steps(model)


def check_kinds_of_convolution(use_fast_layers):
    from keras.layers import Conv1D, Conv1DTranspose, DepthwiseConv1D, SeparableConv1D

    grouped = [Conv1D(6, 3, 1, "same", groups=2), Conv1D(9, 4, 2, groups=3), Conv1D(12, 9, 3, "causal", groups=6)]
    dilated = [
        Conv1D(2, 3, padding="causal", dilation_rate=16),
        Conv1D(2, 5, padding="causal", dilation_rate=4),
        Conv1D(3, 4, padding="same", dilation_rate=3),
        Conv1D(4, 2, dilation_rate=5, groups=2, use_bias=False),
    ]
    depthwise = [
        DepthwiseConv1D(7, padding="same", activation="gelu"),
        DepthwiseConv1D(2, 3, depth_multiplier=3, use_bias=False),
        DepthwiseConv1D(20, padding="same", dilation_rate=2, depth_multiplier=2),
        SeparableConv1D(5, 4, 2, "same", depth_multiplier=2, activation="tanh"),
    ]
    sizes = [(4, 2, "same"), (5, 2, "same"), (2, 3, "same"), (4, 1, "same"), (5, 3, "valid"), (1, 2, "valid")]
    transposed = [Conv1DTranspose(2, *settings) for settings in sizes] + [Conv1DTranspose(2, 3, 2, output_padding=1)]
    assert_same_side_by_side(use_fast_layers, [*grouped, *dilated, *depthwise, *transposed])
    wide = [Conv1D(64, 5, padding="causal", dilation_rate=2), DepthwiseConv1D(41, padding="same")]
    assert_same_side_by_side(use_fast_layers, wide, length=200)


def check_layers_that_keep_the_layout(use_fast_layers):
    from keras import layers

    def gate(x, keepdims):
        return layers.Dense(6, "sigmoid")(layers.GlobalMaxPooling1D(keepdims=keepdims)(x))

    steps = [
        layers.LayerNormalization(),
        layers.LayerNormalization(epsilon=0.5, center=False, scale=False),
        layers.Dense(5, "gelu"),
        layers.Dense(1, use_bias=False),
        layers.Activation("gelu"),
        layers.Dense(3, "softmax"),
        *map(layers.Activation, ("softplus", "relu6", "mish", "elu", "silu")),
        layers.LayerNormalization(axis=(1, 2)),
        layers.GroupNormalization(2),
        layers.RMSNormalization(),
        layers.PReLU(shared_axes=[1]),
        layers.UpSampling1D(3),
        layers.AveragePooling1D(4, 3, "same"),
        layers.MaxPooling1D(2, data_format="channels_first"),
        layers.DepthwiseConv1D(3, data_format="channels_first"),
        own_block(),
        lambda x: x * gate(x, keepdims=True),
        lambda x: layers.Multiply()([gate(x, keepdims=False), x]),
        lambda x: 2 - x * layers.Dense(1)(x),
        lambda x: x * np.arange(6, dtype="float32") + np.arange(13, dtype="float32")[:, None],
    ]
    assert_same_side_by_side(use_fast_layers, steps, modes=(True,))


def own_block():
    import keras

    class Block(keras.layers.Layer):
        def build(self, shape):
            self.kernel, self.scale = self.add_weight((5, shape[-1], 1)), self.add_weight((shape[-1],))
            self.dense = keras.layers.Dense(shape[-1])
            self.dense.build(shape)

        def call(self, x):
            y = keras.ops.depthwise_conv(keras.ops.pad(x, [(0, 0), (3, 1), (0, 0)]), self.kernel)
            y = y * keras.ops.rsqrt(keras.ops.mean(y**2, axis=-1, keepdims=True) + 0.1)
            return x + self.scale * self.dense(keras.ops.gelu(y, approximate=False))

    return Block()


def check_attention(use_fast_layers):
    from keras.layers import MultiHeadAttention

    steps = [
        lambda x: MultiHeadAttention(2, 3)(x, x),
        lambda x: MultiHeadAttention(3, 2, use_bias=False, output_shape=4)(x, x[:, :5, :4], key=x[:, 5:10]),
        lambda x: MultiHeadAttention(2, 3)(x, x, use_causal_mask=True),
        lambda x: MultiHeadAttention(2, 3)(x, x[:, :5], use_causal_mask=True),
    ]
    assert_same_side_by_side(use_fast_layers, steps, slow=["unflip"])
    in_pieces = [lambda x: MultiHeadAttention(4, 2)(x, x, use_causal_mask=True)]
    assert_same_side_by_side(use_fast_layers, in_pieces, length=400, slow=["unflip"])


def check_recurrent_layers(use_fast_layers):
    from keras.layers import GRU, LSTM, Bidirectional

    steps = [
        Bidirectional(LSTM(4, return_sequences=True)),
        Bidirectional(GRU(3, dropout=0.5), merge_mode="sum"),
        LSTM(2, activation="relu", use_bias=False, go_backwards=True),
        GRU(5, use_bias=False, return_sequences=True),
    ]
    assert_same_side_by_side(use_fast_layers, steps)


def check_other_settings_are_left_to_keras(use_fast_layers):
    from keras import layers

    steps = [
        layers.DepthwiseConv1D(3, dtype="mixed_float16"),
        layers.Conv1DTranspose(2, 3, dilation_rate=2),
        layers.MaxPooling1D(9),
        layers.LayerNormalization(axis=1),
        layers.GRU(2, reset_after=False),
        layers.LSTM(2, recurrent_dropout=0.5),
        layers.GaussianNoise(1.0),
        layers.TimeDistributed(layers.Dense(2)),
        lambda x: layers.LSTM(2, return_state=True)(x)[2],
        lambda x: layers.GRU(6)(x, initial_state=x[:, 0]),
        lambda x: layers.LSTM(2)(x, mask=x[..., 0] > 0),
        lambda x: layers.MultiHeadAttention(2, 3)(x, x, attention_mask=x[..., :1] > x[:, None, :, 0]),
        layers.Dense(3, dtype="mixed_bfloat16"),
    ]
    slow = ["conv_general_dilated", "reduce_window_max", "unflip"]
    assert_same_side_by_side(use_fast_layers, steps, modes=(True,), slow=slow)


def check_masked_steps_are_not_counted(use_fast_layers):
    from keras import Input, Sequential, layers

    model = Sequential([Input((4, 1)), layers.Masking(), layers.ReLU(), layers.GlobalAveragePooling1D()])
    use_fast_layers(model)
    assert model(np.array([[[2.0], [4.0], [0.0], [0.0]]])).tolist() == [[3]]


def check_dropout(use_fast_layers):
    from keras import Input, Sequential, layers

    ones = np.ones((400, 20, 100), np.float32)
    for layer, draws_along_time in ((layers.Dropout(0.3), True), (layers.SpatialDropout1D(0.3), False)):
        model = Sequential([Input((20, 100)), layer])
        use_fast_layers(model)
        first, second = (np.asarray(model(ones, training=True)) for _ in range(2))
        np.testing.assert_allclose(np.unique(first), [0, 1 / 0.7], rtol=1e-6)
        assert (first == 0).mean() == pytest.approx(0.3, abs=0.01)
        assert (first == first[:, :1]).all() != draws_along_time
        for other in (second, *(np.roll(first, 1, axis) for axis in ((0, 1, 2) if draws_along_time else (0, 2)))):
            assert abs(np.corrcoef(first.ravel(), other.ravel())[0, 1]) < 0.02
        assert np.array_equal(model(ones), ones)
        assert "random_bits" not in slow_steps(model, training=True)


def check_dropout_inside_layers(use_fast_layers):
    """A recurrent layer drops whole channels of its input, and attention's dropout leaves the mean as it is."""
    from keras import layers

    x, recurrent = np.ones((2000, 4, 1), np.float32), layers.LSTM(1, dropout=0.5, return_sequences=True)
    possible = [np.asarray(recurrent(x[:1] * factor)) for factor in (0, 2)]
    use_fast_layers(recurrent)
    answers = np.asarray(recurrent(x, training=True))
    dropped, kept = (np.isclose(answers, each, atol=1e-6).all(axis=(1, 2)) for each in possible)
    assert (dropped ^ kept).all() and dropped.mean() == pytest.approx(0.5, abs=0.05)

    x, attention = x * np.arange(4, dtype="float32")[:, None], layers.MultiHeadAttention(2, 3, dropout=0.5)
    without = np.asarray(attention(x, x))[0]
    use_fast_layers(attention)
    answers = np.asarray(attention(x, x, training=True))
    assert answers.std(axis=0).min() > 0.01 and not np.allclose(answers, attention(x, x, training=True))
    assert (np.abs(answers.mean(axis=0) - without) < 5 * answers.std(axis=0) / np.sqrt(len(x))).all()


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
    keras_processes.run(f"import runpy; runpy.run_path({__file__!r}, run_name='__main__')", backend)


if __name__ == "__main__":
    import keras

    keras.utils.set_random_seed(0)
    check_initializers()
    if keras.backend.backend() == "jax":
        from ecgdl.models.training.jax_kernels.layers import use_fast_layers

        check_convolutions(use_fast_layers, SHAPES)
        check_every_method()
        check_a_network_of_every_layer(use_fast_layers)
        check_kinds_of_convolution(use_fast_layers)
        check_layers_that_keep_the_layout(use_fast_layers)
        check_other_settings_are_left_to_keras(use_fast_layers)
        check_attention(use_fast_layers)
        check_recurrent_layers(use_fast_layers)
        check_dropout_inside_layers(use_fast_layers)
        check_masked_steps_are_not_counted(use_fast_layers)
        check_dropout(use_fast_layers)
    else:
        from ecgdl.models.training.tensorflow_kernels import use_fast_layers

        check_convolutions(use_fast_layers, [shape for shape in SHAPES if shape[3] >= 8])
