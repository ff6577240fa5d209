import csv
import io

import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ecgdl._support import limits
from ecgdl.errors import EcgdlWarning, InputError
from ecgdl.files.tables import parse_number, read_table
from ecgdl.files.text import read_text

CLEAN = "file,label,fs\n04015,Müller,128.5\n1e3,AF,500\n00,é,\n"
EXPECTED = [("04015", "Müller", 128.5), ("1e3", "AF", 500), ("00", "é", None)]
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")


def read(path):
    table = read_table(path, {"file": ["file name"], "label": []}, {"fs": []})
    return [(table.text(row, "file"), table.text(row, "label"), table.number(row, "fs")) for row in table.rows]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends_give_the_same_text(tmp_path, encoding, newline):
    text = CLEAN + "café"
    (tmp_path / "t").write_bytes(text.replace("\n", newline).encode(encoding))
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


def test_a_file_edited_in_two_encodings(tmp_path):
    (tmp_path / "t").write_bytes("Müller, ".encode() + "José".encode("cp1252"))
    assert read_text(tmp_path / "t") == "Müller, José"


def test_another_code_page_gets_a_warning(tmp_path):
    (tmp_path / "t").write_bytes("шлюз".encode("cp1251"))
    with pytest.warns(EcgdlWarning, match="save it as UTF-8"):
        read_text(tmp_path / "t")


def test_numbers():
    assert [parse_number(text) for text in ["0,125", "1 000", "1e3", "128.5"]] == [0.125, 1000, 1000, 128.5]


cell = st.text('ab01,;|"é \n', min_size=1, max_size=8).filter(lambda text: text == text.strip())


@given(st.lists(st.tuples(cell, cell), max_size=5), st.sampled_from(",;\t"))
def test_whatever_the_csv_module_writes_is_read_back(tmp_path_factory, rows, delimiter):
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter).writerows([("file", "label"), *rows])
    path = tmp_path_factory.getbasetemp() / "written.csv"
    path.write_bytes(text.getvalue().encode())
    assert [row[:2] for row in read(path)] == rows
