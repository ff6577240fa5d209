"""Leads on ECG paper, at one scale for time and one for voltage."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.ticker import MaxNLocator

from ecgdl.report.figures.style import INK, text

LARGE_S, LARGE_MV = 0.2, 0.5  # the sides of a large square
_SMALL_IN_LARGE = 5
_LARGE_LINES, _SMALL_LINES = "#eebcbc", "#fae7e7"
_LEAST_SQUARES, _MOST_SQUARES = 3, 12  # in the height of a lead's row


def row_mv(signal_mv: np.ndarray) -> float:
    """The height of a row that suits (samples, leads), in whole squares. The very tallest may reach its neighbour."""
    heights = np.ptp(signal_mv, axis=0)
    wanted = heights.max() + LARGE_MV if len(heights) < 3 else np.quantile(heights, 0.9)
    return LARGE_MV * float(np.clip(math.ceil(wanted / LARGE_MV), _LEAST_SQUARES, _MOST_SQUARES))


def draw_leads(
    axes: Axes,
    signal_mv: np.ndarray,
    fs: float,
    leads: Sequence[str],
    height_mv: float,
    start_s: float = 0,
    small_squares: bool = False,
) -> None:
    """Draw (samples, leads) one lead under another, each in a row of `height_mv`. The rows go down from 0."""
    end_s, bottom_mv = start_s + len(signal_mv) / fs, -height_mv * len(leads)
    grids = [(_SMALL_IN_LARGE, _SMALL_LINES, 0.4)] if small_squares else []
    for parts, colour, width in [*grids, (1, _LARGE_LINES, 0.5 if small_squares else 0.3)]:
        step_s, step_mv = LARGE_S / parts, LARGE_MV / parts
        upright = [[(at, bottom_mv), (at, 0)] for at in np.arange(start_s, end_s + step_s / 2, step_s)]
        level = [[(start_s, at), (end_s, at)] for at in np.arange(0, bottom_mv - step_mv / 2, -step_mv)]
        axes.add_collection(LineCollection([*upright, *level], colors=colour, linewidths=width, zorder=0))

    middles = -height_mv * (np.arange(len(leads)) + 0.5)
    centres = (signal_mv.min(axis=0) + signal_mv.max(axis=0) + 2 * np.median(signal_mv, axis=0)) / 4
    time_s = start_s + np.arange(len(signal_mv)) / fs
    axes.plot(time_s, signal_mv - centres + middles, color=INK, linewidth=0.7 if small_squares else 0.5, clip_on=False)
    axes.set_yticks(middles, [text(lead, 7) for lead in leads])
    axes.set(xlim=(start_s, end_s), ylim=(bottom_mv, 0))
    axes.xaxis.set_major_locator(MaxNLocator(nbins=10, steps=[1, 2, 10]))
    axes.tick_params(length=0)
    axes.spines[:].set_visible(False)
