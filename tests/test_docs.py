"""The examples of the README, of the general pages and of experiments/ work as they are written."""

import functools
import json
import os
import re
import runpy
import subprocess
import sys
import zipfile
from pathlib import Path

import pandas as pd
import pytest

from ecgdl import Experiment, Study
from ecgdl.config import registry
from ecgdl.datasets import Synthetic
from ecgdl.reference import stored_results
from tests.doc_blocks import ROOT, all_blocks, blocks, page_text, run_command

NETWORKS = ["cnn", "resnet", "gruattnet", "rtacnn", "contextnet"]
NETWORKS += ["fcn_wang", "resnet1d_wang", "inception1d", "xresnet1d101", "s4d", "ribeiro", "hannun", "leadnet"]
SMALL_DEMO = ["demo", "model=majority", "transform=beats1s", "evaluation.folds=3", "dataset.patients=9"]


def python(folder, *arguments, **options):
    done = subprocess.run([sys.executable, *map(str, arguments)], cwd=folder, capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr[-3000:]
    return done.stdout


PAGES_WITH_CONFIGS = ["configs", "segments", "models", "training", "evaluation", "tuning"]
PAGES_WITH_CONFIGS += ["saved-models", "large-studies"]


@pytest.mark.parametrize("page", ["README.md", *(f"docs/{name}.md" for name in PAGES_WITH_CONFIGS)])
def test_configs_load(page, tmp_path):
    configs = [text for text in blocks(page, "yaml") if "dataset:" in text]
    assert configs
    for text in configs:
        (tmp_path / "study.yaml").write_text(text)
        assert Study.from_config(tmp_path / "study.yaml").experiments


@pytest.fixture
def in_process(tmp_path, monkeypatch):
    """Work in an empty folder. Start no workers and draw no figures, each of which takes seconds."""
    monkeypatch.chdir(tmp_path)
    for runner in (Experiment, Study):
        monkeypatch.setattr(runner, "run", functools.partialmethod(runner.run, jobs=0, report=False))


@pytest.fixture
def extending_page(in_process):
    """The files of that page, saved as it says."""
    for block in all_blocks("docs/extending.md"):
        if block.file:
            Path(block.file).write_text(block.text)


def pooled_f1(study):
    """Run a study, and give each model's score."""
    assert not study.run("results").failures
    return pd.read_csv("results/summary.csv").set_index("model").macro_f1_pooled


def test_the_python_page(in_process, capsys):
    (script,) = blocks("docs/python.md#in-a-script", "python")
    exec(script, {"__name__": "__main__"})
    assert "majority" in capsys.readouterr().out


@pytest.mark.parametrize("file", ["nets.py", "forest.py", "visits.py"])
def test_a_part_of_your_own_takes_25_lines_or_fewer(file, extending_page):
    assert len(Path(file).read_text().splitlines()) <= 25


def test_the_network_of_the_extending_page(extending_page):
    study = Study.from_config("network.yaml", ["training.epochs=3"])
    assert [plan.fs for plan in study.plan()] == [360, 100]
    # Always answering N scores below 1/3.
    assert pooled_f1(Study(study.experiments[1:]))["Small"] > 0.4


def test_the_classifier_of_the_extending_page(extending_page):
    scores = pooled_f1(Study.from_config("classifier.yaml"))
    assert scores["Forest"] > scores["majority"] + 0.1


def test_the_dataset_of_the_extending_page(extending_page, capsys):
    runpy.run_path("write_visits.py")
    (inspect,) = blocks("docs/extending.md", "sh")
    run_command(inspect, "--json")
    found = json.loads(capsys.readouterr().out)
    source = Synthetic(patients=18, duration_s=60)
    symbols = [symbol for record in source.records() for symbol in source.get_annotation(record).beat_labels]
    assert (found["records"], found["patients"]) == (18, 9)
    assert (found["classes"]["SVEB"], found["classes"]["VEB"]) == (symbols.count("A"), symbols.count("V"))

    scores = pooled_f1(Study.from_config("dataset.yaml"))
    assert scores["Forest"] > scores["majority"] + 0.1


def test_the_readme_labels_a_recording_that_the_reader_has(tmp_path, monkeypatch):
    (command,) = re.findall(r"(?m)^ecgdl predict .*", page_text("README.md"))
    monkeypatch.chdir(ROOT)
    run_command(command, "--out", str(tmp_path))
    assert (tmp_path / "synthetic.html").is_file()

    # The file is lead II of this synthetic record, whose beats are known.
    source = Synthetic(duration_s=60, fs=125)
    lead_mv = pd.read_csv("docs/assets/synthetic.csv")["II (mV)"].to_numpy()
    assert lead_mv == pytest.approx(source.get_signal("s003").signal_mv[:, 0], abs=0.001)
    symbols = list(source.get_annotation("s003").beat_labels)
    labels = list(pd.read_csv(tmp_path / "synthetic.csv").label)
    assert labels.count("VEB") == symbols.count("V") > 0


@pytest.mark.parametrize(
    ("script", "arguments"),
    [
        ("custom_dataset", []),
        ("custom_network", []),
        ("study_from_config", SMALL_DEMO),
    ],
)
def test_experiment_scripts(script, arguments, in_process, tmp_path, monkeypatch, capsys):
    path = str(ROOT / "experiments" / f"{script}.py")
    monkeypatch.setattr(sys, "argv", [path, *arguments])
    try:
        runpy.run_path(path, run_name="__main__")
    except SystemExit as stopped:
        assert stopped.code == 0
    assert "macro f1" in capsys.readouterr().out.lower()
    (summary,) = (pd.read_csv(path) for path in tmp_path.glob("results/*/summary.csv"))
    assert (summary.folds_done == summary.folds).all()
    assert (summary.macro_f1[summary.model != "majority"] > 0.35).all()


@pytest.mark.parametrize("name", NETWORKS)
def test_the_stated_sizes_of_the_networks(name):
    from ecgdl.models.training.initial_weights import build_seeded

    network = registry.build("model", name)
    row = re.search(rf"\| \[?`{name}`.*", page_text("docs/models.md"))[0]
    model = build_seeded(lambda: network.build(round(0.72 * network.fs), 1, 3), seed=0)
    assert row.endswith(f"| {model.count_params():,} |")


def test_the_wheel_runs_outside_the_checkout(tmp_path):
    python(ROOT, "-m", "build", "--wheel", "--no-isolation", "--outdir", tmp_path)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(tmp_path / "site")
    assert python(tmp_path / "site", "-c", "import ecgdl._support.paths as r; print(r.TASKS)").startswith(str(tmp_path))
    config, *overrides = SMALL_DEMO
    options = [f"--set={override}" for override in overrides]
    python(tmp_path / "site", "-m", "ecgdl", "run", config, *options, "--jobs", 1)
    assert (tmp_path / "site/results/demo/report.html").exists()
    assert {path.name for path in (tmp_path / "site/ecgdl/inference/beat_model").iterdir()} >= {
        "model.keras",
        "model.onnx",
        "README.md",
    }
    python(tmp_path / "site", "-m", "ecgdl", "predict", ROOT / "docs/assets/synthetic.csv")
    assert "contextnet" in python(tmp_path / "site", "-m", "ecgdl", "reference", "list")


def test_the_result_scripts_plan_each_page_and_study():
    script = """
import baseline_tables as stored, studies
print(stored.PAPER_CELLS, stored.PTBXL, *(name for name, (_, names) in stored.PAGES.items() if stored.has_rows(names)))
print(*studies.STUDIES)
"""
    pages, studies = map(str.split, python(ROOT / "experiments/baselines", "-B", "-c", script).splitlines())
    assert {*pages, "studies", "probe", "hospitals"} == {
        path.parent.name for path in ROOT.glob("results_tables/*/README.md")
    }
    assert set(studies) == set(re.findall(r"studies.py ([a-z-]+)`", page_text("results_tables/studies/README.md")))
    python(ROOT / "experiments/beat_model", "-B", "-c", "import train_peaks")


def test_the_scripts_of_the_holter_model_draw_their_groups_and_rhythms(real_data):
    script = """
import numpy as np, records, scores, scripts
groups = records.holter_groups(records.database("mitdb"))
assert groups["201"] == groups["202"] and sorted(np.bincount(list(groups.values()))) == [15, 16, 17]
script = next(scripts._simulated(np.random.default_rng(0), [np.full(100, 0.6)]))
assert np.isfinite(script.timing).all() and len(script.allowed) == scripts.LENGTH
"""
    python(ROOT / "experiments/holter", "-B", "-c", script, env={**os.environ, "ECGDL_DATA": str(real_data)})


@pytest.mark.parametrize(
    ("heading", "names"),
    [
        ("PTB-XL's five superclasses", {"dataset": "ptbxl", "task": "ptbxl-superdiagnostic", "metric": "macro_auc"}),
        ("Beats of 125 patients", {"dataset": "combined", "task": "form", "transform": "beats2.4s"}),
    ],
)
def test_the_readme_shows_every_stored_baseline_of_its_benchmark(heading, names):
    table = page_text("README.md").partition(f"| {heading} |")[2].partition("\n\n")[0]
    shown = dict(re.findall(r"(?m)^\| `(\w+)` \(stored\) \| \S+ \| ([\d.]+) ", table))
    assert shown == {entry.names["model"]: f"{entry.pooled.value:.3f}" for entry in stored_results(**names).entries}


@pytest.mark.filterwarnings("ignore::ecgdl.errors.EcgdlWarning")
def test_the_readmes_command_finds_those_baselines(real_data, in_process, capsys):
    Path("nets.py").write_text(blocks("README.md", "python")[0])
    Path("data").mkdir()
    for database, whole_copy in (("mitdb", "mitdb"), ("svdb", "svdb-78")):
        Path("data", database).symlink_to(real_data / whole_copy, target_is_directory=True)
    on_beats = blocks("README.md#test-your-own-network", "sh")[0].splitlines()[1]
    run_command(on_beats, "--data", "data", "--dry-run")
    printed = " ".join("".join(capsys.readouterr()).split())
    assert "Stored baselines for combined" in printed and "lda" in printed
    assert "not used, since" not in printed and "The budget of" not in printed
