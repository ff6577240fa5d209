"""Figures of how a model carries over: its scores on external sets, and its calibration curves."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ecgdl.report.calibration import ClassCalibration, calibration_of
from ecgdl.report.entries import Entry, grouped
from ecgdl.report.external import TEST_FOLDS, elsewhere
from ecgdl.report.figures.style import (
    COLUMN,
    FAINT,
    GREY,
    PAGE,
    block_subtitle,
    fitted,
    forest_axes,
    legend_below,
    look,
    new_figure,
    text,
)
from ecgdl.report.formats import count, interval, worded

_MOST_PANELS, _PANELS_IN_A_ROW = 12, 4
_AXIS_ENDS = (0.1, 0.2, 0.5, 1)
_AT_HOME: dict[str, Any] = {"marker": "|", "color": GREY, "linestyle": "", "markersize": 9, "markeredgewidth": 1.5}
_RAW: dict[str, Any] = {"color": GREY, "linestyle": "--", "linewidth": 1}


def external(entries: Sequence[Entry]) -> Figure:
    """A dot and interval for each model on each external set, beside its test folds' score in the same classes."""
    by_set = grouped((each for entry in entries for each in elsewhere(entry)), lambda each: each.name)
    rows = [row for group in by_set.values() for row in (None, *group)]
    has_several_arenas = len({entry.arena for entry in entries}) > 1
    names = []
    for name, group in by_set.items():
        names.append(f"{text(name, 28)} ({len(group[0].classes)} of {len(group[0].own[0].classes)} classes)")
        names += [text(f"{e.entry.model}, {e.entry.arena}" if has_several_arenas else e.entry.model) for e in group]

    metric = next(iter(by_set.values()))[0].entry.metric_title
    figure = new_figure(f"{metric} on external sets", block_subtitle(entries), PAGE, 0.6 + 0.2 * len(rows))
    axes = forest_axes(figure, names, [row for row, each in enumerate(rows) if each is None])
    series, ends = list(grouped(entries, lambda entry: entry.model)), []
    for row, each in enumerate(rows):
        if each is not None:
            score, style = each.score, look(series.index(each.entry.model))
            axes.plot([score.low, score.high], [row, row], color=style["color"], linewidth=1.5)
            axes.plot(score.value, row, **style, markerfacecolor=style["color"] if each.entry.sound else "white")
            axes.plot(each.test_score.value, row, **_AT_HOME)
            words = ", ".join([interval(score.value, score.low, score.high), *each.entry.marks])
            axes.text(1.02, row, words, transform=axes.get_yaxis_transform(), va="center")
            ends += [score.low, score.value, score.high, each.test_score.value]
    axes.set(xlim=fitted(ends), xlabel=metric)
    there = Line2D([], [], color=GREY, marker="o"), worded("external set, with 95% interval over patients", entries)
    legend_below(figure, [there, (Line2D([], [], **_AT_HOME), "test folds, same classes")])
    return figure


def calibration(entry: Entry) -> Figure:
    """A panel for each class: the observed share against the mean probability."""
    by_class = grouped(calibration_of(entry), lambda each: each.name)
    commonest = sorted(by_class, key=lambda name: -by_class[name][0].patients)[:_MOST_PANELS]
    shown = [name for name in by_class if name in commonest]
    subtitle = "; ".join([entry.label, *entry.marks, block_subtitle([entry])])
    if len(shown) < len(by_class):
        subtitle += f"; the {len(shown)} commonest of {len(by_class)} classes"
    in_a_row = min(len(shown), _PANELS_IN_A_ROW)
    rows = -(-len(shown) // in_a_row)
    width_in = PAGE if in_a_row > 2 else COLUMN
    figure = new_figure("Calibration", subtitle, width_in, 0.3 + rows * width_in / in_a_row)
    panels = figure.subplots(rows, in_a_row, squeeze=False).ravel()
    # A set of a few patients gives one point, which is no curve.
    drawn = {name: [each for each in by_class[name] if _is_drawn(each)] for name in shown}
    places = list(dict.fromkeys([TEST_FOLDS, *(each.tested_on for name in shown for each in drawn[name])]))
    for axes, name in zip(panels, shown, strict=False):
        at_home = by_class[name][0]
        axes.plot([0, 1], [0, 1], color=FAINT, linewidth=1.5)
        if at_home.raw_curve is not None:
            axes.plot(*at_home.raw_curve, **_RAW)
        for each in reversed(drawn[name]):
            axes.plot(*each.curve, **look(places.index(each.tested_on)), markersize=3, linewidth=1)
        highest = max((np.max(line.get_xydata(), initial=0) for line in axes.lines[1:]), default=1)
        end = next(end for end in _AXIS_ENDS if min(highest, 1) <= end)
        ends, ticks = (-0.03 * end, 1.03 * end), [0, end / 2, end]
        carriers = count(at_home.patients, worded("patient", [entry]))
        axes.set(xlim=ends, ylim=ends, title=f"{text(name, 12)} ({carriers})")
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_ticks(ticks, [f"{tick:g}" for tick in ticks])
    for axes in panels[len(shown) :]:
        axes.remove()
    for axes in panels[: len(shown)][-in_a_row:]:
        axes.set_xlabel("Mean probability")
    for axes in panels[::in_a_row]:
        axes.set_ylabel("Observed share")
    keys: list[tuple[Artist, str]] = [
        (Line2D([], [], **look(index)), text(place, 28)) for index, place in enumerate(places)
    ]
    if any(by_class[name][0].raw_curve is not None for name in shown):
        keys.append((Line2D([], [], **_RAW), "before recalibration"))
    legend_below(figure, keys)
    return figure


def _is_drawn(calibration: ClassCalibration) -> bool:
    return calibration.curve.shape[1] > (0 if calibration.tested_on == TEST_FOLDS else 1)
