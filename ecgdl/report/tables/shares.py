"""The table of a learning curve: each model's score at each share of the training patients."""

from collections.abc import Sequence

import pandas as pd

from ecgdl.report.description import TableBlock
from ecgdl.report.entries import Entry, by_arena, grouped
from ecgdl.report.formats import Cell, Table, mean_count, slug, worded
from ecgdl.report.tables.macro import pooled_cells, pooled_note
from ecgdl.report.tables.parts import footnotes, pooled_columns, row_note, share_column, table_of

_PATIENTS = "Patients: how many a fold trained on, as a mean over folds; its validation patients come on top."


def share_table(block: TableBlock, entries: Sequence[Entry]) -> Table | None:
    """A row for each share and a column for each model; None unless there are several shares."""
    entries = [entry for entry in entries if entry.scored and not entry.trained_elsewhere]
    if len({entry.share for entry in entries}) < 2:
        return None
    rows = by_arena(entries)
    texts = pooled_cells(entries)
    cells = {(entry.arena, entry.model): cell for entry, cell in zip(entries, texts, strict=True)}
    columns: dict[str, Sequence[str | Cell]] = {
        "Segmentation": [rivals[0].transform for rivals in rows],
        **share_column([rivals[0].share for rivals in rows]),
        worded("Patients", entries): [_patients(rivals) for rivals in rows],
    }
    for model in grouped(entries, lambda entry: entry.model):
        columns[f"{model} (95%)"] = [cells.get((rivals[0].arena, model), Cell("")) for rivals in rows]
    frame = pd.DataFrame([_numbers(entry) for rivals in rows for entry in rivals])
    title = f"{entries[0].metric_title} by number of training {worded('patients', entries)}: {block.title}"
    notes = [pooled_note(entries), worded(_PATIENTS, entries), *footnotes(entries, with_published=False)]
    return table_of(slug("patients_needed", *block[:3]), title, columns, frame, notes)


def _patients(rivals: Sequence[Entry]) -> Cell:
    """A range where the models had other folds."""
    means = [entry.training_patients for entry in rivals]
    fewest, most = mean_count(min(means)), mean_count(max(means))
    return Cell(most if fewest == most else f"{fewest} to {most}")


def _numbers(entry: Entry) -> dict[str, object]:
    return {
        **entry.names,
        "variant": entry.variant,
        "train_share": entry.share,
        "training_patients": entry.training_patients,
        **pooled_columns(entry),
        "note": row_note(entry),
    }
