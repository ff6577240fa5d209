"""What all figures share: colours that colour-blind readers can tell apart, and text that stays text."""

import io
import textwrap
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import matplotlib.style
import seaborn as sns
from matplotlib.artist import Artist
from matplotlib.figure import Figure

from ecgdl.report.figures import CSS_PIXELS_PER_INCH, DPI
from ecgdl.report.formats import one_line

# The widths of one column and of a whole page in most journals, in inches.
COLUMN, PAGE = 3.5, 7.2
INK, GREY, FAINT = "#22262b", "#69707a", "#e3e6ea"
# Seaborn's colour-blind palette, without its grey and yellow, the most distinct first.
COLOURS = [sns.color_palette("colorblind")[index] for index in (0, 1, 2, 3, 4, 9, 5)]
SHADES = sns.color_palette("Blues", as_cmap=True)
_MARKERS = "os^vPXp<>h*"
_DASHES = ("-", "--", "-.", ":")
_STYLE = {
    **sns.axes_style("ticks"),
    **dict.fromkeys(["text.color", "axes.labelcolor", "xtick.labelcolor", "ytick.labelcolor"], INK),
    **dict.fromkeys(["axes.edgecolor", "xtick.color", "ytick.color"], GREY),
    "font.family": "DejaVu Sans",
    "font.size": 9,
    "axes.titlesize": 9,
    "legend.fontsize": 8.5,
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
    """A figure that a notebook shows by itself. A plain one needs pyplot or `%matplotlib inline` for that."""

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
    """A figure with its headings; `height_in` is the room below them. It belongs to no window."""
    subtitle = text(subtitle, int(width_in * 13), lines=4)
    band_in = 0.34 + 0.15 * (subtitle.count("\n") + 1)
    total_in = height_in + band_in
    figure = InlineFigure(figsize=(width_in, total_in), dpi=DPI)
    figure.set_layout_engine("constrained", rect=(0, 0, 1, height_in / total_in), w_pad=0.07, h_pad=0.05)
    figure.text(0.08 / width_in, 1 - 0.08 / total_in, title, va="top", size=10.5, weight="bold")
    figure.text(0.08 / width_in, 1 - 0.29 / total_in, subtitle, va="top", size=8.5, color=GREY)
    return figure


def look(index: int) -> dict[str, Any]:
    """The colour and marker of a series: neither has to carry its identity alone."""
    return {"color": COLOURS[index % len(COLOURS)], "marker": _MARKERS[index % len(_MARKERS)]}


def line_look(index: int) -> dict[str, Any]:
    return {"color": COLOURS[index % len(COLOURS)], "linestyle": _DASHES[index % len(_DASHES)]}


def legend_below(figure: Figure, keys: Sequence[tuple[Artist, str]], columns: int) -> None:
    """Add a legend, and make the figure taller by its height."""
    width_in, height_in = figure.get_size_inches()
    extra_in = 0.19 * -(-len(keys) // columns) + 0.1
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
    """The figure as PNG and PDF."""
    contents = {}
    with styled():
        # Laid out once, here: saving would do it again for each format, by drawing everything twice.
        if engine := figure.get_layout_engine():
            engine.execute(figure)
        figure.set_layout_engine(None)
        for suffix, metadata in {"png": {}, "pdf": {"CreationDate": None}}.items():
            buffer = io.BytesIO()
            figure.savefig(buffer, format=suffix, dpi=DPI, metadata=metadata)
            contents[suffix] = buffer.getvalue()
    return contents
