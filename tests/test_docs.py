"""The examples of the README, of the general pages and of experiments/ work as they are written."""

import re
import subprocess
import sys
import zipfile

import pandas as pd
import pytest

from ecgdl import Study
from ecgdl._support.resources import BEAT_MODEL
from ecgdl.models import CNN, RTACNN, ContextNet, GRUAttNet, ResNet
from tests.doc_blocks import ROOT, blocks, page_text

PAGES = [
    ROOT / "README.md",
    *sorted(ROOT.glob("docs/*.md")),
    *ROOT.glob("results_tables/**/*.md"),
    BEAT_MODEL / "README.md",
]


def python(folder, *arguments, **options):
    done = subprocess.run([sys.executable, *map(str, arguments)], cwd=folder, capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr[-3000:]
    return done.stdout


PAGES_WITH_CONFIGS = ("configs", "segments", "detection", "models", "training", "evaluation", "speed")


@pytest.mark.parametrize("page", ["README.md", *(f"docs/{name}.md" for name in PAGES_WITH_CONFIGS)])
def test_configs_load(page, tmp_path):
    assert blocks(page, "yaml")
    for text in blocks(page, "yaml"):
        (tmp_path / "study.yaml").write_text(text)
        assert Study.from_config(tmp_path / "study.yaml").experiments


def test_the_python_page(tmp_path):
    (script,), (network,) = blocks("docs/python.md", "python"), blocks("docs/extending.md", "python")
    assert "majority" in python(tmp_path, "-c", script)
    (tmp_path / "nets.py").write_text(network)
    (tmp_path / "study.yaml").write_text(blocks("docs/extending.md", "yaml")[0])
    assert [plan.fs for plan in Study.from_config(tmp_path / "study.yaml").plan()] == [360, 100]


@pytest.mark.parametrize(
    ("script", "arguments"),
    [
        ("custom_dataset", []),
        ("custom_network", []),
        ("study_from_config", ["demo", "model=majority", "transform=beats1s"]),
    ],
)
def test_experiment_scripts(script, arguments, tmp_path):
    assert "macro f1" in python(tmp_path, ROOT / "experiments" / f"{script}.py", *arguments).lower()
    (summary,) = (pd.read_csv(path) for path in tmp_path.glob("results/*/summary.csv"))
    assert (summary.folds_done == summary.folds).all()
    assert (summary.macro_f1[summary.model != "majority"] > 0.35).all()


@pytest.mark.parametrize(
    "network", [CNN(), ResNet(), GRUAttNet(), RTACNN(), ContextNet()], ids=lambda network: network.name
)
def test_the_stated_sizes_of_the_networks(network):
    from ecgdl.models.training.initial_weights import build_seeded

    row = re.search(rf"\| \[?`{network.name}`.*", page_text("docs/models.md"))[0]
    model = build_seeded(lambda: network.build(round(0.72 * network.fs), 1, 3), seed=0)
    assert row.endswith(f"| {model.count_params():,} |")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix())
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", path.read_text(encoding="utf-8"))
            assert anchor in [re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings], anchor


def test_the_wheel_runs_outside_the_checkout(tmp_path):
    python(ROOT, "-m", "build", "--wheel", "--no-isolation", "--outdir", tmp_path)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(tmp_path / "site")
    assert python(tmp_path / "site", "-c", "import ecgdl._support.resources as r; print(r.TASKS)").startswith(
        str(tmp_path)
    )
    python(
        tmp_path / "site",
        "-m",
        "ecgdl",
        "run",
        "demo",
        "--set",
        "model=majority",
        "--set",
        "transform=beats1s",
        "--jobs",
        1,
    )
    assert (tmp_path / "site/results/demo/report.html").exists()
    assert {path.name for path in (tmp_path / "site/ecgdl/inference/beat_model").iterdir()} >= {
        "model.keras",
        "README.md",
    }


def test_the_result_scripts_plan_a_page_for_each_study():
    check = "import beat_model, results_tables as r; print(*r.STUDIES); assert list(r.STUDIES) == list(r.PAGES)"
    studies = python(ROOT / "experiments", "-B", "-c", check).split()
    assert sorted(studies) == sorted(path.parent.name for path in ROOT.glob("results_tables/*/README.md"))
