"""Figures of a dataset: its labels, its classes, and example segments."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator, StrMethodFormatter

from ecgdl.errors import InputError, plural
from ecgdl.inspection.counts import UNITS, ClassCounts
from ecgdl.report.figures.style import COLOURS, GREY, files_of, new_figure, styled, text
from ecgdl.runs.outputs import Outputs
from ecgdl.transforms import Beats, Episodes, Segments, Sequence, segment

if TYPE_CHECKING:
    from ecgdl.inspection.survey import Inspection

_BLUE = COLOURS[0]
_MOST_BARS, _MOST_ROWS, _EXAMPLES = 75, 20, 3

# A title, and the start and end in seconds within a record that is given by its index.
_Strip = tuple[str, int, float, float]


def draw(inspection: "Inspection", folder: Path) -> list[Path]:
    """Write each figure that the inspection has data for, and return the PNG files."""
    whole = inspection.all_labels or inspection
    name = inspection.corpus.name + (" (synthetic data)" if inspection.corpus.datasets[0].synthetic else "")
    with styled():
        figures = {"labels": _labels(whole, name)}
        if inspection.task and inspection.counts:
            shown = inspection if inspection.transform else whole
            cut = f", {shown.transform.name}" if shown.transform else ""
            title = f"{name}, {inspection.task.name}{cut}: {len(shown.corpus.recordings):,} records"
            figures["classes"] = _classes(shown.counts or inspection.counts, title, inspection.corpus.patients_known)
        if inspection.has_signals:
            figures["examples"] = _examples(inspection, name)
    files: dict[str, bytes] = {}
    for stem, figure in figures.items():
        files |= {f"{stem}.{suffix}": content for suffix, content in files_of(figure).items()}
    Outputs(folder).write(files)
    return [folder / f"{stem}.png" for stem in figures]


def _labels(inspection: "Inspection", name: str) -> Figure:
    found = {level: [item for item in inspection.labels if item.level == level] for level in UNITS}
    levels = {level: items for level, items in found.items() if items} or {"recording": []}
    heights = [min(len(items), _MOST_BARS) + 2 for items in levels.values()]
    subtitle = f"{name}, {len(inspection.corpus.recordings):,} records"
    figure = new_figure("Labels and their types", subtitle, 7, 0.4 + 0.2 * sum(heights))
    panels = figure.subplots(len(levels), squeeze=False, height_ratios=heights)[:, 0]
    for axes, (level, items) in zip(panels, levels.items(), strict=True):
        shown = items[:_MOST_BARS]
        names = [
            item.label if item.type == item.label else f"{item.label} → {item.type or 'unknown'}" for item in shown
        ]
        cut = f", of the {len(shown)} commonest labels" if len(shown) < len(items) else ""
        counts = dict(zip(names, (item.count for item in shown), strict=True))
        colours = [_BLUE if item.type else GREY for item in shown]
        _bars(axes, counts, [f"{item.count:,}" for item in shown], colours, UNITS[level] + cut)
    return figure


def _classes(counts: ClassCounts, title: str, patients_known: bool) -> Figure:
    shown = dict(list(counts.classes.items())[:_MOST_BARS])
    figure = new_figure("Classes", title, 7, 0.7 + 0.3 * len(shown))
    person = "patient" if patients_known else "record"
    people = {name: f"{number:,} {plural(person, number)}" for name, number in counts.patients.items()}
    texts = [f"{count:,} in {people[name]}" if count else "0" for name, count in shown.items()]
    _bars(figure.subplots(), shown, texts, [_BLUE] * len(shown), counts.unit)
    return figure


def _bars(axes: Axes, counts: Mapping[str, int], texts: list[str], colours: list[str], unit: str) -> None:
    values, rows = np.array(list(counts.values())), np.arange(len(counts))
    most = max(values.max(initial=1), 1)
    is_log = most > 100 * values[values > 0].min(initial=most)
    left = 0.5 if is_log else 0
    axes.barh(rows, np.maximum(values - left, 0), left=left, color=colours)
    for row, value, caption in zip(rows, values, texts, strict=True):
        axes.annotate(caption, (max(value, left), row), (3, 0), textcoords="offset points", va="center", fontsize=8)
    if is_log:
        axes.set_xscale("log")
        axes.xaxis.set_minor_locator(NullLocator())
    else:
        axes.locator_params(axis="x", integer=True, nbins=6)
    axes.xaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
    axes.set_xlim(left, 0.5 * (2 * most) ** 1.35 if is_log else most * 1.35)
    axes.set_ylim(len(counts) - 0.4, -0.6)
    axes.set_yticks(rows, [text(name, 36) for name in counts])
    axes.set_xlabel(f"{unit} (log scale)" if is_log else unit)


def _examples(inspection: "Inspection", name: str) -> Figure:
    corpus = inspection.corpus
    segments = inspection.segments or _default_segments(inspection)
    if segments is None:
        starts = [("", i, 0.0, min(10.0, item.duration_s)) for i, item in enumerate(corpus.recordings[:9])]
        rows: list[list[_Strip]] = [starts[at : at + _EXAMPLES] for at in range(0, len(starts), _EXAMPLES)]
    else:
        rows = [row for index in range(len(segments.classes)) if (row := _strips(segments, index))][:_MOST_ROWS]
    width = max(map(len, rows))
    subtitle = f"{name}; mV against seconds from the start of the record"
    figure = new_figure("Examples", subtitle, 1 + 3.6 * width, 0.2 + 1.35 * len(rows))
    grid = figure.subplots(len(rows), width, squeeze=False)
    for panels, row in zip(grid, rows, strict=True):
        for axes, (title, index, start_s, end_s) in zip(panels, row, strict=False):
            recording = corpus.recordings[index]
            first = max(math.ceil(start_s * recording.fs), 0)
            values = corpus.signal(index)[first : math.ceil(end_s * recording.fs), 0]
            axes.plot((first + np.arange(len(values))) / recording.fs, values, color=_BLUE, linewidth=0.7)
            axes.set_title(f"{title}{text(recording.name, 28)}, lead {text(recording.leads[0], 10)}", loc="left")
            axes.ticklabel_format(useOffset=False)
            axes.locator_params(axis="x", nbins=5)
        for axes in panels[len(row) :]:
            axes.set_axis_off()
    return figure


def _default_segments(inspection: "Inspection") -> Segments | None:
    if inspection.task is None or inspection.counts is None:
        return None
    transform = {"beats": Beats(2.4), "episodes": Episodes(10), "recordings": Sequence(10)}[inspection.counts.unit]
    try:
        return segment(inspection.corpus, inspection.task, transform)
    except InputError:  # such as where normal beats would have to be detected first
        return None


def _strips(segments: Segments, index: int) -> list[_Strip]:
    """Segments of one class, drawn at random from different records."""
    rng = np.random.default_rng(index)
    members = np.flatnonzero(segments.targets[:, index] & ~segments.missed)
    records = rng.permutation(np.unique(segments.record[members]))[:_EXAMPLES]
    chosen = [rng.choice(members[segments.record[members] == record]) for record in records]
    title = f"{text(segments.classes[index], 16)}: "
    return [(title, int(segments.record[i]), segments.start_s[i], segments.end_s[i]) for i in chosen]
