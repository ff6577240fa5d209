"""The tables of external sets and of operating points."""

from collections.abc import Sequence
from dataclasses import astuple

import pandas as pd

from ecgdl.errors import some
from ecgdl.evaluation.statistics import Estimate
from ecgdl.report.description import TableBlock
from ecgdl.report.entries import Entry, by_arena, grouped
from ecgdl.report.external import TEST_FOLDS, Elsewhere, elsewhere
from ecgdl.report.formats import Cell, Table, interval, listed, number, slug, worded
from ecgdl.report.operating_points import points_of, rule_of
from ecgdl.report.tables.parts import footnotes, marked, pooled_columns, row_note, share_column, table_of

_EXTERNAL = (
    "Each fold's model on each external set, with 95% intervals over patients. A set is scored in the classes that it "
    "has, and the drop is from the test folds' score in those classes."
)
_POINTS = (
    "Se: sensitivity. Sp: specificity. Both have a 95% interval over patients. A threshold is the mean over folds."
)


def external_table(block: TableBlock, entries: Sequence[Entry]) -> Table | None:
    """For each model, a row for its test folds and one for each external set; None without any."""
    found = {entry: sets for rivals in by_arena(entries) for entry in rivals if (sets := elsewhere(entry))}
    if not found:
        return None
    owners = [entry for entry, sets in found.items() for _ in range(1 + len(sets))]
    frame = pd.DataFrame([row for sets in found.values() for row in (_at_home(sets[0].entry), *map(_there, sets))])
    scored = next(iter(found.values()))[0].entry
    is_external = frame["tested_on"] != TEST_FOLDS

    def external_only(cells: Sequence[Cell]) -> list[Cell]:
        return [cell if is_shown else Cell("") for cell, is_shown in zip(cells, is_external, strict=True)]

    columns: dict[str, Sequence[str | Cell]] = {
        **naming_columns(owners),
        "Tested on": list(frame["tested_on"]),
        worded("Patients", owners): [Cell(f"{value:,}") for value in frame["patients"]],
        "Classes": [Cell(str(value)) for value in frame["classes"]],
        f"{scored.metric_title} (95%)": [Cell(interval(*row)) for row in frame[list(pooled_columns(scored))].values],
        "Test folds, same classes": external_only([Cell(number(value)) for value in frame["test_score"]]),
        "Drop (95%)": external_only(interval_cells(frame, "drop")),
    }
    by_name = {each.name: each.facts for own in found.values() for each in own}
    notes = [worded(_EXTERNAL, owners)]
    if seen := [f"{facts['patients_seen']:,} of {name}" for name, facts in by_name.items() if facts["patients_seen"]]:
        notes.append(f"Patients left out, since a fold's model had learned from them: {listed(seen)}.")
    for name, group in grouped((each for own in found.values() for each in own), lambda each: each.name).items():
        if unscored := [each for each in group[0].own[0].classes if each not in group[0].classes]:
            notes.append(f"Not scored in {name}: {some(unscored, 10)}.")
    if unknown := [name for name, facts in by_name.items() if not facts["patients_known"]]:
        notes.append(f"Each record counts as a patient in {listed(unknown)}.")
    if synthetic := [name for name, facts in by_name.items() if facts["synthetic"]]:
        notes.append(f"Synthetic external sets, not real ECG: {listed(synthetic)}.")
    if absent := [entry.model for entry in entries if entry not in found]:
        notes.append(f"Not scored on external sets: {listed(absent)}.")
    notes += footnotes(list(found), with_published=False)
    title = f"{scored.metric_title} on external sets: {block.title}"
    return table_of(slug("external", *block[:3]), title, columns, frame, notes)


def operating_point_table(block: TableBlock, entries: Sequence[Entry]) -> Table | None:
    """A row for each model, class and place; None without `thresholds` or an external set."""
    shown = [entry for rivals in by_arena(entries) for entry in rivals]
    lines = [(entry, point) for entry in shown for point in points_of(entry)]
    if not lines:
        return None
    owners = [entry for entry, _ in lines]
    frame = pd.DataFrame(
        {
            **naming(entry),
            "class": point.name,
            "tested_on": point.tested_on,
            "threshold": point.threshold,
            **with_ends("sensitivity", point.sensitivity),
            **with_ends("specificity", point.specificity),
            "auc": point.auc,
            "patients": point.patients,
            "note": row_note(entry),
        }
        for entry, point in lines
    )
    columns: dict[str, Sequence[str | Cell]] = {
        **naming_columns(owners),
        "Class": list(frame["class"]),
        "Tested on": list(frame["tested_on"]),
        "Threshold": [Cell(number(value)) for value in frame["threshold"]],
        "Se (95%)": interval_cells(frame, "sensitivity"),
        "Sp (95%)": interval_cells(frame, "specificity"),
        "AUC": [Cell(number(value)) for value in frame["auc"]],
        worded("Patients with it", owners): [Cell(f"{value:,}") for value in frame["patients"]],
    }
    notes, by_rule = [], grouped(dict.fromkeys(owners), rule_of)
    for rule, group in by_rule.items():
        whose = f"{listed([entry.model for entry in group])}: " if len(by_rule) > 1 else ""
        notes.append(whose + (f"A class's threshold is {rule}." if rule else "Each item gets its likeliest class."))
    notes += [worded(_POINTS, owners), *footnotes(list(dict.fromkeys(owners)), with_published=False)]
    return table_of(slug("thresholds", *block[:3]), f"Operating points: {block.title}", columns, frame, notes)


def naming(entry: Entry) -> dict[str, object]:
    """The columns of a CSV that say whose row it is."""
    return {**entry.names, "variant": entry.variant, "train_share": entry.share}


def naming_columns(owners: Sequence[Entry]) -> dict[str, Sequence[str | Cell]]:
    """The same for people, from each row's entry."""
    return {
        "Segmentation": [entry.transform for entry in owners],
        **share_column([entry.share for entry in owners]),
        "Model": [marked(entry, entry.model) for entry in owners],
    }


def with_ends(name: str, estimate: Estimate) -> dict[str, float]:
    return dict(zip((name, f"{name}_low", f"{name}_high"), astuple(estimate), strict=True))


def interval_cells(frame: pd.DataFrame, name: str) -> list[Cell]:
    """From the columns that `with_ends` made."""
    return [Cell(interval(*row)) for row in frame[[name, f"{name}_low", f"{name}_high"]].values]


def _at_home(entry: Entry) -> dict[str, object]:
    return {
        **naming(entry),
        "tested_on": TEST_FOLDS,
        "patients": len(entry.tallies[0].patients),
        "classes": int(entry.per_class["auc" if entry.metric == "macro_auc" else "f1"].notna().sum()),
        **pooled_columns(entry),
        "patients_left_out": 0,
        "note": row_note(entry),
    }


def _there(there: Elsewhere) -> dict[str, object]:
    return {
        **_at_home(there.entry),
        "tested_on": there.name,
        "patients": there.facts["patients"],
        "classes": len(there.classes),
        **dict(zip(pooled_columns(there.entry), astuple(there.score), strict=True)),
        "patients_left_out": there.facts["patients_seen"],
        **with_ends("test_score", there.test_score),
        **with_ends("drop", there.drop),
        "classes_scored": "|".join(there.classes),
    }
