"""Tables and text as LaTeX that a paper takes as it is. Whatever a name holds, it stays text."""

import math
import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import compress, takewhile

# So many rows leave room for the longest caption and notes on a page of LaTeX's article class.
_MOST_ROWS = 30
# A table of more characters a line spans both columns of a journal's page.
_COLUMN_CHARACTERS = 58
# One of more than these would shrink until it cannot be read, so its numbers are divided among several floats.
_PAGE_CHARACTERS = 170
_LONGEST_WORD = 30
# In a table of one row, only these are known to be the same in every row that there could be.
_SETTINGS = ("Dataset", "Task", "Evaluation", "Segmentation", "Seeds")
_EMPTY = {"", "\N{EN DASH}"}
_CONTROLS_AND_BREAKS = ("Cc", "Zl", "Zp")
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
class Column:
    """One column of a table: the text of each row, and whether it is set in bold."""

    heading: str
    texts: Sequence[str]
    bold: Sequence[bool]
    is_numeric: bool


def floats(
    name: str,
    title: str,
    columns: Sequence[Column],
    notes: Sequence[str],
    cautions: Mapping[str, Sequence[str]],
    short_names: Mapping[str, str],
) -> str:
    """Floats of at most a page each, shrunk if they are wider than the text. The cautions are comments above them."""
    columns, said_once = _without_repeats(columns)
    columns, notes = _with_short_names(columns, [*filter(None, notes), *said_once], short_names)
    environment = "table*" if _width(columns) > _COLUMN_CHARACTERS else "table"

    lines = [r"% Needs \usepackage{booktabs,graphicx}"]
    for heading, sentences in cautions.items():
        lines += [f"% Caution: {latex(heading)}", *(f"%   {latex(sentence)}" for sentence in sentences)]
    pages = [(panel, rows) for panel in _panels(columns) for rows in _equal_parts(len(panel[0].texts), _MOST_ROWS)]
    for page, (panel, rows) in enumerate(pages):
        caption = rf"\caption{{{latex(title)}.}}\label{{tab:{name}}}"
        if page:
            caption = rf"\addtocounter{{table}}{{-1}}\caption{{{latex(title)} (continued).}}"
        has_notes = notes and page == len(pages) - 1
        lines += [
            rf"\begin{{{environment}}}[tp]",
            r"\centering",
            caption,
            r"\smallskip\small\setlength{\tabcolsep}{4pt}",
            r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%",
            rf"\begin{{tabular}}{{{''.join('r' if column.is_numeric else 'l' for column in panel)}}}",
            r"\toprule",
            " & ".join(latex(column.heading) for column in panel) + r" \\",
            r"\midrule",
            *_body(panel, rows),
            r"\bottomrule",
            r"\end{tabular}}",
            *([r"\par\smallskip\raggedright\footnotesize", *map(_breakable, notes)] if has_notes else []),
            rf"\end{{{environment}}}",
        ]
    return "\n".join(lines) + "\n"


def document(tables: Iterable[str], figures: Mapping[str, str], cautions: Mapping[str, Sequence[str]]) -> str:
    """The cautions, and the tables and figures of these names, for a look at how they print. A figure has a caption."""
    lines = [
        r"\documentclass{article}",
        r"\usepackage[textwidth=7.2in,vmargin=2cm]{geometry}",
        r"\usepackage{booktabs,graphicx}",
        r"\begin{document}",
        r"\raggedright",
    ]
    for heading, sentences in cautions.items():
        lines += [rf"\par\medskip\textbf{{Caution: {latex(heading)}.}}", *map(_breakable, sentences)]
    lines += [rf"\clearpage\input{{{name}.tex}}" for name in tables]
    for name, caption in figures.items():
        path = f"../figures/{name}.pdf"
        picture = rf"\includegraphics{{{path}}}"
        # A run with --no-report draws no figures.
        figure = rf"\begin{{figure}}[p]\centering{picture}\caption{{{latex(caption)}}}\end{{figure}}"
        lines.append(rf"\IfFileExists{{{path}}}{{\clearpage{figure}}}{{}}")
    return "\n".join([*lines, r"\end{document}"]) + "\n"


def methods_text(paragraph: str, references: Sequence[str]) -> str:
    """The methods paragraph, and under it the references that its numbers point to."""
    numbered = [rf"\par\noindent {_breakable(f'[{number}] {text}')}" for number, text in enumerate(references, 1)]
    return "\n".join([r"{\sloppy", _breakable(paragraph), r"\par\medskip\footnotesize", *numbered, r"\par}"]) + "\n"


def latex(text: str) -> str:
    """Text for pdfLaTeX with no package. A character that it cannot set is shown by its code point."""
    printable = "".join(" " if unicodedata.category(c) in _CONTROLS_AND_BREAKS else c for c in text)
    text = re.sub(r"-(?=-)", "-\0", unicodedata.normalize("NFC", printable))
    escaped = "".join(map(_latex_character, text)).replace("\0", "{}")
    return re.sub(r"(?<![^\s(])-(?=\d)", "$-$", escaped)


def _without_repeats(columns: Sequence[Column]) -> tuple[list[Column], list[str]]:
    """The columns that differ from row to row and from each other, and a sentence for each of the rest."""
    kept: list[Column] = []
    sentences = []
    for column in columns:
        values, has_rows = set(column.texts), len(column.texts) > 1
        # In one row, two numbers may be equal by chance. "p" and "p (Holm)" are not.
        alike = [other for other in kept if has_rows or column.heading.startswith(f"{other.heading} ")]
        twin = next((other for other in alike if other.texts == column.texts), None)
        if "(95%)" in column.heading:  # what the table is for, even where models tie
            kept.append(column)
        elif values <= _EMPTY:
            continue
        elif len(values) == 1 and (has_rows or column.heading in _SETTINGS):
            where = "" if column.heading in _SETTINGS else " in every row"
            sentences.append(f"{column.heading}: {column.texts[0]}{where}.")
        elif twin:
            sentences.append(f"{column.heading} equals {twin.heading}.")
        else:
            kept.append(column)
    return (kept, sentences) if kept else (list(columns), [])


def _with_short_names(
    columns: Sequence[Column], notes: Sequence[str], short_names: Mapping[str, str]
) -> tuple[list[Column], list[str]]:
    """A last note spells out each name that was shortened."""
    used = set()

    def shortened(text: str) -> str:
        for name in sorted(short_names, key=len, reverse=True):
            if name in text:
                used.add(name)
                text = text.replace(name, short_names[name])
        return text

    columns = [replace(c, heading=shortened(c.heading), texts=list(map(shortened, c.texts))) for c in columns]
    notes = list(map(shortened, notes))
    return columns, notes + [f"{short} is {name}." for name, short in short_names.items() if name in used]


def _width(columns: Sequence[Column]) -> int:
    return sum(2 + max(map(len, [column.heading, *column.texts])) for column in columns)


def _leading_names(columns: Sequence[Column]) -> list[Column]:
    return list(takewhile(lambda column: not column.is_numeric, columns))


def _panels(columns: Sequence[Column]) -> list[list[Column]]:
    """The columns in groups that each fit a page, and that each begin with the rows' names."""
    names = _leading_names(columns)
    others = columns[len(names) :]
    room = max(_PAGE_CHARACTERS - _width(names), _COLUMN_CHARACTERS)
    most = max(len(others) * room // max(_width(others), 1), 1)
    first, *later = ([*names, *(others[index] for index in part)] for part in _equal_parts(len(others), most))
    return [first, *(_without_empty_rows(panel, len(names)) for panel in later)]


def _without_empty_rows(panel: Sequence[Column], names: int) -> list[Column]:
    """The rows that have a value after the first `names` columns."""
    kept = [not set(row) <= _EMPTY for row in zip(*(column.texts for column in panel[names:]), strict=True)]
    return [replace(c, texts=list(compress(c.texts, kept)), bold=list(compress(c.bold, kept))) for c in panel]


def _equal_parts(amount: int, most: int) -> list[range]:
    """The fewest ranges, of nearly one length and `most` at the longest, that cover `range(amount)`."""
    parts = max(math.ceil(amount / most), 1)
    return [range(amount * part // parts, amount * (part + 1) // parts) for part in range(parts)]


def _body(columns: Sequence[Column], rows: range) -> list[str]:
    """A name that heads several rows stands in the first alone, with a little space above it."""
    # The last name before the numbers is that of the row itself.
    headings = _leading_names(columns)[:-1]
    repeats = dict.fromkeys(rows, 0)
    for row in rows[1:]:
        for column in headings:
            if column.texts[row] != column.texts[row - 1]:
                break
            repeats[row] += 1
    lines = []
    for row in rows:
        if row > rows.start and not repeats[row] and (repeats[row - 1] or repeats.get(row + 1)):
            lines.append(r"\addlinespace")
        cells = [rf"\textbf{{{latex(c.texts[row])}}}" if c.bold[row] else latex(c.texts[row]) for c in columns]
        lines.append(" & ".join([""] * repeats[row] + cells[repeats[row] :]) + r" \\")
    return lines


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
