"""What a study's seeds changed, which decides how to read the spread between them."""

from collections.abc import Sequence

from ecgdl.report.entries import Entry
from ecgdl.report.formats import listed


def what_seeds_vary(entries: Sequence[Entry]) -> str:
    """A sentence, or nothing if no entry has several seeds."""
    repeated = [entry for entry in entries if len(entry.runs) > 1]
    with_other_folds = [entry for entry in repeated if entry.seeds_vary_folds]
    if not repeated:
        return ""
    if not with_other_folds:
        return "The seeds varied training alone, on the same folds."
    if len(with_other_folds) == len(repeated):
        return "The seeds varied the folds as well as training."
    names = listed([f"{entry.model} ({entry.block.title})" for entry in with_other_folds])
    return f"The seeds varied the folds as well as training for {names}, and training alone otherwise."
