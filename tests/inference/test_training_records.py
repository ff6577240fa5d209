"""A model's own training records are recognised by `predict`, and left out of scores."""

import json
import shutil

import numpy as np
import pytest
import wfdb

from ecgdl import Experiment, InputError, load_model
from ecgdl._support.paths import BEAT_MODEL
from ecgdl.cli.main import main
from ecgdl.datasets import DATASETS, Synthetic
from ecgdl.errors import EcgdlWarning
from ecgdl.evaluation.challenges_files import score_files
from ecgdl.evaluation.ec57 import score_ec57
from ecgdl.inference import train
from ecgdl.processing.resample import resample

FS = 400
PEOPLE = Synthetic(patients=4, duration_s=30, fs=FS)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """The reference and the answers for `met`, a copy of a training record at another gain, and for `new`."""
    folder = tmp_path_factory.mktemp("scored")
    experiment = Experiment(Synthetic(patients=3, duration_s=30, fs=FS), "form", "beats0.72s", "majority")
    model = load_model(train(experiment, folder / "model", jobs=0))
    for name, record in (("met", "s001"), ("new", "s003")):
        marks, lead = PEOPLE.get_annotation(record), 2 * PEOPLE.get_signal(record).signal_mv[:, :1].astype(float)
        wfdb.wrsamp(name, FS, ["mV"], ["II"], lead, fmt=["16"], write_dir=str(folder))
        wfdb.wrann(name, "atr", marks.beat_samples, list(marks.beat_labels), write_dir=str(folder))
        model.predict(folder / f"{name}.hea").write(folder / "answers")
    (folder / "events.csv").write_text("record,sample,label,length\nmet,1000,V,12000\nnew,1000,V,12000\n")
    return folder


def test_ec57_leaves_a_training_record_out(folder):
    with pytest.warns(EcgdlWarning, match="trained on 1 of the records, which are left out: met"):
        result = score_ec57(folder, folder / "answers", start_s=0)
    assert list(result["per_record"]) == ["new"] and list(result["left_out"]) == ["met"]
    assert result["gross"]["qrs"]["reference"] == len(PEOPLE.get_annotation("s003").beat_samples)
    with pytest.raises(InputError, match="--training-records"):
        score_ec57(folder, folder / "answers", start_s=0, records="met")


def test_on_request_it_is_scored_and_marked(folder, capsys):
    with pytest.raises(SystemExit, match="0"):
        main(["score", "ec57", str(folder), str(folder / "answers"), "--start", "0", "--training-records"])
    names = [line.split()[0] for line in capsys.readouterr().out.splitlines()[2:6]]
    assert names == ["met*", "new", "Gross*", "Average*"]


def test_cpsc2020_leaves_it_out_too(folder, tmp_path):
    answers = shutil.copytree(folder / "answers", tmp_path / "answers")
    (answers / "new.episodes.csv").write_text("start_s,end_s,label\n")  # as the Holter model writes
    assert score_files("cpsc2020", folder / "events.csv", answers)["pvc"]["missed"] == 1
    assert score_files("cpsc2020", folder / "events.csv", answers, training_records=True)["pvc"]["missed"] == 2


@pytest.mark.parametrize("path", [None, BEAT_MODEL], ids=["holter", "one-lead"])
def test_the_bundled_models_know_a_resampled_part_of_mit_bih(real_data, tmp_path, path):
    model, leads = load_model(path), wfdb.rdrecord(real_data / "mitdb/213", sampfrom=36_000, sampto=108_000).p_signal
    with pytest.warns(EcgdlWarning) as warnings:
        summary = model.predict(-0.5 * resample(leads, 360, 250)[:, 0], fs=250).write(tmp_path)[2]
    assert any("trained on this recording" in str(each.message) for each in warnings)
    assert json.loads(summary.read_bytes())["training_record"] is True
    other = wfdb.rdrecord(min((real_data / "cpsc2018_wfdb").rglob("*.hea")).with_suffix("")).p_signal
    assert model.predict(other[:, 1], fs=500).training_record is False


@pytest.mark.parametrize(("name", "record"), [("svdb", "800"), ("cinc2017", "A00001"), ("ptbxl", "00050")])
def test_the_holter_model_knows_its_other_databases(real_data, name, record):
    settings = {"fs": 100} if name == "ptbxl" else {}
    signal = DATASETS[name](real_data / name, **settings).get_signal(record)
    assert load_model().trained_on.knows(np.asarray(signal.signal_mv), signal.fs)
