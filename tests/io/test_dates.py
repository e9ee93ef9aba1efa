import datetime

import numpy as np
import pytest
from numpy.testing import assert_allclose
from table_files import column, parquet_bytes, workbook

from palmgp._io.tables import times
from palmgp._io.tables.choices import Reading
from palmgp._io.tables.opening import open_table
from palmgp._io.tables.values import Values


def day(moment):
    return datetime.datetime.fromisoformat(f"{moment}Z").timestamp() / 86400


def assert_days(found, *moments):
    assert_allclose(found, [day(m) if m else np.nan for m in moments], rtol=0, atol=1e-9)


@pytest.mark.parametrize(
    "cells",
    [
        ("2024-01-02", "2024-01-13T12:00:00"),
        ("2024-01-02T01:00+01:00", "2024-01-13 12:00Z"),
        ("2024-01-02 02:00 UTC+02:00", "2024-01-13 06:30:00 GMT-0530"),
        ("2024-01-02 01:00 CET", "Sat Jan 13 2024 13:00:00 GMT+0100 (Central European Time)"),
        ("2024-01-01 24:00", "2024-01-13 12:00:00.000000000"),
        ("2024/01/02", "2024/1/13 12:00"),
        ("02.01.2024", "13.01.2024 12:00"),
        ("1/2/24 12:00 AM", "1/13/24 12:00 PM"),
        ("2-Jan-2024", "January 13, 2024 12:00"),
        ("02JAN2024:00:00:00", "Sat, 13 Jan 2024 12:00:00 +0000"),
        ("20240102", "2024011312"),
        ("Tue Jan  2 00:00:00 2024", "Sat Jan 13 12:00:00 UTC 2024"),
        ("2024-002", "2024-013T12:00"),
        ("20240102T0000Z", "20240113 12:00"),
    ],
)
def test_dates_become_days(file, cells):
    path = file("t;y\n{};1\n{};2\nNA;3\n".format(*cells))
    assert_days(column(path, "t", "days"), "2024-01-02T00:00", "2024-01-13T12:00", None)


@pytest.mark.parametrize("form", ["%y%m%d", "%y-%m-%d", "%Y%j"])
@pytest.mark.parametrize("year", [1998, 2023])
def test_a_short_year_that_comes_first_is_not_taken_for_the_day(file, form, year):
    moments = [datetime.date(year, 12, 20) + datetime.timedelta(step) for step in range(20)]
    path = file("date,y\n" + "".join(f"{moment:{form}},1\n" for moment in moments))
    order = "ymd" if year == 2023 and form != "%Y%j" else None
    if order:
        with pytest.raises(ValueError, match="Give --date-order ymd"):
            time_of(path)
    assert_days(time_of(path, order), *(f"{moment}T00:00" for moment in moments))


def test_stored_dates_become_days(file):
    noon = datetime.datetime(2024, 1, 1, 12)
    for content in (workbook([["t", "y"], [noon, 1]]), parquet_bytes({"t": [noon]})):
        assert_days(column(file(content), "t", "days"), "2024-01-01T12:00")


def test_the_flag_or_the_column_s_name_settles_what_its_cells_leave_open(file):
    path = file("t (GMT-05:00),y\n02/01/2024 07:00,1\n")
    assert_days(column(path, "t", "days", date_order="dmy"), "2024-01-02T12:00")
    assert_days(column(path, "t", "days", date_order="mdy"), "2024-02-01T12:00")


@pytest.mark.parametrize("years", [(1970, 1999, 2024), (1961, 1968, 1969), range(1920, 2000)])
def test_two_digit_years_lie_in_the_past_and_together(file, years):
    path = file("t,y\n" + "".join(f"13-Jan-{year % 100:02},1\n" for year in years))
    assert_days(column(path, "t", "days"), *(f"{year}-01-13T00:00" for year in years))


@pytest.mark.parametrize(
    ("cell", "message"),
    [
        ("01/02/2024", "--date-order"),
        ("2024-02-30", "not a date"),
        ("2024-02-03 25:00", "not a date"),
        ("2024-02-03 10:00 IST", "time zone that is unclear"),
    ],
)
def test_a_doubtful_date_is_refused(file, cell, message):
    with pytest.raises(ValueError, match=f"line 2.*{message}"):
        column(file(f"t,y\n{cell},1\n"), "t", "days")


def time_of(path, order=None):
    with open_table(path, Reading()) as table:
        values, cells = Values(table, Reading(date_order=order)), table.whole()
    found = times.find(values, cells, {column: values.kind(cells, column) for column in cells})
    return found and found.days(values, cells)


@pytest.mark.parametrize(
    "content",
    [
        "Date,Time\n2024-01-31,00:30\n2024-02-01,14:00\n",
        "Uhrzeit;Datum\n00.30.00;31.01.2024\n14.00.00;01.02.2024\n",
        "date,logged\n1/31/2024 0:00,12:30:00 AM\n2/1/2024 0:00,2:00:00 PM\n",
        "DATE,HrMn\n20240131,30\n20240201,1400\n",
        "acq_date,acq_time\n2024-01-31,30\n2024-02-01,1400\n",
        "Date Time v\n1/31/24 12:30 AM 1\n2/1/24 2:00 PM 2\n",
        "date,hour,minute\n2024-01-31,0,30\n2024-02-01,14,0\n",
        "Year,Month,Day,Hour\n2024,Jan,31,0.5\n2024,February,1,14\n",
        "year,DOY,hour\n2024,31,30\n2024,32,1400\n",
        "#YY  MM DD hh mm\n#yr  mo dy hr mn\n2024 01 31 00 30\n2024 02 01 14 00\n",
        "installed,when,time\n2020-01-01,2024-01-31 00:30,7\n,2024-02-01 14:00,8\n",
        workbook(
            [
                ["Date", "Time"],
                [datetime.date(2024, 1, 31), datetime.time(0, 30)],
                [datetime.date(2024, 2, 1), datetime.time(14)],
            ]
        ),
    ],
    ids=range(12),
)
def test_a_time_is_put_together_from_its_columns(file, content):
    assert_days(time_of(file(content)), "2024-01-31T00:30", "2024-02-01T14:00")


def test_mn_beside_only_a_year_is_the_month(file):
    assert_days(time_of(file("Yr,Mn\n1958,03\n")), "1958-03-01T00:00")


def test_other_numbers_are_no_time(file):
    assert time_of(file("northing,min,year\n20240131,3,2024\n20240199,4,2025\n")) is None
    assert_days(time_of(file("date,time\n2024-01-31,75\n")), "2024-01-31T00:00")
    with pytest.raises(ValueError, match="line 3, column 'day': '30' makes no date"):
        time_of(file("year,month,day\n2024,1,30\n2024,2,30\n"))
