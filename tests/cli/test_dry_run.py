"""A dry run fails wherever the run would. Only a database that the run would download is missing."""

import pytest

from ecgdl.cli.main import main
from ecgdl.datasets import DATASETS


@pytest.fixture
def dry_run(tmp_path, monkeypatch, capsys):
    def run(*settings, options=()):
        (tmp_path / "study.yaml").write_text("dataset: mitdb\ntask: form\ntransform: beats0.72s\nmodel: majority")
        options = [*options, *(word for setting in settings for word in ("--set", setting))]
        with pytest.raises(SystemExit) as stopped:
            main(["run", "study.yaml", "--dry-run", "--jobs", "0", *options])
        return stopped.value.code, " ".join("".join(capsys.readouterr()).split())

    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("ECGDL_DATA", str(tmp_path / "data"))
    return run


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        (["dataset={name: table, path: indx.csv}", "transform=sequence1s"], "table has no usable record"),
        (["dataset.path=mistyped"], "mitdb has no usable record"),
        (["evaluation={name: cross-database, test: {name: wfdb, path: mistyped}}"], "wfdb has no usable record"),
        (["dataset.lead=V9"], "Unknown lead 'V9'"),
        (["dataset.dictionary=gone.csv"], "gone.csv does not exist"),
        (["dataset=afdb"], "The task 'form' has no labels in afdb"),
        (["dataset=svdb", "evaluation=holdout"], "no customary holdout split"),
        (["training.class_weights={VEBB: 2}"], "Unknown class 'VEBB'"),
        (["model=cnn", "training.crops_per_record=2"], "needs labels of whole recordings"),
        (["model=cnn", "training.batch_size=100000", "transform=windows600s"], "over the limit"),
        (["model={name: answers, path: gone.csv}"], "Check the path of the answers"),
        (["evaluation=predefined"], "no predefined folds"),
        (["evaluation=intra-patient", "train_share=0.5"], "train_share cannot apply"),
        (["dataset=synthetic", "stress=em", "evaluation.folds=31"], "only 30 patients"),
    ],
)
def test_a_mistake_is_not_missing_data(dry_run, settings, cause):
    status, text = dry_run(*settings)
    assert status == 2 and cause in text and "Missing data" not in text


def test_a_mistake_is_not_put_down_to_a_partial_copy(dry_run, tmp_path):
    import wfdb

    source, folder = DATASETS["synthetic"](duration_s=20), tmp_path / "data/mitdb"
    folder.mkdir(parents=True)
    (folder / "RECORDS").write_text("100\n101\n")
    signal, marks = source.get_signal("s000"), source.get_annotation("s000")
    wfdb.wrsamp("100", 250, ["mV"] * 2, ["MLII", "V1"], signal.signal_mv, fmt=["16"] * 2, write_dir=str(folder))
    wfdb.wrann("100", "atr", marks.beat_samples, list(marks.beat_labels), write_dir=str(folder))
    status, text = dry_run("dataset.lead=V9")
    assert status == 2 and "has no lead V9" in text and "`ecgdl download mitdb`" in text


def test_a_database_that_the_run_would_download_is_missing(dry_run):
    status, text = dry_run("dataset.lead=[MLII, v1]")
    assert status == 0 and "Missing data: mitdb" in text


def test_a_file_cannot_be_the_run_folder(dry_run):
    status, text = dry_run(options=["--out", "study.yaml/results"])
    assert status == 2 and "Cannot make the folder" in text
