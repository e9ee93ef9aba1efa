import bz2
import datetime
import gzip
import io
import lzma
from decimal import Decimal

import numpy as np
import openpyxl
import pyarrow as pa
import pytest
from numpy.testing import assert_array_equal
from pyarrow import parquet
from table_files import column, copy, parquet_bytes, workbook, zipped

from palmgp._io.tables import limits, text
from palmgp._io.tables.choices import Reading
from palmgp._io.tables.opening import open_table

CLEAN = "site,x,Höhe\nA,1.5,10\nB,-2.25,\nC,3,1234.5\n"
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


CELLS = [["site", "x", "Höhe"], ["A", 1.5, 10], ["B", -2.25, None], ["C", 3, 1234.5]]
ALIGNED = """\
  site       x    Höhe
  Top A   1.50    10.0
  B      -2.25
  C       3.00  1234.5
"""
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
    "xz": lzma.compress(CLEAN.encode()),
    "bz2": bz2.compress(EUROPEAN.encode("cp1252")),
    "zip": zipped(readme_txt="About this survey", data_csv=CLEAN),
    "zipped xlsx": zipped(data_xlsx=workbook(CELLS)),
    "units": CLEAN.replace("\n", "\n,m,m a.s.l.\n", 1),
    "logger": '"TOA5","CR1000",4521\n' + CLEAN.replace("\n", '\n"","m","m"\n"","","Avg"\n', 1),
    "statistics": CLEAN + "Mean,0.75,622.25\nSD,2.7,865.9\nn,3,2\n",
    "extremes": CLEAN + "Min,-2.25,10\nMax,3,1234.5\n",
    "statistics labelled last": "x,Höhe,site\n1.5,10,A\n-2.25,,B\n3,1234.5,C\n1,6,Mean\n3,8,SD\n",
    "a mean under a column": CLEAN + ",Average:,622.25\n",
    "statistics of unknown kinds": CLEAN + "Mean,0.75,622.25\nSD,2.7,865.9\nMidhinge,1,2\n",
    "statistics beside the columns": "x Höhe\n1.5 10\n-2.25 NA\n3 1234.5\nMean 1 6\nStd Dev 3 8\n",
    "aligned above statistics": ALIGNED + "Mean 0.75 622.25\nStd Dev 2.7 865.9\n",
    "spaces before quotes": 'x, site, Höhe\n1.5, "A, B", 10\n-2.25, B,\n3, C, 1234.5\n',
    "geosoft": "/ XYZ EXPORT\n/    x   Höhe\n/===== ======\n/\n//Flight 1\nLine 10\n"
    "  1.50   10.0\n -2.25      *\nTie 20\n  3.00 1234.5\n",
    "closing note": CLEAN + "\nSource: the county survey\n",
    "aligned": ALIGNED,
    "aligned, with a space and a gap in one row": ALIGNED.replace("B    ", "Low B"),
    "aligned, in UTF-16 with CR": ALIGNED.replace("\n", "\r").encode("utf-16"),
    "aligned, with decimal commas": ALIGNED.replace(".", ","),
    "aligned under a comment": "# A survey of three sites\n#" + ALIGNED[1:],
    "single spaces": CLEAN.replace("25,", "25,NaN").replace(",", " "),
    "row names from R": '"x" "Höhe"\n"1" 1.5 10\n"2" -2.25 NA\n"3" 3 1234.5\n',
    "geo-eas": "Title\n2\nx\nHöhe, in metres\n 1.5 10\n-2.25 NaN\n3\t1234.5\n",
    "geo-eas with remarks": "Title\nof 1989\n2 columns\nx\nHöhe\n1.5 10\n-2.25 NaN\n3 1.2345D+03\n",
    "units of dashes": CLEAN.replace("\n", "\n,-,-\n", 1),
    "xlsx": workbook(CELLS),
    "xlsx with units and a mean": workbook(
        [CELLS[0], [None, "m", "m"], *CELLS[1:], ["Mean", 1, 6]]
    ),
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
    "'ND' is not a number.*give the limit.*--nodata 'ND'": "x,y\n1,2\nND,3\n",
    r"'< 0.5' is not a number.*detection limit.*--nodata '<\*'": "x,y\n1,2\n< 0.5,3\n",
    "holds 'a.csv', 'b.csv'. Name one with --sheet": zipped(a_csv=CLEAN, b_csv=CLEAN),
    "an archive within": zipped(a_zip=zipped(a_csv=CLEAN)),
    r"is cut short or damaged \(Compressed": lzma.compress(CLEAN.encode())[:-30],
    "line 3: there are 2 cells.*NaN in each gap": "x y z\n1 22 3\n44 5\n6 7 888\n9 1 2\n",
    "is not a table. Give text in columns": '<?xml version="1.0"?>\n<kml>\n<a>1, 2</a>\n</kml>\n',
    "'0%' is not a number, and nor are": "x,y\n" + "".join(f"{n}%,1\n" for n in range(12)),
    "JSON, but not GeoJSON": '[{"x": 1}]',
}


@pytest.mark.parametrize(("message", "content"), REFUSED.items(), ids=REFUSED)
def test_a_bad_file_is_refused_with_its_cause(file, message, content):
    with pytest.raises(ValueError, match=message):
        column(file(content), "x")


def test_flags_settle_what_a_file_leaves_open(file):
    assert column(file("x;y\n1.234;1\n"), "x", decimal=",") == 1234
    assert column(file("x;y\n1.234;1\n"), "x", decimal=".") == 1.234
    assert column(file("глубина,y\n2,1\n".encode("cp1251")), "глубина", encoding="cp1251") == 2
    assert_array_equal(column(file("x,y\n-9999.0,1\n2,1\n"), "x", nodata=(-9999,)), [np.nan, 2])
    with pytest.raises(ValueError, match="no sheet 'Data'"):
        column(file(SAVED["xlsx"]), "x", sheet="Data")


def test_the_decimal_mark_carries_to_other_columns_and_later_chunks(file, monkeypatch):
    assert column(file("x;y\n1.234;0,5\n"), "x") == 1234
    monkeypatch.setattr(text, "CHUNK_ROWS", 1)
    assert_array_equal(column(file("x;y\n0,5;1\n1,234;1\n"), "x"), [0.5, 1.234])


def test_words_and_prefixes_can_mark_gaps(file):
    path = file("x,y\n1,1\nnd,1\n<0.5,1\n<2,1\n")
    assert_array_equal(column(path, "x", gap_words=("ND", "<*")), [1, *[np.nan] * 3])


def test_a_column_is_found_by_position_or_without_its_units(file, tmp_path):
    assert_array_equal(column(file("1 2 3\n4 5 6\n"), "3"), [3, 6])
    assert_array_equal(column(file("P1,2,3\nP2,5,6\n"), "3"), [3, 6])
    assert_array_equal(column(file("3,1,z\n7,8,9\n"), "3"), [7])
    assert_array_equal(column(file('t,"Temp, °C (S/N 7)"\n1,20\n'), "temp"), [20])
    (path := tmp_path / "a.xyz").write_text("/ survey\nLine 10\n1 2 3\n7 8 9\nLine 20\n4 5 6\n")
    assert_array_equal(column(path, "z"), [3, 9, 6])
    assert_array_equal(column(file(zipped(a_csv=CLEAN, b_csv="x,y\n7,8\n")), "x", sheet="b"), [7])


def test_a_comment_with_a_word_for_each_column_is_no_header(file):
    with open_table(file("# Gaps are -99\n1 2 3\n4 5 6\n"), Reading()) as table:
        assert table.names == ["column_1", "column_2", "column_3"]


def test_a_site_that_is_named_like_a_statistic_is_kept(file):
    assert_array_equal(column(file("state,x\nND,1\nMN,2\nSD,3\n"), "x"), [1, 2, 3])
    assert_array_equal(column(file("land,x\nSC,1\nSD,2\nSE,3\n"), "x"), [1, 2, 3])
    assert_array_equal(column(file("dose,x\n0%,1\n5%,2\n10%,3\n"), "x"), [1, 2, 3])
    assert_array_equal(column(file("how,x\nmean,1\nspot,2\nmean,3\n"), "x"), [1, 2, 3])


@pytest.mark.parametrize("labels", [("", ""), ("Keskiarvo", "Hajonta")])
def test_a_row_of_means_is_known_by_its_values(file, labels):
    rows = np.random.default_rng(0).uniform(0, 100, (12, 3)).round(1)
    foot = zip(labels, (rows.mean(axis=0), rows.std(axis=0)), strict=True)
    lines = [
        "{},{:.2f},{:.2f},{:.2f}\n".format(label, *row)
        for label, row in [*(("P", row) for row in rows), *foot]
    ]
    assert_array_equal(column(file("site,x,y,z\n" + "".join(lines)), "x"), rows[:, 0])


def test_the_centre_of_a_design_is_no_row_of_means(file):
    corners = [f"{x},{y},{z}\n" for x in (0, 2) for y in (0, 2) for z in (0, 2)] * 2
    assert len(column(file("x,y,z\n" + "".join(corners) + "1,1,1\n"), "x")) == 17


def test_degrees_may_have_minutes_and_points_of_the_compass(file):
    path = file("lon;y\n8°30'36\"W;1\n8 30.6 E;1\nW8.51;1\n-8.51;1\n")
    np.testing.assert_allclose(column(path, "lon"), [-8.51, 8.51, -8.51, -8.51])


@pytest.mark.parametrize("mark", [",", "  "])
def test_long_files_keep_their_line_numbers(file, monkeypatch, mark):
    monkeypatch.setattr(text, "CHUNK_ROWS", 200)
    monkeypatch.setattr(text, "_BLOCK", 1000)
    lines = [f"x{mark}y", *(f"{row}.5{mark}a" for row in range(1200))]
    lines[700:700] = ["", lines[0], f'-1{mark}"b, c"']
    found = column(file("\n".join(lines)), "x")
    assert_array_equal(found, np.insert(np.arange(1200) + 0.5, 699, -1))
    lines[1099] = f"oops{mark}a"
    with pytest.raises(ValueError, match="line 1100, column 'x'"):
        column(file("\n".join(lines)), "x")


@pytest.mark.parametrize(
    ("limit", "kind"),
    [
        ("COLUMNS", "clean"),
        ("TEXT_BYTES", "clean"),
        ("CELLS", "xz"),
        ("CELLS", "parquet"),
        ("SHEET_BYTES", "xlsx"),
        ("SHEET_CELLS", "xlsx"),
    ],
)
def test_a_table_beyond_a_limit_is_refused(file, monkeypatch, limit, kind):
    monkeypatch.setattr(limits, limit, 2)
    with (
        pytest.raises(ValueError, match="too large: it has over 2"),
        open_table(file(SAVED[kind]), Reading()) as table,
    ):
        table.whole()


@pytest.mark.parametrize("pack", [gzip.compress, lambda data: zipped(a_csv=data)])
def test_a_file_that_unpacks_without_end_is_refused(file, monkeypatch, pack):
    monkeypatch.setattr(limits, "FREE_BYTES", 1000)
    with pytest.raises(ValueError, match="unpacks to over 200 times"):
        column(file(pack(b"x,y\n" + b"1,2\n" * 100_000)), "x")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1251"])
def test_text_comes_back_byte_for_byte(file, tmp_path, encoding):
    lines = [" code ;x;note", '007;1.50;"a;""b""\nc"', "1e3; 2 ;озеро", "NA;;=A1", '-1,5;"a\rb";']
    source = file("".join(f"{line}\r\n" for line in lines).encode(encoding))
    ends = ["new", *["0.5"] * 4]
    expected = "".join(f"{line};{end}\r\n" for line, end in zip(lines, ends, strict=True))
    assert copy(source, tmp_path / "out.csv", True).read_bytes() == expected.encode(encoding)


def test_formulas_stay_text_in_a_csv_and_numbers_are_untouched(file, tmp_path, capsys):
    risky = ["=1+1", "+A1", "-2+3", "@SUM(A1)", " =A1", "\t=A1", "+41 22 555"]
    harmless = ["-1.5", "+3", "-1e-05", "-1,5", "-5%", "-", "-inf", "a=b", "-33°52'"]
    source = file("=name;x\n" + "".join(f"{cell};-1\n" for cell in risky + harmless))
    lines = copy(source, tmp_path / "out.csv").read_text("utf-8").splitlines()
    expected = [f"'{cell}" for cell in risky] + harmless
    assert lines == ["'=name;x;new", *(f"{cell};-1;0.5" for cell in expected)]
    assert "8 cells that a spreadsheet would run as a formula" in capsys.readouterr().err


def test_numbers_in_a_workbook_keep_their_last_digit(file, tmp_path):
    source = file("x,y\n0.30000000000000004,1.2345678901234567e-05\n")
    twice = copy(copy(source, tmp_path / "a.xlsx"), tmp_path / "b.xlsx")
    assert [*openpyxl.load_workbook(twice).active.values][1][:2] == (
        0.1 + 0.2,
        1.2345678901234567e-05,
    )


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
