"""The figure of one experiment's most confident mistakes."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ecgdl.labels.task import LABEL_SEPARATOR
from ecgdl.report.entries import Entry
from ecgdl.report.figures.detail import figure_of, percent
from ecgdl.report.figures.paper import LARGE_MV, LARGE_S, draw_leads, row_mv
from ecgdl.report.figures.style import GREY, PAGE, text

_MOST_STRIPS = 6
_MANY_LEADS, _MOST_WITH_MANY_LEADS = 4, 4
_LONG_S = 5
_HEADING_IN = 0.6
_PAGE_LETTERS = 96


def mistakes(entry: Entry) -> Figure:
    """The most confident wrong answers with all their leads, spread over the true classes and over records."""
    wrong = pd.concat([frame for fold in entry.runs[0].stored.folds() if len(frame := fold.mistakes())])
    wrong = wrong.sort_values("confidence", ascending=False, kind="stable").reset_index(drop=True)
    has_many_leads = len(_leads_of(wrong.iloc[0])[0]) >= _MANY_LEADS
    wrong = _spread(wrong, _MOST_WITH_MANY_LEADS if has_many_leads else _MOST_STRIPS)

    strips = [_leads_of(strip) for _, strip in wrong.iterrows()]
    is_long = (wrong["signal_mv"].map(len) / wrong["fs"]).max() > _LONG_S
    columns = 1 if len(wrong) == 1 or (is_long and not has_many_leads) else 2
    rows = -(-len(wrong) // columns)
    lead_in = 0.27 if has_many_leads else 0.75 / len(strips[0][0]) ** 0.5
    height_in = rows * (_HEADING_IN + lead_in * len(strips[0][0]))
    figure = figure_of("The most confident mistakes", entry, PAGE, height_in + 0.2)
    for place, (strip, (leads, signal_mv)) in enumerate(zip(wrong.itertuples(), strips, strict=True)):
        axes = figure.add_subplot(rows, columns, place + 1)
        draw_leads(axes, signal_mv, strip.fs, leads, row_mv(signal_mv))
        true, said = (str(names or "none").replace(LABEL_SEPARATOR, ", ") for names in (strip.label, strip.predicted))
        mistake = text(f"{true} taken for {said} ({percent(strip.confidence)})", _PAGE_LETTERS // columns, lines=2)
        where = f"record {text(strip.record, 20)} at {strip.start_s:,.1f} s"
        axes.set_title(f"{mistake}\n{where}", loc="left", size=8)
        axes.tick_params(labelsize=7)
    figure.supxlabel(f"Seconds. A square is {LARGE_S:g} s by {LARGE_MV:g} mV.", size=8, color=GREY)
    return figure


def _spread(wrong: pd.DataFrame, most: int) -> pd.DataFrame:
    """The first few, taking the true classes in turn, and other records before the same one again."""
    wrong = wrong.iloc[np.argsort(wrong.groupby(["label", "record"], observed=True).cumcount(), kind="stable")]
    turn = wrong.groupby("label", observed=True).cumcount()
    return wrong.iloc[np.argsort(turn.to_numpy(), kind="stable")[:most]].sort_values("label", kind="stable")


def _leads_of(strip: Any) -> tuple[list[str], np.ndarray]:
    """Their names, and (samples, leads) mV. Folds of release 0.3.0 and before kept the first lead alone."""
    if isinstance(strip.get("leads"), np.ndarray):
        return list(strip["leads"]), np.reshape(strip["leads_mv"], (-1, len(strip["leads"])))
    return [strip["lead"]], np.asarray(strip["signal_mv"])[:, None]
