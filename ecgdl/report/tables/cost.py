"""The table of what each model costs for one ECG."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ecgdl.report.description import TableBlock
from ecgdl.report.entries import Entry, grouped
from ecgdl.report.formats import NOTHING, Cell, Table, listed, slug
from ecgdl.report.tables.parts import footnotes, marked, row_note, table_of
from ecgdl.runs.cost import segment_ms

_OPERATIONS = (
    "Multiply-adds: of matrix products, convolutions and Fourier transforms. Double them for floating-point operations."
)


def cost_table(block: TableBlock, entries: Sequence[Entry]) -> Table | None:
    """A row for each model and segmentation that this run fitted. The share of the patients changes no cost."""
    fitted = [
        entry for entry in entries if entry.fold_facts and not (entry.row or entry.baseline or entry.trained_elsewhere)
    ]
    by_model = grouped(fitted, lambda entry: (entry.transform, entry.model))
    shown = [max(group, key=lambda entry: entry.share) for group in by_model.values()]
    if not shown:
        return None
    frame = pd.DataFrame(map(_numbers, shown)).astype({"parameters": "Int64", "multiply_adds": "Int64"})
    columns: dict[str, Sequence[str | Cell]] = {
        "Segmentation": [entry.transform for entry in shown],
        "Model": [marked(entry, entry.model) for entry in shown],
    }
    if frame["parameters"].notna().any():
        columns["Parameters"] = [Cell(NOTHING if pd.isna(count) else f"{count:,}") for count in frame["parameters"]]
    if is_counted := frame["multiply_adds"].notna().any():
        columns["Multiply-adds (millions)"] = [_rounded(count / 1e6) for count in frame["multiply_adds"]]
    columns["Milliseconds"] = [_rounded(value) for value in frame["milliseconds"]]
    machines = listed([_machine(entry) for entry in shown], "; ")
    notes = [
        f"For one {listed(list(frame['unit']))}, as a part of a batch, without reading and preprocessing.",
        *([_OPERATIONS] if is_counted else []),
        f"Times are medians over the folds, on {machines}.",
        *footnotes(shown, with_published=False),
    ]
    advice = ["Folds that run side by side slow one another. For times to quote, run with --jobs 1."]
    return table_of(slug("cost", *block[:3]), f"Cost of one ECG: {block.title}", columns, frame, notes, advice)


def _numbers(entry: Entry) -> dict[str, object]:
    manifest, facts = entry.manifest, entry.fold_facts
    scored = ("train", "val", "test") if entry.settings.get("score_train") else ("val", "test")
    # A recording costs as much as all its windows.
    windows = 1.0
    if manifest["unit"] == "recording":
        fold = next(fold for run in entry.runs for fold in run.stored.folds())
        windows = fold.info()["segments"]["test"] / len(fold.predictions("test"))
    operations = max((each["model"].get("operations") or 0 for each in facts), default=0) * windows
    return {
        **entry.names,
        "variant": entry.variant,
        "unit": manifest["unit"],
        "parameters": entry.parameters,
        "multiply_adds": round(operations) if operations > 0 else None,
        "milliseconds": np.median([segment_ms(each, scored) for each in facts]) * windows,
        "note": row_note(entry),
    }


def _machine(entry: Entry) -> str:
    hardware, engine = entry.manifest["hardware"], entry.manifest["engine"] or {}
    if engine.get("device") == "gpu" and hardware.get("gpus"):
        return str(hardware["gpus"][0])
    return hardware.get("processor") or "a processor"


def _rounded(value: float) -> Cell:
    """To three digits, and never with an exponent."""
    if pd.isna(value):
        return Cell(NOTHING)
    return Cell(f"{value:,.0f}" if value >= 100 else np.format_float_positional(value, 3, fractional=False, trim="-"))
