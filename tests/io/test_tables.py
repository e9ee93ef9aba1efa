import datetime
import gzip
import io
from decimal import Decimal

import numpy as np
import openpyxl
import pyarrow as pa
import pytest
from numpy.testing import assert_array_equal
from pyarrow import parquet

from palmgp._io.tables import text, writing
from palmgp._io.tables.choices import Reading
from palmgp._io.tables.opening import open_table
from palmgp._io.tables.values import Values

CLEAN = "site,x,Höhe\nA,1.5,10\nB,-2.25,\nC,3,1234.5\n"
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")
NEW_YEAR = 19723  # 2024-01-01, in days since 1970


@pytest.fixture
def file(tmp_path):
    def make(content):
        path = tmp_path / "table"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return make


def column(path, name, method="numbers", **reading):
    with open_table(path, Reading(**reading)) as table:
        read = getattr(Values(table, Reading(**reading)), method)
        return np.concatenate([read(chunk, table.find(name)) for chunk in table.chunks])


def workbook(rows, before=None):
    book, saved = openpyxl.Workbook(), io.BytesIO()
    for row in rows:
        book.active.append(row)
    if before:
        book.create_sheet("About", 0).append(before)
    book.save(saved)
    return saved.getvalue()


def parquet_bytes(columns):
    saved = io.BytesIO()
    parquet.write_table(pa.table(columns), saved)
    return saved.getvalue()


def copy(source, destination):
    with open_table(source, Reading()) as table:
        blocks = (writing.Block(c, {}, [np.full(len(c), 0.5)]) for c in table.chunks)
        writing.write(destination, table, ["new"], blocks)
    return destination


CELLS = [["site", "x", "Höhe"], ["A", 1.5, 10], ["B", -2.25, None], ["C", 3, 1234.5]]
SAVED = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")},
    "code page": CLEAN.encode("cp1252"),
    "gzip": gzip.compress(CLEAN.encode("utf-16")),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": EUROPEAN,
    "grouped decimal commas": EUROPEAN.replace("1234", "1.234"),
    "grouped by spaces": EUROPEAN.replace("1234", "1\u202f234"),
    "grouped by commas": CLEAN.replace("1234.5", '"1,234.5"'),
    "separator hint": "sep=;\n" + EUROPEAN,
    "title": "Survey of 2024\n\n" + CLEAN,
    "padded title": "Survey,,\nExported,2024-01-01,\n,,\n" + CLEAN,
    "title with commas": "Survey, north, second, final, checked\n" + CLEAN,
    "comments": "# one, two, three\n" + CLEAN,
    "blank rows": "\n" + CLEAN.replace("\n", "\n\n,,\n"),
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "short row": CLEAN.replace("-2.25,", "-2.25"),
    "spaces": CLEAN.replace(",", " , "),
    "letter case": CLEAN.upper(),
    "decomposed name": CLEAN.replace("ö", "o\u0308"),
    "minus sign": CLEAN.replace("-", "\u2212"),
    "repeated header": CLEAN.replace("C,", "site,x,Höhe\nC,"),
    "totals": CLEAN + "Total,2.25,1244.5\n",
    **{gap: CLEAN.replace("25,", f"25,{gap}") for gap in ("NA", "NaN", "#N/A", "null", "-")},
    "xlsx": workbook(CELLS),
    "xlsx with a title": workbook([["Survey"], [], *([None, *row] for row in CELLS)]),
    "xlsx with a cover": workbook(CELLS, before=["Read me"]),
    "xlsx of text": workbook(line.split(";") for line in EUROPEAN.splitlines()),
    "parquet": parquet_bytes({name: cells for name, *cells in zip(*CELLS, strict=True)}),
}


@pytest.mark.parametrize("content", SAVED.values(), ids=SAVED)
def test_every_way_of_saving_gives_the_same_numbers(file, content):
    assert_array_equal(column(file(content), "x"), [1.5, -2.25, 3])
    assert_array_equal(column(file(content), "Höhe"), [10, np.nan, 1234.5])


REFUSED = {
    "is empty": "\n\n",
    "no rows of data": "x,y\n",
    "no header: line 1": "1,2\n3,4\n",
    "line 3: there are 3 cells": "x,y\n1,2\n1,5,2\n3,4\n",
    "line 2: a quoted cell": 'x,y\n1,"2\n3,4\n',
    "line 5, column 'x': '<0.1' is not a number": 'x,y\n1,"a\nb"\n\n<0.1,c\n',
    "line 2, column 'x': '1e999' is not finite": "x,y\n1e999,1\n",
    "line 4.*decimal mark ','": "x;y\n1,5;1\n2,5;1\n3.5;1\n",
    "line 2.*'1.234'.*--decimal": "x;y\n1.234;1\n",
    "line 2.*'1,234'.*--decimal": 'x,y\n"1,234",1\n',
    "more than one column called 'x'": "x,x\n1,2\n",
    "no column 'x'. Its columns are 'a', 'b'": "a,b\n1,2\n",
    "cut short": gzip.compress(CLEAN.encode())[:-9],
    "cut short or damaged": SAVED["parquet"][:-9],
    "not a readable xlsx": SAVED["xlsx"][:-99],
    "cell A2: the formula has no stored result": workbook([["x", "y"], ["=1+1", 2]]),
    "old or password-protected": b"\xd0\xcf\x11\xe0 and so on",
    "not a table": bytes(range(256)),
}


@pytest.mark.parametrize(("message", "content"), REFUSED.items(), ids=REFUSED)
def test_a_bad_file_is_refused_with_its_cause(file, message, content):
    with pytest.raises(ValueError, match=message):
        column(file(content), "x")


def test_flags_settle_what_a_file_leaves_open(file):
    assert column(file("x;y\n1.234;1\n"), "x", decimal=",") == 1234
    assert column(file("x;y\n1.234;1\n"), "x", decimal=".") == 1.234
    assert column(file("глубина,y\n2,1\n".encode("cp1251")), "глубина", encoding="cp1251") == 2
    assert column(file("t,y\n02/01/2024,1\n"), "t", "days", date_order="dmy") == NEW_YEAR + 1
    assert column(file("t,y\n02/01/2024,1\n"), "t", "days", date_order="mdy") == NEW_YEAR + 31
    assert_array_equal(column(file("x,y\n-9999.0,1\n2,1\n"), "x", nodata=(-9999,)), [np.nan, 2])
    with pytest.raises(ValueError, match="no sheet 'Data'"):
        column(file(SAVED["xlsx"]), "x", sheet="Data")


def test_the_decimal_mark_carries_to_other_columns_and_later_chunks(file, monkeypatch):
    assert column(file("x;y\n1.234;0,5\n"), "x") == 1234
    monkeypatch.setattr(text, "CHUNK_ROWS", 1)
    assert_array_equal(column(file("x;y\n0,5;1\n1,234;1\n"), "x"), [0.5, 1.234])


@pytest.mark.parametrize(
    "cells",
    [
        ("2024-01-02", "2024-01-13T12:00:00"),
        ("2024-01-02T01:00+01:00", "2024-01-13 12:00Z"),
        ("2024/01/02", "2024/1/13 12:00"),
        ("02.01.2024", "13.01.2024 12:00"),
        ("1/2/24", "1/13/24 12:00 PM"),
        ("2-Jan-2024", "January 13, 2024 12:00"),
    ],
)
def test_dates_become_days(file, cells):
    path = file("t;y\n{};1\n{};2\nNA;3\n".format(*cells))
    assert_array_equal(column(path, "t", "days") - NEW_YEAR, [1, 12.5, np.nan])


def test_stored_dates_become_days(file):
    noon = datetime.datetime(2024, 1, 1, 12)
    for content in (workbook([["t", "y"], [noon, 1]]), parquet_bytes({"t": [noon]})):
        assert column(file(content), "t", "days") == NEW_YEAR + 0.5


@pytest.mark.parametrize(
    ("cell", "message"), [("01/02/2024", "--date-order"), ("2024-02-30", "not a date")]
)
def test_a_doubtful_date_is_refused(file, cell, message):
    with pytest.raises(ValueError, match=f"line 2.*{message}"):
        column(file(f"t,y\n{cell},1\n"), "t", "days")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1251"])
def test_text_comes_back_byte_for_byte(file, tmp_path, encoding):
    lines = [" code ;x;note", '007;1.50;"a;""b""\nc"', "1e3; 2 ;озеро", "NA;;=A1"]
    source = file("".join(f"{line}\r\n" for line in lines).encode(encoding))
    ends = ["new", "0.5", "0.5", "0.5"]
    expected = "".join(f"{line};{end}\r\n" for line, end in zip(lines, ends, strict=True))
    assert copy(source, tmp_path / "out.csv").read_bytes() == expected.encode(encoding)


def test_text_stays_text_in_a_workbook(file, tmp_path):
    source = file("=name,code,x,long\n=1+1,007,1.50,12345678901234567\n#REF!,12,2,1\n")
    sheet = openpyxl.load_workbook(copy(source, tmp_path / "out.xlsx")).active
    assert list(sheet.values) == [
        ("=name", "code", "x", "long", "new"),
        ("=1+1", "007", 1.5, "12345678901234567", 0.5),
        ("#REF!", "12", 2, "1", 0.5),
    ]
    assert {cell.data_type for cell in sheet["A"]} == {"s"}
    assert sheet["C2"].number_format == "0.00"


def test_parquet_keeps_its_types(file, tmp_path):
    columns = {
        "id": [2**62 + 1, None],
        "price": [Decimal("1.50"), None],
        "single": pa.array([0.1, None], pa.float32()),
        "tags": [["a"], []],
        "kind": pa.array(["u", "v"]).dictionary_encode(),
        "t": pa.array([1, 2], pa.timestamp("ns", "UTC")),
    }
    source = file(parquet_bytes(columns))
    written = parquet.read_table(copy(source, tmp_path / "out.parquet"))
    assert written.drop_columns("new").equals(parquet.read_table(source))
    assert f"{2**62 + 1},1.50,0.1," in copy(source, tmp_path / "out.csv").read_text()
    sheet = openpyxl.load_workbook(copy(source, tmp_path / "out.xlsx")).active
    assert sheet["A2"].value == str(2**62 + 1)


def test_a_workbook_s_dates_and_codes_come_back_as_shown(tmp_path):
    book = openpyxl.load_workbook(
        io.BytesIO(workbook([["day", "code"], [datetime.date(2024, 1, 2), 7]]))
    )
    book.active["B2"].number_format = "000"
    book.save(source := tmp_path / "in.xlsx")
    assert copy(source, tmp_path / "out.csv").read_text() == "day,code,new\n2024-01-02,007,0.5\n"
