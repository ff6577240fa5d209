"""Figures of one experiment. Each takes an entry of one seed that has a finished fold."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator, StrMethodFormatter

from ecgdl.evaluation.metrics import CURVE_STEPS, ratio
from ecgdl.report.entries import Entry
from ecgdl.report.figures.style import (
    COLOURS,
    COLUMN,
    FAINT,
    GREY,
    INK,
    PAGE,
    SHADES,
    legend_below,
    line_look,
    look,
    new_figure,
    text,
)
from ecgdl.report.formats import number, worded
from ecgdl.report.settings import SCORE_NAMES

_MOST_CLASSES = 24
_MOST_CURVES = 12
_MOST_NAMED_PATIENTS = 80
_TALLEST_IN = 8.4


def confusion(entry: Entry) -> Figure:
    """Pooled counts, shaded by their share of the true class. A multi-label task has a row for each class."""
    matrix, xlabel = entry.scored[0].confusion, "Predicted"
    shares = ratio(matrix.to_numpy(), matrix.to_numpy().sum(axis=1, keepdims=True))
    if matrix.empty:
        counts, xlabel = entry.tallies[0].counts.sum(axis=0), "Outcome"
        matrix = pd.DataFrame(counts, index=entry.manifest["classes"], columns=["found", "false", "missed"])
        shares = ratio(counts, counts.sum(axis=1, keepdims=True))
    rows, columns = matrix.shape
    tall = rows <= 9
    height_in = min(max(1.1 + (0.45 if tall else 0.2) * rows, 2.6), _TALLEST_IN)
    figure = figure_of("Confusion matrix", entry, 1.3 + 0.55 * columns, height_in)
    axes = figure.subplots()
    cells = [
        [f"{n:,}\n{percent(share)}" if tall and n else f"{n:,}" for n, share in zip(*line, strict=True)]
        for line in zip(matrix.to_numpy(), shares, strict=True)
    ]
    _heat_map(axes, shares, cells if columns <= 14 else [], matrix.index, matrix.columns)
    axes.set(xlabel=xlabel, ylabel="Class" if entry.manifest["multi_label"] else "True class")
    return figure


def curves(entry: Entry) -> Figure:
    """ROC and precision-recall curves of each class against the rest, averaged over the folds as its AUC is."""
    scores, pooled = entry.scored[0].per_class, entry.scored[0].pooled()
    commonest = scores["support"].nlargest(_MOST_CURVES).index
    of_some = f" of the {_MOST_CURVES} commonest classes" if len(scores) > _MOST_CURVES else ""
    figure = figure_of(f"ROC and precision-recall curves{of_some}", entry, PAGE, 3.1)
    roc, recall = figure.subplots(1, 2)
    keys: list[tuple[Artist, str]] = []
    by_class: np.ndarray = pooled.curves if pooled and pooled.curves is not None else np.empty((0, 2, 0))
    for index, (sensitivity, ppv) in enumerate(by_class):
        name, row = scores.index[index], scores.iloc[index]
        if np.isnan(row["auc"]) or name not in commonest:
            continue
        style = line_look(len(keys))
        (line,) = roc.plot(np.append(0, CURVE_STEPS), np.append(0, sensitivity), **style)
        recall.plot(CURVE_STEPS, ppv, **style)
        keys.append((line, f"{text(name, 14)}: AUC {number(row['auc'])}, AP {number(row['average_precision'])}"))
    roc.plot([0, 1], [0, 1], color=FAINT, zorder=0)
    limits = {"xlim": (-0.02, 1.02), "ylim": (-0.02, 1.02)}
    roc.set(xlabel="1 - specificity", ylabel="Sensitivity", **limits)
    recall.set(xlabel="Sensitivity", ylabel="Positive predictivity", **limits)
    if keys:
        legend_below(figure, keys, 3)
    return figure


def learning(entry: Entry) -> Figure:
    """Training and validation loss by epoch, with a line for each fold. A score that chose the epoch is beside it."""
    histories = {fold: fold.history() for fold in entry.runs[0].stored.folds()}
    scored = any("val_score" in history for history in histories.values())
    figure = figure_of("Loss by epoch", entry, PAGE if scored else COLUMN, 2.5)
    panels = figure.subplots(1, 2 if scored else 1, squeeze=False)[0]
    axes = panels[0]
    styles: dict[str, dict[str, Any]] = {"loss": line_look(0), "val_loss": line_look(1)}
    kept: dict[str, Any] = {"marker": "o", "color": INK, "markersize": 3.5, "linestyle": "", "zorder": 3}
    for fold, history in histories.items():
        for column, style in styles.items():
            axes.plot(
                history["epoch"],
                history[column],
                **style,
                linewidth=1,
                alpha=0.8,
                marker="." if len(history) == 1 else "",
            )
        best = history[history["epoch"] == fold.info()["model"].get("best_epoch")]
        axes.plot(best["epoch"], best["val_loss"], **kept)
        if "val_score" in history:
            panels[1].plot(history["epoch"], history["val_score"], **styles["val_loss"], linewidth=1, alpha=0.8)
            panels[1].plot(best["epoch"], best["val_score"], **kept)
    axes.set(ylabel="Loss", ylim=(0, None))
    if scored:
        panels[1].set(ylabel=f"Validation {SCORE_NAMES.get(entry.settings['training'].get('monitor'), 'score')}")
    for panel in panels:
        panel.set(xlabel="Epoch")
        panel.xaxis.set_major_locator(MaxNLocator(nbins=8, integer=True, min_n_ticks=1))
        panel.grid(axis="y")
    keys = {"training": styles["loss"], "validation": styles["val_loss"], "weights kept": kept}
    legend_below(figure, [(Line2D([], [], **style), name) for name, style in keys.items()], 3)
    return figure


def folds(entry: Entry) -> Figure:
    """How many test segments of each class each fold has."""
    classes, stored = entry.manifest["classes"], entry.runs[0].stored.folds()
    counts = np.array([[facts["class_counts"]["test"].get(c, 0) for c in classes] for facts in entry.fold_facts]).T
    height_in = min(0.7 + 0.22 * len(classes), _TALLEST_IN)
    figure = figure_of(
        "Test segments of each class in each fold", entry, 1.3 + 0.53 * len(stored), height_in, model=False
    )
    axes = figure.subplots()
    shares = ratio(counts, counts.max(axis=1, keepdims=True))
    cells = [[f"{n:,}" if n < 1e5 else f"{n / 1e3:,.0f}k" for n in line] for line in counts]
    _heat_map(axes, shares, cells if len(stored) <= 12 else [], classes, [fold.index for fold in stored])
    axes.set(xlabel="Fold (darkest: the most of that class)")
    return figure


def patients(entry: Entry) -> Figure:
    """Each patient's errors and F1 by class; for many patients, the distribution of their accuracy."""
    scores = entry.scored[0].per_patient.sort_values("errors", ascending=False, kind="stable")
    person = worded("patient", [entry])
    if len(scores) > _MOST_NAMED_PATIENTS:
        figure = figure_of(f"Scores of each {person}", entry, COLUMN, 2.3)
        axes = figure.subplots()
        axes.hist(scores["accuracy"], bins=20, range=(0, 1), color=COLOURS[0])
        axes.set(xlabel=f"Share of a {person}'s items that were right", ylabel=f"{person.title()}s")
        return figure
    figure = figure_of(f"Scores of each {person}", entry, PAGE, 3.7)
    errors, f1 = figure.subplots(2, 1, sharex=True, height_ratios=(1, 2))
    places = np.arange(len(scores))
    errors.bar(places, scores["errors"], color=GREY)
    errors.set(ylabel="Errors", ylim=(0, max(scores["errors"].max(), 1) * 1.05))
    errors.yaxis.set_major_locator(MaxNLocator(nbins=3, integer=True))
    errors.yaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
    errors.tick_params(axis="x", bottom=False)
    keys: list[tuple[Artist, str]] = []
    for index, name in enumerate(entry.manifest["classes"][:_MOST_CLASSES]):
        support = scores[f"support_{name}"]
        areas = 7 + 55 * np.sqrt(support / max(support.max(), 1))
        f1.scatter(places, scores[f"f1_{name}"], s=areas, **look(index), alpha=0.85, linewidths=0)
        keys.append((Line2D([], [], **look(index), linestyle=""), text(name, 12)))
    f1.set(ylabel="F1", ylim=(-0.06, 1.06), xlim=(-1, len(scores)))
    f1.set_xlabel(f"{person.title()} (a larger mark: more items of that class)")
    f1.set_xticks(places, [text(name, 12) for name in scores.index], rotation=90, size=min(7.5, 440 / len(scores)))
    f1.grid(axis="y")
    legend_below(figure, keys, 4)
    return figure


def importances(entry: Entry) -> Figure:
    """The features that the model leans on most."""
    weights = pd.DataFrame([facts["model"].get("importances") or {} for facts in entry.fold_facts]).fillna(0)
    top = weights[weights.mean().nlargest(20).index]
    figure = figure_of("The most important features", entry, PAGE, 0.7 + 0.17 * top.shape[1])
    axes = figure.subplots()
    places = np.arange(top.shape[1])
    axes.barh(places, top.mean(), color=COLOURS[0])
    axes.hlines(places, top.min(), top.max(), color=INK, linewidth=1)
    axes.set_yticks(places, [text(name, 34) for name in top.columns])
    axes.set(xlabel="Importance (mean and range over folds)", ylim=(top.shape[1] - 0.4, -0.6))
    axes.locator_params(axis="x", nbins=5)
    return figure


def figure_of(title: str, entry: Entry, width_in: float, height_in: float, model: bool = True) -> Figure:
    """The marks come first, because a subtitle that is too long loses its middle."""
    marks = [entry.status if mark == "partial" else mark for mark in entry.marks]
    if entry.manifest["data"]["synthetic"]:
        marks.append("synthetic data")
    subject = entry.title if model else f"{entry.transform}; {entry.block.title}"
    subtitle = "; ".join(filter(None, [*marks, subject, f"seed\N{NO-BREAK SPACE}{entry.seeds[0]}"]))
    return new_figure(title, subtitle, width_in, height_in)


def percent(share: float) -> str:
    return "<1%" if share < 0.005 else ">99%" if 0.995 <= share < 1 else f"{share:.0%}"


def _heat_map(
    axes: Axes,
    shares: np.ndarray,
    cells: Sequence[Sequence[str]],
    rows: Sequence[Any],
    columns: Sequence[Any],
) -> None:
    edges = [np.arange(size + 1) - 0.5 for size in shares.shape]
    shades = np.ma.masked_where(~(shares > 0), shares)
    lines = 1 if max(shares.shape) < 30 else 0
    axes.pcolormesh(edges[1], edges[0], shades, cmap=SHADES, vmin=-0.08, vmax=1.1, edgecolors="white", lw=lines)
    for row, line in enumerate(cells if len(rows) <= 72 else []):
        for column, cell in enumerate(line):
            colour = "white" if shares[row, column] > 0.62 else INK
            axes.text(column, row, cell, ha="center", va="center", size=7.5, color=colour, in_layout=False)
    across, down = -(-len(columns) // 24), -(-len(rows) // 72)
    names = [text(name, 14) for name in list(columns)[::across]]
    rotation = 90 if max(map(len, names)) > 6 else 0
    axes.set_xticks(range(0, len(columns), across), names, rotation=rotation)
    axes.set_yticks(range(0, len(rows), down), [text(name, 14) for name in list(rows)[::down]])
    axes.invert_yaxis()
    axes.tick_params(length=0, labelsize=8 if len(rows) <= 60 else 7)
    axes.spines[:].set_visible(False)
