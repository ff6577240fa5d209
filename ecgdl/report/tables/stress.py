"""The table of the stress test: each model's score at each kind and level of noise."""

from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd

from ecgdl.datasets.nstdb import KINDS
from ecgdl.report.description import TableBlock
from ecgdl.report.entries import Entry, by_arena, grouped
from ecgdl.report.formats import Cell, Table, listed, slug, worded
from ecgdl.report.stress import TIMINGS, curves_of, left_out, repeated_noise, stressed
from ecgdl.report.tables.macro import pooled_cells
from ecgdl.report.tables.parts import footnotes, pooled_columns, row_note, share_column, table_of
from ecgdl.runs.stress import INTERMITTENT

_POOLED = "Pooled {}, with a 95% interval over patients. All models get the same noise."
_QUIET = "The scores cover the quiet minutes too."
_CLEAN = "clean"


@dataclass(frozen=True)
class _Line:
    """The competing models under one kind and level of noise; or on clean records, with no timing and no level."""

    entries: Sequence[Entry]
    noise: str = _CLEAN
    timing: str | None = None
    snr_db: float | None = None


def stress_table(block: TableBlock, entries: Sequence[Entry]) -> Table | None:
    """A row for each kind and level and a column for each model; None without a stress test."""
    tested = stressed(entries)
    if not tested:
        return None
    lines = [line for rivals in by_arena(tested) for line in _lines(rivals)]
    timings = list(dict.fromkeys(line.timing for line in lines if line.timing))
    columns: dict[str, Sequence[str | Cell]] = {
        "Segmentation": [line.entries[0].transform for line in lines],
        **share_column([line.entries[0].share for line in lines]),
        "Noise": [f"{line.noise}, {line.timing}" if line.timing and timings[1:] else line.noise for line in lines],
        "SNR (dB)": [Cell("" if line.snr_db is None else f"{line.snr_db:g}") for line in lines],
    }
    cells = [_cells(line) for line in lines]
    for model in grouped(tested, lambda entry: entry.model):
        columns[f"{model} (95%)"] = [of_line.get(model, Cell("")) for of_line in cells]

    kinds = listed([f"{line.noise} is {KINDS[line.noise]}" for line in lines if line.timing])
    when = " or ".join(TIMINGS[timing] for timing in timings)
    notes = [worded(_POOLED.format(tested[0].metric_name), tested), f"Noise: {kinds}, added {when}."]
    notes += [_QUIET] if INTERMITTENT in timings else []
    notes += [*repeated_noise(tested), *left_out(entries), *footnotes(tested, with_published=False)]
    frame = pd.DataFrame([_numbers(entry, line) for line in lines for entry in line.entries])
    title = f"{tested[0].metric_title} under noise: {block.title}"
    return table_of(slug("stress", *block[:3]), title, columns, frame, notes)


def _lines(rivals: Sequence[Entry]) -> list[_Line]:
    lines = [_Line(rivals)]
    for (kind, timing), by_entry in curves_of(rivals).items():
        for snr_db in sorted({snr_db for by_level in by_entry.values() for snr_db in by_level}, reverse=True):
            at_level = [by_level[snr_db] for by_level in by_entry.values() if snr_db in by_level]
            lines.append(_Line(at_level, kind, timing, snr_db))
    return lines


def _cells(line: _Line) -> dict[str, Cell]:
    cells = pooled_cells(line.entries)
    return {entry.model: cell for entry, cell in zip(line.entries, cells, strict=True)}


def _numbers(entry: Entry, line: _Line) -> dict[str, object]:
    return {
        **entry.names,
        "variant": entry.variant,
        "train_share": entry.share,
        "noise": line.noise,
        "timing": line.timing,
        "snr_db": line.snr_db,
        **pooled_columns(entry),
        "note": row_note(entry),
    }
