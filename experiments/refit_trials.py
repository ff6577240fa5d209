"""Ask whether `training.refit_batch_norm` helps the baselines that have dropout before batch norms.

    python experiments/refit_trials.py

Each trains on DS1 by its chosen recipe, with and without refitting, and is scored on the validation patients alone.
The two share a seed, so they differ in nothing but batch norm's statistics. The scores go to recipes/refitting.csv.
"""

import json
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pandas as pd
from baselines import RECIPES, chosen_recipe

from ecgdl import Study
from ecgdl._support.machine import this_machine
from ecgdl.runs.executors.local import LocalExecutor
from ecgdl.runs.executors.worker import Parcel
from ecgdl.runs.isolation.shipping import pack
from ecgdl.runs.jobs import fold_job
from ecgdl.runs.tuning.trial import TRIAL_FILE, TrialJob

MODELS = ("resnet", "rtacnn")
REFITTING_SCORES = RECIPES / "refitting.csv"


def trial(model: str, refit: bool) -> Parcel:
    """A job that is not given DS2. A study with `tune` would score its winner there."""
    overrides = [f"model={model}", "evaluation=holdout", "engine.threads=1", "reference=false", *chosen_recipe(model)]
    (plan,) = Study.from_config("bench-mitdb-beats", [*overrides, f"training.refit_batch_norm={refit}"]).plan()
    (fold,), engine = plan.folds(), plan.engine(this_machine())
    job = fold_job(plan, 0, fold, engine)
    return pack(TrialJob.of(job, {}, "macro_f1"), engine, seed=job.setup.seed)


def main() -> None:
    cases = [(model, refit) for model in MODELS for refit in (False, True)]
    parcels = [trial(*case) for case in cases]
    with closing(LocalExecutor()) as executor, ThreadPoolExecutor(this_machine().cores) as pool:
        files = pool.map(lambda parcel: executor.run(parcel, lambda share, text: None), parcels)
        outcomes = [json.loads(of_trial[TRIAL_FILE]) for of_trial in files]
    scores = pd.DataFrame(cases, columns=["model", "refit_batch_norm"])
    scores = scores.join(pd.DataFrame(outcomes)[["val_score", "error"]])
    scores.to_csv(REFITTING_SCORES, index=False)
    print(scores.to_string(index=False))


if __name__ == "__main__":
    main()
