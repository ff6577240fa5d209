"""The table of each model's score in each subgroup."""

import math
from collections.abc import Sequence
from dataclasses import astuple

import pandas as pd

from ecgdl.errors import some
from ecgdl.evaluation.subgroups import LEAST_CARRIERS
from ecgdl.report.description import TableBlock
from ecgdl.report.entries import Entry, by_arena
from ecgdl.report.formats import NOTHING, Cell, Table, interval, p_text, slug, worded
from ecgdl.report.subgroups import Subgroup, classes_under, subgroups_by_entry
from ecgdl.report.tables.parts import footnotes, marked, row_note, share_column, table_of

Line = tuple[Entry, Subgroup]

_TESTS = (
    "The intervals are over patients. Difference: the group's score less that of the largest group, on the same "
    "classes. Bold: p is below 0.05 after Holm's correction for a model's groups."
)
_PREVALENCE = "F1 depends on how common each class is, so it can differ between groups that a model treats alike."
_CARRIERS = f"A class counts if at least {LEAST_CARRIERS} patients of each group have it."
_FEWER = "A group with fewer classes than the others of its kind is comparable only through its difference."


def subgroup_table(block: TableBlock, entries: Sequence[Entry]) -> Table | None:
    """A line for each group of each finished model; None if nothing divides the test items."""
    by_entry = subgroups_by_entry([entry for rivals in by_arena(entries) for entry in rivals])
    lines = [(entry, group) for entry, groups in by_entry.items() for group in groups]
    if not lines:
        return None
    shown, groups = list(by_entry), [group for _, group in lines]
    columns: dict[str, Sequence[str | Cell]] = {
        "Segmentation": [entry.transform for entry, _ in lines],
        **share_column([entry.share for entry, _ in lines]),
        "Model": [marked(entry, entry.model) for entry, _ in lines],
        "By": [group.grouping for group in groups],
        "Group": [group.group for group in groups],
        worded("Patients", shown): [Cell(f"{group.patients:,}") for group in groups],
        "Classes": [Cell(str(len(group.classes) or NOTHING)) for group in groups],
        f"{shown[0].metric_title} (95%)": [Cell(interval(*astuple(group.score))) for group in groups],
        "Difference (95%)": [_difference(group) for group in groups],
        "p (Holm)": [Cell("" if math.isnan(group.p_holm) else p_text(group.p_holm)) for group in groups],
    }
    notes = [worded(_TESTS, shown), *_class_notes(lines)]
    notes += [_PREVALENCE] if shown[0].metric != "macro_auc" else []
    notes += footnotes(shown, with_published=False)
    frame = pd.DataFrame([_numbers(*line) for line in lines])
    title = f"{shown[0].metric_title} by subgroup: {block.title}"
    return table_of(slug("subgroups", *block[:3]), title, columns, frame, notes)


def _difference(group: Subgroup) -> Cell:
    if group.group == group.reference and group.classes:
        return Cell("reference")
    return Cell(interval(*astuple(group.difference)), group.differs)


def _class_notes(lines: Sequence[Line]) -> list[str]:
    """Which classes the scores leave out."""
    notes = []
    for entry, group in lines:
        left_out = [name for name in classes_under(entry.metric, entry.runs[0].classes) if name not in group.classes]
        if left_out and group.group == group.reference:
            notes.append(f"By {group.grouping}, that leaves out {some(left_out, 6)}.")
    if any(group.lacking for _, group in lines):
        notes.append(_FEWER)
    has_gap = notes or not all(group.classes for _, group in lines)
    return [worded(_CARRIERS, [lines[0][0]]), *dict.fromkeys(notes)] if has_gap else []


def _numbers(entry: Entry, group: Subgroup) -> dict[str, object]:
    return {
        **entry.names,
        "variant": entry.variant,
        "train_share": entry.share,
        "grouping": group.grouping,
        "group": group.group,
        "patients": group.patients,
        "items": group.items,
        **dict(zip((entry.metric, "ci_low", "ci_high"), astuple(group.score), strict=True)),
        "reference": group.reference,
        **dict(zip(("difference", "difference_low", "difference_high"), astuple(group.difference), strict=True)),
        "p_value": group.p_value,
        "p_holm": group.p_holm,
        "differs": group.differs,
        "classes": "|".join(group.classes),
        "note": row_note(entry),
    }
