"""Tables of the study's metric: by entry, by model and segmentation, and by scheme."""

from collections.abc import Callable, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd

from ecgdl.report.description import Block
from ecgdl.report.entries import Entry, by_arena, grouped
from ecgdl.report.formats import NOTHING, Cell, Table, interval, number, slug, spread
from ecgdl.report.people import worded
from ecgdl.report.seeds import what_seeds_vary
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

_MEAN = "Mean: {} averaged over the test folds, ± its standard deviation over folds."
_POOLED = "Pooled: all test predictions together, with a 95% interval from a bootstrap over patients."
_POOLED_AUC = "Pooled AUC ranks the probabilities of different folds' models together, which tends to lower it."
_VALIDATION = "Validation: the mean on the validation patients (val_{}). Choose settings by it, not by test scores."
_TRIALS = (
    "Trials: the candidates that each fold chose from, on its validation patients. "
    "A tuned model's validation score is the best of several, and so too high; its test scores are not."
)


def macro_table(entries: Sequence[Entry], bold: bool = True) -> Table:
    """A line for each entry. With one block, the title names it and its columns are left out."""
    metric, title = entries[0].metric, entries[0].metric_title
    blocks = grouped(entries, lambda entry: entry.block)
    entries = [entry for block in blocks.values() for group in by_arena(block) for entry in group]
    theirs = [entry.published for entry in entries]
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
    means = score_cells(entries, lambda e: e.fold_mean, lambda e: spread(e.fold_mean, e.fold_std))
    pooled = score_cells(entries, lambda e: e.pooled.value, lambda e: interval(**asdict(e.pooled)))
    for heading, cells in (("Mean", means), ("Pooled (95%)", pooled)):
        columns[heading] = [Cell(cell.text, cell.best and bold) for cell in cells]
    columns["Validation"] = [Cell(number(entry.validation)) for entry in entries]
    notes = [_mean_note(entries), worded(_POOLED, entries), worded(_VALIDATION, entries).format(metric)]
    if metric == "macro_auc" and any(entry.manifest["folds"] > 1 for entry in entries):
        notes.insert(2, _POOLED_AUC)
    if any(entry.tuned for entry in entries):
        columns["Trials"] = [Cell("unknown" if entry.trials is None else f"{entry.trials:,}") for entry in entries]
        notes.append(worded(_TRIALS, entries))
    if any(entry.parameters is not None for entry in entries):
        columns["Parameters"] = [_parameters(entry) for entry in entries]
    if any(len(entry.runs) > 1 for entry in entries):
        columns["Seeds"] = [Cell(str(len(entry.scored))) for entry in entries]
        columns["Seed SD"] = [Cell(number(entry.seed_std)) for entry in entries]
        notes.append("Seed SD: the standard deviation of the mean over seeds.")
        notes.append(what_seeds_vary(entries))
    if any(theirs):
        columns["Published"] = [Cell(published_text(figures)) for figures in theirs]
    if any(entry.marks for entry in entries):
        columns["Status"] = [_status(entry) for entry in entries]
    frame = pd.DataFrame([_numbers(entry) for entry in entries]).astype({"parameters": "Int64", "trials": "Int64"})
    if any(entry.row for entry in entries):
        frame = frame.join(pd.DataFrame([stored_columns(entry) for entry in entries]))
    return table_of(metric, title, columns, frame, notes + footnotes(entries, with_recipes=True))


def grid_table(block: Block, entries: Sequence[Entry]) -> Table:
    """Model by segmentation, as in the ECGDL paper."""
    models = grouped(entries, lambda entry: entry.label)
    texts = score_cells(entries, lambda entry: entry.fold_mean, _marked_mean)
    cells = dict(zip(entries, texts, strict=True))
    columns: dict[str, Sequence[str | Cell]] = {"Model": list(models)}
    frame: dict[str, Any] = {"model": list(models)}
    for group in by_transform(entries):
        transform, by_model = group[0].transform, {entry.label: entry for entry in group}
        line = [by_model.get(model) for model in models]
        theirs = [entry.published if entry else None for entry in line]
        columns[transform] = [cells[entry] if entry else Cell("") for entry in line]
        frame[transform] = [entry.fold_mean if entry else np.nan for entry in line]
        if any(theirs):
            columns[f"{transform}, published"] = [Cell(published_text(figures)) for figures in theirs]
            frame[f"{transform}_published"] = [figures.macro_f1 if figures else np.nan for figures in theirs]
    frame["note"] = [
        "; ".join(f"{entry.transform} {note}" for entry in line if (note := row_note(entry)))
        for line in models.values()
    ]
    title = f"{entries[0].metric_title} by model and segmentation: {block.title}"
    return table_of(
        slug("grid", *block[:3]), title, columns, pd.DataFrame(frame), [_mean_note(entries), *footnotes(entries)]
    )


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
    gaps = [b.fold_mean - a.fold_mean if a.sound and b.sound else np.nan for a, b in pairs]
    columns: dict[str, Sequence[str | Cell]] = {
        "Dataset": [entry.block.dataset for entry in inters],
        "Task": [entry.block.task for entry in inters],
        "Segmentation": [entry.transform for entry in inters],
        "Model": models,
    }
    frame = pd.DataFrame([entry.names for entry in inters]).drop(columns="evaluation").assign(model=models)
    for heading, key, side in (("Inter", "inter_patient", inters), ("Intra", "intra_patient", intras)):
        columns[f"{heading}-patient{' (optimistic)' * side[0].block.optimistic}"] = score_cells(
            side, lambda entry: entry.fold_mean, _marked_mean
        )
        frame[key] = [entry.fold_mean for entry in side]
        frame[f"{key}_note"] = [row_note(entry) for entry in side]
        if any(theirs := [entry.published for entry in side]):
            columns[f"{heading}, published"] = [Cell(published_text(figures)) for figures in theirs]
            frame[f"{key}_published"] = [figures.macro_f1 if figures else np.nan for figures in theirs]
    columns["Gap"] = [Cell(number(gap)) for gap in gaps]
    notes = [_mean_note(inters), *footnotes([*inters, *intras])]
    title = f"Inter- against intra-patient {inters[0].metric_name}"
    return table_of("inter_vs_intra", title, columns, frame.assign(gap=gaps), notes)


def score_cells(entries: Sequence[Entry], score: Callable[[Entry], float], text: Callable[[Entry], str]) -> list[Cell]:
    """Bold goes to the best of the sound entries that share a block, a segmentation and a share."""
    leaders = set()
    for group in grouped(
        (e for e in entries if e.sound and not np.isnan(score(e))), lambda e: (e.block, e.arena)
    ).values():
        scores = [round(score(entry), 3) for entry in group]
        if len(set(scores)) > 1:
            leaders |= {entry for entry, value in zip(group, scores, strict=True) if value == max(scores)}
    return [Cell(text(entry), entry in leaders) for entry in entries]


def _mean_note(entries: Sequence[Entry]) -> str:
    return _MEAN.format(entries[0].metric_name)


def _marked_mean(entry: Entry) -> str:
    return marked(entry, spread(entry.fold_mean, entry.fold_std))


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
    return entry.block.scheme + " (optimistic)" * entry.block.optimistic
