"""Numbers and phrases as a report words them, and a table as text, CSV, Markdown and LaTeX.

Whatever a name holds, it stays text in each.
"""

import hashlib
import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Protocol

from rich.cells import cell_len

from ecgdl.errors import plural
from ecgdl.files.escaping import csv_text
from ecgdl.report import html

if TYPE_CHECKING:
    import pandas as pd

NOTHING = "\N{EN DASH}"
# So many rows leave room for the longest caption on a page of LaTeX's article class.
_LATEX_ROWS = 26
_LONGEST_WORD = 30
_LATEX = {
    **{character: "\\" + character for character in "&%$#_{}"},
    **{character: "{" + character + "}" for character in "[]*"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
    "`": r"\textasciigrave{}",
    "±": r"$\pm$",
    "\N{MICRO SIGN}": r"$\mu$",
    "\N{EN DASH}": "--",
    "\N{EM DASH}": "---",
    "\N{RIGHT SINGLE QUOTATION MARK}": "'",
    "→": r"$\rightarrow$",
    "≥": r"$\geq$",
    "≤": r"$\leq$",
    **{letter: f"\\{name}{{}}" for letter, name in zip("ßøØæÆłŁ", ["ss", "o", "O", "ae", "AE", "l", "L"], strict=True)},
}
_ACCENTS = dict(zip("\u0300\u0301\u0302\u0303\u0308\u030a\u030b\u030c\u0327", "`'^~\"rHvc", strict=True))


@dataclass(frozen=True)
class Cell:
    """A score in a table. The best of its kind is set in bold."""

    text: str
    best: bool = False


@dataclass(frozen=True, eq=False)
class Table:
    """A table for people, and its numbers for programs.

    Attributes:
        name: The file's name, without a suffix.
        rows: Plain strings are names and are aligned left; cells are scores and are aligned right.
        frame: The same content as unrounded numbers, for CSV.
        notes: Sentences that go under the table.
        advice: Sentences for the researcher and not for the paper's reader, which LaTeX leaves out.
        cautions: What a reader must know before quoting it: sentences under headings.
    """

    name: str
    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str | Cell]]
    frame: "pd.DataFrame"
    notes: Sequence[str] = ()
    cautions: Mapping[str, Sequence[str]] = field(default_factory=dict)
    advice: Sequence[str] = ()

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
        paragraphs = [f"**{markdown(self.title)}**", body, *map(markdown, [*self.notes, *self.advice])]
        for heading, sentences in self.cautions.items():
            paragraphs.append(f"*Caution: {markdown(heading)}*")
            paragraphs.append("\n".join(f"- {markdown(sentence)}" for sentence in sentences))
        return "\n\n".join(paragraphs) + "\n"

    def latex(self) -> str:
        """Floats of at most a page each, shrunk if they are wider than the text, and then the cautions."""

        def line(row: Sequence[str | Cell]) -> str:
            texts = (rf"\textbf{{{latex(_text(c))}}}" if _best(c) else latex(_text(c)) for c in row)
            return " & ".join(texts) + r" \\"

        lines = [r"% Needs \usepackage{booktabs,graphicx}"]
        for start in range(0, max(len(self.rows), 1), _LATEX_ROWS):
            caption = f"{self.title} (continued)." if start else f"{self.title}."
            notes = [] if start else [latex(note) for note in self.notes]
            lines += [
                r"\begin{table}[htbp]",
                r"\centering",
                rf"\caption{{{latex(caption)}}}" + ("" if start else rf"\label{{tab:{self.name}}}"),
                r"\smallskip",
                r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%",
                rf"\begin{{tabular}}{{{''.join('r' if right else 'l' for right in self.numeric)}}}",
                r"\toprule",
                line(self.header),
                r"\midrule",
                *map(line, self.rows[start : start + _LATEX_ROWS]),
                r"\bottomrule",
                r"\end{tabular}}",
                *([r"\par\smallskip\raggedright\footnotesize", *notes] if notes else []),
                r"\end{table}",
            ]
        return "\n".join([*lines, *self._latex_cautions()]) + "\n"

    def _repr_html_(self) -> str:
        return html.render("table", table=self)

    def _latex_cautions(self) -> list[str]:
        """Ordinary text, which can run on to the next page as a caption cannot."""
        if not self.cautions:
            return []
        lines = [r"\begin{flushleft}\footnotesize", rf"\textsc{{Cautions}} for {_breakable(self.title)}"]
        for heading, sentences in self.cautions.items():
            lines.append(rf"\par\smallskip\textit{{{latex(heading)}.}}")
            lines += [_breakable(sentence) for sentence in sentences]
        return [*lines, r"\end{flushleft}"]


def latex_document(tables: Sequence[Table]) -> str:
    """A document that shows every table, for a look before they go into a paper."""
    head = [
        r"\documentclass{article}",
        r"\usepackage[margin=2cm]{geometry}",
        r"\usepackage{booktabs,graphicx}",
    ]
    inputs = [rf"\input{{{table.name}.tex}}\clearpage" for table in tables]
    return "\n".join([*head, r"\begin{document}", *inputs, r"\end{document}"]) + "\n"


def one_line(text: str) -> str:
    """Replace line breaks and control characters, which a terminal would obey, with spaces."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f\u2028\u2029]", " ", text)


def markdown(text: str) -> str:
    escaped = re.sub(r"[\\`*_\[\]|$~]", r"\\\g<0>", one_line(text))
    return escaped.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")


def latex(text: str) -> str:
    """Text for pdfLaTeX with no package. A character that it cannot set is shown by its code point."""
    text = re.sub(r"-(?=-)", "-\0", unicodedata.normalize("NFC", one_line(text)))
    escaped = "".join(map(_latex_character, text)).replace("\0", "{}")
    return re.sub(r"(?<![^\s(])-(?=\d)", "$-$", escaped)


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


def interval(value: float, low: float, high: float) -> str:
    return number(value) if _is_missing(low) else f"{number(value)} ({number(low)} to {number(high)})"


def spread(value: float, deviation: float) -> str:
    return number(value) if _is_missing(deviation) else f"{number(value)} ± {number(deviation)}"


def p_text(p_value: float) -> str:
    return "< 0.001" if p_value < 0.001 else number(p_value)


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


def _breakable(text: str) -> str:
    """LaTeX in which even a very long name can break at the end of a line."""
    words = []
    for word in text.split(" "):
        pieces = [word[start : start + _LONGEST_WORD] for start in range(0, len(word), _LONGEST_WORD)]
        words.append(r"\allowbreak{}".join(map(latex, pieces)))
    return " ".join(words)


def _latex_character(character: str) -> str:
    if character in _LATEX or character.isascii():
        return _LATEX.get(character, character)
    base, *marks = list(unicodedata.normalize("NFD", character))
    if base.isascii() and base.isalpha() and len(marks) == 1 and marks[0] in _ACCENTS:
        return f"\\{_ACCENTS[marks[0]]}{{{base}}}"
    greek = re.fullmatch(r"GREEK SMALL LETTER (?!OMICRON)(\w+)", unicodedata.name(character, ""))
    if greek and "\N{GREEK SMALL LETTER ALPHA}" <= character <= "\N{GREEK SMALL LETTER OMEGA}":
        return f"$\\{greek[1].lower().replace('lamda', 'lambda')}$"
    return f"{{[}}U+{ord(character):04X}{{]}}"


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
