import subprocess
import sys

import pytest

from tests.report.fake_runs import add


def report(*arguments):
    command = [sys.executable, "-X", "importtime", "-m", "ecgdl", "report", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True)


@pytest.mark.slow
def test_it_rebuilds_everything_and_can_show_replaced_experiments(tmp_path):
    for epochs in (3, 5):
        add(tmp_path, model="[bold]net", settings={"training": {"epochs": epochs}}, done=0)
    assert "epochs=3" not in report(tmp_path).stdout
    (tmp_path / "report.html").write_text("edited")
    done = report(tmp_path, "--include-replaced")
    assert done.returncode == 0 and "[bold]net (epochs=3)" in done.stdout
    assert "epochs=3" in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "tensorflow" not in done.stderr


def test_a_wrong_folder_is_bad_input_and_is_not_created(tmp_path):
    done = report(tmp_path / "none")
    assert done.returncode == 2 and "holds no experiments" in done.stderr and "Traceback" not in done.stderr
    assert not (tmp_path / "none").exists()
