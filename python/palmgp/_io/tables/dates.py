"""Reads dates and times of day as days since 1970 in UTC."""

from __future__ import annotations

import datetime
import re
from typing import NoReturn

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import compute as pc

from ..._base.types import Floats, Mask
from ..messages import quoted, say
from . import spelling
from .spelling import filled, matches
from .table import Table

_DAY = 86_400
#: Hours ahead of UTC. CST, IST and BST are not here, since each names several zones.
_ZONES = (
    dict.fromkeys(["", "z", "ut", "utc", "gmt", "wet"], 0)
    | {"west": 1, "cet": 1, "mez": 1, "cest": 2, "mesz": 2, "eet": 2, "eest": 3, "jst": 9}
    | {"awst": 8, "aest": 10, "aedt": 11, "nzst": 12, "nzdt": 13, "edt": -4, "est": -5, "cdt": -5}
    | {"mdt": -6, "mst": -7, "pdt": -7, "pst": -8, "akdt": -8, "akst": -9, "hst": -10}
)
_OFFSET = r"(?P<sign>[-+]) ?(?P<ahead>[01]?[0-9])(?::?(?P<more>[0-5][0-9]))?"
_TIME = (
    r"(?:(?P<hour>[0-9]{1,2})(?:[:.h]?(?P<minute>[0-5][0-9])"
    r"(?:[:.]?(?P<second>(?:[0-5][0-9]|60)(?:[.,][0-9]+)?))?)?)?"
    rf" *(?P<half>[ap]\.?m\.?)? *(?P<zone>[a-z]*) *(?:{_OFFSET})?(?: *[(\[][^0-9]*[)\]]| [a-z]+)?"
)
_Y, _M, _D = "((?:1[89]|2[01])[0-9]{2})", "(0[1-9]|1[0-2])", "(0[1-9]|[12][0-9]|3[01])"
_HMS = "((?:[01][0-9]|2[0-4])(?:[0-5][0-9]){0,2})?"
_SIX_DIGITS = f"([0-9]{{2}}){_D}([0-9]{{2}})"
#: Dates that are written as whole numbers, and the same with separators. All but the first could
#: well be something else, and so need a name that says that they are dates.
_COMPACT = {
    f"{_Y}{_M}{_D}{_HMS}": r"\1-\2-\3 \4",
    f"{_Y}{_M}": r"\1-\2",
    f"([0-3]?[0-9])([0-3][0-9]){_Y}": r"\1/\2/\3",
    "((?:19|20)[0-9]{2})([0-2][0-9]{2}|3[0-6][0-9])": r"\1-\2",
    _SIX_DIGITS: r"\1/\2/\3",
}
_DATE_NAME = re.compile(r"(?i)dat[eu]|fecha|yymm|mmyy|ddyy|month|period|^time|^day$|^dt$")


def compact_form(text: pd.Series, name: str) -> str | None:
    """The pattern of these whole numbers, if every one is a date."""
    is_named, text = bool(_DATE_NAME.search(name)), text[filled(text)]
    # In a column called "time", six digits are hours, minutes and seconds.
    count = 1 if not is_named else -1 if name.lower().startswith("time") else None
    for form in list(_COMPACT)[:count]:
        if len(text) and matches(text, rf"{form}(?:\.0)?").all():
            return form if is_named or text.nunique() > 2 else None
    return None


def civil(year: Floats, month: Floats, day: Floats) -> Floats:
    """NaN where there is no such date."""
    good = (year >= 1) & (year <= 9999) & (month >= 1) & (month <= 12) & (day >= 1)
    good &= (year % 1 == 0) & (month % 1 == 0)
    months = np.where(good, (year - 1970) * 12 + month - 1, 0).astype("i8").astype("M8[M]")
    first, last = (start.astype("M8[D]").astype("i8") for start in (months, months + 1))
    return np.where(good & (day < last - first + 1), first + day - 1, np.nan)


def zone_in(name: str) -> float:
    """The days by which a column such as "Date Time, GMT-05:00" is ahead of UTC."""
    match = re.search(rf"\b(?:utc|gmt) ?{_OFFSET}\b", spelling.folded(name).replace("−", "-"))
    if not match:
        return 0
    return int(f"{match['sign']}1") * (int(match["ahead"]) + int(match["more"] or 0) / 60) / 24


class Dates:
    """Reads the chunks of one table. What a column shows of its spelling holds for later chunks."""

    def __init__(self, table: Table, order: str | None, around: float | None) -> None:
        """Years of two digits are put in the century that is nearest to the day `around`."""
        self._table, self._order, self._around = table, order, around
        self._orders: dict[int, str] = {}
        self._centuries: dict[int, int] = {}
        self._widths: dict[int, int] = {}

    def days(self, cells: pd.Series, text: pd.Series) -> Floats:
        """`text` is the plain form of the cells."""
        name = self._table.names[cells.name]
        if not zone_in(name) and (days := _iso(text)) is not None:
            return days
        if form := compact_form(text, "date"):
            text = text.str.replace(rf"^{form}(?:\.0)?$", _COMPACT[form], regex=True)
        days, unread = np.full(len(text), np.nan), filled(text)
        for form in spelling.DATE_FORMS:
            if not unread.any():
                break
            good, parts = spelling.parts(text[unread], form)
            if len(rows := np.flatnonzero(unread)[good]):
                days[rows], unread[rows] = self._of_parts(cells.iloc[rows], parts), False
        if (bad := np.isnan(days) & filled(text)).any():
            self._refuse(cells, bad, "a date. Write it like 2024-12-31")
        return days

    def times(self, cells: pd.Series, text: pd.Series) -> Floats:
        """Times of day, in days after midnight in UTC."""
        days, rows = np.full(len(text), np.nan), filled(text)
        text = text[rows].str.replace(r"^[-0-9]{10}[ t]", "", regex=True)
        if len(text) and matches(text, "[0-9]+").all():
            # These are hours if none is over 24, and otherwise like 930 or 93000 for 9:30.
            width = max(int(text.str.len().max()), 2 if text.astype(float).max() <= 24 else 4)
            width = self._widths[cells.name] = max(
                width + width % 2, self._widths.get(cells.name, 0)
            )
            text = text.str.rjust(width, "0")
        days[rows] = self._clock(cells[rows], text)
        if (bad := np.isnan(days) & rows).any():
            self._refuse(cells, bad, "a time of day. Write it like 23:59")
        return days

    def years(self, column: int, years: Floats) -> Floats:
        """With the century, where that is left out."""
        if not (short := years < 100).any():
            return years
        is_new = column not in self._centuries
        if is_new:
            self._centuries[column] = self._first_year(np.unique(years[short]))
        first = self._centuries[column]
        years = np.where(short, first + (years - first) % 100, years)
        if is_new:
            span = " to ".join(f"{y:.0f}" for y in sorted({years[short].min(), years[short].max()}))
            say(f"Read the two-digit years in {quoted(self._table.names[column])} as {span}.")
        return years

    def _first_year(self, years: Floats) -> int:
        """The start of the hundred years in which these lie."""
        if self._around is not None:
            return round(1970 + self._around / 365.25) - 50
        first = datetime.date.today().year - 89
        # A run of years is not cut in two.
        for _ in range(99):
            if first % 100 not in years or (first - 1) % 100 not in years:
                break
            first -= 1
        return first

    def _of_parts(self, cells: pd.Series, parts: dict[str, pa.Array]) -> Floats:
        year = spelling.numbers(parts["year"])
        if "first" in parts:
            first, second = (spelling.numbers(parts[part]) for part in ("first", "second"))
            year, month, day = self._ordered(cells, first, second, year)
        elif "doy" in parts:
            month = day = np.ones(len(cells))
        else:
            named = pc.index_in(
                pc.utf8_slice_codeunits(parts["month"], 0, 3), pa.array(spelling.MONTHS)
            )
            month = spelling.numbers(
                pc.coalesce(pc.add(named, 1).cast(parts["month"].type), parts["month"])
            )
            day = spelling.numbers(parts["day"]) if "day" in parts else np.ones(len(cells))
        days = civil(self.years(cells.name, year), month, day)
        if "doy" in parts:
            doy = spelling.numbers(parts["doy"])
            days += np.where((doy >= 1) & (doy <= 366), doy - 1, np.nan)
        if "rest" not in parts:
            return days
        return days + self._clock(cells, pd.Series(pd.arrays.ArrowExtensionArray(parts["rest"])))

    def _ordered(
        self, cells: pd.Series, first: Floats, second: Floats, third: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """The years, the months and the days."""
        order = self._order or self._orders.get(cells.name)
        if order is None and second.max() <= 12 and third.min() >= 1 and third.max() <= 31:
            if ((first < 1) | (first > 31)).mean() > 0.25:
                order = "ymd"
            # Days take more values than years do, in all but a long series.
            elif len(np.unique(third)) > 2 * len(np.unique(first)) + 2:
                reason = "could have the year first or last. Give --date-order ymd, dmy or mdy."
                self._table.refuse(cells, first > 0, reason)
        if order is None and max(first.max(), second.max()) > 12:
            order = "dmy" if (first > 12).sum() >= (second > 12).sum() else "mdy"
        if order:
            self._orders[cells.name] = order
        elif (first != second).any():
            self._table.refuse(
                cells,
                first != second,
                "could have the day or the month first. Give --date-order dmy or --date-order mdy.",
            )
        if order == "ymd":
            return first, second, third
        return (third, first, second) if order == "mdy" else (third, second, first)

    def _clock(self, cells: pd.Series, text: pd.Series) -> Floats:
        which, distinct = pd.factorize(text)
        good, parts = spelling.parts(pd.Series(distinct), _TIME)
        hour, minute, second, ahead, more = (
            spelling.numbers(parts[part]) for part in ("hour", "minute", "second", "ahead", "more")
        )
        half, zone, sign = (np.array(parts[p].to_pylist(), str) for p in ("half", "zone", "sign"))
        hour = np.where(half == "", hour, np.where(hour > 12, hour, hour % 12 + 12 * (half >= "p")))
        own = 3600 * hour + 60 * minute + second
        offset = np.array([_ZONES.get(name, np.nan) for name in zone.tolist()], np.float64)
        offset = np.where(sign == "", offset, np.where(sign == "-", -1, 1) * (ahead + more / 60))
        offset[(zone == "") & (sign == "")] = 24 * zone_in(self._table.names[cells.name])
        seconds, unknown = np.full(len(good), np.nan), np.zeros(len(good), dtype=bool)
        seconds[good], unknown[good] = (
            np.where(own <= _DAY, own - 3600 * offset, np.nan),
            np.isnan(offset),
        )
        if unknown.any():
            reason = "has a time zone that is unclear. Write its offset, such as +02:00."
            self._table.refuse(cells, unknown[which], reason)
        days: Floats = seconds[which] / _DAY
        return days

    def _refuse(self, cells: pd.Series, bad: Mask, what: str) -> NoReturn:
        self._table.refuse(cells, bad, f"is not {what}, or name it with --nodata if it is a gap.")


def _iso(text: pd.Series) -> Floats | None:
    """Arrow reads ISO 8601 many times faster than a pattern can."""
    cells = pc.ascii_upper(pa.array(text.mask(text == "")))
    for zone in (None, "UTC"):
        try:
            cells[:50].cast(pa.timestamp("us", zone))  # It is slow to fail on many.
            ticks = cells.cast(pa.timestamp("us", zone)).cast(pa.int64())
        except pa.ArrowInvalid:
            continue
        days, rest = np.divmod(np.array(ticks.fill_null(0)), _DAY * 10**6)
        return np.where(np.array(ticks.is_null()), np.nan, days + rest / (_DAY * 10**6))
    return None
