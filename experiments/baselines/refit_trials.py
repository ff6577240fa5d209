"""Ask whether `training.refit_batch_norm` helps the baselines that have dropout before batch norms.

    python experiments/baselines/refit_trials.py

Each trains on DS1 by its chosen recipe, with and without refitting, and is scored on the validation patients alone.
The two share a seed, so they differ in nothing but batch norm's statistics. The scores go to recipes/refitting.csv.
"""

from contextlib import closing

import pandas as pd
from recipe_trials import validated
from train import CUSTOMARY_SPLIT, RECIPES, chosen_recipe

from ecgdl import Study
from ecgdl.runs.executors.local import LocalExecutor

MODELS = ("resnet", "rtacnn")
REFITTING_SCORES = RECIPES / "refitting.csv"


def study(model: str, refit: bool) -> Study:
    overrides = [f"model={model}", CUSTOMARY_SPLIT, "engine.threads=1", "reference=false", *chosen_recipe(model)]
    return Study.from_config("bench-mitdb-beats", [*overrides, f"training.refit_batch_norm={refit}"])


def main() -> None:
    cases = [(model, refit) for model in MODELS for refit in (False, True)]
    with closing(LocalExecutor()) as executor:
        outcomes = [validated(study(*case), executor) for case in cases]
    scores = pd.DataFrame(cases, columns=["model", "refit_batch_norm"])
    scores = scores.join(pd.DataFrame(outcomes)[["val_score", "error"]])
    scores.to_csv(REFITTING_SCORES, index=False)
    print(scores.to_string(index=False))


if __name__ == "__main__":
    main()
