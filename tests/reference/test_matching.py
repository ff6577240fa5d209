"""Which rows a run gets, what it is told of the others, and what its folder keeps."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from ecgdl import Experiment, InputError, Study
from ecgdl.datasets import Annotation
from ecgdl.reference import store, stored_results
from ecgdl.reference.row import open_row
from ecgdl.reference.sources import BUNDLED, row_folders
from ecgdl.report import Results, write_report
from ecgdl.runs.content import content_hashes
from tests.reference.lab import edit_json, run_beside, stored_models, without_hashes
from tests.toys import Given, noise

STORED = Path(__file__).parents[1] / "stored"
BOTH = ["chance (stored)", "majority (stored)"]


def test_rows_serve_a_model_with_another_rate_and_preprocessing(lab, tmp_path):
    results, _ = run_beside(lab, tmp_path, "model.fs=50", "preprocess=bandpass", "transform.standardise=false")
    assert stored_models(results) == BOTH and list(results.summary.model) == ["chance"]
    assert len(results.comparisons) == 2 and "Stored baselines not used" not in results.warnings
    assert results.scores(model="chance").name != results.scores(model="chance", stored=True).name


@pytest.mark.parametrize(
    ("override", "reason"),
    [
        ("dataset.patients=7", "the data differ (records: 6 there, 7 here"),
        ("dataset.seed=1", "the data differ (seed: 0 there, 1 here)"),
        ("transform=beats1s", "the items differ (segmentation: beats0.72s there, beats1s here"),
        ("evaluation.folds=4", "the folds differ (folds: 3 there, 4 here)"),
        ("train_share=0.5", "the folds differ (train_share: 1 there, 0.5 here)"),
    ],
)
def test_what_differs_is_said_before_training_and_in_the_report(lab, tmp_path, override, reason):
    results, warned = run_beside(lab, tmp_path, override)
    (sentence,) = results.warnings["Stored baselines not used"]
    assert reason in sentence and "(chance, majority) are not used" in sentence and sentence in warned
    assert not stored_models(results)


def test_without_a_row_the_message_says_just_that(lab, tmp_path):
    results, _ = run_beside(lab, tmp_path, "reference=true")
    expected = "ecgdl has no stored baseline for synthetic and the task form."
    assert results.warnings["Stored baselines not used"] == [expected]


@pytest.mark.parametrize("with_hashes", [True, False])
def test_a_run_folder_serves_as_it_is(lab, tmp_path, with_hashes):
    run = lab / "run" if with_hashes else without_hashes(lab / "run", tmp_path / "old")
    results, _ = run_beside(lab, tmp_path / "same", f"reference=[{run}, {lab / 'rows'}]", "metric=macro_auc")
    assert stored_models(results) == BOTH and len(results.comparisons) == 2
    results, _ = run_beside(lab, tmp_path / "other", "evaluation.folds=4", reference=run)
    assert "the folds differ" in results.warnings["Stored baselines not used"][0]


def test_the_report_keeps_its_rows_until_the_next_run(lab, tmp_path):
    rows = shutil.copytree(lab / "rows", tmp_path / "rows")
    run_beside(lab, tmp_path / "run", reference=rows)
    before = write_report(tmp_path / "run", figures=False)
    shutil.rmtree(next(rows.glob("*majority*")))
    assert write_report(tmp_path / "run", figures=False, rebuild=True) == before and "majority (stored)" in before

    # The earlier experiment stays in the tables, and must not keep the row that has gone.
    results, _ = run_beside(lab, tmp_path / "run", "model=majority", reference=rows)
    assert stored_models(results) == ["chance (stored)"] and len(row_folders(tmp_path / "run/stored-rows")) == 1
    results, _ = run_beside(lab, tmp_path / "run", "model=[majority, chance]", "reference=false")
    assert not stored_models(results) and "stored)" not in (tmp_path / "run/tables/macro_f1.md").read_text()


def given(change=lambda signal: signal, order=(0, 1, 2, 3), patients=None, labels="NVNA", **parts):
    marks = Annotation(np.arange(100, 900, 100), list(labels * 2))
    content = {f"r{index}": (change(np.round(noise(10, index) * 200) / 200), marks) for index in order}
    scheme = {"name": "holdout", "val": ["r0"], "test": ["r1"]}
    return Experiment(Given(content, patients), "form", "beats0.72s", "majority", **{"evaluation": scheme, **parts})


@pytest.mark.parametrize(
    ("changes", "differing"),
    [
        ({"change": lambda signal: np.nextafter(signal.astype(np.float32), np.float32(9))}, []),
        ({"change": lambda signal: np.nextafter(signal.astype(np.float32), np.float32(-9))}, []),
        ({"order": (2, 0, 3, 1)}, []),
        ({"seed": 5, "preprocess": "bandpass"}, []),
        ({"change": lambda signal: signal + 0.005 * (np.arange(1000) == 7)}, ["signals"]),
        ({"labels": "NVLA"}, ["annotations"]),
        ({"labels": "NVVA"}, ["annotations", "items"]),
        ({"patients": {"r3": "r2"}}, ["items"]),
        ({"evaluation": {"name": "holdout", "val": ["r2"], "test": ["r1"]}}, ["folds"]),
    ],
)
def test_hashes_rest_on_content_alone(changes, differing):
    usual, other = content_hashes(given().plan()), content_hashes(given(**changes).plan())
    assert [part for part in usual if usual[part] != other[part]] == differing


def test_whole_recordings_are_the_same_items_however_they_are_cut(tmp_path):
    labels = [Annotation(labels=("AFIB",) if index % 2 else ("N",)) for index in range(8)]
    dataset = Given({f"r{i}": (noise(10, i), label) for i, label in enumerate(labels)}, label_map={"N": "SINUS"})
    scheme = {"name": "holdout", "val": ["r0", "r1"], "test": ["r2", "r3", "r4"]}
    parts = {"dataset": dataset, "task": "labels", "evaluation": scheme}
    Experiment(transform="sequence5s", model="majority", **parts).run(tmp_path / "lab", jobs=0, report=False)
    (row,) = store(tmp_path / "lab", tmp_path / "rows")
    study = Study.grid(transform="windows2s", model="chance", reference=[row], metric="macro_auc", **parts)
    study.run(tmp_path / "run", jobs=0, report=False)
    (test,) = Results(tmp_path / "run").contests[0].against_stored()
    assert (test.second, test.metric) == ("majority (stored, sequence5s)", "macro_auc")


def test_a_bad_reference_stops_the_run_before_it_starts(lab, tmp_path):
    (tmp_path / "empty").mkdir()
    for reference, message in {"absent": "does not exist", "empty": "holds no results", "out": "writes to"}.items():
        with pytest.raises(InputError, match=message):
            run_beside(lab, tmp_path / "out", reference=tmp_path / reference)
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda row: (row / "arrays.npz").write_bytes((row / "arrays.npz").read_bytes()[:900]), "cannot be read"),
        (lambda row: (row / "row.json").write_text("[]"), "cannot be read"),
        (lambda row: np.savez(row / "arrays.npz", patients=np.array([{}], object)), "allow_pickle"),
        (lambda row: edit_json(row / "row.json", lambda record: record.update(format=2)), "Upgrade ecgdl"),
        (lambda row: edit_json(row / "row.json", lambda record: record["manifest"].pop("hashes")), "lacks 'hashes'"),
        (lambda row: shutil.copy(next(row.parent.glob("*majority*/arrays.npz")), row), "does not belong"),
    ],
)
def test_a_damaged_row_is_named(lab, tmp_path, damage, message):
    (row,) = shutil.copytree(lab / "rows", tmp_path / "rows").glob("*chance*")
    damage(row)
    with pytest.raises(InputError, match=message) as error:
        stored_results(tmp_path / "rows")
    assert row.name in str(error.value)


def test_rows_of_format_1_still_match_their_data_and_give_their_scores(tmp_path):
    """`ecgdl reference store run --out ../rows-1 --auc` made them in tests/stored/format-1. Never make them again."""
    run = shutil.copytree(STORED / "format-1/run", tmp_path / "run")
    study = Study.from_config(STORED / "format-1/study.yaml", [f"reference={STORED / 'rows-1'}"])
    study.run(run, jobs=0, report=False)
    for metric in ("macro_f1", "macro_auc"):
        results = Results(run, metric=metric)
        tests = {(test.first, test.second): test for test in results.contests[0].against_stored()}
        same = tests["cnn", "cnn (stored)"]
        assert (same.difference, same.p_value) == (0, 1) and same.ci_low < 0 < same.ci_high
        assert tests["cnn", "majority (stored)"].p_value == tests["majority", "cnn (stored)"].p_value
    summary = stored_results(STORED / "rows-1").summary.sort_values("model")
    expected = pd.read_csv(STORED / "format-1/summary.csv").sort_values("model")
    for column in ("macro_f1", "macro_f1_pooled"):
        assert list(summary[column]) == pytest.approx(list(expected[column]), rel=1e-9)
    from_predictions = Results(run).summary.sort_values("model")
    for column in ("ci_low", "ci_high", "macro_auc", "macro_auc_ci_low", "macro_auc_ci_high"):
        assert list(summary[column]) == list(from_predictions[column])


def test_the_bundled_rows_open_name_no_path_and_stay_under_15_mb():
    assert sum(path.stat().st_size for path in BUNDLED.rglob("*") if path.is_file()) < 15_000_000
    for folder in row_folders(BUNDLED):
        row = open_row(folder)
        assert row.name == folder.name and not row.manifest["data"]["synthetic"]
        assert '"/' not in json.dumps(row.manifest["settings"])
