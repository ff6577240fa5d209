"""A saved model can be fine-tuned, but never tested on a patient whom it has seen."""

import json
import re
import shutil
from pathlib import Path

import numpy as np
import pytest

from ecgdl import InputError, Training, train
from ecgdl.datasets import Annotation, Dataset, Synthetic
from ecgdl.evaluation import Holdout
from ecgdl.inference import Pretrained
from tests.cli.test_run import run
from tests.toys import small_experiment

INLINE = {"jobs": 0, "report": False}
STORED = Path(__file__).parents[1] / "stored"
SOURCE = Synthetic(patients=6, duration_s=40, fs=100)
OTHERS = Synthetic(patients=4, duration_s=40, fs=100, seed=1)
HOLDOUT = Holdout(test=["s000"], val=["s001"])
QUICK = Training(epochs=1, batch_size=32, learning_rate=1e-2)


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    network = {"name": "resnet", "widths": [4], "fs": 50}
    experiment = small_experiment(dataset=SOURCE, classifier=network, training=QUICK)
    return train(experiment, tmp_path_factory.mktemp("source") / "model", jobs=0)


def weights_in(folder):
    import keras

    return keras.saving.load_model(folder / "model.keras").get_weights()


@pytest.mark.parametrize("trained", ["head", "all"])
def test_fine_tuning_starts_from_the_saved_weights_on_another_task(source, tmp_path, trained):
    task = {"classes": {"usual": "N", "odd": ["PAC", "PVC"]}}
    model = {"name": "pretrained", "path": source, "train": trained}
    experiment = small_experiment(dataset=OTHERS, task=task, classifier=model, evaluation=HOLDOUT, training=QUICK)
    (fold,) = experiment.run(tmp_path, **INLINE).stored.folds()
    (*before, _, _), (*after, _, bias) = weights_in(source), weights_in(fold.folder / "model")
    same = [np.array_equal(first, second) for first, second in zip(before, after, strict=True)]
    assert bias.shape == (2,) and set(same) == {trained == "head"}
    assert np.corrcoef(before[0].ravel(), after[0].ravel())[0, 1] > 0.99


def disguised(change, lead=0, beats=True):
    """One of the source's patients under another name, among three new ones."""
    signals = {name: OTHERS.get_signal(name).signal_mv[:, 0] for name in OTHERS.records()[1:]}
    labels = {name: OTHERS.get_annotation(name) for name in signals}
    signals["s000"], marks = change(SOURCE.get_signal("s004").signal_mv[:, lead]), SOURCE.get_annotation("s004")
    labels["s000"] = marks if beats else Annotation(marks.beat_samples[:20], marks.beat_labels[:20])
    return Dataset.from_arrays(signals, labels, fs=100)


@pytest.mark.parametrize(
    "dataset",
    [
        lambda: SOURCE,
        lambda: disguised(lambda signal: signal, beats=False),
        lambda: disguised(lambda signal: signal, lead=1, beats=False),
        lambda: disguised(lambda signal: -2 * signal[:3000], beats=False),
        lambda: disguised(lambda signal: np.convolve(signal, [0.25, 0.5, 0.25], "same")),
        lambda: disguised(lambda signal: np.convolve(signal, [0.25, 0.5, 0.25], "same"), beats=False),
    ],
    ids=["the same", "renamed", "another lead", "inverted, scaled and cut", "filtered", "filtered, no beats"],
)
def test_a_patient_who_was_trained_on_is_recognised(source, dataset):
    with pytest.raises(InputError, match="trained on 1 of the patients that these folds test: s000"):
        small_experiment(dataset=dataset(), classifier=Pretrained(source), evaluation=HOLDOUT).plan()


def test_such_a_patient_may_be_trained_on_again(source):
    scheme = Holdout(test=["s002"], val=["s001"])
    assert small_experiment(dataset=disguised(lambda x: x), classifier=Pretrained(source), evaluation=scheme).plan()


def test_the_record_names_nobody_and_is_handed_down(source, tmp_path):
    experiment = small_experiment(dataset=OTHERS, classifier=Pretrained(source, "head"), training=QUICK)
    second = train(experiment, tmp_path / "second", jobs=0)
    text = "".join(path.read_text() for path in second.glob("*.json"))
    assert "s00" not in text and str(source) not in text
    for dataset in (SOURCE, OTHERS):
        with pytest.raises(InputError, match="patients that these folds test"):
            small_experiment(dataset=dataset, classifier=Pretrained(second), evaluation=HOLDOUT).plan()


def test_the_hash_follows_the_weights_and_not_the_path(source, tmp_path):
    paths = [source, shutil.copytree(source, tmp_path / "copy"), STORED / "format-1/models/cnn"]
    names = [small_experiment(dataset=OTHERS, classifier=Pretrained(path)).plan().name for path in paths]
    assert names[0] == names[1] != names[2]


def test_a_model_of_an_earlier_release_is_judged_by_what_it_says(capsys):
    model = STORED / "format-1/models/cnn"
    notes = small_experiment(dataset=OTHERS, classifier=Pretrained(model)).plan().notes
    assert any("does not record whom it was trained on" in note for note in notes)
    setting = f"model={{name: pretrained, path: '{model}'}}"
    status, _, err = run(capsys, "run", STORED / "format-1/study.yaml", "--dry-run", "--set", setting)
    assert status == 2 and "does not record on which patients" in err


def test_the_stored_record_of_patients_is_still_recognised():
    dataset = {"name": "wfdb", "path": STORED / "format-1/records"}
    with pytest.raises(InputError, match="trained on 6 of the patients"):
        small_experiment(dataset=dataset, classifier=Pretrained(STORED / "format-1-trained-on/models/cnn")).plan()


def test_the_bundled_model_knows_mit_bih_under_another_name(real_data, tmp_path):
    for number, record in enumerate(("100", "119", "200", "232")):
        for path in (real_data / "mitdb").glob(f"{record}.*"):
            content = path.read_bytes()
            if path.suffix == ".hea":
                content = re.sub(rb"(?m)^\d{3}", b"r%d" % number, content)
            (tmp_path / f"r{number}{path.suffix}").write_bytes(content)
    parts = {"classifier": "pretrained", "transform": "beats2.4s"}
    with pytest.raises(InputError, match="The bundled model was trained on 4 of"):
        small_experiment(dataset={"name": "wfdb", "path": tmp_path}, **parts).plan()
    assert small_experiment(dataset={"name": "svdb", "path": real_data / "svdb"}, **parts).plan().fs == 125


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"transform": "beats2.4s"}, "takes segments like beats0.72s"),
        ({"dataset": Synthetic(patients=4, duration_s=40, seed=1, lead="all")}, "takes 1 leads"),
        ({"classifier": {"name": "pretrained", "path": STORED / "format-1/models/majority"}}, "only a network"),
        ({"classifier": {"name": "pretrained", "train": "top"}}, "Choose from: all, head"),
    ],
)
def test_what_does_not_fit_is_refused(source, changes, message):
    with pytest.raises(InputError, match=message):
        small_experiment(**{"dataset": OTHERS, "classifier": Pretrained(source), **changes}).plan()


def test_a_tuned_candidates_warning_is_not_lost(source, tmp_path):
    shutil.copytree(source, tmp_path / "old")
    card = json.loads((source / "model.json").read_text())
    del card["files"]["trained_on.json"]
    (tmp_path / "old/model.json").write_text(json.dumps(card))
    tune = {"model.path": [str(source), str(tmp_path / "old")]}
    plan = small_experiment(dataset=OTHERS, classifier=Pretrained(source), evaluation=HOLDOUT, tune=tune).plan()
    assert any("does not record whom" in note for note in plan.notes)


def test_a_namesake_of_a_training_patient_is_refused_unless_stated_to_be_another(tmp_path):
    def hospital(seed):
        source = Synthetic(patients=4, duration_s=40, seed=seed)
        signals = [source.get_signal(record).signal_mv[:, 0] for record in source.records()]
        marks = [source.get_annotation(record) for record in source.records()]
        return Dataset.from_arrays(signals, marks, source.fs, patients=list("abcd"), name=f"hospital{seed}")

    network = {"name": "resnet", "widths": [4], "fs": 50}
    model = train(small_experiment(dataset=hospital(1), classifier=network, training=QUICK), tmp_path / "m", jobs=0)
    with pytest.raises(InputError, match=r"named like the test patients a, b, c, d.*different_people: true"):
        small_experiment(dataset=hospital(2), classifier=Pretrained(model)).plan()
    assert small_experiment(dataset=hospital(2), classifier=Pretrained(model, different_people=True)).plan()
