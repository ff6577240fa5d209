"""The table of calibration: whether each class's probabilities can be taken at their word."""

from collections.abc import Sequence

import pandas as pd

from ecgdl.evaluation.calibration import MEASURES
from ecgdl.report.calibration import calibration_of, has_probabilities, recalibrated_folds
from ecgdl.report.description import TableBlock
from ecgdl.report.entries import Entry, by_arena
from ecgdl.report.formats import Cell, Table, listed, slug, worded
from ecgdl.report.tables.external import interval_cells, naming, naming_columns, with_ends
from ecgdl.report.tables.parts import footnotes, row_note, table_of

_HEADINGS = ("Brier", "Slope", "Intercept", "O/E")
_NOTE = (
    "Each class against the rest, with 95% intervals over patients. O/E: observed over expected. "
    "The ideals are a slope of 1, an intercept of 0 and an O/E of 1. A dash is undefined."
)
_ADVICE = (
    "A slope under 1 means that the probabilities are too extreme, and an O/E under 1 that they are too high. "
    "Where a class is commoner or rarer than in training, its intercept and O/E show that too."
)


def calibration_table(block: TableBlock, entries: Sequence[Entry]) -> Table | None:
    """A row for each finished model, class and place."""
    shown = [entry for rivals in by_arena(entries) for entry in rivals if has_probabilities(entry)]
    if not shown:
        return None
    owners, records = [], []
    for entry in shown:
        about = {"recalibrated_folds": recalibrated_folds(entry)[0], "note": row_note(entry)}
        for each in calibration_of(entry):
            record = {**naming(entry), "class": each.name, "tested_on": each.tested_on}
            for key in MEASURES:
                record |= with_ends(key, each.measures[key])
            raw = {f"raw_{key}": each.raw.get(key) for key in ("brier", "observed_over_expected")}
            records.append({**record, **raw, "patients": each.patients, **about})
            owners.append(entry)
    frame = pd.DataFrame(records)
    columns: dict[str, Sequence[str | Cell]] = {
        **naming_columns(owners),
        "Class": list(frame["class"]),
        **({"Tested on": list(frame["tested_on"])} if frame["tested_on"].nunique() > 1 else {}),
        **{f"{heading} (95%)": interval_cells(frame, key) for heading, key in zip(_HEADINGS, MEASURES, strict=True)},
    }
    notes = [worded(_NOTE, shown), *_who_is_recalibrated(shown), *footnotes(shown, with_published=False)]
    return table_of(slug("calibration", *block[:3]), f"Calibration: {block.title}", columns, frame, notes, [_ADVICE])


def _who_is_recalibrated(entries: Sequence[Entry]) -> list[str]:
    recalibrated, as_given = [], []
    for entry in entries:
        done, folds = recalibrated_folds(entry)
        if done:
            recalibrated.append(entry.model if done == folds else f"{entry.model} in {done} of {folds} folds")
        elif not entry.baseline:
            as_given.append(entry.model)
    groups = {worded("Recalibrated on validation patients", entries): recalibrated, "Not recalibrated": as_given}
    return [f"{words}: {listed(models)}." for words, models in groups.items() if models]
