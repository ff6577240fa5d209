"""Try each network's own recipe beside the ECGDL paper's protocol, at a small and equal budget.

    python experiments/baselines/recipe_trials.py [NETWORK ...]

Every trial trains on beats of DS1, and is scored on its validation patients alone. The scores go to recipes/own.csv.
"""

import json
import sys
from contextlib import closing
from dataclasses import replace
from typing import Any

import pandas as pd
from train import BEAT_NETWORKS, RECIPES

from ecgdl import Study, Training
from ecgdl.runs.executors.local import LocalExecutor
from ecgdl.runs.tuning.trial import TRIAL_FILE, Trial

SCORES = RECIPES / "own.csv"
_PROBLEM = {"dataset": "mitdb", "task": "form", "preprocess": "bandpass", "transform": "beats0.72s"}
_BUDGET = {"epochs": 5, "max_segments_per_epoch": 3200, "batch_size": 64, "max_val_segments": 256}


def validated(study: Study, executor: LocalExecutor) -> dict[str, Any]:
    """The `val_score` and `error` of a study's one fold. A study with `tune` would also score its test set."""
    (plan,) = study.plan()
    (fold,), engine = plan.folds(), plan.engine(executor.machine())
    fit = plan.fold_fit(0, fold, engine)
    job = plan.job(Trial.of(fit, {}, "macro_f1"), fit.setup)
    return json.loads(executor.run(job, lambda share, text: None)[TRIAL_FILE])


def main() -> None:
    paper = Study.from_config("mitdb-form").experiments[0].training
    recipes = {"paper": replace(paper, **_BUDGET), "own": Training(**_BUDGET)}
    shared = {**_PROBLEM, "evaluation": "holdout", "engine": {"threads": 1}}
    scores = pd.read_csv(SCORES, index_col="model")
    with closing(LocalExecutor()) as executor:
        for model in sys.argv[1:] or BEAT_NETWORKS:
            for name, training in recipes.items():
                study = Study.grid(model=model, training=training, **shared)
                scores.loc[model, name] = validated(study, executor)["val_score"]
            scores.to_csv(SCORES, float_format="%.3f")
    print(scores.round(3))


if __name__ == "__main__":
    main()
