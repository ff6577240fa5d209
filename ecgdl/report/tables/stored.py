"""The table that says how each stored baseline was trained."""

from collections.abc import Sequence

import pandas as pd

from ecgdl.report.description import TableBlock
from ecgdl.report.entries import Entry, by_arena, training_s
from ecgdl.report.formats import NOTHING, Advice, Cell, Table, clock, slug
from ecgdl.report.stored import machine_text, recipe_notes, stored_columns
from ecgdl.report.tables.parts import share_column, table_of

_NOTES = [
    "Time: hours, minutes and seconds of training, summed over the folds of one seed, on the machine of that row.",
    "Machines and their loads differ, so these times do not say which model is faster.",
    Advice("Each row's config.yaml holds all its settings."),
]


def stored_table(block: TableBlock, entries: Sequence[Entry]) -> Table | None:
    """A line for each stored entry of a block; None if there is none."""
    stored = [entry for rivals in by_arena(entries) for entry in rivals if entry.row]
    if not stored:
        return None
    frame = pd.DataFrame([_facts(entry) for entry in stored]).astype({"parameters": "Int64"})
    columns: dict[str, Sequence[str | Cell]] = {
        "Segmentation": [entry.transform for entry in stored],
        **share_column([entry.share for entry in stored]),
        "Model": [entry.model for entry in stored],
        "Budget": [budget or NOTHING for budget in frame["budget"]],
        "Time": [Cell(NOTHING if pd.isna(seconds) else clock(seconds)) for seconds in frame["train_s"]],
        "ecgdl": list(frame["version"]),
        "Machine": list(frame["machine"]),
    }
    return table_of(
        slug("stored", *block[:3]), f"Stored baselines: {block.title}", columns, frame, _NOTES + recipe_notes(stored)
    )


def _facts(entry: Entry) -> dict[str, object]:
    seconds = sum(map(training_s, entry.fold_facts)) / len(entry.runs)
    return {
        **entry.names,
        "variant": entry.variant,
        **stored_columns(entry),
        "parameters": entry.parameters,
        "train_s": float("nan") if entry.trained_elsewhere else seconds,
        "machine": machine_text(entry),
        "rows": " ".join(run.name for run in entry.runs),
    }
