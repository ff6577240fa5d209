"""Mistakes show before the wait, and a user's class keeps the settings of its kind."""

import pytest

from ecgdl import Experiment, InputError, Study
from tests.cli.test_run import run

PARTS = {"dataset": "synthetic", "task": "form", "transform": "beats0.72s"}
NETWORK = """
class Mine(Network):
    def __init__({parameters}):
        self.units, self.seen = units, self.fs

    def features(self, x):
        from keras import layers

        return layers.Dense(self.units)(layers.Flatten()(x))
"""


def test_model_is_another_name_for_classifier():
    assert [each.classifier.name for each in Study.grid(**PARTS, model=["cnn", "majority"]).experiments] == [
        "cnn",
        "majority",
    ]
    assert Experiment(**PARTS, model="cnn").classifier.name == "cnn"


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        ({**PARTS, "modle": "cnn"}, "Did you mean 'model'"),
        ({**PARTS, "model": "cnn", "classifier": "cnn"}, "either"),
        (PARTS, "either"),
        ({"model": "cnn", "task": "form"}, "needs dataset, transform"),
        ({**PARTS, "model": {"name": "cnn", "lead": "V1"}}, "as in dataset:"),
    ],
)
def test_wrong_arguments_name_the_fix(parts, message):
    with pytest.raises(InputError, match=message):
        Study.grid(**parts)


@pytest.mark.parametrize("parameters", ["self, units=2", "self, units=2, **others", "self, units=2, fs=None"])
def test_a_network_with_its_own_constructor_takes_fs(own_file, parameters):
    own_file(NETWORK.format(parameters=parameters))
    experiment = Experiment(**PARTS, model={"name": "nets.py:Mine", "fs": 50, "units": 3})
    assert (experiment.plan().fs, experiment.classifier.seen, experiment.classifier.units) == (50, 50, 3)


def test_a_dataset_with_its_own_constructor_takes_lead_and_records(own_file):
    own_file("""
from ecgdl.datasets import Synthetic

class Mine(Synthetic):
    def __init__(self, people=5):
        super().__init__(patients=people, duration_s=20)
""")
    dataset = {"name": "nets.py:Mine", "people": 6, "lead": "V1", "records": ["s000", "s001", "s005"], "strict": True}
    experiment = Experiment(dataset, "form", "beats1s", "majority", {"name": "inter-patient", "folds": 3})
    corpus = experiment.plan().corpus
    assert (corpus.leads, len(corpus.recordings), experiment.dataset.strict) == (("V1",), 3, True)


def test_a_dry_run_tells_variants_apart_and_counts_parameters(own_file, capsys):
    own_file(NETWORK.format(parameters="self, units=2"))
    models = "model=[cnn, 'nets.py:Mine', {name: 'nets.py:Mine', units: 4}]"
    options = ["--set", "transform=beats0.72s", "--set", models, "--set", "dataset={name: synthetic, fs: 100}"]
    status, out, _ = run(capsys, "run", "demo", "--dry-run", "--jobs", 0, *options)
    rows = [line for line in out.splitlines() if line.startswith("synthetic")]
    # 72 samples into so many units, and those into 3 classes, with biases.
    expected = [("cnn", "19,163"), ("(units=2)", str(73 * 2 + 3 * 3)), ("(units=4)", str(73 * 4 + 5 * 3))]
    assert status == 0
    assert all(name in row and count in row.split() for row, (name, count) in zip(rows, expected, strict=True))


@pytest.mark.parametrize("dataset", ["synthetic", "mitdb"])
def test_a_dry_run_shows_a_typo_with_or_without_the_data(own_file, capsys, dataset, tmp_path):
    own_file(NETWORK.format(parameters="self, units=2").replace("Flatten", "Flaten"))
    options = ["--set", "model=nets.py:Mine", "--set", f"dataset={dataset}", "--set", "transform=beats1s"]
    status, _, err = run(capsys, "run", "demo", "--dry-run", "--jobs", 0, *options)
    assert status == 2
    assert f"{tmp_path / 'nets.py'}, line 11: AttributeError" in err
