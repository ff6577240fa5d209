"""Tables of the other scores: those of each class, and the challenges' own."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ecgdl.evaluation.challenges.columns import challenge_notes
from ecgdl.report.description import TableBlock
from ecgdl.report.entries import Entry, by_arena
from ecgdl.report.formats import Cell, Table, interval, number, slug, worded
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
    notes += dict.fromkeys(note for entry in scored for note in challenge_notes(entry.manifest))
    notes += footnotes(list(scored), with_published=False)
    title = f"Challenge scores: {block.title}"
    frame = names.join(scores).assign(train_share=[entry.share for entry in scored])
    return table_of(slug("challenge", *block[:3]), title, columns, frame, notes)
