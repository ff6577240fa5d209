"""The study of docs/other-frameworks.md, from the files that the page prints."""

import re
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import pandas as pd

from ecgdl import Experiment, Study
from ecgdl.models import Answers
from ecgdl.report import Results

PAGE = Path(__file__).parents[2] / "docs/other-frameworks.md"


def experiments(folder: Path) -> list[Experiment]:
    """Follow the page in `folder`, up to its last command."""
    folder.mkdir(parents=True, exist_ok=True)
    for name, text in re.findall(r"```\w+ (\S+)\n(.*?)```", PAGE.read_text("utf-8"), re.DOTALL):
        (folder / name).write_text(text, encoding="utf-8")
    if not (folder / "answers.csv").exists():
        export = ["-m", "ecgdl", "folds", "frameworks.yaml", "--out", "folds", "--fs", "100"]
        for arguments in (export, ["elsewhere.py"]):
            subprocess.run([sys.executable, *arguments], cwd=folder, check=True)
    return list(Study.from_config(folder / "frameworks.yaml").experiments)


def round_trip(folder: Path, results: Results) -> str:
    """Send each model's own predictions back as answers, and say whether they score the same."""
    segments = pd.read_parquet(folder / "folds/segments.parquet")[["id", "record", "start_s"]]
    template = experiments(folder)[0]
    differing = []
    for model in results.summary.model:
        scores = results.scores(model=model)
        rows = pd.concat([fold.predictions().assign(fold=fold.index) for fold in scores.stored.folds()])
        rows = rows.astype({"record": str}).merge(segments)
        path = folder / f"own-{model}.csv"
        rows[["id", "fold", *(f"p_{name}" for name in scores.classes)]].to_csv(path, index=False)
        answered = replace(template, classifier=Answers(path)).run(folder / "round-trip", jobs=0, report=False)
        if not answered.long().drop(columns="experiment").equals(scores.long().drop(columns="experiment")):
            differing.append(model)
    outcome = f"other scores for {', '.join(differing)}" if differing else "the same scores, to the last bit"
    return f"Each model's own predictions, sent back through `answers` as a CSV file, gave {outcome}."
