"""What ecgdl assumes of Keras and JAX beyond their public interfaces, and that it assumes so in one module only."""

import ast
import re
import sys

import numpy as np
import pytest

from ecgdl._support import keras_internals as internals
from tests.doc_blocks import ROOT

HOME = ROOT / "ecgdl/_support/keras_internals.py"
PRIVATE_MODULE = re.compile(r"(keras\.src|jax\._src|jaxlib|tensorflow\.python)\b")
# Of Python's standard library, and of PyTorch's modules.
OF_OTHER_LIBRARIES = {"_asdict", "_exit", "_fields", "_replace", "_getframe", "_forward_hooks", "_forward_pre_hooks"}


def is_private(name):
    return isinstance(name, str) and bool(re.match(r"_[a-z]", name))


def reached_names(tree):
    """The attributes that code reaches on objects other than its own, by a dot or by a function such as `getattr`."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Attribute) and ast.unparse(node.value) not in ("self", "cls", "super()"):
            yield node.attr
        elif isinstance(node, ast.Call) and ast.unparse(node.func) in ("getattr", "hasattr", "setattr"):
            yield getattr(node.args[1], "value", None)


def defined_names(tree):
    for node in ast.walk(tree):
        if isinstance(node, ast.FunctionDef):
            yield node.name
        elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
            yield node.id
        elif isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store) and ast.unparse(node.value) == "self":
            yield node.attr


def private_uses(tree, allowed):
    """Private attributes that are not `allowed`, private modules, and replacements of a layer's `call`."""
    yield from (name for name in reached_names(tree) if is_private(name) and name not in allowed)
    for node in ast.walk(tree):
        if isinstance(node, ast.Import | ast.ImportFrom):
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            yield from filter(PRIVATE_MODULE.match, (prefix + alias.name for alias in node.names))
        elif isinstance(node, ast.Attribute):
            replaces_call = node.attr == "call" and isinstance(node.ctx, ast.Store)
            if replaces_call or PRIVATE_MODULE.fullmatch(ast.unparse(node)):
                yield ast.unparse(node)


@pytest.mark.slow
def test_no_other_module_uses_an_internal():
    trees = {
        path: ast.parse(path.read_bytes()) for path in [*ROOT.glob("ecgdl/**/*.py"), *ROOT.glob("experiments/**/*.py")]
    }
    of_keras = set(reached_names(trees.pop(HOME)))
    ours = {name for tree in trees.values() for name in defined_names(tree)}
    allowed = (ours - of_keras) | OF_OTHER_LIBRARIES
    assert [(path.name, use) for path, tree in trees.items() for use in private_uses(tree, allowed)] == []


@pytest.mark.parametrize(
    "code",
    ["x._y", "getattr(x, '_y', None)", "x.call = f", "from keras import src", "import jax._src.core", "keras.src.ops"],
)
def test_each_kind_of_private_use_is_found(code):
    assert len(list(private_uses(ast.parse(code), allowed=()))) == 1


@pytest.fixture
def keras():
    import keras

    return keras


@pytest.fixture
def block(keras):
    """A built layer with one member of each kind."""

    class Block(keras.Layer):
        def __init__(self):
            super().__init__()
            self.factor = 2
            self.inner = keras.layers.ReLU()
            self.seeds = keras.random.SeedGenerator(0)
            self.learnt = self.add_weight((), "ones")
            self.fixed = self.add_weight((), "ones", trainable=False)

        def call(self, x):
            return self.factor * self.learnt * self.inner(x)

    return Block()


@pytest.mark.slow
class TestLayers:
    def test_layers_are_found_at_any_depth_and_once(self, keras, block):
        signal = keras.Input((2,))
        model = keras.Model(signal, block(block(signal)))
        assert sorted(map(id, internals.all_layers(model))) == sorted(map(id, [model, *model.layers, block.inner]))

    def test_a_sequential_model_holds_its_input_layer(self, keras, block):
        first, second = internals.inner_layers(keras.Sequential([keras.Input((2,)), block]))
        assert isinstance(first, keras.layers.InputLayer) and second is block

    def test_members_move_to_another_layer(self, keras, block):
        other = keras.Layer()
        internals.add_members(other, {**internals.members_of(block), "layers": internals.inner_layers(block)})
        assert list(map(id, other.variables)) == list(map(id, [block.learnt, block.fixed, block.seeds.state]))
        assert list(map(id, other.trainable_variables)) == [id(block.learnt)]
        assert internals.all_layers(other) == [other, block.inner]

    def test_no_unknown_attribute_of_kerass_is_copied(self, keras, block):
        """A new attribute of Keras's would be copied and hashed. Decide whether it is wiring, then list it."""
        signal = keras.Input((2,))
        model = keras.Model(signal, block(signal))
        model.compile("sgd", "mse")
        model.fit(np.ones((1, 2)), np.ones((1, 2)), verbose=0)
        of_any_layer = internals.INCIDENTAL_KEYS | {
            *("_allow_non_tensor_positional_args", "_call_context_args", "_call_has_context_arg", "_call_has_mask_arg"),
            *("_call_has_training_arg", "_convert_input_args", "_dtype_policy", "_is_quantized", "_remat_mode"),
            *("_supports_masking", "_trainable", "activity_regularizer", "autocast", "built"),
            *("call_signature_parameters", "quantization_config"),
        }
        own = {"factor", "inner", "seeds", "learnt", "fixed"}
        assert set(internals.attributes_to_copy(block)) == of_any_layer | own
        assert set(internals.attributes_to_copy(model)) == of_any_layer | {"_compute_loss_has_training_arg"}

    def test_calls_come_in_an_order_in_which_they_can_be_made_again(self, keras):
        signal, dropout = keras.Input((2,)), keras.layers.Dropout(0.5)
        dropped = dropout(signal, training=True)
        total = dropped + signal
        start, middle, end = internals.graph_calls(keras.Model(signal, total))
        assert (middle.operation, middle.kwargs) == (dropout, {"training": True})
        assert start.outputs[0] is middle.args[0] is signal
        assert middle.outputs[0] is end.args[0] is dropped and end.outputs[0] is total

    def test_the_arguments_of_compile_are_read_back(self, keras, block):
        model, bare = (keras.Sequential([keras.Input((2,)), block]) for _ in range(2))
        given = {"loss_weights": [2.0], "metrics": ["mae"], "weighted_metrics": ["mse"]}
        model.compile("sgd", "mse", **given)
        assert internals.hidden_compile_arguments(model) == given
        bare.compile("sgd")
        assert internals.hidden_compile_arguments(bare) == dict.fromkeys(given)

    def test_a_replaced_call_is_the_one_that_runs_and_is_not_saved(self, keras, tmp_path):
        signal = keras.Input((1,))
        model = keras.Model(signal, keras.layers.ReLU()(signal) * signal)
        _, relu, product = model.operations
        internals.replace_call(relu, lambda x: x + 10)
        internals.replace_call(product, lambda x, y: x + y)
        three = np.full((1, 1), 3, np.float32)
        assert model.predict_on_batch(three).item() == 16
        model.save(tmp_path / "model.keras")
        assert keras.saving.load_model(tmp_path / "model.keras").predict_on_batch(three).item() == 9

    def test_a_mask_is_seen(self, keras):
        x = keras.ops.ones((1, 2, 1))
        assert internals.has_mask(keras.layers.Masking()(x)) and not internals.has_mask(keras.layers.ReLU()(x))


@pytest.mark.slow
class TestVariables:
    @pytest.mark.parametrize("autocast", [False, True])
    def test_autocast_is_read_back(self, keras, autocast):
        assert internals.is_autocast(keras.Variable(1.0, autocast=autocast)) is autocast

    def test_a_waiting_variable_is_filled_by_the_initializer_that_it_is_given(self, keras):
        zeros = keras.initializers.Zeros()
        with internals.without_values():
            variable = keras.Variable(zeros, (2,), "float32")
            assert internals.waiting_initializer(variable) is zeros
            internals.set_waiting_initializer(variable, keras.initializers.Constant(7))
        assert variable.numpy().tolist() == [7, 7]
        assert internals.waiting_initializer(variable) is None

    @pytest.mark.parametrize("use", [lambda variable: variable.numpy(), lambda variable: variable.assign(1.0)])
    def test_reading_or_assigning_ends_the_scope(self, keras, use):
        with pytest.raises(internals.ValueNeeded), internals.without_values():
            use(keras.Variable("zeros", (), "float32"))


@pytest.mark.slow
class TestOptimizers:
    def test_a_schedule_is_told_from_a_number(self, keras):
        schedule = keras.optimizers.schedules.CosineDecay(0.1, 5)
        assert internals.rate_schedule(keras.optimizers.SGD(schedule)) is schedule
        assert internals.rate_schedule(keras.optimizers.SGD(0.1)) is None

    def test_the_variables_that_it_was_built_for(self, keras, block):
        optimizer = keras.optimizers.Adam()
        optimizer.build([block.learnt])
        assert list(map(id, internals.trained_variables(optimizer))) == [id(block.learnt)]

    def test_what_is_excluded_from_weight_decay_is_read_back(self, keras, block):
        plain, by_name, by_variable = (keras.optimizers.AdamW() for _ in range(3))
        by_name.exclude_from_weight_decay(var_names=["bias"])
        by_variable.exclude_from_weight_decay(var_list=[block.learnt])
        optimizers = (plain, by_name, by_variable)
        assert list(map(internals.names_excluded_from_decay, optimizers)) == [None, "bias", None]
        assert list(map(internals.excludes_variables_from_decay, optimizers)) == [False, False, True]

    @pytest.mark.parametrize(
        ("names", "expected"),
        [
            # Keras joins a set, whose order follows PYTHONHASHSEED. One of 40,320 orders is the sorted one.
            (list("hgfedcba"), "a|b|c|d|e|f|g|h"),
            (["gamma|beta"], "beta|gamma"),
            (["kernel", "[z|a]", "((gamma|beta)|bias)$", r"z\|a"], r"((gamma|beta)|bias)$|[z|a]|kernel|z\|a"),
        ],
    )
    def test_several_excluded_names_are_read_back_alike_in_every_process(self, keras, names, expected):
        optimizer = keras.optimizers.AdamW()
        optimizer.exclude_from_weight_decay(var_names=names)
        assert internals.names_excluded_from_decay(optimizer) == expected


@pytest.mark.parametrize("backend", ["jax", "tensorflow"])
def test_native_kernels_train_without_the_fast_layers_internals(backend, keras_processes):
    code = f"import runpy, sys; sys.path.append({str(ROOT)!r}); runpy.run_path({__file__!r}, run_name='__main__')"
    keras_processes.run(code, backend)


def train_after_keras_has_changed():
    from ecgdl.models import Engine, FitSetup, Network, Training
    from tests.models.test_networks import slow_and_fast_waves

    class Convolves(Network):
        def features(self, x):
            from keras import layers

            return layers.Flatten()(layers.Dropout(0.1)(layers.Conv1D(2, 9)(x)))  # each back end replaces one

    def renamed(*_):
        raise ImportError("renamed")

    assert "ecgdl.models.training.steps" not in sys.modules
    internals.has_mask = internals.replace_call = renamed
    examples = slow_and_fast_waves(4, 40, 100, 0)

    def fit(kernels):
        setup = FitSetup(classes="ab", training=Training(epochs=1, batch_size=4), engine=Engine(kernels=kernels))
        return Convolves().fit(examples, examples, setup)

    assert np.isfinite(fit("native").predict(examples.inputs)).all()
    with pytest.raises(ImportError, match="renamed"):
        fit("matmul")


if __name__ == "__main__":
    train_after_keras_has_changed()
