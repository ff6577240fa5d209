"""Try each network's own recipe beside the ECGDL paper's protocol, at a small and equal budget.

    python experiments/recipe_trials.py

Every trial trains on records of DS1, and is scored on other records of DS1. The scores go to recipes/own.csv.
"""

import json
from contextlib import closing
from dataclasses import replace
from typing import Any

import pandas as pd
from baselines import NETWORKS, RECIPES

from ecgdl import Study, Training
from ecgdl.runs.executors.local import LocalExecutor
from ecgdl.runs.isolation.shipping import pack
from ecgdl.runs.jobs import fold_job
from ecgdl.runs.tuning.trial import TRIAL_FILE, TrialJob

SCORES = RECIPES / "own.csv"
# The three customary validation records have no fibrillation, so 203 joins them. No trial is given the test record.
_SPLIT = {
    "name": "holdout",
    "train": [106, 108, 109, 112, 115, 116, 118, 119, 122, 124, 201, 205, 207, 208, 209, 215, 220, 230],
    "val": [101, 114, 203, 223],
    "test": [100],
}
# For each task: the transform, the networks, and the size of an epoch and of a batch.
_PROBLEMS = {
    "rhythm-reduced": ("windows10s", ("contextnet", "gruattnet", "rtacnn"), 640, 16),
    "form": ("beats0.72s", NETWORKS, 3200, 64),
}


def validated(study: Study, executor: LocalExecutor) -> dict[str, Any]:
    """The `val_score` and `error` of a study's one fold. A study with `tune` would also score its test set."""
    (plan,) = study.plan()
    (fold,), engine = plan.folds(), plan.engine(executor.machine())
    job = fold_job(plan, 0, fold, engine)
    parcel = pack(TrialJob.of(job, {}, "macro_f1"), engine, seed=job.setup.seed)
    return json.loads(executor.run(parcel, lambda share, text: None)[TRIAL_FILE])


def main() -> None:
    paper = Study.from_config("mitdb-form").experiments[0].training
    shared = {"dataset": "mitdb", "preprocess": "bandpass", "evaluation": _SPLIT, "engine": {"threads": 1}}
    lines = []
    with closing(LocalExecutor()) as executor:
        for task, (transform, models, segments, batch) in _PROBLEMS.items():
            budget = {"epochs": 5, "max_segments_per_epoch": segments, "batch_size": batch, "max_val_segments": 256}
            for model in models:
                line = {"task": task, "transform": transform, "model": model}
                for recipe, training in (("paper", replace(paper, **budget)), ("own", Training(**budget))):
                    study = Study.grid(task=task, transform=transform, model=model, training=training, **shared)
                    line[recipe] = validated(study, executor)["val_score"]
                print(line, flush=True)
                lines.append(line)
    pd.DataFrame(lines).to_csv(SCORES, index=False, float_format="%.3f")


if __name__ == "__main__":
    main()
