"""What all figures share: colours that colour-blind readers can tell apart, and text that stays text."""

import io
import math
import textwrap
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import matplotlib.style
import seaborn as sns
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.transforms import Bbox

from ecgdl.report.entries import Entry
from ecgdl.report.figures import CSS_PIXELS_PER_INCH, DPI
from ecgdl.report.formats import one_line
from ecgdl.report.stored import stored_caption

# The widths of one column and of a whole page in most journals, in inches.
COLUMN, PAGE = 3.5, 7.2
INK, GREY, FAINT = "#22262b", "#69707a", "#e3e6ea"
# Seaborn's colour-blind palette, without its grey and yellow, the most distinct first.
COLOURS = [sns.color_palette("colorblind")[index] for index in (0, 1, 2, 3, 4, 9, 5)]
SHADES = sns.color_palette("Blues", as_cmap=True)
_MARKERS = "os^vPXp<>h*"
_DASHES = ("-", "--", "-.", ":")
# A heading with any of these says why a score may mislead, and so stays in print.
_CAUTIONS = ("synthetic", "optimistic", "suspect", "partial", "trained elsewhere", "both sides", "only the chosen")
_STYLE = {
    **sns.axes_style("ticks"),
    **dict.fromkeys(["text.color", "axes.labelcolor", "xtick.labelcolor", "ytick.labelcolor"], INK),
    **dict.fromkeys(["axes.edgecolor", "xtick.color", "ytick.color"], GREY),
    "font.family": "DejaVu Sans",
    "font.size": 8,
    "axes.titlesize": 8.5,
    "legend.fontsize": 8,
    "legend.frameon": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "grid.color": FAINT,
    # Many journals refuse the default, Type 3.
    "pdf.fonttype": 42,
}


@contextmanager
def styled() -> Iterator[None]:
    """Draw in our style, whatever the user's Matplotlib settings, and leave those as they were."""
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", message=r"Glyph \d+|Matplotlib currently does not support")
        yield


class InlineFigure(Figure):
    """A figure that a notebook shows by itself. A plain one needs pyplot or `%matplotlib inline` for that.

    Attributes:
        spare_in: The height of its headings, if a paper's caption can take their place.
    """

    spare_in = 0.0

    def _repr_png_(self) -> tuple[bytes, dict[str, int]]:
        buffer = io.BytesIO()
        with styled():
            self.savefig(buffer, format="png", dpi=DPI)
        return buffer.getvalue(), {"width": round(self.get_figwidth() * CSS_PIXELS_PER_INCH)}


def text(name: object, width: int = 40, lines: int = 1) -> str:
    """A user's text, wrapped, cut in the middle if it is still too long, and never read as mathematics."""
    whole = one_line(str(name))
    wrapped = textwrap.wrap(whole, width, break_on_hyphens=False)
    if len(wrapped) > lines:
        # The end is kept: that is where variants of one name differ.
        wrapped = wrapped[: lines - 1]
        head = "" if wrapped else whole[: width // 2]
        wrapped.append(f"{head}…{whole[len(head) + 1 - width :]}")
    return "\n".join(wrapped).replace("$", r"\$")


def new_figure(title: str, subtitle: str, width_in: float, height_in: float) -> Figure:
    """A figure with its headings, which belongs to no window.

    Args:
        width_in: The least that it needs. It gets `COLUMN` or `PAGE`.
        height_in: The room below the headings.
    """
    width_in = COLUMN if width_in <= COLUMN else PAGE
    has_caution = any(words in subtitle for words in _CAUTIONS)
    subtitle = text(subtitle, int(width_in * 15), lines=4 if width_in == PAGE else 6)
    band_in = 0.3 + 0.13 * (subtitle.count("\n") + 1)
    total_in = height_in + band_in
    figure = InlineFigure(figsize=(width_in, total_in), dpi=DPI)
    figure.spare_in = 0.0 if has_caution else band_in
    figure.set_layout_engine("constrained", rect=(0, 0, 1, height_in / total_in), w_pad=0.07, h_pad=0.05)
    figure.text(0.08 / width_in, 1 - 0.08 / total_in, title, va="top", size=9, weight="bold")
    figure.text(0.08 / width_in, 1 - 0.26 / total_in, subtitle, va="top", size=7.5, color=GREY)
    return figure


def block_subtitle(entries: Sequence[Entry]) -> str:
    """What a figure of one block's entries is about."""
    synthetic = any(entry.manifest["data"]["synthetic"] for entry in entries)
    shared = "a person on both sides" if any(entry.shared_person for entry in entries) else ""
    parts = [entries[0].block.title, shared, "synthetic data" if synthetic else "", stored_caption(entries)]
    return "; ".join(filter(None, parts))


def marks_of(entries: Iterable[Entry]) -> list[str]:
    """Such as "cnn: suspect", for a figure that has no other place for the marks."""
    return list(dict.fromkeys(f"{entry.label}: {', '.join(entry.marks)}" for entry in entries if entry.marks))


def fitted(scores: Iterable[float], least: float = 0) -> tuple[float, float]:
    """The ends of an axis that shows these scores, which lie between `least` and 1, and little else."""
    defined = [score for score in scores if not math.isnan(score)] or [least, 1]
    room = max(0.06 * (max(defined) - min(defined)), 0.002)
    return max(min(defined) - room, least - room / 3), min(max(defined) + room, 1 + room / 3)


def forest_axes(
    figure: Figure, names: Sequence[str], headings: Iterable[int] = (), place: tuple[int, int, int] = (1, 1, 1)
) -> Axes:
    """Axes with a named row for each interval, from the top down. The rows `headings` are set in bold."""
    axes = figure.add_subplot(*place)
    axes.set_yticks(range(len(names)), names)
    for row in headings:
        axes.get_yticklabels()[row].set_fontweight("bold")
    axes.set_ylim(len(names) - 0.3, -0.6)
    axes.tick_params(axis="y", length=0)
    axes.spines["left"].set_visible(False)
    axes.grid(axis="x")
    return axes


def look(index: int) -> dict[str, Any]:
    """The colour and marker of a series: neither has to carry its identity alone."""
    return {"color": COLOURS[index % len(COLOURS)], "marker": _MARKERS[index % len(_MARKERS)]}


def line_look(index: int) -> dict[str, Any]:
    return {"color": COLOURS[index % len(COLOURS)], "linestyle": _DASHES[index % len(_DASHES)]}


def legend_below(figure: Figure, keys: Sequence[tuple[Artist, str]], columns: int = 4) -> None:
    """Add a legend of at most so many columns, and make the figure taller by its height."""
    width_in, height_in = figure.get_size_inches()
    widest_in = 0.45 + 0.066 * max(len(label) for _, label in keys)
    columns = max(min(columns, len(keys), int(width_in / widest_in)), 1)
    extra_in = 0.17 * -(-len(keys) // columns) + 0.1
    engine: Any = figure.get_layout_engine()
    engine.set(rect=(0, 0, 1, (engine.get()["rect"][3] * height_in + extra_in) / (height_in + extra_in)))
    for heading in figure.texts:
        heading.set_y(1 - (1 - heading.get_position()[1]) * height_in / (height_in + extra_in))
    figure.set_size_inches(width_in, height_in + extra_in)
    # The space keeps a name that starts with an underscore, which older Matplotlib would hide.
    labels = [f" {label}" for _, label in keys]
    handles = [handle for handle, _ in keys]
    figure.legend(handles, labels, loc="outside lower center", ncols=columns, handletextpad=0.3, columnspacing=1.2)


def files_of(figure: Figure) -> dict[str, bytes]:
    """The figure as PNG, and as a PDF for a paper: without its headings, unless they hold a caution."""
    png, pdf = io.BytesIO(), io.BytesIO()
    with styled():
        # Laid out once, here: saving would do it again for each format, by drawing everything twice.
        if engine := figure.get_layout_engine():
            engine.execute(figure)
        figure.set_layout_engine(None)
        figure.savefig(png, format="png", dpi=DPI)
        spare_in = getattr(figure, "spare_in", 0)
        for heading in figure.texts[:2] if spare_in else ():
            heading.set_visible(False)
        printed = Bbox.from_bounds(0, 0, figure.get_figwidth(), figure.get_figheight() - spare_in)
        figure.savefig(pdf, format="pdf", dpi=DPI, metadata={"CreationDate": None}, bbox_inches=printed)
    return {"png": png.getvalue(), "pdf": pdf.getvalue()}
