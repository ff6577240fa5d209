import csv
import io

import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ecgdl._support import limits
from ecgdl.errors import InputError
from ecgdl.files.tables import read_table
from ecgdl.files.text import encoding_of, read_text

CLEAN = "file,label,fs\n04015,Müller,128.5\n1e3,AF,500\n00,é,\n"
EXPECTED = [("04015", "Müller", 128.5), ("1e3", "AF", 500), ("00", "é", None)]
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")


def read(path):
    table = read_table(path, {"file": ["file name"], "label": []}, {"fs": []})
    return [(table.text(row, "file"), table.text(row, "label"), table.number(row, "fs")) for row in table.rows]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends_give_the_same_text(tmp_path, encoding, newline):
    text = CLEAN + "café"
    (tmp_path / "t").write_bytes(text.replace("\n", newline).encode(encoding))
    assert read_text(tmp_path / "t") == text


@pytest.mark.parametrize("start", ["patient\nMüller\n", "\ufeffpatient\n"], ids=["letter", "byte-order mark"])
@pytest.mark.parametrize("reader", [read_text, encoding_of])
def test_utf_8_with_rows_of_windows_1252_is_refused_and_not_garbled(tmp_path, start, reader):
    (tmp_path / "t.csv").write_bytes(start.encode() + "Müller\n".encode("cp1252"))
    with pytest.raises(InputError, match=r"t\.csv mixes UTF-8 with another encoding"):
        reader(tmp_path / "t.csv")


def test_a_note_that_names_an_encoding_does_not_choose_it(tmp_path):
    text = "Exported with encoding: windows-1252\n" + CLEAN
    (tmp_path / "t").write_bytes(text.encode())
    assert read_text(tmp_path / "t") == text


@pytest.mark.parametrize(
    "text",
    [
        CLEAN,
        SEMICOLONS,
        "sep=;\n" + SEMICOLONS,
        "Study 4, spring; all files\n\n" + SEMICOLONS,
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", " , "),
        CLEAN.replace("file,label,fs", " File Name ,LABEL,Fs"),
        CLEAN.replace("\n", ",,\n,,,,\n\n"),
        CLEAN.replace("AF", '"AF"').rstrip(),
    ],
)
def test_untidy_tables_give_the_same_cells(tmp_path, text):
    (tmp_path / "t.csv").write_text(text, encoding="utf-8")
    assert read(tmp_path / "t.csv") == EXPECTED


def test_a_workbook_gives_the_same_cells_from_whichever_sheet_has_them(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes on the study"])
    sheet = book.create_sheet()
    for row in [
        ["Title"],
        ["File", "Label", "fs"],
        [4015, "Müller", 128.5],
        ["1e3", "AF", 500.0],
        ["00", "é"],
    ]:
        sheet.append(row)
    sheet["A3"].number_format = "00000"
    book.save(tmp_path / "t.xlsx")
    assert read(tmp_path / "t.xlsx") == EXPECTED


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        (b"file,lable\na,b\n", "no column named label. Line 1 has: file, lable"),
        (b"file,label,Label\na,b,c\n", "'label' and 'Label' could each be"),
        (b"file,label\na,AF,PVC\n", "line 2: 3 cells stand under a header of 2"),
        (b'file,label\na,"AF\nb,N\n', "line 2: a quote is not closed"),
        (b"file,label,fs\na,b,fast\n", "line 2: 'fast' in the column 'fs' is not a number"),
        (b"file;label;fs\na;b;1,000\n", "ambiguous"),
        (b"\xd0\xcf\x11\xe0abc", "Save it as .xlsx"),
        (b"PK\x03\x04abc", "not a readable workbook"),
        (b"\x89PNG\x00\x00\x01 and so on", "binary data"),
        (CLEAN.encode("utf-16-le"), "binary data.*Save it as UTF-8"),
        ("名前、レート".encode("shift_jis"), "is not text.*Save it as UTF-8"),
    ],
)
def test_what_cannot_be_read_is_refused_with_its_cause(tmp_path, content, message):
    (tmp_path / "t.csv").write_bytes(content)
    with pytest.raises(InputError, match=message):
        read(tmp_path / "t.csv")


def test_a_file_past_the_limit_is_refused(tmp_path):
    with open(tmp_path / "t.csv", "wb") as file:
        file.truncate(limits.TABLE_BYTES + 1)
    with pytest.raises(InputError, match="larger than the limit"):
        read(tmp_path / "t.csv")


word = st.sampled_from(["Müller", "ECG_µV", "°C", "№1", "™", "ÄÖÜ", "房颤", "+0,5", "-1.2", "#0.csv", ";", "\t", "\n"])


@given(st.lists(word, max_size=60), st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))
def test_text_is_read_back_however_little_it_looks_like_prose(tmp_path_factory, words, encoding):
    content = " ".join(words).encode(encoding, "ignore")
    path = tmp_path_factory.getbasetemp() / "words.txt"
    path.write_bytes(content)
    assert read_text(path) == content.decode(encoding)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize("start_bytes", [8, 12, 16, 20])
def test_the_start_of_a_large_file_may_end_inside_a_character(tmp_path, monkeypatch, encoding, start_bytes):
    monkeypatch.setattr("ecgdl.files.text._START_BYTES", start_bytes)
    text = "ECG 房颤, µV, é\n" * 3
    (tmp_path / "t").write_bytes(text.encode(encoding))
    assert (tmp_path / "t").read_text(encoding=encoding_of(tmp_path / "t")) == text


cell = st.text('ab01,;|"é \n', min_size=1, max_size=8).filter(lambda text: text == text.strip())


@given(st.lists(st.tuples(cell, cell), max_size=5), st.sampled_from(",;\t"))
def test_whatever_the_csv_module_writes_is_read_back(tmp_path_factory, rows, delimiter):
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter).writerows([("file", "label"), *rows])
    path = tmp_path_factory.getbasetemp() / "written.csv"
    path.write_bytes(text.getvalue().encode())
    assert [row[:2] for row in read(path)] == rows
