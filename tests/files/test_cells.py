"""One rule for numbers: the same cells mean the same in a table, in a signal and in a row of beats."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ecgdl.errors import InputError
from ecgdl.files.answer_table import read_answers
from ecgdl.files.beat_rows import BeatFile
from ecgdl.files.cells import thousands_marks, to_number
from ecgdl.files.signals.opening import open_signal
from ecgdl.files.signals.text import reader
from ecgdl.files.tables import read_table

REPEATS = 20


def in_a_table(path, cells):
    path.write_text("file;fs\n" + "".join(f"a;{cell}\n" for cell in cells), "utf-8")
    table = read_table(path, {"fs": []})
    return [table.number(row, "fs") for row in table.rows]


def in_a_signal(path, cells):
    path.write_text("II (mV);remark\n" + "".join(f"{cell};note\n" for cell in cells * REPEATS), "utf-8")
    return open_signal(path, fs=360).read()[: len(cells), 0]


def in_a_beat(path, cells):
    path.write_text((";".join(cells * REPEATS) + "\n") * 3, "utf-8")
    file = BeatFile(path)
    return file.samples(file.rows()[0], range(len(cells)))


READERS = [in_a_table, in_a_signal, in_a_beat]


@pytest.mark.parametrize("read", READERS)
@pytest.mark.parametrize(
    ("cells", "numbers"),
    [
        (["1,024", "0,998"], [1.024, 0.998]),
        (["1.024", "1.5"], [1.024, 1.5]),
        (["1,024", "998"], [1024, 998]),
        (["1.024", "998"], [1024, 998]),
        (["1,024", "1,024.5"], [1024, 1024.5]),
        (["1.024", "-1.024,5"], [1024, -1024.5]),
        (["0,125", "1 000", "1e3", "128.5"], [0.125, 1000, 1000, 128.5]),
        (["1'024", "\u22122\u00a0048,5"], [1024, -2048.5]),
    ],
)
def test_the_other_cells_decide_what_a_mark_means(tmp_path, read, cells, numbers):
    np.testing.assert_allclose(read(tmp_path / "t.csv", cells), numbers, rtol=1e-6)


@pytest.mark.parametrize("read", READERS)
def test_a_comma_that_nothing_explains_is_refused(tmp_path, read):
    with pytest.raises(InputError, match=r"'1,024' .*is ambiguous.*Write it as 1024 or 1\.0240"):
        read(tmp_path / "t.csv", ["1,024", "1,024"])


def test_a_point_that_nothing_explains_is_decimal_in_samples_and_refused_in_a_table(tmp_path):
    for read in (in_a_signal, in_a_beat):
        np.testing.assert_allclose(read(tmp_path / "t.csv", ["1.024", "1.031"]), [1.024, 1.031], rtol=1e-6)
    with pytest.raises(InputError, match=r"line 2: '1\.000' in the column 'fs' is ambiguous"):
        in_a_table(tmp_path / "t.csv", ["1.000"])


def test_the_first_beats_show_the_decimal_mark_of_later_ones(tmp_path):
    (tmp_path / "b.csv").write_text("512,512.5," * REPEATS + "1\n" + "512,512.125," * REPEATS + "1\n", "utf-8")
    file = BeatFile(tmp_path / "b.csv")
    assert file.samples(file.rows()[1], range(2)).tolist() == [512, 512.125]


def test_the_clock_shows_the_decimal_comma_of_a_signal(tmp_path):
    rows = [f"{row / 250:.3f};{1 + row % 7 / 100:.3f}\n".replace(".", ",") for row in range(1000)]
    (tmp_path / "s.csv").write_text("time (s);II (mV)\n" + "".join(rows), "utf-8")
    np.testing.assert_allclose(open_signal(tmp_path / "s.csv").read()[:3, 0], [1, 1.01, 1.02], rtol=1e-6)


@pytest.mark.parametrize("block_chars", range(800, 804))
def test_thousands_that_start_in_the_last_line_are_thousands(tmp_path, monkeypatch, block_chars):
    monkeypatch.setattr(reader, "_BLOCK_CHARS", block_chars)
    (tmp_path / "s.csv").write_text("II (uV)\n" + "998\n-997\n" * 89 + "1.024\n", "utf-8")
    assert open_signal(tmp_path / "s.csv", fs=360).read()[-1, 0] == pytest.approx(1.024)  # mV


@pytest.mark.parametrize("ids", [("1,024", "2,048"), ("1.024", "2.048"), ("1 024", "2048,0"), ("1024.000", "2.048e3")])
def test_an_id_is_never_a_fraction_and_a_probability_is_never_a_thousand(tmp_path, ids):
    (tmp_path / "a.csv").write_text(f"id;fold;p_N\n{ids[0]};0;1,000\n{ids[1]};0;12,500%\n", "utf-8")
    answers = read_answers(tmp_path / "a.csv", ["N"])
    assert (answers.id.tolist(), answers.probabilities.tolist()) == ([1024, 2048], [[1], [0.125]])


@given(
    st.lists(st.integers(-(10**9), 10**9)),
    st.integers(0, 4),
    st.sampled_from([("", "."), ("", ","), (",", "."), (".", ","), (" ", ","), ("'", ".")]),
)
def test_a_column_in_any_notation_is_read_back(values, decimals, marks):
    numbers = [value / 10**decimals for value in (*values, 500)]  # the last one tells the notation
    notation = str.maketrans({",": marks[0], ".": marks[1]})
    column = [f"{number:,.{decimals}f}".translate(notation) for number in numbers]
    thousands = thousands_marks(column)
    assert [to_number(cell, thousands) for cell in column] == numbers
