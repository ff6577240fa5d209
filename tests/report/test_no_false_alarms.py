"""The demo and the benchmarks, run as they are, have no caution but what is true of their data."""

from dataclasses import replace

import pytest

from ecgdl import Study
from ecgdl.reference.reading import open_rows
from ecgdl.report import Results, write_report
from ecgdl.report.description import Description
from ecgdl.runs.storage import RunFolder
from tests.report.fake_runs import add, manifest, predictions

VARIANTS = "Several variants tried"
# Words of each sentence that is left, under its heading.
TRUE_OF_THE_DATA = {
    "bench-ptbxl": {},
    "bench-beats": {},
    "bench-mitdb-beats": {},
    "bench-mitdb-rhythm": {"Few patients": "only 7 test patients have AFIB"},
    "bench-cinc2017": {"Patients not known": "cinc2017 names no patients"},
}


def plan_together(folder, grid):
    run = RunFolder(folder)
    with run.locked():
        run.register("grid", [manifest(**parts) for parts in grid])


def test_the_demo_says_only_that_its_data_is_synthetic(tmp_path):
    grid = [{**experiment.names, "data": {"synthetic": True}} for experiment in Study.from_config("demo").experiments]
    plan_together(tmp_path, grid)
    for parts in grid:
        add(tmp_path, **parts)
    results = Results(tmp_path)
    assert list(results.warnings) == ["Synthetic data"] and "variants" not in results.methods.text
    assert results.summary["variants_scored"].tolist() == [1, 2, 1, 2]


@pytest.mark.parametrize("own_network", [False, True])
@pytest.mark.parametrize("config", TRUE_OF_THE_DATA)
def test_a_benchmark_has_no_caution_but_what_is_true_of_its_data(config, own_network, monkeypatch):
    experiment = Study.from_config(config).experiments[0]
    setting = {axis: name for axis, name in experiment.names.items() if axis != "model"}
    rows = open_rows(True, setting)
    # The stored row of the config's own model is what running the config gives, so it stands in for that run.
    (row,) = (row for row in rows if row.manifest["names"]["model"] == experiment.names["model"])
    changes = {"experiment": "own", "family": "own"}
    if own_network:
        changes |= {"names": {**setting, "model": "Small"}, "own_code": True, "model_code": "abc"}
    own = replace(row, manifest={**row.manifest, **changes})
    stored_row = Description.row.fget
    monkeypatch.setattr(Description, "row", property(lambda e: None if e.runs[0].stored is own else stored_row(e)))

    cautions = Results._of_rows(config, [own, *rows], experiment.metric or "macro_f1").warnings
    assert cautions.keys() == TRUE_OF_THE_DATA[config].keys()
    for heading, words in TRUE_OF_THE_DATA[config].items():
        (sentence,) = cautions[heading]
        assert words in sentence


def test_a_grid_is_no_picking_until_a_variant_is_added_after_its_scores(tmp_path):
    def run(transforms):
        grid = Study.grid(
            dataset={"name": "synthetic", "patients": 6, "duration_s": 20, "fs": 100},
            task="form",
            transform=transforms,
            model="sklearn.naive_bayes:GaussianNB",
            evaluation={"name": "holdout", "val": ["s000"], "test": ["s001", "s002"]},
        )
        grid.run(tmp_path, jobs=0, report=False)
        return Results(tmp_path).warnings

    assert VARIANTS not in run(["beats0.72s", "beats1s"])
    assert "3 variants" in run(["beats0.72s", "beats1s", "beats2s"])[VARIANTS][0]


def test_a_grid_that_is_resumed_or_gets_another_seed_is_still_planned(tmp_path):
    grid = [{"transform": "beats0.72s"}, {"transform": "beats2.4s"}]
    plan_together(tmp_path, grid)
    add(tmp_path, **grid[0])
    plan_together(tmp_path, grid)
    for seed in (0, 1):
        for parts in grid:
            add(tmp_path, seed=seed, **parts)
    assert VARIANTS not in Results(tmp_path).warnings


def test_keeping_only_the_winner_of_a_grid_is_picking(tmp_path):
    grid = [{"settings": {"training": {"learning_rate": rate}}} for rate in (0.1, 0.01)]
    plan_together(tmp_path, grid)
    for parts in grid:
        add(tmp_path, **parts)
    assert "a later run replaced 1 of them" in Results(tmp_path).warnings[VARIANTS][0]


def test_a_networks_own_recipe_is_no_unequal_setting_but_the_users_is(tmp_path):
    rows, faster = predictions(patients=40), {"training": {"learning_rate": 0.003}}
    add(tmp_path, rows)
    add(tmp_path, rows, model="rtacnn", settings=faster, about={"own_recipe": ["learning_rate"]})
    results = Results(tmp_path)
    assert results.warnings == {} and "0.003" in results.methods.text
    add(tmp_path, rows, model="resnet", settings=faster)
    assert "differ in learning_rate" in Results(tmp_path).warnings["Unequal settings"][0]


def test_plain_facts_are_in_the_methods_and_on_the_page(tmp_path, quick_figures):
    fact, of_folds = "PTB-XL 1.0.3 is read at 100 Hz.", "Only 12 of 40 patients carry the class VEB."
    add(tmp_path, predictions(patients=40), notes=[fact, of_folds], data={"left_out": {"r99": "no signal"}})
    results = Results(tmp_path)
    assert results.warnings == {}
    assert fact in results.methods.text and "1 record left out: no signal" in results.methods.text
    write_report(tmp_path)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert of_folds in page and "1 record left out (no signal): r99." in page


def test_the_records_that_a_holdout_leaves_aside_are_no_caution(tmp_path):
    fact = "The holdout split does not use the records 102, 104, 107, 217."
    add(tmp_path, predictions(patients=40), notes=[fact])
    results = Results(tmp_path)
    assert results.warnings == {} and fact in results.methods.text
