"""The row of summary.csv that stands for one experiment."""

from functools import lru_cache
from typing import Any

import numpy as np

from ecgdl.reference.row import StoredRow
from ecgdl.report.description import parameters_of
from ecgdl.report.entries import Entry, training_s
from ecgdl.report.published import published
from ecgdl.report.scores import Scores
from ecgdl.report.variants import Variants
from ecgdl.runs.fold_scores import read_challenge_scores

# The interval of AUC needs all test probabilities at once. For more than this, it waits for `metric: macro_auc`.
_MOST_PROBABILITIES_UNASKED = 1_000_000


def summary_row(entry: Entry, run: Scores, variants: Variants) -> dict[str, Any]:
    """The scores of a partial run are those of its finished folds, and `status` says so."""
    stored, scores = run.stored, run.so_far()
    facts = list(entry.facts_by_run[run].values())
    theirs = published(stored.manifest)
    error = None if run.complete else stored.error()
    test_items = int(run.per_fold["items"].sum())
    with_interval = entry.metric == "macro_auc" or test_items * len(run.classes) <= _MOST_PROBABILITIES_UNASKED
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
        "test_items": test_items,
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
        "macro_auc": scores.macro_auc,
        "macro_auc_ci_low": scores.macro_auc_ci_low if with_interval else np.nan,
        "macro_auc_ci_high": scores.macro_auc_ci_high if with_interval else np.nan,
        "patients_known": entry.patients_known,
        **challenge_scores(run),
    }


def first_line(text: str | None) -> str:
    return (text or "").strip().partition("\n")[0]


@lru_cache(maxsize=1024)
def challenge_scores(run: Scores) -> dict[str, float]:
    """The official scores of a challenge's task. Some are sums over records, so a partial run has none."""
    if isinstance(run.stored, StoredRow):
        return dict(run.stored.challenge)
    return read_challenge_scores(run.stored) if run.complete else {}
