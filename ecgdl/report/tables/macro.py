"""Tables of the study's metric: by entry, by model and segmentation, and by scheme."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd

from ecgdl.report.description import TableBlock
from ecgdl.report.entries import Entry, by_arena, grouped, what_seeds_vary
from ecgdl.report.formats import NOTHING, Advice, Cell, Table, interval, number, slug, spread, worded
from ecgdl.report.stored import stored_columns
from ecgdl.report.tables.parts import (
    by_transform,
    footnotes,
    marked,
    pooled_columns,
    published_text,
    row_note,
    share_column,
    table_of,
)

_POOLED = {
    "macro_f1": "Pooled: macro F1 of the test predictions of all folds, with a 95% interval over patients.",
    "macro_auc": "Pooled: macro AUC, ranked within each test fold and combined, with a 95% interval over patients.",
    "capped_f1": "Capped F1: macro F1 of all folds, in which one patient's hits, false alarms and misses of a class "
    "count for 100 at most. It has a 95% interval over patients.",
    "cinc2017_score": "Pooled: the challenge's score, which is the mean F1 of all classes but noise, of the test "
    "predictions of all folds, with a 95% interval over patients.",
}
_VALIDATION = "Validation: the mean on the validation patients."
_CHOOSING = "The CSV files call it val_{}. Choose settings by it, not by test scores."
_TRIALS = (
    "Trials: the candidates that each fold chose from, on its validation patients. "
    "A tuned model's validation score is the best of several, and so too high; its test scores are not."
)


def macro_table(entries: Sequence[Entry], bold: bool = True) -> Table:
    """A line for each entry. With one block, the title names it and its columns are left out."""
    metric, title = entries[0].metric, entries[0].metric_title
    blocks = grouped(entries, lambda entry: entry.block)
    entries = [entry for block in blocks.values() for group in by_arena(block) for entry in group]
    columns: dict[str, Sequence[str | Cell]] = {}
    if len(blocks) > 1:
        columns["Dataset"] = [entry.block.dataset for entry in entries]
        columns["Task"] = [entry.block.task for entry in entries]
        columns["Evaluation"] = [_scheme(entry) for entry in entries]
    else:
        title += f": {entries[0].block.title}"
    columns["Segmentation"] = [entry.transform for entry in entries]
    columns |= share_column([entry.share for entry in entries])
    columns["Model"] = [entry.model for entry in entries]
    columns["Pooled (95%)"] = [Cell(cell.text, cell.best and bold) for cell in pooled_cells(entries, marks=False)]
    columns["Validation"] = [Cell(number(entry.validation)) for entry in entries]
    notes = [pooled_note(entries), Advice(_CHOOSING.format(metric), worded(_VALIDATION, entries))]
    if any(entry.tuned for entry in entries):
        columns["Trials"] = [Cell("unknown" if entry.trials is None else f"{entry.trials:,}") for entry in entries]
        notes.append(worded(_TRIALS, entries))
    if any(entry.parameters is not None for entry in entries):
        columns["Parameters"] = [_parameters(entry) for entry in entries]
    if any(len(entry.runs) > 1 for entry in entries):
        columns["Seeds"] = [Cell(str(len(entry.scored))) for entry in entries]
        columns["Seed SD"] = [Cell(number(entry.pooled_seed_std)) for entry in entries]
        notes.append("Seed SD: the standard deviation of the pooled score over seeds.")
        notes.append(what_seeds_vary(entries))
    columns |= _beside_published(entries, "Mean over folds", "Published")
    if any(entry.marks for entry in entries):
        columns["Status"] = [_status(entry) for entry in entries]
    frame = pd.DataFrame([_numbers(entry) for entry in entries]).astype({"parameters": "Int64", "trials": "Int64"})
    if any(entry.row for entry in entries):
        frame = frame.join(pd.DataFrame([stored_columns(entry) for entry in entries]))
    return table_of(metric, title, columns, frame, notes + footnotes(entries, with_recipes=True))


def grid_table(block: TableBlock, entries: Sequence[Entry]) -> Table:
    """Model by segmentation, as in the ECGDL paper."""
    models = grouped(entries, lambda entry: entry.label)
    cells = dict(zip(entries, pooled_cells(entries), strict=True))
    columns: dict[str, Sequence[str | Cell]] = {"Model": list(models)}
    frame: dict[str, Any] = {"model": list(models)}
    pooled = {}
    for group in by_transform(entries):
        transform, by_model = group[0].transform, {entry.label: entry for entry in group}
        line = [by_model.get(model) for model in models]
        theirs = [entry.published if entry else None for entry in line]
        columns[transform] = [cells[entry] if entry else Cell("") for entry in line]
        columns |= _beside_published(line, f"{transform}, mean over folds", f"{transform}, published")
        frame[transform] = [entry.fold_mean if entry else np.nan for entry in line]
        pooled[f"{transform}_pooled"] = [entry.pooled.value if entry else np.nan for entry in line]
        if any(theirs):
            frame[f"{transform}_published"] = [figures.macro_f1 if figures else np.nan for figures in theirs]
    frame["note"] = [
        "; ".join(f"{entry.transform} {note}" for entry in line if (note := row_note(entry)))
        for line in models.values()
    ]
    title = f"{entries[0].metric_title} by model and segmentation: {block.title}"
    notes = [pooled_note(entries), *footnotes(entries)]
    return table_of(slug("grid", *block[:3]), title, columns, pd.DataFrame(frame | pooled), notes)


def scheme_table(entries: Sequence[Entry]) -> Table | None:
    """Inter- beside intra-patient scores, for the entries that differ in nothing else."""
    pairs = [
        (inter, intra)
        for group in grouped(entries, lambda entry: entry.method).values()
        for inter in group
        for intra in group
        if (inter.block.scheme, intra.block.scheme) == ("inter-patient", "intra-patient")
    ]
    if not pairs:
        return None
    inters, intras = zip(*pairs, strict=True)
    models = [a.label if a.model == b.model else f"{a.model} / {b.label}" for a, b in pairs]
    mean_gaps = [b.fold_mean - a.fold_mean if a.sound and b.sound else np.nan for a, b in pairs]
    gaps = [b.pooled.value - a.pooled.value if a.sound and b.sound else np.nan for a, b in pairs]
    columns: dict[str, Sequence[str | Cell]] = {
        "Dataset": [entry.block.dataset for entry in inters],
        "Task": [entry.block.task for entry in inters],
        "Segmentation": [entry.transform for entry in inters],
        "Model": models,
    }
    frame = pd.DataFrame([entry.names for entry in inters]).drop(columns="evaluation").assign(model=models)
    for heading, key, side in (("Inter", "inter_patient", inters), ("Intra", "intra_patient", intras)):
        caution = " (optimistic)" if side[0].block.optimistic else ""
        columns[f"{heading}-patient{caution}"] = pooled_cells(side)
        frame[key] = [entry.fold_mean for entry in side]
        frame[f"{key}_note"] = [row_note(entry) for entry in side]
        if any(theirs := [entry.published for entry in side]):
            frame[f"{key}_published"] = [figures.macro_f1 if figures else np.nan for figures in theirs]
    columns["Gap"] = [Cell(number(gap)) for gap in gaps]
    columns |= _beside_published(inters, "Inter, mean over folds", "Inter, published")
    columns |= _beside_published(intras, "Intra, mean over folds", "Intra, published")
    frame = frame.assign(
        gap=mean_gaps,
        inter_patient_pooled=[entry.pooled.value for entry in inters],
        intra_patient_pooled=[entry.pooled.value for entry in intras],
        gap_pooled=gaps,
    )
    notes = [pooled_note(inters), *footnotes([*inters, *intras])]
    title = f"Inter- against intra-patient {inters[0].metric_name}"
    return table_of("inter_vs_intra", title, columns, frame, notes)


def pooled_cells(entries: Sequence[Entry], marks: bool = True) -> list[Cell]:
    """Pooled scores with their intervals. Bold goes to the best of the sound entries that compete.

    Args:
        marks: Add the words that must stand beside a score, which a table with a column for them does not need.
    """
    ranked = [entry for entry in entries if entry.sound and not np.isnan(entry.pooled.value)]
    leaders = set()
    for rivals in grouped(ranked, lambda entry: (entry.block, entry.arena)).values():
        by_score = grouped(rivals, lambda entry: round(entry.pooled.value, 3))
        if len(by_score) > 1:
            leaders.update(by_score[max(by_score)])
    cells = []
    for entry in entries:
        text = interval(**asdict(entry.pooled))
        cells.append(Cell(marked(entry, text) if marks else text, entry in leaders))
    return cells


def pooled_note(entries: Sequence[Entry]) -> str:
    return worded(_POOLED[entries[0].metric], entries)


def _beside_published(entries: Sequence[Entry | None], ours: str, theirs: str) -> dict[str, list[Cell]]:
    """Two columns with these headings, or none. The paper's figures are means over folds, so ours must be too."""
    published = [entry if entry and entry.published else None for entry in entries]
    if not any(published):
        return {}
    return {
        ours: [Cell(spread(entry.fold_mean, entry.fold_std) if entry else NOTHING) for entry in published],
        theirs: [Cell(published_text(entry.published) if entry else NOTHING) for entry in published],
    }


def _numbers(entry: Entry) -> dict[str, Any]:
    metric = entry.metric
    # As in summary.csv, the bare name is the mean over folds for F1, but the pooled score for AUC.
    mean = metric if metric == "macro_f1" else f"{metric}_fold_mean"
    scores = {mean: entry.fold_mean, f"{metric}_std": entry.fold_std, f"{metric}_seed_std": entry.seed_std}
    scores |= pooled_columns(entry)
    if metric == "macro_f1":
        scores["published_macro_f1"] = entry.published.macro_f1 if entry.published else np.nan
    return {
        **entry.names,
        "variant": entry.variant,
        "seeds": len(entry.scored),
        **scores,
        "note": row_note(entry),
        f"val_{metric}": entry.validation,
        "parameters": entry.parameters,
        "train_share": entry.share,
        "trials": entry.trials,
    }


def _parameters(entry: Entry) -> Cell:
    return Cell(NOTHING if entry.parameters is None else f"{entry.parameters:,}")


def _status(entry: Entry) -> str:
    words = ["suspect" if entry.suspect else "", entry.status, "trained elsewhere" if entry.trained_elsewhere else ""]
    return ", ".join(filter(None, words))


def _scheme(entry: Entry) -> str:
    return f"{entry.block.scheme} (optimistic)" if entry.block.optimistic else entry.block.scheme
