"""The three commands, and the examples of their pages."""

import json
import re
import shlex
from pathlib import Path

import numpy as np
import pytest
import yaml

from ecgdl import Study
from ecgdl.cli.main import main
from ecgdl.datasets import Synthetic
from tests.doc_blocks import blocks

LEAD = Synthetic(patients=1, duration_s=30).get_signal("s000").signal_mv[:, 0]
CONFIG = """
dataset: {name: synthetic, patients: 4, duration_s: 60}
task: form
transform: beats0.72s
model: majority
"""


@pytest.fixture
def ecgdl(capsys, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)

    def run(line):
        with pytest.raises(SystemExit) as stop:
            main(shlex.split(line))
        return stop.value.code, *capsys.readouterr()

    return run


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    folder = tmp_path_factory.mktemp("trained")
    (folder / "config.yaml").write_text(CONFIG)
    with pytest.raises(SystemExit, match="0"):
        main(["train", str(folder / "config.yaml"), "--out", str(folder / "model")])
    return folder / "model"


def test_one_bad_recording_does_not_stop_the_others(ecgdl, model):
    np.savetxt("good.csv", LEAD)
    status, out, err = ecgdl(f"predict gone.csv good.csv good --fs 250 --model {model} --out results")
    assert status == 2 and "gone.csv does not exist" in err and "1 of 2 recordings" in err
    assert out.count("beats labelled") == 1 and "not a medical device" in out
    assert len(list(Path("results").glob("good.*"))) == 4


def test_a_recording_with_nothing_to_label_is_an_error(ecgdl, model):
    peak = Synthetic(patients=1, duration_s=30).get_annotation("s000").beat_samples[5]
    np.savetxt("short.csv", LEAD[peak - 60 : peak + 140])  # 0.8 s, with one beat, too early for a segment
    np.savetxt("good.csv", LEAD)
    status, out, err = ecgdl(f"predict short.csv --fs 250 --model {model}")
    assert (status, out) == (2, "") and not Path("predictions").exists()
    assert "short.csv: Nothing was labelled" in err and "0.8 s at 250 Hz" in err
    assert "too near an end" in err and "Give a longer recording" in err

    status, out, err = ecgdl(f"predict short.csv good.csv --fs 250 --model {model}")
    assert status == 2 and "1 of 2 recordings" in err and "good: " in out
    assert {path.name.partition(".")[0] for path in Path("predictions").iterdir()} == {"good"}


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("predict a.csv --model {model}", "--fs"),
        ("predict a.csv --fs 250 --model {model} --out .", "would overwrite a.csv"),
        ("predict a.csv --fs 250 --model {model} --out a.csv", "is a file"),
        ("predict a.csv other/a.npy --fs 250 --model {model}", "share their result files"),
        ("predict a.csv --fs 250 --model nowhere", "nowhere does not exist"),
        ("train demo --out model", "--set transform=beats2.4s --set model=cnn"),
        ("score cinc2017 gone.csv a.csv", "gone.csv"),
    ],
)
def test_mistakes_get_one_message(ecgdl, model, line, words):
    np.savetxt("a.csv", LEAD)
    status, out, err = ecgdl(line.format(model=model))
    assert (status, out) == (2, "") and words in err
    assert [path.name for path in Path().iterdir()] == ["a.csv"]


def test_the_folder_that_predict_wrote_can_be_scored(ecgdl, model):
    np.save("A01.npy", LEAD)
    Path("reference.csv").write_text("record,sample,label,length\nA01,1000,V,7500\n")
    assert ecgdl(f"predict A01.npy --fs 400 --model {model}")[0] == 0
    status, out, err = ecgdl("score cpsc2020 reference.csv predictions --json")
    assert (status, json.loads(out)["pvc_err"], json.loads(out)["missing"], err) == (0, 5, [], "")
    assert re.search(r"PVC_err +5 +0 +1 +0", ecgdl("score cpsc2020 reference.csv predictions")[1])


def test_the_example_of_the_challenges_page(ecgdl):
    reference, answers = blocks("docs/scoring.md#scoring-answer-files", "csv")
    Path("REFERENCE.csv").write_text(reference)
    Path("answers.csv").write_text(answers)
    command, *shown = blocks("docs/scoring.md#scoring-answer-files", "console")[0].splitlines()
    assert ecgdl(command.removeprefix("$ ecgdl "))[:2] == (0, "\n".join(shown) + "\n")


@pytest.mark.slow
def test_the_example_of_the_predict_page(ecgdl):
    pytest.importorskip("xgboost")
    exec(blocks("docs/saved-models.md#training", "python")[0], {})
    assert json.loads(Path("predictions/signal.summary.json").read_text())["labelled"] > 0


def test_the_examples_of_the_preprocessing_page(tmp_path):
    names = {}
    pages = ["docs/segments.md", "docs/extending.md#a-preprocessing-step", "docs/models.md"]
    for block in (block for page in pages for block in blocks(page, "python")):
        exec(block, names)
    assert names["clean"].shape == names["record"].signal_mv.shape and len(names["features"]) == 63
    assert names["Clip"]().apply(np.array([-9.0, 1.0]), 250).tolist() == [-5, 1]
    settings = yaml.safe_load(CONFIG) | yaml.safe_load(blocks("docs/segments.md#preprocessing", "yaml")[0])
    (tmp_path / "config.yaml").write_text(yaml.safe_dump(settings))
    assert Study.from_config(tmp_path / "config.yaml").experiments[0].preprocess == tuple(names["steps"])


@pytest.mark.parametrize(
    "config",
    [
        *("chapman-xgboost", "cinc2017-contextnet", "cinc2017-xgboost", "cpsc2018-gruattnet"),
        *("cpsc2020-events", "mitdb-contextnet", "mitdb-detected"),
    ],
)
@pytest.mark.usefixtures("warm_workers")
def test_the_bundled_configs_are_sound(ecgdl, config):
    status, out, _ = ecgdl(f"run {config} --dry-run")
    assert status == 0 and "data missing" in out
