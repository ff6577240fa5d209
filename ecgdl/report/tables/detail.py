"""Tables of the other scores: those of each class, and the challenges' own."""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np
import pandas as pd

from ecgdl.evaluation.challenges.cinc2021 import CINC2021_SCORE, cinc2021_evidence
from ecgdl.evaluation.challenges.columns import challenge_notes
from ecgdl.evaluation.statistics import Estimate, intervals
from ecgdl.report.description import TableBlock
from ecgdl.report.entries import Entry, by_arena
from ecgdl.report.formats import Cell, Table, interval, number, slug, worded
from ecgdl.report.scores import NO_ESTIMATE, Scores
from ecgdl.report.summary import challenge_scores
from ecgdl.report.tables.parts import footnotes, marked, published_text, row_note, share_column, table_of


def class_table(block: TableBlock, entries: Sequence[Entry]) -> Table:
    """A line for each class of each entry that has a finished fold."""
    records = []
    for entry in (entry for group in by_arena(entries) for entry in group):
        theirs = entry.published
        for name, scores in entry.per_class.iterrows():
            figure = theirs.by_class.get(name, np.nan) if theirs else np.nan
            own = {"class": name, **scores, "published_f1_mean": figure}
            records.append({**entry.names, "model": entry.model, **own, "note": row_note(entry), "entry": entry})
    frame = pd.DataFrame(records)
    owners = list(frame.pop("entry"))
    frame["train_share"] = [entry.share for entry in owners]
    score = "auc" if entries[0].metric == "macro_auc" else "f1"
    sound_scores = frame[score].where([entry.sound for entry in owners])
    rivals = sound_scores.groupby([frame["transform"], frame["train_share"], frame["class"]])
    leads = (frame[score] == rivals.transform("max")) & (rivals.transform("nunique") > 1)
    estimates = frame[[score, f"{score}_low", f"{score}_high"]].values
    columns: dict[str, Sequence[str | Cell]] = {
        "Segmentation": list(frame["transform"]),
        **share_column([entry.share for entry in owners]),
        "Model": [marked(entry, entry.model) for entry in owners],
        "Class": list(frame["class"]),
        f"{score.upper()} (95%)": [
            Cell(interval(*estimate), bool(lead) and entry.sound)
            for estimate, lead, entry in zip(estimates, leads, owners, strict=True)
        ],
    }
    others = {"F1": "f1", "Se": "sensitivity", "+P": "ppv", "Sp": "specificity", "AUC": "auc"}
    for heading, key in others.items():
        if key != score:
            columns[heading] = [Cell(number(value)) for value in frame[key]]
    columns["Items"] = [Cell(f"{value:,.0f}") for value in frame["support"]]
    columns[worded("Patients", entries)] = [Cell(f"{value:,.0f}") for value in frame["patients"]]
    notes = [
        worded("Scores of the test predictions of all folds, with a 95% interval over patients.", entries),
        "Se: sensitivity. +P: positive predictivity. Sp: specificity. A dash is undefined.",
    ]
    if with_published := frame["published_f1_mean"].notna().any():
        beside_published = frame["f1_mean"].where(frame["published_f1_mean"].notna())
        columns["Mean F1 over folds"] = [Cell(number(value)) for value in beside_published]
        columns["Published"] = [
            Cell(published_text(entry.published, name)) for entry, name in zip(owners, frame["class"], strict=True)
        ]
    title = f"Scores by class: {block.title}"
    return table_of(slug("classes", *block[:3]), title, columns, frame, notes + footnotes(entries, with_published))


def challenge_table(block: TableBlock, entries: Sequence[Entry]) -> Table | None:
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
        **share_column([entry.share for entry in scored]),
        "Model": [marked(entry, entry.model) for entry in scored],
    }
    for key, values in scores.items():
        heading = key.replace("_sensitivity", " Se").replace("_positive_predictivity", " +P")
        columns[heading] = [Cell(number(value, 0 if key.endswith(("_err", "_out")) else 3)) for value in values]
    names = pd.DataFrame([{**entry.names, "model": entry.model, "note": row_note(entry)} for entry in scored])
    notes = ["Scores of all test predictions together, not of a challenge's hidden test set."]
    if CINC2021_SCORE in scores:
        ends = [NO_ESTIMATE if entry.row else _cinc2021_estimate(entry.runs) for entry in scored]
        scores[f"{CINC2021_SCORE}_ci_low"] = [each.low for each in ends]
        scores[f"{CINC2021_SCORE}_ci_high"] = [each.high for each in ends]
        del columns[CINC2021_SCORE]
        estimates = scores.filter(like=CINC2021_SCORE).values
        columns[f"{CINC2021_SCORE} (95%)"] = [Cell(interval(*estimate)) for estimate in estimates]
        notes.append(worded("The intervals are over patients.", list(scored)))
    notes += dict.fromkeys(note for entry in scored for note in challenge_notes(entry.manifest))
    notes += footnotes(list(scored), with_published=False)
    title = f"Challenge scores: {block.title}"
    frame = names.join(scores).assign(train_share=[entry.share for entry in scored])
    return table_of(slug("challenge", *block[:3]), title, columns, frame, notes)


@lru_cache(maxsize=256)  # a study's tables are written again after each fold
def _cinc2021_estimate(runs: tuple[Scores, ...]) -> Estimate:
    """It needs each record's answers, which a stored row does not keep."""
    evidence = []
    for run in runs:
        own = cinc2021_evidence([fold.predictions("test") for fold in run.stored.folds()])
        plain = run._evidence("macro_f1")
        evidence.append(replace(own, dealing=plain.dealing, constant=plain.constant))
    return intervals(evidence)[0]
