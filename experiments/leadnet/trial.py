"""Train one variant of LeadNet on folds 1 to 8 of PTB-XL, and score it on fold 9. Fold 10 is never predicted.

    python experiments/leadnet/trial.py PTBXL_FOLDER "What is tried" [KEY=VALUE ...]

The overrides are those of `ecgdl run ptbxl-leadnet --set`. Each trial adds a row to trials.csv.
"""

import json
import sys
import time
from contextlib import closing
from dataclasses import asdict
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.metrics import log_loss, roc_auc_score

from ecgdl import Study
from ecgdl.runs.executors.local import LocalExecutor
from ecgdl.runs.fold import FoldFit
from ecgdl.runs.job import Progress
from ecgdl.runs.tuning.trial import Trial

TRIALS = Path(__file__).with_name("trials.csv")
_RARE = 20  # a statement that fewer records of fold 9 have


def validated(fit: FoldFit, progress: Progress) -> dict[str, bytes]:
    """The job of a trial: what it cost, and its scores."""
    started = time.process_time()
    model, answers, facts = fit.fit_and_predict(progress)
    cpu_s = time.process_time() - started

    targets, probabilities = answers["val"].targets, answers["val"].probabilities
    aucs, is_rare = roc_auc_score(targets, probabilities, average=None), targets.sum(axis=0) < _RARE
    scores = {
        "weights": facts["model"]["parameters"],
        "cpu_s": round(cpu_s),
        "val_auc": np.nanmean(aucs),
        "val_auc_common": np.nanmean(aucs[~is_rare]),
        "val_loss": log_loss(targets.ravel(), probabilities.ravel()),
        "train_loss": model.history[-1]["loss"],
    }
    return {"scores": json.dumps(scores).encode()}


def main() -> None:
    folder, tried, *overrides = sys.argv[1:]
    study = Study.from_config("ptbxl-leadnet", [f"dataset.path={folder}", "engine.threads=1", *overrides])
    (plan,) = study.plan()
    with closing(LocalExecutor()) as executor:
        (fold,), engine = plan.folds(), plan.engine(executor.machine())
        without_test = Trial.of(plan.fold_fit(0, fold, engine), {}, "macro_auc").fit
        job = plan.job(partial(validated, without_test), without_test.setup)
        scores = json.loads(executor.run(job, lambda share, text: None)["scores"])

    training = {name: value for name, value in asdict(plan.training).items() if value is not None}
    row = {
        "tried": tried,
        "task": plan.task.name,
        "epochs": plan.training.epochs,
        **scores,
        "overrides": " ".join(overrides),
        "network": json.dumps(vars(plan.experiment.classifier)),
        "training": json.dumps(training),
    }
    pd.DataFrame([row]).to_csv(TRIALS, mode="a", header=not TRIALS.exists(), index=False, float_format="%.5f")
    print(f"\n{tried}: {scores}")


if __name__ == "__main__":
    main()
