"""What an experiment gets where it says nothing: negatives, leads, scaling, rates and recipes."""

import json
import runpy
import shutil
from pathlib import Path

import numpy as np
import pytest
from sklearn.metrics import roc_auc_score

import ecgdl
from ecgdl import Experiment, InputError, Training
from ecgdl._own_code.values import plain
from ecgdl.datasets import PTBXL, Annotation
from ecgdl.datasets.loading.corpus import load_corpus
from ecgdl.inspection import inspect
from ecgdl.models import Classifier, Model
from ecgdl.models.networks import NETWORKS
from ecgdl.reference.config import config_text
from ecgdl.reference.planning import experiment_of
from ecgdl.reference.row import read_manifest
from ecgdl.reference.sources import row_folders
from ecgdl.runs.old_manifests import upgraded
from ecgdl.runs.settings import given_settings, recipe_of
from ecgdl.runs.storage import RunFolder
from tests.report import fake_runs
from tests.toys import Given, noise, small_experiment

TWO_BLOCKS = {"classes": {"left": "LBBB", "right": "RBBB"}, "multi_label": True}


def recordings(labels, leads=1, **options):
    """A record of 2 s for each entry of `labels`."""
    content = {}
    for index, own in enumerate(labels):
        signal = noise(2 * leads, seed=index).reshape(-1, leads) * 0.1 * (1 + index % 3)
        content[f"r{index:02}"] = (signal, Annotation(labels=own))
    return Given(content, **options)


def with_controls(**changes):
    dataset = recordings([("LBBB",), ("RBBB",)] * 4 + [("N",)] * 12 + [()])
    return small_experiment(**{"dataset": dataset, "task": TWO_BLOCKS, "transform": "sequence2s", **changes})


class Shares(Classifier):
    """Answers each class's share of what it was trained on."""

    def fit(self, train, val, setup):
        return Constant(train.targets.mean(axis=0))


class Constant(Model):
    def __init__(self, shares):
        self.shares = shares

    def predict(self, inputs):
        return np.tile(self.shares, (len(inputs), 1))


def test_controls_are_dealt_evenly_trained_on_and_scored(tmp_path):
    with_controls(classifier=Shares()).run(tmp_path, jobs=0, report=False)
    (stored,) = RunFolder(tmp_path).experiments()
    assert stored.manifest["data"]["skipped"] == {"recording with no label": 1}
    for fold in stored.folds():
        tested = fold.predictions("test")
        assert sorted(tested.label) == ["", "", "", "left", "right"]
        assert np.allclose(tested.p_left, 2 / 10)


def test_inspect_counts_the_controls():
    experiment = with_controls()
    for transform in (None, "sequence2s"):
        counts = inspect(experiment.dataset, experiment.task, transform).counts
        assert (counts.skipped, counts.negatives) == ({"recording with no label": 1}, 12)


def test_a_diagnosis_in_a_usual_spelling_is_not_taken_for_a_control():
    dataset = recordings([("left bundle branch block",), ("RBBB",)] * 4)
    assert with_controls(dataset=dataset).plan().segments.class_counts() == {"left": 4, "right": 4}


def test_a_task_can_leave_its_negatives_out(tmp_path):
    (tmp_path / "blocks.csv").write_text("class,types,multi_label,keep_negatives\nleft,LBBB,yes,no\nright,RBBB,,\n")
    for task in (tmp_path / "blocks.csv", {**TWO_BLOCKS, "keep_negatives": False}):
        segments = with_controls(task=task).plan().segments
        assert len(segments) == 8 and segments.skipped == {"recording with no class of the task": 13}


@pytest.mark.parametrize(
    ("classes", "transform", "expected"),
    [
        ({"A": "PAC", "V": "PVC"}, {"name": "windows2s", "overlap": 0}, {0: "", 2: "AV", 6: "V"}),
        ({"A": "PAC", "V": "PVC"}, "beats1s", {0.5: "", 2: "A", 3: "V", 6: "", 6.5: "V"}),
        ({"F": "AFIB", "L": "AFL"}, {"name": "windows2s", "overlap": 0}, {2: "", 4: "F", 6: "L"}),
        ({"F": "AFIB", "L": "AFL"}, "episodes1s", {2: "", 5.5: "F", 6: "L"}),
    ],
)
def test_beats_and_rhythms_outside_the_task_are_negatives_and_unannotated_time_is_not(classes, transform, expected):
    marks = Annotation([100, 250, 350, 650, 700], list("NAVNV"), [200, 550, 600], ["(N", "(AFIB", "(AFL"])
    dataset = Given({name: (noise(8, seed), marks) for seed, name in enumerate("abcd")}, check_annotations=False)
    task = {"classes": classes, "multi_label": True}
    segments = small_experiment(dataset=dataset, task=task, transform=transform).plan().segments
    first = segments.record == 0
    found = ["".join(np.array(list(classes))[targets]) for targets in segments.targets[first]]
    assert dict(zip(segments.start_s[first].tolist(), found, strict=True)) == expected


def test_four_diagnoses_keep_every_record_of_ptbxl(real_data):
    task = {"classes": {name: name for name in ("AFIB", "RBBB", "LBBB", "AVB1")}, "multi_label": True}
    dataset = PTBXL(real_data / "ptbxl")
    assert len(Experiment(dataset, task, "sequence10s", "majority").plan().segments) == 500


def test_a_model_of_hypertrophy_gets_all_leads_with_their_voltage(real_data):
    plan = Experiment(PTBXL(real_data / "ptbxl"), "ptbxl-superdiagnostic", "sequence10s", "majority").plan()
    assert len(plan.corpus.leads) == 12
    inputs = plan.part(np.arange(len(plan.segments)), plan.scale(next(plan.folds()))).examples.inputs
    leads = dict(zip(inputs.leads, inputs.batch(slice(None)).transpose(2, 0, 1), strict=True))
    sokolow_lyon = np.maximum(leads["V5"], leads["V6"]).max(axis=1) - leads["V1"].min(axis=1)
    assert roc_auc_score(plan.segments.targets[:, plan.task.classes.index("HYP")], sokolow_lyon) > 0.75
    assert (plan.settings["dataset"]["lead"], plan.settings["transform"]["standardise"]) == ("all", "training-set")


def test_the_lead_of_a_dataset_wins_over_that_of_its_task():
    task = {**TWO_BLOCKS, "lead": "all"}
    usual, chosen = (recordings([("LBBB",), ("RBBB",)] * 4, leads=2, lead=lead) for lead in (None, "2"))
    study = ecgdl.Study.grid(
        dataset=[usual, chosen], task=[task, TWO_BLOCKS], transform="sequence2s", model="majority", evaluation="holdout"
    )
    leads = [len(inspect(each.dataset, each.task).corpus.leads) for each in study.experiments]
    assert leads == [2, 1, 1, 1]


def test_a_task_that_reads_other_leads_leaves_earlier_results_in_the_tables(tmp_path):
    dataset = recordings([("LBBB",), ("RBBB",)] * 4, leads=2)
    for task in ({**TWO_BLOCKS, "name": "one"}, {**TWO_BLOCKS, "name": "all", "lead": "all"}):
        with_controls(dataset=dataset, task=task, classifier="majority").run(tmp_path, jobs=0, report=False)
    assert [len(stored.manifest["data"]["leads"]) for stored in RunFolder(tmp_path).experiments()] == [1, 2]


def test_the_default_scaling_is_hashed_as_what_it_stands_for():
    def name(leads, classifier="cnn", **scaling):
        dataset = recordings([("LBBB",), ("RBBB",)] * 4, leads, lead="all")
        return (
            with_controls(dataset=dataset, classifier=classifier, transform={"name": "sequence2s", **scaling})
            .plan()
            .name
        )

    assert name(1) == name(1, standardise=True)
    assert name(2) == name(2, standardise="training-set") != name(2, standardise=True)
    # Its answers do not depend on the scaling, so its stored folds stay valid.
    assert name(2, "majority") == name(2, "majority", standardise=True)


def test_a_saved_model_holds_the_scaling_that_it_got(tmp_path):
    dataset = recordings([("LBBB",), ("RBBB",), ("N",)] * 4, leads=2, lead="all")
    ecgdl.train(with_controls(dataset=dataset, classifier="majority"), tmp_path, jobs=0)
    assert json.loads((tmp_path / "model.json").read_bytes())["transform"]["settings"]["standardise"] == "training-set"
    assert sum(ecgdl.load_model(tmp_path).about["patients"].values()) == 12


def test_the_rate_of_ptbxl_does_not_depend_on_the_files_at_hand(real_data, tmp_path):
    shutil.copy(real_data / "ptbxl/ptbxl_database.csv", tmp_path)
    for pattern in ("records500/00000/0000[12]_hr.*", "records100/00000/00001_lr.*"):
        with pytest.raises(InputError, match="for a copy at 500 Hz, set fs: 500"):
            load_corpus(PTBXL(tmp_path))
        for path in (real_data / "ptbxl").glob(pattern):
            shutil.copy(path, tmp_path)
    assert [recording.fs for recording in load_corpus(PTBXL(tmp_path)).recordings] == [100]


def recipe(model, **training):
    return small_experiment(classifier=model, training=training).plan().training


@pytest.mark.parametrize("model", NETWORKS)
def test_each_network_has_a_recipe_that_suits_a_multi_label_task_of_whole_recordings(model):
    assert with_controls(classifier=model).plan().training.learning_rate >= 1e-3


def test_the_networks_that_fail_by_the_papers_protocol_get_their_remedies():
    assert recipe("gruattnet").global_clipnorm == 1
    assert recipe("rtacnn").refit_batch_norm
    assert (recipe("contextnet").schedule, recipe("contextnet").keep) == ("cosine", "last")


def test_what_the_user_sets_wins_over_a_recipe():
    clipped = recipe("gruattnet", clipvalue=2, learning_rate=0.1, sampling=None)
    assert (clipped.clipvalue, clipped.global_clipnorm, clipped.learning_rate, clipped.sampling) == (2, None, 0.1, None)
    assert recipe("fcn_wang", epochs=3).keep == "last"
    assert recipe("fcn_wang", patience=3).keep is None
    plan = small_experiment(classifier="contextnet", training={"learning_rate": 0.1, "batch_size": 8}).plan()
    assert plan.own_recipe_keys == ["epochs", "keep", "schedule"]


@pytest.mark.parametrize("config", ["paper", "mitdb-form"])
def test_the_papers_configs_give_every_network_its_protocol(config):
    protocol = Training(epochs=100, batch_size=128, learning_rate=1e-4, patience=15)
    experiments = ecgdl.Study.from_config(config, [f"model=[{', '.join(NETWORKS)}]"]).experiments
    assert all(recipe_of(experiment) == protocol for experiment in experiments)


def test_every_bundled_row_has_the_settings_that_its_script_and_its_config_give(monkeypatch):
    def stated(settings):
        parts = {key: settings[key] for key in ("task", "model", "evaluation", "training", "preprocess")}
        # Where a model takes the dataset's rate, only the data can tell it.
        return plain(parts | {"model": {**settings["model"], "fs": None}, "transform": settings["transform"]["name"]})

    scripts = Path(__file__).parents[1] / "experiments/baselines"
    monkeypatch.syspath_prepend(scripts)
    script = runpy.run_path(str(scripts / "train.py"))
    with_recipes = [each for each in script["BASELINES"] if not each.trial_file or each.trial_file.exists()]
    scripted = [stated(given_settings(*baseline.study().experiments)) for baseline in with_recipes]
    for folder in row_folders(script["ROWS"]):
        manifest = read_manifest(folder)
        assert stated(manifest["settings"]) in scripted, folder.name
        assert stated(given_settings(experiment_of(config_text(manifest)))) == stated(manifest["settings"])


def test_a_row_of_an_earlier_release_is_trained_again_as_it_was():
    settings = given_settings(Experiment("ptbxl", "ptbxl-diagnostic", "sequence10s", "fcn_wang"))
    # Release 0.3.0 wrote no lead for the usual one, and had no setting for the first weights.
    del settings["dataset"]["lead"], settings["model"]["initial_weights"]
    again = experiment_of(config_text(upgraded({**fake_runs.manifest(), "settings": settings}, [])))
    assert given_settings(again)["dataset"].get("lead") is None
    assert again.classifier.initial_weights == "glorot"

    settings = given_settings(with_controls(dataset="ptbxl", classifier="rtacnn", training={"refit_batch_norm": False}))
    assert experiment_of(config_text({"settings": settings})).task.keep_negatives
    del settings["task"]["keep_negatives"]
    again = experiment_of(config_text({"settings": settings}))
    assert not again.task.keep_negatives and not recipe_of(again).refit_batch_norm
