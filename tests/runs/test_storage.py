import shutil

import pytest

from ecgdl import InputError
from ecgdl.runs.storage import RunFolder
from tests.report.fake_runs import add


@pytest.mark.parametrize("content", ['{"gpu": 1}', "[1, 2]", "notes"])
def test_a_users_own_run_json_is_not_overwritten(tmp_path, content):
    (tmp_path / "run.json").write_text(content)
    with pytest.raises(InputError, match=r"run\.json, which a run would overwrite"):
        add(tmp_path)
    assert (tmp_path / "run.json").read_text() == content


def test_a_folder_whose_experiments_were_deleted_can_be_used_again(tmp_path):
    add(tmp_path)
    shutil.rmtree(tmp_path / "experiments")
    add(tmp_path, model="resnet")
    assert [stored.manifest["names"]["model"] for stored in RunFolder(tmp_path).experiments()] == ["resnet"]


@pytest.mark.parametrize(
    ("file", "method"),
    [
        ("split.json", "split"),
        ("fold.json", "info"),
        ("history.csv", "history"),
        ("predictions.parquet", "predictions"),
        ("mistakes.parquet", "mistakes"),
    ],
)
def test_the_fix_for_an_emptied_file_is_to_delete_its_whole_fold(tmp_path, file, method):
    add(tmp_path)
    fold = RunFolder(tmp_path).experiments()[0].folds()[1]
    (fold.folder / file).write_bytes(b"")
    with pytest.raises(InputError, match=rf"(?s){file} cannot be read.*Delete the folder .*fold-01 and run"):
        getattr(fold, method)()
