"""Figures that compare the entries of one dataset, task and scheme."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import astuple
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import EngFormatter, FuncFormatter, LogLocator, NullFormatter, NullLocator
from matplotlib.transforms import offset_copy

from ecgdl.datasets.nstdb import KINDS
from ecgdl.report.entries import Entry, by_arena, grouped, meaningful_baselines, training_s
from ecgdl.report.figures.style import (
    COLOURS,
    COLUMN,
    FAINT,
    GREY,
    INK,
    PAGE,
    block_subtitle,
    fitted,
    forest_axes,
    legend_below,
    line_look,
    look,
    new_figure,
    text,
)
from ecgdl.report.formats import interval, mean_count, number, worded
from ecgdl.report.settings import percent
from ecgdl.report.stress import TIMINGS, curves_of, repeated_noise

_APART_PT = 3
_MOST_NAMED_MODELS = 16
_LEAST_COST = 1e-3  # a logarithmic axis has no zero
_BASELINES: dict[str, dict[str, Any]] = {
    "majority": {"color": GREY, "linestyle": "--", "linewidth": 1.1},
    "chance": {"color": INK, "linestyle": ":", "linewidth": 1.3},
}
_FOLD_MEAN: dict[str, Any] = {
    "marker": "|",
    "color": INK,
    "linestyle": "",
    "markersize": 9,
    "markeredgewidth": 1.2,
}
_PUBLISHED: dict[str, Any] = {
    "marker": "D",
    "color": INK,
    "linestyle": "",
    "markersize": 4.5,
    "markerfacecolor": "white",
}


def models(entries: Sequence[Entry]) -> Figure:
    """The models side by side, for each segmentation."""
    ordered = [entry for rivals in by_arena(entries) for entry in rivals]
    return _intervals("by model", ordered, lambda entry: entry.arena, lambda entry: entry.model)


def segmentations(entries: Sequence[Entry]) -> Figure:
    """The segmentations side by side, for each model."""
    return _intervals("by segmentation", entries, lambda e: e.label, lambda e: e.transform)


def time(entries: Sequence[Entry]) -> Figure:
    """The pooled score against the time that one fold takes to train, without compilation."""
    shown = [entry for entry in entries if not entry.baseline] or list(entries)
    subtitle = block_subtitle(entries)
    if any(entry.tuned for entry in shown):
        subtitle += "; of a tuned model's trials, only the chosen one is timed"
    seconds = {entry: float(np.median([training_s(facts) for facts in entry.fold_facts])) for entry in shown}
    return _against_cost(seconds, "training time", _time_label(shown), subtitle)


def size(entries: Sequence[Entry]) -> Figure:
    """The pooled score against the number of parameters, which unlike a time is the same on every machine."""
    parameters = {entry: entry.parameters for entry in entries if entry.parameters}
    figure = _against_cost(parameters, "size", "Parameters", block_subtitle(entries))
    figure.axes[0].xaxis.set_major_formatter(EngFormatter(sep=""))  # as in 2M, since whole numbers would overlap
    return figure


def _against_cost(costs: Mapping[Entry, float], cost_name: str, axis_label: str, subtitle: str) -> Figure:
    """A dot and interval for each entry, at its cost on a logarithmic axis."""
    shown = list(costs)
    if any(entry.share < 1 for entry in shown):
        subtitle += worded("; percentages are shares of the training patients", shown)
    figure = new_figure(f"{shown[0].metric_title} against {cost_name}", subtitle, COLUMN, 2.6)
    axes = figure.subplots()
    names, transforms = (list(grouped(shown, key)) for key in (lambda e: e.model, lambda e: e.transform))
    # With more models than colours, each needs a marker of its own too, which several segmentations leave no room for.
    by_marker = len(COLOURS) < len(names) <= _MOST_NAMED_MODELS and len(transforms) == 1
    named = by_marker or len(names) <= len(COLOURS)
    for entry in shown:
        cost = max(costs[entry], _LEAST_COST)
        unnamed_colour = GREY if entry.row else COLOURS[0]
        colour = look(names.index(entry.model))["color"] if named else unnamed_colour
        axes.plot([cost] * 2, [entry.pooled.low, entry.pooled.high], color=colour, linewidth=1, alpha=0.6)
        marker = look(names.index(entry.model) if by_marker else transforms.index(entry.transform))["marker"]
        face = colour if entry.sound else "white"
        axes.plot(cost, entry.pooled.value, marker=marker, color=colour, markerfacecolor=face)
        if entry.share < 1:
            place = (cost, entry.pooled.value)
            axes.annotate(percent(entry.share), place, (5, 0), textcoords="offset points", va="center", size=7.5)
    axes.set(
        xscale="log",
        ylim=_span(shown),
        xlabel=axis_label,
        ylabel=f"Pooled {shown[0].metric_name} (95%)",
    )
    low, high = axes.get_xlim()
    axes.set_xlim(low / 1.6, high * 1.6)
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high / low < 30 else (1,)))
    axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,g}"))
    axes.xaxis.set_minor_formatter(NullFormatter())
    axes.grid(axis="y")
    keys: list[tuple[Artist, str]] = []
    for index, name in enumerate(names if named else []):
        style = {**look(index), "linestyle": ""} if by_marker else {"color": look(index)["color"], "linewidth": 4}
        keys.append((Line2D([], [], **style), text(name, 32)))
    if not named and any(entry.row for entry in shown):
        keys.append((Line2D([], [], color=GREY, linewidth=4), "stored"))
    for index, name in enumerate(transforms if len(transforms) > 1 or not named else []):
        keys.append((Line2D([], [], color=INK, marker=look(index)["marker"], linestyle=""), text(name, 32)))
    keys += _hollow_key(shown)
    legend_below(figure, keys)
    return figure


def patients_needed(entries: Sequence[Entry]) -> Figure:
    """The pooled score against the number of training patients, with a line for each model and segmentation."""
    title = worded(f"{entries[0].metric_title} against training patients", entries)
    figure = new_figure(title, block_subtitle(entries), COLUMN, 2.8)
    axes = figure.subplots()
    curves = grouped(sorted(entries, key=lambda entry: entry.baseline), lambda entry: (entry.model, entry.transform))
    several_transforms = len({entry.transform for entry in entries}) > 1
    model_lines = sum(not curve[0].baseline for curve in curves.values())
    keys: list[tuple[Artist, str]] = []
    for index, ((model, transform), curve) in enumerate(curves.items()):
        curve = sorted(curve, key=lambda entry: entry.share)
        line = _curve(figure, axes, [entry.training_patients for entry in curve], curve, index, model_lines)
        keys.append((line, text(f"{model} on {transform}" if several_transforms else model, 32)))

    by_share = grouped(entries, lambda entry: entry.share)
    ticks = {share: float(np.mean([entry.training_patients for entry in by_share[share]])) for share in by_share}
    counts = [entry.training_patients for entry in entries]
    axes.set(xscale="log", xlim=(min(counts) / 1.3, max(counts) * 1.3), ylim=_span(entries))
    axes.set(xlabel=worded("Training patients in a fold (mean),\nand their share", entries))
    axes.set(ylabel=f"Pooled {entries[0].metric_name} (95%)")
    axes.set_xticks(list(ticks.values()), [f"{mean_count(mean)}\n{percent(share)}" for share, mean in ticks.items()])
    axes.xaxis.set_minor_locator(NullLocator())
    axes.grid(axis="y")
    keys += _hollow_key(entries)
    legend_below(figure, keys)
    return figure


def stress(entries: Sequence[Entry]) -> Figure:
    """The pooled score against the level of noise, with a panel for each kind and a line for each model."""
    entries = sorted(entries, key=lambda entry: entry.baseline)
    curves = curves_of(entries)
    width_in = COLUMN if len(curves) == 1 else PAGE
    subtitle = block_subtitle(entries)
    if repeated_noise(entries):
        subtitle += "; optimistic for a model that was trained with the same bw or em, whose records repeat themselves"
    figure = new_figure(f"{entries[0].metric_title} against noise", subtitle, width_in, 2.9)
    panels = figure.subplots(1, len(curves), sharey=True, squeeze=False)[0]
    model_lines = sum(not entry.baseline for entry in entries)
    lines = {}
    for axes, ((kind, timing), by_entry) in zip(panels, curves.items(), strict=True):
        levels = sorted({snr_db for by_level in by_entry.values() for snr_db in by_level}, reverse=True)
        # The clean score has no level, so it stands one mean step before the mildest.
        step_db = (levels[0] - levels[-1]) / (len(levels) - 1) if len(levels) > 1 else 6
        clean_db = levels[0] + step_db
        for entry, by_level in by_entry.items():
            points = [entry, *by_level.values()]
            lines[entry] = _curve(figure, axes, [clean_db, *by_level], points, entries.index(entry), model_lines)
        axes.axvline(clean_db - step_db / 2, color=FAINT, linewidth=1, zorder=0)
        axes.set_xticks([clean_db, *levels], ["clean", *(f"{snr_db:g}" for snr_db in levels)])
        axes.set(xlim=(clean_db + step_db / 2, levels[-1] - step_db / 2))
        axes.set(title=f"{KINDS[kind].capitalize()} ({kind}),\n{TIMINGS[timing]}", xlabel="Signal-to-noise ratio (dB)")
        axes.grid(axis="y")
    noisy = [point for by_entry in curves.values() for by_level in by_entry.values() for point in by_level.values()]
    panels[0].set(ylim=_span([*entries, *noisy]), ylabel=f"Pooled {entries[0].metric_name} (95%)")

    several_transforms = len({entry.transform for entry in entries}) > 1
    keys: list[tuple[Artist, str]] = []
    for entry in entries:
        name = f"{entry.label} on {entry.transform}" if several_transforms else entry.label
        keys.append((lines[entry], text(name, 44)))
    keys += _hollow_key(entries)
    legend_below(figure, keys)
    return figure


def _curve(
    figure: Figure, axes: Axes, places: Sequence[float], points: Sequence[Entry], index: int, model_lines: int
) -> Line2D:
    """Draw the pooled scores of one model with their intervals, as the line `index` of so many that are no baseline."""
    if points[0].baseline:
        style, shift_pt = {**_BASELINES[points[0].names["model"]], "marker": "."}, 0.0
    else:
        style, shift_pt = look(index) | line_look(index), _APART_PT * (index - (model_lines - 1) / 2)
    # The intervals at one place would hide each other, so each line is drawn a little to the side.
    shifted = offset_copy(axes.transData, figure, x=shift_pt, units="points")
    (line,) = axes.plot(places, [entry.pooled.value for entry in points], **style, transform=shifted)
    for entry, place in zip(points, places, strict=True):
        drawn = {"color": style["color"], "transform": shifted}
        axes.plot([place] * 2, [entry.pooled.low, entry.pooled.high], linewidth=1, alpha=0.6, **drawn)
        if not entry.sound:
            axes.plot(place, entry.pooled.value, marker=style["marker"], markerfacecolor="white", **drawn)
    return line


def _span(entries: Sequence[Entry]) -> tuple[float, float]:
    return fitted(end for entry in entries for end in astuple(entry.pooled))


def _hollow_key(entries: Sequence[Entry]) -> list[tuple[Artist, str]]:
    """The legend's entry for hollow markers, if there are any."""
    marks = sorted({mark for entry in entries for mark in entry.marks})
    hollow = Line2D([], [], color=INK, marker="o", markerfacecolor="white", linestyle="")
    return [(hollow, " or ".join(marks))] if marks else []


def _time_label(entries: Sequence[Entry]) -> str:
    """Not every fold times compilation apart. A worker compiles once, so the median mostly escapes it."""
    networks = [entry for entry in entries if entry.manifest["engine"] is not None]
    if any(entry.own_fit for entry in entries) or any(
        "compile_s" not in facts for entry in networks for facts in entry.fold_facts
    ):
        return "Median seconds to train one fold\n(may include compilation)"
    return "Median seconds to train one fold,\nwithout compilation"


def _intervals(
    grouping: str, entries: Sequence[Entry], heading: Callable[[Entry], str], label: Callable[[Entry], str]
) -> Figure:
    """A dot and interval for each entry, in groups. Each baseline is a line across them."""
    shown = [entry for entry in entries if not entry.baseline] or list(entries)
    baselines = [entry for entry in meaningful_baselines(entries) if entry not in shown]
    groups, series = grouped(shown, heading), list(grouped(shown, label))
    rows = len(shown) + len(groups)
    labels: list[str] = []
    headings, places = [], {}
    for name, group in groups.items():
        headings.append(len(labels))
        labels.append(text(name, 40 if group[0].share < 1 else 30))
        for entry in group:
            places[entry] = len(labels)
            labels.append(text(label(entry), 34))
    figure = new_figure(f"{entries[0].metric_title} {grouping}", block_subtitle(entries), PAGE, 0.6 + 0.21 * rows)
    axes = forest_axes(figure, labels, headings)
    for entry, row in places.items():
        score, style = entry.pooled, look(series.index(label(entry)))
        for baseline in baselines:
            if baseline.arena == entry.arena:
                line = _BASELINES[baseline.names["model"]]
                axes.plot([baseline.pooled.value] * 2, [row - 0.5, row + 0.5], **line)
        axes.plot([score.low, score.high], [row, row], color=style["color"], linewidth=2)
        face = style["color"] if entry.sound else "white"
        axes.plot(score.value, row, **style, markerfacecolor=face, markersize=6, clip_on=False)
        if theirs := entry.published:
            axes.plot(entry.fold_mean, row, **_FOLD_MEAN)
            axes.plot(theirs.macro_f1, row, **_PUBLISHED)
        words = ", ".join([interval(score.value, score.low, score.high), *entry.marks])
        axes.text(1.02, row, words, transform=axes.get_yaxis_transform(), va="center", size=7.5)
    # A baseline far below the models would squeeze them together, so the legend gives its score too.
    beside = [mean for entry in shown if entry.published for mean in (entry.fold_mean, entry.published.macro_f1)]
    low, high = fitted([*_span(shown), *beside]) if beside else _span(shown)
    axes.set(xlim=(low, high), xlabel=entries[0].metric_title)
    pooled = worded("pooled, with 95% interval over patients", entries)
    keys: list[tuple[Artist, str]] = [(Line2D([], [], color=GREY, marker="o", linewidth=2), pooled)]
    for name, group in grouped(baselines, lambda entry: entry.names["model"]).items():
        too_weak = name == "majority" and group[0].manifest["multi_label"] and group[0].metric == "macro_f1"
        stored = " (stored)" if all(entry.row for entry in group) else ""
        meaning = "majority: beating it shows nothing; add chance" if too_weak else f"{name} baseline{stored}, pooled"
        if unseen := [entry.pooled.value for entry in group if not low <= entry.pooled.value <= high]:
            meaning += f" ({' to '.join(dict.fromkeys([number(min(unseen)), number(max(unseen))]))}, off the axis)"
        keys.append((Line2D([], [], **_BASELINES[name]), meaning))
    if figures := [theirs for entry in shown if (theirs := entry.published)]:
        same = all(theirs.same_training for theirs in figures)
        keys.append((Line2D([], [], **_FOLD_MEAN), "our mean over folds"))
        label_of_published = "published mean (ECGDL)" if same else "published mean (ECGDL), other training"
        keys.append((Line2D([], [], **_PUBLISHED), label_of_published))
    legend_below(figure, keys, 2)
    return figure
