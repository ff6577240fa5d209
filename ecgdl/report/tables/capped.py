"""Capped F1 beside the study's own metric, where a single patient can hold much of a class."""

from collections.abc import Sequence
from dataclasses import replace

import pandas as pd

from ecgdl.evaluation.metrics import CAP
from ecgdl.report.comparisons import contests
from ecgdl.report.description import TableBlock
from ecgdl.report.entries import Entry, by_arena
from ecgdl.report.f1_variants import CAPPED_F1
from ecgdl.report.formats import Cell, Table, slug
from ecgdl.report.stored import stored_note
from ecgdl.report.tables.comparison import against_stored_table, comparison_table
from ecgdl.report.tables.macro import pooled_cells, pooled_note
from ecgdl.report.tables.parts import footnotes, pooled_columns, row_note, share_column, table_of


def capped_tables(block: TableBlock, entries: Sequence[Entry]) -> dict[str, Table]:
    """The scores and the paired tests, by their kind. Empty if no patient has more than `CAP` items of a class."""
    has_large_patients = any(tally.support.max(initial=0) > CAP for entry in entries for tally in entry.tallies)
    if entries[0].metric == CAPPED_F1 or not has_large_patients:
        return {}
    scored = [replace(entry, metric=CAPPED_F1) for rivals in by_arena(entries) for entry in rivals if entry.scored]
    tables = {CAPPED_F1: _score_table(block, scored)}
    if tested := [contest for contest in contests(scored) if contest.comparisons]:
        has_own_pairs = sum(entry.row is None for entry in scored) > 1
        tests = (not has_own_pairs and against_stored_table(block, tested)) or comparison_table(block, tested)
        title = f"Paired comparisons by capped F1: {block.title}"
        tables["capped_comparisons"] = replace(tests, name=slug("capped_comparisons", *block[:3]), title=title)
    # The recipes of stored rows are under the table of the study's own metric.
    reworded = {stored_note(scored): stored_note(entries)}
    return {
        kind: replace(table, notes=[reworded.get(note, note) for note in table.notes]) for kind, table in tables.items()
    }


def _score_table(block: TableBlock, entries: Sequence[Entry]) -> Table:
    columns: dict[str, Sequence[str | Cell]] = {
        "Segmentation": [entry.transform for entry in entries],
        **share_column([entry.share for entry in entries]),
        "Model": [entry.model for entry in entries],
        "Capped F1 (95%)": pooled_cells(entries),
    }
    frame = pd.DataFrame(
        {
            **entry.names,
            "model": entry.model,
            **pooled_columns(entry),
            "note": row_note(entry),
            "train_share": entry.share,
        }
        for entry in entries
    )
    notes = [pooled_note(entries), *footnotes(entries, with_published=False)]
    return table_of(slug(CAPPED_F1, *block[:3]), f"Capped F1: {block.title}", columns, frame, notes)
