"""Numbers and phrases as a report words them, and a table as text, CSV, Markdown and LaTeX.

Whatever a name holds, it stays text in each.
"""

import hashlib
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Protocol

from rich.cells import cell_len

from ecgdl.errors import plural
from ecgdl.files.escaping import csv_text
from ecgdl.report import html
from ecgdl.report.latex import Column, floats

if TYPE_CHECKING:
    import pandas as pd

NOTHING = "\N{EN DASH}"


@dataclass(frozen=True)
class Cell:
    """A score in a table. The best of its kind is set in bold."""

    text: str
    best: bool = False


class Advice(str):
    """A note that is for the researcher. A paper's reader gets only its `fact`, which it begins with, if any."""

    fact: str

    def __new__(cls, advice: str, fact: str = "") -> "Advice":
        note = super().__new__(cls, f"{fact} {advice}".strip())
        note.fact = fact
        return note


@dataclass(frozen=True, eq=False)
class Table:
    """A table for people, and its numbers for programs.

    Attributes:
        name: The file's name, without a suffix.
        rows: Plain strings are names and are aligned left; cells are scores and are aligned right.
        frame: The same content as unrounded numbers, for CSV.
        notes: Sentences that go under the table.
        cautions: What a reader must know before quoting it: sentences under headings.
        short_names: What LaTeX calls each model whose name is too long for print.
    """

    name: str
    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str | Cell]]
    frame: "pd.DataFrame"
    notes: Sequence[str] = ()
    cautions: Mapping[str, Sequence[str]] = field(default_factory=dict)
    short_names: Mapping[str, str] = field(default_factory=dict)

    @property
    def numeric(self) -> list[bool]:
        return [any(isinstance(row[column], Cell) for row in self.rows) for column in range(len(self.header))]

    def files(self) -> dict[str, str]:
        """The content of each file, by name."""
        contents = {"csv": csv_text(self.frame), "md": self.markdown(), "tex": self.latex()}
        return {f"{self.name}.{suffix}": content for suffix, content in contents.items()}

    def text(self) -> str:
        """The header and rows in aligned columns, under the title."""
        lines = [[one_line(_text(cell)) for cell in row] for row in [self.header, *self.rows]]
        widths = [max(map(cell_len, column)) for column in zip(*lines, strict=True)]
        lines.insert(1, ["-" * width for width in widths])

        def padded(text: str, width: int, right: bool) -> str:
            space = " " * (width - cell_len(text))
            return space + text if right else text + space

        aligned = ("  ".join(map(padded, line, widths, self.numeric)).rstrip() for line in lines)
        return "\n".join([one_line(self.title), *aligned])

    def markdown(self) -> str:
        def line(row: Sequence[str | Cell]) -> str:
            texts = (f"**{markdown(_text(c))}**" if _best(c) else markdown(_text(c)) for c in row)
            return f"| {' | '.join(texts)} |"

        rule = "|" + "|".join("--:" if right else "---" for right in self.numeric) + "|"
        body = "\n".join([line(self.header), rule, *map(line, self.rows)])
        paragraphs = [f"**{markdown(self.title)}**", body, *map(markdown, self.notes)]
        for heading, sentences in self.cautions.items():
            paragraphs.append(f"*Caution: {markdown(heading)}*")
            paragraphs.append("\n".join(f"- {markdown(sentence)}" for sentence in sentences))
        return "\n\n".join(paragraphs) + "\n"

    def latex(self) -> str:
        """Floats of at most a page each, with nothing that a paper would have to take out."""
        columns = []
        for index, (heading, is_numeric) in enumerate(zip(self.header, self.numeric, strict=True)):
            cells = [row[index] for row in self.rows]
            columns.append(Column(heading, list(map(_text, cells)), list(map(_best, cells)), is_numeric))
        facts = [note.fact if isinstance(note, Advice) else note for note in self.notes]
        return floats(self.name, self.title, columns, facts, self.cautions, self.short_names)

    def _repr_html_(self) -> str:
        return html.render("table", table=self)


def one_line(text: str) -> str:
    """Replace line breaks and control characters, which a terminal would obey, with spaces."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f\u2028\u2029]", " ", text)


def markdown(text: str) -> str:
    escaped = re.sub(r"[\\`*_\[\]|$~]", r"\\\g<0>", one_line(text))
    return escaped.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")


def slug(*words: str) -> str:
    """A file name. Where it cannot spell the words, a hash keeps it apart from others."""
    text = "_".join(words)
    safe = re.sub(r"[^a-z0-9._-]+|\.{2,}", "-", text.lower())[:90].strip("-._")
    if safe == text and not any("_" in word for word in words[1:]):
        return safe
    return f"{safe}-{hashlib.sha256(repr(words).encode()).hexdigest()[:6]}".lstrip("-")


def _is_missing(value: object) -> bool:
    import pandas as pd  # `predict` uses this module, and must not wait for pandas

    return bool(pd.isna(value))


def number(value: float, digits: int = 3) -> str:
    return NOTHING if _is_missing(value) else f"{value:z.{digits}f}"


def interval(value: float, low: float, high: float, digits: int = 3) -> str:
    ends = "" if _is_missing(low) else f" ({number(low, digits)} to {number(high, digits)})"
    return number(value, digits) + ends


def spread(value: float, deviation: float) -> str:
    return number(value) if _is_missing(deviation) else f"{number(value)} ± {number(deviation)}"


def p_text(p_value: float) -> str:
    return "< 0.001" if p_value < 0.001 else number(p_value)


def p_phrase(p_value: float) -> str:
    """Such as "p = 0.012" and "p < 0.001"."""
    return f"p {p_text(p_value)}" if p_value < 0.001 else f"p = {p_text(p_value)}"


def count(amount: float, noun: str) -> str:
    """Such as "1 fold" and "2,000 beats"."""
    return f"{amount:,.0f} {plural(noun, amount)}"


def mean_count(mean: float) -> str:
    """Such as "3.4", "12" and "1,740": a decimal matters only for a few."""
    return f"{mean:,.0f}" if mean >= 10 else f"{round(mean, 1):g}"


def listed(items: Sequence[str], separator: str = ", ") -> str:
    """Such as "a, b and c", without repeats."""
    *most, last = list(dict.fromkeys(items)) or [""]
    before_last = " and " if separator == ", " else f"{separator}and "
    return separator.join(most) + before_last + last if most else last


def _text(cell: str | Cell) -> str:
    return cell.text if isinstance(cell, Cell) else cell


def _best(cell: str | Cell) -> bool:
    return isinstance(cell, Cell) and cell.best


def clock(seconds: float) -> str:
    """A time as hours:minutes:seconds."""
    whole = round(seconds)
    return f"{whole // 3600}:{whole // 60 % 60:02d}:{whole % 60:02d}"


class _Scored(Protocol):
    @property
    def patients_known(self) -> bool: ...


def worded(text: str, entries: Sequence[_Scored]) -> str:
    """A phrase of the report, with "record" for "patient" if none of these entries knows its patients.

    Pass it before a user's own words are put in, since a class or a model may be called "patient" too.
    """
    if any(entry.patients_known for entry in entries):
        return text
    return text.replace("patient", "record").replace("Patient", "Record")
