"""The table of each model's score in each subgroup."""

import math
from collections.abc import Sequence
from dataclasses import astuple

import pandas as pd

from ecgdl.errors import some
from ecgdl.evaluation.subgroups import LEAST_CARRIERS
from ecgdl.report.description import TableBlock
from ecgdl.report.entries import Entry, by_arena
from ecgdl.report.external import TEST_FOLDS
from ecgdl.report.formats import NOTHING, Cell, Table, interval, p_text, slug, worded
from ecgdl.report.subgroups import Subgroup, classes_under, subgroups_by_entry
from ecgdl.report.tables.external import naming, naming_columns, with_ends
from ecgdl.report.tables.parts import footnotes, row_note, table_of

Line = tuple[Entry, Subgroup]

_TESTS = (
    "The intervals are over patients. Difference: the group's score less that of the largest group, on the same "
    "classes. Bold: p is below 0.05 after Holm's correction for a model's groups."
)
_PREVALENCE = "F1 depends on how common each class is, so it can differ between groups that a model treats alike."
_CARRIERS = f"A class counts if at least {LEAST_CARRIERS} patients of each group have it."
_FEWER = "A group with fewer classes than the others of its kind is comparable only through its difference."


def subgroup_table(block: TableBlock, entries: Sequence[Entry], external: bool = False) -> Table | None:
    """A line for each group of each finished model, in the test folds or the external sets; None if there is none."""
    by_entry = subgroups_by_entry([entry for rivals in by_arena(entries) for entry in rivals], external)
    lines = [(entry, group) for entry, groups in by_entry.items() for group in groups]
    if not lines:
        return None
    shown, groups = list(by_entry), [group for _, group in lines]
    columns: dict[str, Sequence[str | Cell]] = {
        **naming_columns([entry for entry, _ in lines]),
        **({"Tested on": [group.tested_on for group in groups]} if external else {}),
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
    title = f"{shown[0].metric_title} by subgroup{' on external sets' if external else ''}: {block.title}"
    return table_of(slug("external_subgroups" if external else "subgroups", *block[:3]), title, columns, frame, notes)


def _difference(group: Subgroup) -> Cell:
    if group.group == group.reference and group.classes:
        return Cell("reference")
    return Cell(interval(*astuple(group.difference)), group.differs)


def _class_notes(lines: Sequence[Line]) -> list[str]:
    """Which classes the scores leave out."""
    notes = []
    for entry, group in lines:
        left_out = [name for name in classes_under(entry.metric, entry.runs[0].classes) if name not in group.classes]
        if left_out and group.classes and group.group == group.reference:
            where = f" on {group.tested_on}" if group.tested_on else ""
            notes.append(f"By {group.grouping}{where}, that leaves out {some(left_out, 6)}.")
    if any(group.lacking for _, group in lines):
        notes.append(_FEWER)
    has_gap = notes or not all(group.classes for _, group in lines)
    return [worded(_CARRIERS, [lines[0][0]]), *dict.fromkeys(notes)] if has_gap else []


def _numbers(entry: Entry, group: Subgroup) -> dict[str, object]:
    return {
        **naming(entry),
        "tested_on": group.tested_on or TEST_FOLDS,
        "grouping": group.grouping,
        "group": group.group,
        "patients": group.patients,
        "items": group.items,
        **dict(zip((entry.metric, "ci_low", "ci_high"), astuple(group.score), strict=True)),
        "reference": group.reference,
        **with_ends("difference", group.difference),
        "p_value": group.p_value,
        "p_holm": group.p_holm,
        "differs": group.differs,
        "classes": "|".join(group.classes),
        "note": row_note(entry),
    }
