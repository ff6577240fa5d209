"""Figures of differences: between models, in their ROC curves, between groups of patients, and across benchmarks."""

from collections.abc import Mapping, Sequence
from dataclasses import astuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ecgdl.evaluation.metrics import CURVE_STEPS, Ranking, mean_defined, ratio
from ecgdl.reference.row import StoredRow
from ecgdl.report.comparisons import Comparison, Contest, asked, contests
from ecgdl.report.entries import Entry, grouped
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
    marks_of,
    new_figure,
    text,
)
from ecgdl.report.formats import interval, number, p_phrase, worded
from ecgdl.report.scores import Scores
from ecgdl.report.subgroups import Subgroup, subgroups_by_entry

_MOST_PAIRS = 15
_MOST_MODELS = 6
_MOST_PANELS = 6
_MOST_ROWS = 36
_MOST_ACROSS = 4
_MINUS, _FEWER = "\N{MINUS SIGN}", "\N{DAGGER}"


def differences(entries: Sequence[Entry]) -> Figure:
    """Each paired difference with its interval, seen from this run's models."""
    tested = [contest for contest in asked(contests(entries)) if contest.comparisons]
    most_pairs = _MOST_PAIRS // len(tested)
    rows: list[tuple[str, Comparison | None]] = []
    for contest in tested:
        if len(tested) > 1:
            rows.append((text(contest.subject.arena), None))
        rows += [(f"{text(t.first, 28)} {_MINUS} {text(t.second, 28)}", t) for t in _pairs(contest, most_pairs)]
    rows = rows[:_MOST_ROWS]
    title = f"Paired differences in {entries[0].metric_name}"
    subtitle = "; ".join([block_subtitle(entries), *marks_of(entries)])
    figure = new_figure(title, subtitle, PAGE, 0.6 + 0.21 * len(rows))
    axes = forest_axes(figure, [name for name, _ in rows], [row for row, (_, test) in enumerate(rows) if not test])
    ends = [0.0]
    for row, test in ((row, test) for row, (_, test) in enumerate(rows) if test):
        axes.plot([test.ci_low, test.ci_high], [row, row], color=COLOURS[0], linewidth=1.6)
        axes.plot(test.difference, row, **look(0), markerfacecolor=COLOURS[0] if test.distinguishable else "white")
        verdict = test.verdict if test.suspect else p_phrase(test.p_holm)
        words = f"{interval(test.difference, test.ci_low, test.ci_high)}, {verdict}"
        axes.text(1.02, row, words, transform=axes.get_yaxis_transform(), va="center", size=7.5)
        ends += [test.difference, test.ci_low, test.ci_high]
    axes.axvline(0, color=INK, linewidth=0.8)
    axes.set(xlim=fitted(ends, least=-1), xlabel=f"Difference in {entries[0].metric_name} (95%)")
    axes.locator_params(axis="x", nbins=5)
    as_fitted = any(test.as_fitted for _, test in rows if test)
    verdicts = {f"distinguishable{' as fitted' if as_fitted else ''}": COLOURS[0], "not distinguishable": "white"}
    legend_below(figure, [(Line2D([], [], **look(0), markerfacecolor=c), name) for name, c in verdicts.items()], 2)
    return figure


def _pairs(contest: Contest, most: int) -> list[Comparison]:
    """All pairs of models, or the subject's alone if those are too many. A baseline would dwarf the differences."""
    models = [entry for entry in contest.entries if not entry.baseline]
    shown = models if len(models) > 1 else contest.entries
    ordered = sorted(shown, key=lambda entry: (entry is not contest.subject, bool(entry.row)))
    by_model = [contest.between([first], ordered[place + 1 :]) for place, first in enumerate(ordered)]
    pairs = [test for tests in by_model for test in tests]
    return pairs if len(pairs) <= most else by_model[0] or pairs


def roc(entries: Sequence[Entry]) -> Figure:
    """The ROC curves of the best models together: the mean over classes, and a panel for each of the commonest."""
    shown = _best(entries)
    classes, support = shown[0].manifest["classes"], shown[0].tallies[0].support.sum(axis=0)
    curves = {entry: mean_defined(np.array([_curves(run) for run in entry.scored]), axis=0) for entry in shown}
    defined = [index for index in np.argsort(-support, kind="stable") if not np.isnan(curves[shown[0]][index, 0])]
    if len(classes) == 2 and not shown[0].manifest["multi_label"]:  # one curve mirrors the other
        panels = {text(classes[index], 24): [index] for index in defined[-1:]}
    else:
        panels = {f"Mean of {len(defined)} classes": defined} if len(defined) > 1 else {}
        panels |= {text(classes[index], 24): [index] for index in defined[: _MOST_PANELS - len(panels)]}

    across = 2 if len(panels) == 4 else min(max(len(panels), 1), 3)
    down = max(-(-len(panels) // across), 1)
    width_in = COLUMN if across == 1 else PAGE
    figure = new_figure("ROC curves", block_subtitle(entries), width_in, down * min(width_in / across, 2.9))
    for place, (title, indices) in enumerate(panels.items()):
        axes = figure.add_subplot(down, across, place + 1)
        lines, areas = [], []
        for index, entry in enumerate(shown):
            sensitivity = mean_defined(curves[entry][indices], axis=0)
            lines += axes.plot(np.append(0, CURVE_STEPS), np.append(0, sensitivity), **line_look(index), linewidth=1.1)
            areas.append(number(entry.per_class["auc"].iloc[indices].mean()))
        axes.plot([0, 1], [0, 1], color=FAINT, zorder=0)
        axes.legend(lines, areas, title="AUC", loc="lower right", fontsize=7, title_fontsize=7, labelspacing=0.2)
        axes.set(title=title, xlim=(-0.02, 1.02), ylim=(-0.02, 1.02), aspect="equal")
        axes.set_xlabel(f"1 {_MINUS} specificity" if place >= len(panels) - across else "")
        axes.set_ylabel("Sensitivity" if place % across == 0 else "")
    keys = [(Line2D([], [], **line_look(index)), name) for index, name in enumerate(_names(shown))]
    legend_below(figure, keys)
    return figure


def _curves(run: Scores) -> np.ndarray:
    """(classes, steps) the sensitivity at each of `CURVE_STEPS`. A stored row's come from its ranks."""
    if not isinstance(run.stored, StoredRow):
        return run._pooled["test"].curves[:, 0]  # type: ignore[index]
    ranks = run.stored.ranks
    assert ranks is not None
    sums, pairs = np.zeros((len(run.classes), len(CURVE_STEPS))), np.zeros((len(run.classes), 1))
    for in_fold in (ranks.fold == fold for fold in np.unique(ranks.fold)):
        for index, (true, rank) in enumerate(zip(ranks.targets[in_fold].T, ranks.ranks[in_fold].T, strict=True)):
            if weight := true.sum() * (~true).sum():
                level = np.unique(rank.max() - rank, return_inverse=True)[1]
                sums[index] += weight * Ranking(np.bincount(level, true), np.bincount(level, ~true)).curves()[0]
                pairs[index] += weight
    return ratio(sums, pairs)


def subgroups(entries: Sequence[Entry]) -> Figure:
    """The score of the best models in each group, with its interval."""
    by_entry = subgroups_by_entry(entries)
    shown = _best(list(by_entry))
    lines = [(index, group) for index, entry in enumerate(shown) for group in by_entry[entry] if group.classes]
    rows: list[tuple[str, list[tuple[int, Subgroup]]]] = []
    for grouping, of_grouping in grouped(lines, lambda line: line[1].grouping).items():
        rows.append((f"{text(grouping[:1].upper() + grouping[1:], 14)} ({worded('patients', shown)})", []))
        for name, of_group in grouped(of_grouping, lambda line: line[1].group).items():
            group = of_group[0][1]
            rows.append((f"{text(name, 18)} ({group.patients:,}){_FEWER if group.lacking else ''}", of_group))
    rows = rows[:_MOST_ROWS]
    height_in = min(0.6 + len(rows) * max(0.19, 0.07 * len(shown)), 7.5)
    figure = new_figure(f"{entries[0].metric_title} by subgroup", block_subtitle(entries), COLUMN, height_in)
    axes = forest_axes(figure, [name for name, _ in rows], [row for row, (_, own) in enumerate(rows) if not own])
    for row, (_, of_group) in enumerate(rows):
        for index, group in of_group:
            place, style = row + 0.8 * ((index + 0.5) / len(shown) - 0.5), look(index)
            axes.plot([group.score.low, group.score.high], [place] * 2, color=style["color"], linewidth=1.1)
            axes.plot(group.score.value, place, **style, markersize=3.8)
            if group.differs:
                axes.annotate("*", (group.score.high, place), (2, -2), textcoords="offset points", va="center")
    ends = [end for _, group in lines for end in astuple(group.score)]
    axes.set(xlim=fitted(ends), xlabel=f"{entries[0].metric_title} (95%)")
    axes.locator_params(axis="x", nbins=5)
    keys: list[tuple[Artist, str]] = [(Line2D([], [], **look(i)), name) for i, name in enumerate(_names(shown))]
    meanings = ["* differs from the largest group"] if any(group.differs for _, group in lines) else []
    meanings += [f"{_FEWER} fewer classes than the others"] if any(group.lacking for _, group in lines) else []
    legend_below(figure, keys + [(Line2D([], [], linestyle=""), meaning) for meaning in meanings])
    return figure


def benchmarks(columns: Mapping[str, Sequence[Entry]], models: Sequence[str]) -> Figure:
    """A panel for each benchmark, with an axis of its own, and a row for each model that is no baseline."""
    entries = [entry for column in columns.values() for entry in column]
    shown = [entry for entry in entries if not entry.baseline] or entries
    names = [model for model in models if any(entry.label == model for entry in shown)]
    down = -(-len(columns) // _MOST_ACROSS)
    across = -(-len(columns) // down)
    words = ["with 95% intervals", *marks_of(shown)]
    words += [f"{entry.block.dataset}: a person on both sides" for entry in shown if entry.shared_person]
    words += ["synthetic data" for entry in entries if entry.manifest["data"]["synthetic"]]
    subtitle = "; ".join(dict.fromkeys(words))
    figure = new_figure("Models by benchmarks", subtitle, PAGE if across > 1 else COLUMN, down * (1 + 0.2 * len(names)))
    for place, (heading, column) in enumerate(columns.items()):
        labels = [text(name, 38) if place % across == 0 else "" for name in names]
        axes = forest_axes(figure, labels, place=(down, across, place + 1))
        drawn = [entry for entry in column if entry in shown]
        for entry in drawn:
            row, score, colour = names.index(entry.label), entry.pooled, GREY if entry.row else COLOURS[0]
            axes.plot([score.low, score.high], [row, row], color=colour, linewidth=1.6)
            axes.plot(score.value, row, "o", color=colour, markerfacecolor=colour if entry.sound else "white")
        axes.set(title=text(heading, 80 // max(across, 2), lines=3), xlabel=column[0].metric_title)
        axes.set(xlim=fitted(end for entry in drawn for end in astuple(entry.pooled)))
        axes.locator_params(axis="x", nbins=3)
    return figure


def _best(entries: Sequence[Entry]) -> list[Entry]:
    """As many as one panel can show, this run's before stored ones. They keep their order, and so their colours."""
    best = sorted(entries, key=lambda entry: (bool(entry.row), entry.rank_key))[:_MOST_MODELS]
    return [entry for entry in entries if entry in best]


def _names(entries: Sequence[Entry]) -> list[str]:
    several = len({entry.transform for entry in entries}) > 1
    names = [text(f"{entry.label} on {entry.transform}" if several else entry.label, 36) for entry in entries]
    return [", ".join([name, *entry.marks]) for name, entry in zip(names, entries, strict=True)]
