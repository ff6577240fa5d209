"""The row of summary.csv that stands for one experiment."""

from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import union_categoricals

from ecgdl.evaluation.challenges.columns import challenge_columns, has_challenge
from ecgdl.report.entries import Entry, parameters_of, training_s
from ecgdl.report.published import published
from ecgdl.report.scores import Scores
from ecgdl.report.variants import Variants


def summary_row(entry: Entry, run: Scores, variants: Variants) -> dict[str, Any]:
    """The scores of a partial run are those of its finished folds, and `status` says so."""
    stored, scores = run.stored, run.so_far()
    facts = [fold.info() for fold in stored.folds()]
    theirs = published(stored.manifest)
    error = None if run.complete else stored.error()
    return {
        "experiment": run.name,
        **entry.names,
        "seed": stored.manifest["settings"]["seed"],
        "folds": run.folds,
        "folds_done": run.folds_done,
        "macro_f1": scores.macro_f1,
        "macro_f1_std": scores.macro_f1_std,
        "macro_f1_pooled": scores.macro_f1_pooled,
        "ci_low": scores.ci_low,
        "ci_high": scores.ci_high,
        "status": "complete" if run.complete else "partial",
        "optimistic": run.optimistic,
        "synthetic": bool(stored.manifest["data"]["synthetic"]),
        "variant": entry.variant,
        "accuracy": scores.accuracy,
        "test_patients": len(part.tally.patients) if (part := scores.pooled()) else 0,
        "test_items": int(run.per_fold["items"].sum()),
        "one_class_folds": len(run.one_class_folds),
        "train_s": np.nan if entry.trained_elsewhere else sum(training_s(fact) for fact in facts),
        "published_macro_f1": theirs.macro_f1 if theirs else np.nan,
        "published_same_training": theirs.same_training if theirs else None,
        "error": first_line(error),
        "val_macro_f1": scores.val_macro_f1,
        "parameters": parameters_of(facts),
        "compile_s": np.nan if entry.trained_elsewhere else sum(fact.get("compile_s", np.nan) for fact in facts),
        "variants_scored": variants.count,
        "suspect": bool(stored.suspect),
        "train_share": entry.share,
        "trials": entry.trials,
        "tuning_s": sum(fact.get("tuning", {}).get("train_s", np.nan) for fact in facts) if entry.tuned else np.nan,
        "trained_elsewhere": entry.trained_elsewhere,
        **challenge_scores(run),
    }


def first_line(text: str | None) -> str:
    return (text or "").strip().partition("\n")[0]


@lru_cache(maxsize=1024)
def challenge_scores(run: Scores) -> dict[str, float]:
    """The official scores of a challenge's task. Some are sums over records, so a partial run has none."""
    if not run.complete or not has_challenge(run.stored.manifest):
        return {}
    frames = [fold.predictions("test") for fold in run.stored.folds()]
    columns = {
        name: union_categoricals([frame[name] for frame in frames])
        if isinstance(dtype, pd.CategoricalDtype)
        else pd.concat([frame[name] for frame in frames], ignore_index=True)
        for name, dtype in frames[0].dtypes.items()
    }
    return challenge_columns(run.stored.manifest, pd.DataFrame(columns))
