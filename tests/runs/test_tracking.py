import json
import struct
import sys
from pathlib import Path

import pytest

from ecgdl.errors import EcgdlWarning, InputError
from ecgdl.report import Scores
from ecgdl.runs.tracking import WandB
from ecgdl.study import Study
from tests.doc_blocks import blocks
from tests.report.fake_runs import add

_BLOCK, _HEADER = 32768, 7


@pytest.fixture
def wandb(tmp_path, monkeypatch):
    """The real client, offline, with its own error reporting off and its files in a temporary folder."""
    monkeypatch.setenv("WANDB_MODE", "offline")
    monkeypatch.setenv("WANDB_ERROR_REPORTING", "false")
    for folder in ("CONFIG", "CACHE", "DATA"):
        monkeypatch.setenv(f"WANDB_{folder}_DIR", str(tmp_path / "client"))
    client = pytest.importorskip("wandb")
    yield client
    client.teardown()


def records(path):
    """Read the client's log, which is in LevelDB's format: records cut into pieces that fit its blocks."""
    from wandb.proto.wandb_internal_pb2 import Record

    content, at, pieces = path.read_bytes(), _HEADER, b""
    while at + _HEADER <= len(content):
        if -at % _BLOCK < _HEADER:
            at += -at % _BLOCK
        size, kind = struct.unpack_from("<4xHB", content, at)
        pieces += content[at + _HEADER : at + _HEADER + size]
        at += _HEADER + size
        if kind in (1, 4):  # whole, or the last piece
            yield Record.FromString(pieces)
            pieces = b""


def values(items):
    return {item.key or "/".join(item.nested_key): json.loads(item.value_json) for item in items}


@pytest.mark.slow
def test_each_fold_is_a_run_with_settings_curves_and_scores(wandb, tmp_path):
    stored = add(tmp_path, folds=2, settings={"dataset": {"only_records": ["jane-doe"], "path": "/clinic"}})
    for fold in stored.folds():
        WandB(project="trial", mode="offline", tags=["quick"]).track(stored, fold)
    wandb.teardown()

    logs = list(tmp_path.glob("wandb/offline-run-*/*.wandb"))
    seen = set()
    for log in logs:
        found = list(records(log))
        run = next(record.run for record in found if record.HasField("run"))
        config = values(run.config.update)
        seen.add(index := config["fold"])
        assert (run.project, run.run_group, list(run.tags)) == ("trial", stored.name, ["quick"])
        assert config["training"]["batch_size"] == 128 and b"jane-doe" not in log.read_bytes()
        losses = [values(record.history.item)["val_loss"] for record in found if record.HasField("history")]
        assert losses == pytest.approx(stored.folds()[index].history()["val_loss"].tolist())
        summary = values(item for record in found for item in record.summary.update)
        assert summary["test/macro_f1"] == pytest.approx(Scores.of(stored).per_fold["macro_f1"][index])
        assert "val/f1/VEB" in summary
    assert len(logs) == 2 and seen == {0, 1}


@pytest.mark.slow
def test_no_path_of_this_machine_is_logged(wandb, tmp_path):
    file = tmp_path / "weights.keras"
    settings = {
        "model": {"path": str(file), "units": 8, "options": {"files": [str(file), r"C:\Users\jane-doe\w.pt"]}},
        "preprocess": [{"name": "Mine", "template": str(file)}],
        "training": {"path": "jane-doe.keras", "class_weights": {"AF/AFL": 2}, "start": "jane-doe/w.keras"},
        "task": {"classes": {"AF/AFL": ["AFIB", "AFL"], "other": ["N/A"]}},
    }
    stored = add(tmp_path, done=1, settings=settings)
    WandB(mode="offline").track(stored, stored.folds()[0])
    wandb.teardown()

    (log,) = tmp_path.glob("wandb/offline-run-*/*.wandb")
    found = list(records(log))
    config = values(next(record.run for record in found if record.HasField("run")).config.update)
    assert config["model"]["units"] == 8 and config["training"]["class_weights"] == {"AF/AFL": 2}
    assert config["task"]["classes"] == settings["task"]["classes"]
    files = [path.read_text() for path in log.parent.glob("files/**/*") if path.is_file()]
    sent = " ".join([*map(str, found), *files])
    for private in (tmp_path.name, "jane-doe", str(Path.cwd()), sys.prefix):
        assert private not in sent


@pytest.mark.slow
def test_the_documented_config_logs_a_run_for_each_fold(wandb, tmp_path):
    (tmp_path / "study.yaml").write_text(blocks("docs/large-studies.md#tracking", "yaml")[0])
    result = Study.from_config(tmp_path / "study.yaml").run(tmp_path / "out", jobs=0, report=False)
    assert not result.failures
    assert len(list(tmp_path.glob("out/wandb/offline-run-*/*.wandb"))) == 3


def test_a_failure_of_the_client_is_a_warning_and_the_fold_stays(wandb, tmp_path):
    stored = add(tmp_path, done=1)
    with pytest.warns(EcgdlWarning, match="is stored, but was not logged"):
        WandB(mode="offline", tags=["x" * 500]).track(stored, stored.folds()[0])
    assert Scores.of(stored).folds_done == 1


def test_a_missing_client_is_named_before_training(monkeypatch):
    monkeypatch.setitem(sys.modules, "wandb", None)
    with pytest.raises(InputError, match=r'pip install.* "wandb>='):
        WandB(mode="offline")


@pytest.mark.parametrize("settings", [{"project": "a/b"}, {"project": ""}, {"mode": "of"}])
def test_bad_settings_are_refused_at_once(settings):
    with pytest.raises(InputError):
        WandB(**settings)
