from pathlib import Path

from ecgdl.report import Results
from tests.doc_blocks import blocks, page_text
from tests.report.fake_runs import add


def test_the_python_example_runs_and_every_column_is_documented(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for transform in ("beats0.72s", "beats2.4s"):
        add("results/demo", transform=transform)
        add("results/demo", transform=transform, model="majority", skill=None)
    exec(blocks("docs/python.md#reading-results", "python")[0], {})
    assert "cnn is ahead of majority" in capsys.readouterr().out
    assert Path("confusion.pdf").read_bytes().startswith(b"%PDF")
    page = page_text("docs/results.md")
    assert [column for column in Results("results/demo").summary if f"`{column}`" not in page] == []
