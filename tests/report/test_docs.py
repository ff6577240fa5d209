import re
from pathlib import Path

from ecgdl.report import Results
from tests.report.fake_runs import add

DOCS = Path(__file__).parents[2] / "docs"


def example(page, language):
    return re.search(f"```{language}\n(.*?)```", (DOCS / page).read_text(encoding="utf-8"), re.DOTALL)[1]


def test_the_python_example_runs_and_every_column_is_documented(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for transform in ("beats0.72s", "beats2.4s"):
        add("results/demo", transform=transform)
        add("results/demo", transform=transform, model="majority", skill=None)
    exec(example("results.md", "python"), {})
    assert "cnn is ahead of majority" in capsys.readouterr().out
    assert Path("confusion.pdf").read_bytes().startswith(b"%PDF")
    page = (DOCS / "results.md").read_text(encoding="utf-8")
    assert [column for column in Results("results/demo").summary if f"`{column}`" not in page] == []
