"""A dtype policy holds for the network that asks for it, and for no other."""

import sys
import zipfile

import numpy as np
import pytest

from ecgdl import EcgdlError, InputError, Study, Training
from ecgdl._support.precision import current_precision
from ecgdl.models import FitSetup
from ecgdl.runs.storage import RunFolder
from tests.models.test_networks import engine_or_skip, in_worker, slow_and_fast_waves
from tests.toys import small_experiment

NETWORK = """
import keras
{top}
class Mine(Network):
    def features(self, x):
        {inside}
        return keras.layers.Dense(4)(keras.layers.Flatten()(x))
"""
MIXED = "keras.config.set_dtype_policy('mixed_float16')"
QUICK = {
    "training": Training(epochs=1, max_segments_per_epoch=128),
    "evaluation": {"name": "holdout", "test": ["s000"]},
}


def uses_float16(experiment):
    with zipfile.ZipFile(experiment.folds()[0].folder / "model/model.keras") as archive:
        return b"mixed_float16" in archive.read("config.json")


@pytest.mark.parametrize("jobs", [0, 1])
@pytest.mark.usefixtures("warm_workers")
def test_a_policy_is_kept_for_its_own_network_alone(own_file, tmp_path, jobs):
    classes = [
        own_file(NETWORK.format(top=MIXED, inside="pass"), file="top.py"),
        own_file(NETWORK.format(top="", inside="pass"), file="plain.py"),
        own_file(NETWORK.format(top="", inside=MIXED), file="inside.py"),
    ]
    experiments = [small_experiment(classifier=model, **QUICK) for model in [*(cls() for cls in classes), "cnn"]]
    assert not Study(experiments).run(tmp_path / "run", jobs=jobs, report=False).failures
    assert [uses_float16(stored) for stored in RunFolder(tmp_path / "run").experiments()] == [True, False, True, False]
    assert current_precision() is None


def test_a_scripts_policy_is_for_its_own_networks(own_file):
    import keras

    mine = own_file(NETWORK.format(top="", inside="pass"))()
    before = [small_experiment(classifier=model).plan().name for model in (mine, "cnn")]
    keras.config.set_dtype_policy("mixed_bfloat16")
    try:
        plans = [small_experiment(classifier=model).plan() for model in (mine, "cnn")]
    finally:
        keras.config.set_dtype_policy("float32")
    assert plans[0].name != before[0] and plans[1].name == before[1]
    assert any("mixed_bfloat16" in note for note in plans[0].notes)


def test_what_cannot_be_honoured_is_refused(own_file, tmp_path):
    (tmp_path / "common.py").write_text(f"import keras\n{MIXED}\n")
    for _ in range(2):
        with pytest.raises(InputError, match="top of the network's own file"):
            own_file(NETWORK.format(top="import common", inside="pass"))
        sys.modules.pop(next(name for name in reversed(sys.modules) if name.startswith("ecgdl_user_")), None)
    half = own_file(NETWORK.format(top="", inside=MIXED.replace("mixed_", "")))
    with pytest.raises(EcgdlError, match="Use the dtype policy 'mixed_float16'"):
        small_experiment(classifier=half(), **QUICK).run(tmp_path / "run", jobs=0, report=False)


@pytest.mark.parametrize("backend", ["tensorflow", "jax"])
@pytest.mark.usefixtures("warm_workers")
def test_small_gradients_survive_float16_and_val_loss_is_kerass(backend):
    engine = engine_or_skip(backend)

    def job(progress):
        import tempfile
        from pathlib import Path

        import keras

        from ecgdl.models import Network

        first = keras.layers.Dense(4, dtype="mixed_float16")
        first.build((None, 20))

        class Faint(Network):
            def features(self, x):
                # Unscaled, the gradient that reaches the first layer is below float16's least number.
                return keras.ops.cast(first(keras.layers.Flatten()(x)), "float32") * 1e-7

        class Regularised(Network):
            def features(self, x):
                penalties = {"kernel_regularizer": keras.regularizers.L2(0.1), "activity_regularizer": "l1"}
                return keras.layers.Dense(4, **penalties)(keras.layers.Flatten()(x))

        train, val = (slow_and_fast_waves(count, 20, 100, count) for count in (64, 21))
        setup = FitSetup(classes="ab", training=Training(epochs=1, batch_size=16, learning_rate=1e-2), engine=engine)
        saved = []
        for network in (Faint(), Regularised()):
            model = network.fit(train, val, setup)
            with tempfile.TemporaryDirectory() as folder:
                model.save(Path(folder))
                saved.append(keras.saving.load_model(Path(folder) / "model.keras"))
        moved = np.abs(saved[0].get_weights()[0] - first.get_weights()[0]).max()
        saved[1].compile(loss="categorical_crossentropy")
        kerass = saved[1].evaluate(val.inputs.batch(slice(None)), val.targets * 1.0, batch_size=16, verbose=0)
        return moved, model.history[0]["val_loss"], kerass

    moved, ours, kerass = in_worker(job, engine)
    assert moved > 1e-4
    assert ours == pytest.approx(kerass, rel=1e-5)
