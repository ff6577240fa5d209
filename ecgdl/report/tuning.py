"""What tuning tried and what it chose, in words for the methods paragraph."""

from collections import Counter
from collections.abc import Mapping, Sequence
from statistics import median
from typing import Any

from ecgdl.report.entries import Entry, grouped
from ecgdl.report.formats import count, listed, worded
from ecgdl.report.settings import SCORE_NAMES, bracketed_text, candidates_text, search_space

_HOW = (
    "Each candidate was trained on a fold's training patients and scored on its validation patients, and only the "
    "chosen one saw the test patients; the validation score of a tuned model is therefore the best of several."
)


def sentences(entries: Sequence[Entry]) -> list[str]:
    """A sentence for each tuned entry, how tuning works, and which models had none. Nothing without tuning."""
    tuned = [entry for entry in entries if entry.tuned]
    if not tuned:
        return []
    by_model = grouped(entries, lambda entry: entry.model)
    found = []
    for entry in tuned:
        name = entry.model if len(by_model[entry.model]) == 1 else f"{entry.model} on {entry.arena}"
        if len({other.block for other in by_model[entry.model]}) > 1:
            name += f" ({entry.block.title})"
        found.append(f"For {name}, {_search(entry)}{_choices(entry)}.")
    found.append(worded(_HOW, tuned))

    untuned = []
    for model, own in by_model.items():
        if not any(entry.tuned or entry.baseline or entry.trained_elsewhere for entry in own):
            untuned.append(model)
    if untuned:
        found.append(f"The settings of {listed(untuned)} were not tuned in this way (1 trial).")
    return found


def _search(entry: Entry) -> str:
    space = search_space(entry.manifest)
    settings = listed([f"{key} ({candidates_text(candidates)})" for key, candidates in space.items()])
    method = "Optuna's TPE sampler" if "trials" in entry.settings["tune"] else "a grid search"
    score = entry.settings["tune"].get("score", "macro_f1")
    failed = sum(facts.get("tuning", {}).get("failed", 0) for facts in entry.fold_facts)
    failures = f" ({failed:,} failed in all)" if failed else ""
    return (
        f"each fold chose {settings} by validation {SCORE_NAMES.get(score, score)}, "
        f"from {count(entry.trials or 1, 'trial')} of {method}{failures}"
    )


def _choices(entry: Entry) -> str:
    chosen = [facts["tuning"]["chosen"] for facts in entry.fold_facts if "tuning" in facts]
    if not chosen:
        return ""
    parts = []
    for key, candidates in search_space(entry.manifest).items():
        values = [choice.get(key) for choice in chosen]
        parts.append(f"{key} was {_spread(values) if isinstance(candidates, Mapping) else _tally(values)}")
    of_seeds = f" ({len(entry.runs)} seeds together)" if len(entry.runs) > 1 else ""
    return f"; over the {count(len(chosen), 'fold')}{of_seeds}, {', and '.join(parts)}"


def _tally(values: Sequence[Any]) -> str:
    """Such as "0.01 in 7 and 0.001 in 3"."""
    counts = Counter(bracketed_text(value) for value in values)
    return listed([f"{value} in {folds:,}" for value, folds in counts.most_common()])


def _spread(values: Sequence[Any]) -> str:
    """Values from a range seldom repeat, so they are summed up and not counted."""
    low, high = min(values), max(values)
    if low == high:
        return f"always {low:.4g}"
    return f"between {low:.4g} and {high:.4g} (median {median(values):.4g})"
