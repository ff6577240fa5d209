"""The tables of a study."""

from collections.abc import Callable, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd

from ecgdl.evaluation.challenges import challenge_notes
from ecgdl.report.comparisons import ALL_PAIRS_UP_TO, Contest
from ecgdl.report.entries import Block, Entry, grouped
from ecgdl.report.formats import NOTHING, Cell, Table, interval, number, p_text, slug, spread
from ecgdl.report.published import Published, published
from ecgdl.report.summary import challenge_scores

_MEAN = "Mean: macro F1 averaged over the test folds, ± its standard deviation over folds."
_POOLED = "Pooled: all test predictions together, with a 95% interval from a bootstrap over patients."
_PUBLISHED = "Published: the mean over 10 folds from Merdjanovska and Rashkovska (2023), not measured here."
_OTHER_TRAINING = "*: our training differs from theirs (up to 100 epochs on all segments, learning rate 1e-4)."


def macro_table(entries: Sequence[Entry], name: str = "macro_f1", title: str = "Macro F1") -> Table:
    """A line for each entry. With one block, the title names it and its columns are left out."""
    blocks = grouped(entries, lambda entry: entry.block)
    entries = [entry for block in blocks.values() for group in _by_transform(block) for entry in group]
    theirs = [published(entry.manifest) for entry in entries]
    columns: dict[str, Sequence[str | Cell]] = {}
    if len(blocks) > 1:
        columns["Dataset"] = [entry.block.dataset for entry in entries]
        columns["Task"] = [entry.block.task for entry in entries]
        columns["Evaluation"] = [_scheme(entry) for entry in entries]
    else:
        title += f": {entries[0].block.title}"
    columns["Segmentation"] = [entry.transform for entry in entries]
    columns["Model"] = [entry.model for entry in entries]
    columns["Mean"] = _cells(entries, lambda e: e.macro_f1, lambda e: spread(e.macro_f1, e.fold_std))
    columns["Pooled (95%)"] = _cells(entries, lambda e: e.pooled.value, lambda e: interval(**asdict(e.pooled)))
    notes = [_MEAN, _POOLED]
    if any(len(entry.runs) > 1 for entry in entries):
        columns["Seeds"] = [Cell(str(len(entry.scored))) for entry in entries]
        columns["Seed SD"] = [Cell(number(entry.seed_std)) for entry in entries]
        notes.append("Seed SD: the standard deviation of the mean over seeds.")
    if any(theirs):
        columns["Published"] = [Cell(_published_text(figures)) for figures in theirs]
    if not all(entry.complete for entry in entries):
        columns["Status"] = [entry.status for entry in entries]
    frame = pd.DataFrame([_numbers(entry) for entry in entries])
    return _table(name, title, columns, frame, notes + _marks(entries))


def grid_table(block: Block, entries: Sequence[Entry]) -> Table:
    """Model by segmentation, as in the ECGDL paper."""
    models = grouped(entries, lambda entry: entry.model)
    texts = _cells(entries, lambda e: e.macro_f1, lambda e: _marked(e, spread(e.macro_f1, e.fold_std)))
    cells = dict(zip(entries, texts, strict=True))
    columns: dict[str, Sequence[str | Cell]] = {"Model": list(models)}
    frame: dict[str, Any] = {"model": list(models)}
    for group in _by_transform(entries):
        transform, by_model = group[0].transform, {entry.model: entry for entry in group}
        line = [by_model.get(model) for model in models]
        theirs = [published(entry.manifest) if entry else None for entry in line]
        columns[transform] = [cells[entry] if entry else Cell("") for entry in line]
        frame[transform] = [entry.macro_f1 if entry else np.nan for entry in line]
        if any(theirs):
            columns[f"{transform}, published"] = [Cell(_published_text(figures)) for figures in theirs]
            frame[f"{transform}_published"] = [figures.macro_f1 if figures else np.nan for figures in theirs]
    frame["note"] = [
        "; ".join(f"{entry.transform} {note}" for entry in line if (note := _note(entry))) for line in models.values()
    ]
    title = f"Macro F1 by model and segmentation: {block.title}"
    return _table(slug("grid", *block[:3]), title, columns, pd.DataFrame(frame), [_MEAN, *_marks(entries)])


def class_table(block: Block, entries: Sequence[Entry]) -> Table:
    """A line for each class of each entry that has a finished fold."""
    records = []
    for entry in (entry for group in _by_transform(entries) for entry in group):
        theirs = published(entry.manifest)
        for name, scores in entry.per_class.iterrows():
            figure = theirs.by_class.get(name, np.nan) if theirs else np.nan
            own = {"class": name, **scores, "published_f1_mean": figure}
            records.append({**entry.names, "model": entry.model, **own, "note": _note(entry), "entry": entry})
    frame = pd.DataFrame(records)
    owners = list(frame.pop("entry"))
    rivals = frame["f1"].where([entry.complete for entry in owners]).groupby([frame["transform"], frame["class"]])
    leads = (frame["f1"] == rivals.transform("max")) & (rivals.transform("nunique") > 1)
    columns: dict[str, Sequence[str | Cell]] = {
        "Segmentation": list(frame["transform"]),
        "Model": [_marked(entry, entry.model) for entry in owners],
        "Class": list(frame["class"]),
        "F1 (95%)": [
            Cell(interval(*scores), bool(lead) and entry.complete)
            for scores, lead, entry in zip(frame[["f1", "f1_low", "f1_high"]].values, leads, owners, strict=True)
        ],
    }
    for heading, key in {
        "Se": "sensitivity",
        "+P": "ppv",
        "Sp": "specificity",
        "Mean AUC": "auc_mean",
    }.items():
        columns[heading] = [Cell(number(value)) for value in frame[key]]
    columns["Items"] = [Cell(f"{value:,.0f}") for value in frame["support"]]
    columns["Patients"] = [Cell(f"{value:,.0f}") for value in frame["patients"]]
    notes = [
        "Scores of all test predictions together; the interval is from a bootstrap over patients.",
        "Se: sensitivity. +P: positive predictivity. Sp: specificity. A dash is undefined.",
        "Mean: averaged over the test folds in which the score is defined.",
    ]
    if with_published := frame["published_f1_mean"].notna().any():
        columns["Mean F1"] = [Cell(number(value)) for value in frame["f1_mean"]]
        columns["Published"] = [
            Cell(_published_text(published(entry.manifest), name))
            for entry, name in zip(owners, frame["class"], strict=True)
        ]
    title = f"Scores by class: {block.title}"
    return _table(slug("classes", *block[:3]), title, columns, frame, notes + _marks(entries, with_published))


def scheme_table(entries: Sequence[Entry]) -> Table | None:
    """Inter- beside intra-patient scores, for the entries that differ in nothing else."""
    pairs = [
        (inter, intra)
        for group in grouped(entries, lambda entry: entry.method).values()
        for inter in group
        for intra in group
        if (inter.block.evaluation, intra.block.evaluation) == ("inter-patient", "intra-patient")
    ]
    if not pairs:
        return None
    inters, intras = zip(*pairs, strict=True)
    models = [a.model if a.model == b.model else f"{a.model} / {b.model}" for a, b in pairs]
    gaps = [b.macro_f1 - a.macro_f1 if a.complete and b.complete else np.nan for a, b in pairs]
    columns: dict[str, Sequence[str | Cell]] = {
        "Dataset": [entry.block.dataset for entry in inters],
        "Task": [entry.block.task for entry in inters],
        "Segmentation": [entry.transform for entry in inters],
        "Model": models,
    }
    frame = pd.DataFrame([entry.names for entry in inters]).drop(columns="evaluation").assign(model=models)
    for heading, key, side in (("Inter", "inter_patient", inters), ("Intra", "intra_patient", intras)):
        columns[f"{heading}-patient{' (optimistic)' * side[0].block.optimistic}"] = _cells(
            side, lambda e: e.macro_f1, lambda e: _marked(e, spread(e.macro_f1, e.fold_std))
        )
        frame[key] = [entry.macro_f1 for entry in side]
        frame[f"{key}_note"] = [_note(entry) for entry in side]
        if any(theirs := [published(entry.manifest) for entry in side]):
            columns[f"{heading}, published"] = [Cell(_published_text(figures)) for figures in theirs]
            frame[f"{key}_published"] = [figures.macro_f1 if figures else np.nan for figures in theirs]
    columns["Gap"] = [Cell(number(gap)) for gap in gaps]
    notes = [_MEAN, *_marks([*inters, *intras])]
    return _table("inter_vs_intra", "Inter- against intra-patient macro F1", columns, frame.assign(gap=gaps), notes)


def comparison_frame(contests: Sequence[Contest]) -> pd.DataFrame:
    """A row for each tested pair of models."""
    return pd.DataFrame(
        {
            **{axis: name for axis, name in contest.entries[0].names.items() if axis != "model"},
            "optimistic": contest.entries[0].block.optimistic,
            **asdict(test),
            "distinguishable": test.distinguishable,
            "sentence": str(test),
        }
        for contest in contests
        for test in contest.comparisons
    )


def comparison_table(block: Block, contests: Sequence[Contest]) -> Table:
    tests = [(contest, test) for contest in contests for test in contest.comparisons]
    columns: dict[str, Sequence[str | Cell]] = {
        "Segmentation": [contest.entries[0].transform for contest, _ in tests],
        "Ahead": [test.first for _, test in tests],
        "Behind": [test.second for _, test in tests],
        "Difference (95%)": [Cell(interval(test.difference, test.ci_low, test.ci_high)) for _, test in tests],
        "p": [Cell(p_text(test.p_value)) for _, test in tests],
        "p (Holm)": [Cell(p_text(test.p_holm)) for _, test in tests],
        "Verdict": [test.verdict for _, test in tests],
    }
    notes = [
        "Differences in pooled macro F1 on the same test items, with a bootstrap interval over patients.",
        "p is from a permutation test over patients; Holm's correction is for all pairs of models on one "
        "segmentation. Distinguishable: the corrected p is below 0.05 and the interval leaves out zero.",
    ]
    if any(len(contest.entries) > ALL_PAIRS_UP_TO for contest in contests):
        notes.append(f"Among more than {ALL_PAIRS_UP_TO} models, only the leader's pairs are shown.")
    notes += _marks([entry for contest in contests for entry in contest.entries], with_published=False)
    title = f"Paired comparisons: {block.title}"
    return _table(slug("comparisons", *block[:3]), title, columns, comparison_frame(contests), notes)


def challenge_table(block: Block, entries: Sequence[Entry]) -> Table | None:
    """The challenges' own scores of the complete entries that have any, as means over seeds."""
    scored = {
        entry: pd.DataFrame(map(challenge_scores, entry.runs)).mean()
        for entry in entries
        if entry.complete and challenge_scores(entry.runs[0])
    }
    if not scored:
        return None
    scores = pd.DataFrame(list(scored.values()))
    columns: dict[str, Sequence[str | Cell]] = {
        "Segmentation": [entry.transform for entry in scored],
        "Model": [entry.model for entry in scored],
    }
    for key, values in scores.items():
        heading = key.replace("_sensitivity", " Se").replace("_positive_predictivity", " +P")
        columns[heading] = [Cell(number(value, 0 if key.endswith(("_err", "_out")) else 3)) for value in values]
    names = pd.DataFrame([{**entry.names, "model": entry.model, "note": _note(entry)} for entry in scored])
    notes = ["Scores of all test predictions together, not of a challenge's hidden test set."]
    notes += dict.fromkeys(note for entry in scored for note in challenge_notes(entry.manifest))
    notes += _marks(list(scored), with_published=False)
    title = f"Challenge scores: {block.title}"
    return _table(slug("challenge", *block[:3]), title, columns, names.join(scores), notes)


def rank_table(ranks: pd.DataFrame) -> Table:
    lowest = ranks.groupby("evaluation")["mean_rank"].transform("min")
    columns: dict[str, Sequence[str | Cell]] = {
        "Evaluation": [row.evaluation + " (optimistic)" * row.optimistic for row in ranks.itertuples()],
        "Model": list(ranks["model"]),
        "Mean rank": [Cell(number(a, 2), a == b) for a, b in zip(ranks["mean_rank"], lowest, strict=True)],
        "Datasets": [Cell(str(value)) for value in ranks["datasets"]],
        "Settings": [Cell(str(value)) for value in ranks["settings"]],
    }
    notes = [
        "Rank 1 is the highest pooled macro F1 of a setting: a dataset, task and segmentation.",
        "Each dataset counts once. Only models that finished every setting are ranked.",
    ]
    return _table("mean_ranks", "Mean ranks", columns, ranks, notes)


def _table(
    name: str, title: str, columns: dict[str, Sequence[str | Cell]], frame: pd.DataFrame, notes: list[str]
) -> Table:
    return Table(name, title, list(columns), list(zip(*columns.values(), strict=True)), frame, notes)


def _by_transform(entries: Sequence[Entry]) -> list[list[Entry]]:
    return list(grouped(entries, lambda entry: entry.transform).values())


def _cells(entries: Sequence[Entry], score: Callable[[Entry], float], text: Callable[[Entry], str]) -> list[Cell]:
    """Bold goes to the best of the complete entries that share a block and a segmentation."""
    leaders = set()
    for group in grouped((e for e in entries if e.complete), lambda e: (e.block, e.transform)).values():
        scores = [round(score(entry), 3) for entry in group]
        if len(set(scores)) > 1:
            leaders |= {entry for entry, value in zip(group, scores, strict=True) if value == max(scores)}
    return [Cell(text(entry), entry in leaders) for entry in entries]


def _numbers(entry: Entry) -> dict[str, Any]:
    theirs = published(entry.manifest)
    return {
        **entry.names,
        "variant": entry.variant,
        "seeds": len(entry.scored),
        "macro_f1": entry.macro_f1,
        "macro_f1_std": entry.fold_std,
        "macro_f1_seed_std": entry.seed_std,
        "macro_f1_pooled": entry.pooled.value,
        "ci_low": entry.pooled.low,
        "ci_high": entry.pooled.high,
        "published_macro_f1": theirs.macro_f1 if theirs else np.nan,
        "note": _note(entry),
    }


def _scheme(entry: Entry) -> str:
    return entry.block.evaluation + " (optimistic)" * entry.block.optimistic


def _marked(entry: Entry, text: str) -> str:
    return text if entry.complete else f"{text} (partial)"


def _note(entry: Entry) -> str:
    """What a row of a CSV must say of itself, having no title or footnote."""
    theirs = published(entry.manifest)
    marks = {
        entry.status: not entry.complete,
        "optimistic": entry.block.optimistic,
        "synthetic data": entry.manifest["data"]["synthetic"],
        "trained otherwise than the published figure": theirs and not theirs.same_training,
    }
    return ", ".join(mark for mark, holds in marks.items() if holds)


def _published_text(theirs: Published | None, name: str | None = None) -> str:
    if theirs is None:
        return NOTHING
    value = theirs.macro_f1 if name is None else theirs.by_class.get(name)
    return NOTHING if value is None else number(value) + "*" * (not theirs.same_training)


def _marks(entries: Sequence[Entry], with_published: bool = True) -> list[str]:
    theirs = [figures for entry in entries if with_published and (figures := published(entry.manifest))]
    synthetic = dict.fromkeys(entry.block.dataset for entry in entries if entry.manifest["data"]["synthetic"])
    marks = {
        _PUBLISHED: theirs,
        _OTHER_TRAINING: any(not figures.same_training for figures in theirs),
        "Partial: not every fold is done, so the score will change.": not all(e.complete for e in entries),
        "Optimistic: the training data includes the test patients.": any(e.block.optimistic for e in entries),
        f"Synthetic data, not real ECG: {', '.join(synthetic)}.": synthetic,
    }
    return [mark for mark, holds in marks.items() if holds]
