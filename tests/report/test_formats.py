import csv
import io
import re

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from markdown_it import MarkdownIt

from ecgdl.report.formats import csv_text, markdown, one_line, slug
from ecgdl.report.latex import latex


def test_a_spreadsheet_finds_no_formula_but_negative_numbers_stay_numbers():
    frame = pd.DataFrame({"=a": ["=1+1", " @x", "-2", "+3", "a=b", ""], "value": [-0.5] * 6})
    header, *rows = csv.reader(io.StringIO(csv_text(frame)))
    assert header == ["'=a", "value"]
    assert [row[0] for row in rows] == ["'=1+1", "' @x", "'-2", "'+3", "a=b", ""]
    assert rows[0][1] == "-0.5"


@given(st.text(alphabet="ab1 \n<>&|*_`[]()!\\$~#;"))
def test_markdown_cells_render_as_the_text(text):
    tokens = MarkdownIt("commonmark").enable("table").parse(f"| x{markdown(text)}x |\n|---|")
    (cell,) = (token for token in tokens if token.type == "inline")
    assert [(child.type, child.content) for child in cell.children] == [("text", f"x{one_line(text)}x")]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("a_b & 5%", r"a\_b \& 5\%"),
        ("$x$", r"\$x\$"),
        (r"\input{x}", r"\textbackslash{}input\{x\}"),
        ("Müller β 心", r"M\"{u}ller $\beta$ {[}U+5FC3{]}"),
        ("0.1 (-0.2 to 0.3) I-1 a--b", "0.1 ($-$0.2 to 0.3) I-1 a-{}-b"),
    ],
)
def test_latex_by_hand(text, expected):
    assert latex(text) == expected


@given(st.lists(st.text(alphabet="aA._-/\\ é"), min_size=2, max_size=2, unique=True))
def test_file_names_stay_in_their_folder_and_apart(names):
    slugs = {slug("grid", *names), slug("grid", *reversed(names))}
    assert len(slugs) == 2
    assert all(re.fullmatch(r"[a-z0-9][a-z0-9._-]*", name) and ".." not in name for name in slugs)
