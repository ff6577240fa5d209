import pytest

from ecgdl import Experiment, Study
from ecgdl._support.machine import this_machine
from ecgdl.datasets import MITBIHArrhythmia
from ecgdl.labels import load_task
from ecgdl.models import CNN
from ecgdl.report import Results
from ecgdl.report.published import published
from ecgdl.runs.manifest import manifest_of
from ecgdl.runs.old_manifests import upgraded
from tests.report.fake_runs import add, manifest

FORM = load_task("form")
CLASSES = {name: list(types) for name, types in zip(FORM.classes, FORM.types, strict=True)}


def as_in_the_paper(settings=(), data=(), **changes):
    settings = {"task": {"classes": CLASSES}, "model": {"fs": 360}, **dict(settings)}
    return {
        "dataset": "mitdb",
        "folds": 10,
        "settings": settings,
        "data": {"records": 48, **dict(data)},
    } | changes


def test_the_figure_stands_beside_ours_marked_as_published(tmp_path):
    add(tmp_path, **as_in_the_paper())
    add(tmp_path, **as_in_the_paper({"training": {"max_segments_per_epoch": 99}}, transform="beats2.4s"))
    results = Results(tmp_path)
    table = results.tables["macro_f1"]
    assert [row[table.header.index("Published")].text for row in table.rows] == ["0.490", "0.606*"]
    assert "Merdjanovska" in str(results) and "our training differs" in str(results)
    assert results.tables["classes_mitdb_form_inter-patient"].frame["published_f1_mean"][1] == 0.007


@pytest.mark.parametrize(
    "changes",
    [
        {"folds": 5},
        {"evaluation": "holdout"},
        {"model": "majority"},
        {"data": {"records": 47}},
        {"data": {"synthetic": True}},
        {"settings": {"dataset": {"lead": "V1"}}},
        {"settings": {"dataset": {"label_map": {"F": "PVC"}}}},
        {"settings": {"task": {"classes": CLASSES | {"VEB": ["PVC"]}}}},
        {"settings": {"model": {"fs": 250}}},
        {"settings": {"transform": {"peaks": "detected"}}},
        {"settings": {"preprocess": [{"name": "notch"}]}},
    ],
    ids=str,
)
def test_any_other_setting_has_no_published_figure(changes):
    assert published(upgraded(manifest(**as_in_the_paper(**changes)), [])) is None


@pytest.mark.parametrize("model", ["cnn", "resnet", "gruattnet", "rtacnn"])
def test_the_papers_config_has_the_papers_setting(real_data, model):
    transform = "beats0.72s" if model == "cnn" else "windows10s"
    training = next(each.training for each in Study.from_config("paper").experiments if each.names["model"] == model)
    plan = Experiment(MITBIHArrhythmia(real_data / "mitdb"), "form", transform, model, training=training).plan()
    assert published(manifest_of(plan, this_machine())).same_training


def test_a_users_class_of_the_same_name_has_no_published_figure(real_data):
    class Lookalike(CNN):
        name = "cnn"

    plan = Experiment(MITBIHArrhythmia(real_data / "mitdb"), "form", "beats0.72s", Lookalike()).plan()
    assert published(manifest_of(plan, this_machine())) is None
