"""What the tables share: their assembly, and the marks and notes that qualify a score."""

from collections.abc import Sequence
from dataclasses import astuple

import pandas as pd

from ecgdl.report.comparisons import NOT_SEEN
from ecgdl.report.entries import Entry, grouped
from ecgdl.report.formats import NOTHING, Advice, Cell, Table, listed, number, worded
from ecgdl.report.published import Published
from ecgdl.report.settings import percent
from ecgdl.report.stored import recipe_notes, stored_note, stored_summary

_PUBLISHED = (
    "Published: the mean over 10 folds from Merdjanovska and Rashkovska (2023), not measured here. "
    "Our mean over folds stands beside it for that comparison only."
)
_SHARE = "A share is of the training patients; the validation and test patients are the same at every share."
_NO_PATIENTS = "The patients are not known in {}: records were split, so the scores may not hold for new people."
_OTHER_TRAINING = "*: our training differs from theirs (up to 100 epochs on all segments, learning rate 1e-4)."


def table_of(
    name: str,
    title: str,
    columns: dict[str, Sequence[str | Cell]],
    frame: pd.DataFrame,
    notes: list[str],
    advice: Sequence[str] = (),
) -> Table:
    rows = list(zip(*columns.values(), strict=True))
    return Table(name, title, list(columns), rows, frame, [*notes, *map(Advice, advice)])


def by_transform(entries: Sequence[Entry]) -> list[list[Entry]]:
    return list(grouped(entries, lambda entry: entry.transform).values())


def share_column(shares: Sequence[float]) -> dict[str, Sequence[str | Cell]]:
    """The column that names each row's share of the training patients; none if every row had them all."""
    if all(share == 1 for share in shares):
        return {}
    return {"Share": [Cell(percent(share)) for share in shares]}


def marked(entry: Entry, text: str) -> str:
    return f"{text} ({', '.join(entry.marks)})" if entry.marks else text


def pooled_columns(entry: Entry) -> dict[str, float]:
    """The pooled score and its interval, under the names that summary.csv gives them."""
    names = ("macro_f1_pooled", "ci_low", "ci_high")
    if entry.metric != "macro_f1":
        names = (entry.metric, f"{entry.metric}_ci_low", f"{entry.metric}_ci_high")
    return dict(zip(names, astuple(entry.pooled), strict=True))


def left_out_note(entries: Sequence[Entry]) -> str:
    """Which classes macro AUC had to leave out; nothing for another metric."""
    classes = [name for entry in entries for name in entry.left_out_classes]
    if not classes:
        return ""
    return f"Left out of macro AUC, since no test fold has items both with and without it: {listed(classes)}."


def row_note(entry: Entry) -> str:
    """What a row of a CSV must say of itself, having no title or footnote."""
    theirs = entry.published
    marks = {
        "suspect": entry.suspect,
        entry.status: not entry.complete,
        "trained elsewhere": entry.trained_elsewhere,
        stored_summary(entry): entry.row,
        "optimistic": entry.block.optimistic,
        "a person on both sides": entry.shared_person,
        "patients not known": not entry.patients_known,
        "synthetic data": entry.manifest["data"]["synthetic"],
        "trained otherwise than the published figure": theirs and not theirs.same_training,
    }
    return ", ".join(mark for mark, holds in marks.items() if holds)


def published_text(theirs: Published | None, name: str | None = None) -> str:
    """The published macro F1, or the F1 of the class `name`."""
    if theirs is None:
        return NOTHING
    value = theirs.macro_f1 if name is None else theirs.by_class.get(name)
    if value is None:
        return NOTHING
    return number(value) if theirs.same_training else f"{number(value)}*"


def footnotes(entries: Sequence[Entry], with_published: bool = True, with_recipes: bool = False) -> list[str]:
    """The sentences that explain the marks of these entries, and if asked the recipes of the stored ones."""
    theirs = [figures for entry in entries if with_published and (figures := entry.published)]
    synthetic = dict.fromkeys(entry.block.dataset for entry in entries if entry.manifest["data"]["synthetic"])
    unknown = dict.fromkeys(entry.block.dataset for entry in entries if not entry.patients_known)
    marks = {
        _PUBLISHED: theirs,
        _OTHER_TRAINING: any(not figures.same_training for figures in theirs),
        "Suspect: a known fault may have made the score wrong.": any(entry.suspect for entry in entries),
        "Partial: not every fold is done, so the score will change.": not all(e.complete for e in entries),
        f"Trained elsewhere: {NOT_SEEN}": any(entry.trained_elsewhere for entry in entries),
        stored_note(entries, recipes_follow=with_recipes): any(entry.row for entry in entries),
        left_out_note(entries): left_out_note(entries),
        worded(_SHARE, entries): any(entry.share < 1 for entry in entries),
        "Optimistic: the training data includes the test patients.": any(e.block.optimistic for e in entries),
        _NO_PATIENTS.format(", ".join(unknown)): unknown,
        f"Synthetic data, not real ECG: {', '.join(synthetic)}.": synthetic,
    }
    notes = [mark for mark, holds in marks.items() if holds]
    notes += dict.fromkeys(entry.shared_person for entry in entries if entry.shared_person)
    return [*notes, *map(Advice, recipe_notes(entries))] if with_recipes else notes
