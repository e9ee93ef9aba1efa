"""Finds the time of each row, which may be spread over several columns."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..._base.types import Floats
from . import axes, dates, spelling
from .values import Kind, Values

#: The names of the parts, the largest first. Where "mm" stands twice, the second is the minute.
_PARTS = {
    "year": "year|yr|yy|yyyy|jahr|annee|ano|anno",
    "month": "month|mon|mo|mm|mth|monat|mois|mes",
    "day": "day|dy|dd|da|dom|day of month|tag|jour|dia",
    "doy": "doy|day of year|dayofyear|yday|jday|julian(?: day)?|jd",
    "hour": "hour|hr|hh|stunde|heure|hora",
    "minute": "minute|min|mn|mm|mi",
    "second": "second|sec|ss",
    "clock": "time|hhmm(?:ss)?|hr ?mn|hour minute|time of day|zeit|uhrzeit|heure|hora",
}
_FILLER = re.compile(r"utc|gmt|lst|local|obs|sample|of|\d+")
#: Such as 18.00.00, 930 and 093000.
_BARE_CLOCK = r"[0-2]?[0-9][.h][0-5][0-9](?:\.[0-5][0-9])?|[0-2]?[0-9]?(?:[0-5][0-9]){0,2}"
_SECONDS = {"hour": (3600, 24), "minute": (60, 60), "second": (1, 61)}
#: A leap year, for dates that have none.
_ANY_YEAR = 2000


@dataclass(frozen=True)
class Time:
    """The column of each part: those of `_PARTS`, or a whole "date"."""

    parts: dict[str, int]

    @property
    def columns(self) -> list[int]:
        return list(self.parts.values())

    def days(self, values: Values, chunk: pd.DataFrame) -> Floats:
        """Since 1970 in UTC, with NaN where a part is missing."""
        parts, days = self.parts, self._dates(values, chunk)
        if "clock" in parts:
            return days + values.times(chunk, parts["clock"])
        for part, (seconds, most) in _SECONDS.items():
            if part in parts:
                own = values.numbers(chunk, parts[part])
                if (bad := (own < 0) | (own > most)).any():
                    reason = f"is no {part}. Correct it, or choose the columns with --inputs."
                    values.table.refuse(chunk[parts[part]], bad, reason)
                days = days + own * seconds / 86_400
        return days

    def _dates(self, values: Values, chunk: pd.DataFrame) -> Floats:
        parts, ones = self.parts, np.ones(len(chunk))
        if "date" in parts:
            return values.days(chunk, parts["date"])
        read = {
            part: _months(values, chunk, column)
            if part == "month"
            else values.numbers(chunk, column)
            for part, column in parts.items()
            if part in ("year", "month", "day", "doy")
        }
        if not read:
            return 0 * ones
        year = (
            values.dates.years(parts["year"], read["year"]) if "year" in read else _ANY_YEAR * ones
        )
        days = dates.civil(year, read.get("month", ones), read.get("day", ones))
        if "doy" in read:
            days += np.where((read["doy"] >= 0) & (read["doy"] < 367), read["doy"] - 1, np.nan)
        if (bad := np.isnan(days) & ~np.isnan(sum(read.values()))).any():
            reason = "makes no date with its row. Correct it, or choose the columns with --inputs."
            values.table.refuse(chunk[parts[[*read][-1]]], bad, reason)
        return days


def find(values: Values, chunk: pd.DataFrame, kinds: Mapping[int, Kind]) -> Time | None:
    """Among the columns of `kinds`."""
    names = values.table.names
    # Beside "acq_date", "acq_time" is a time of day.
    shared = {word for c, kind in kinds.items() if kind == "date" for word in _prefix(names[c])}
    named = _named(names, [c for c, kind in kinds.items() if kind not in ("date", "empty")], shared)
    named = {part: c for part, c in named.items() if _can_be(part, values, chunk, c, kinds[c])}
    clocks = [column for column, kind in kinds.items() if kind == "clock"]
    if dated := [column for column, kind in kinds.items() if kind == "date"]:
        # Such columns as "updated" and "installed" have few values, or come later.
        text = {column: values.text(chunk[column]) for column in dated}
        shares = {c: (spelling.filled(own).mean(), own.nunique()) for c, own in text.items()}
        most = np.max(list(shares.values()), axis=0)
        date = max(dated, key=lambda column: int((shares[column] >= most * [0.9, 0.5]).sum()))
        if spelling.matches(text[date], r".*[ t_](?:.*:)?0?[1-9][0-9]?:.*|[0-9]{10,14}").any():
            return Time({"date": date})
        parts = {"date": date}
    else:
        wanted = (("year", "month", "day"), ("year", "doy"), ("year", "month"), ("month", "day"))
        found = next((own for own in wanted if named.keys() >= set(own)), ())
        parts = {part: named[part] for part in found}
        if found == ("year", "month"):
            return Time(parts)
        if not found:
            return Time({"clock": clocks[0]}) if clocks else None
    if clocks or "clock" in named:
        return Time(parts | {"clock": named.get("clock", *clocks[:1])})
    for part in _SECONDS:
        if part not in named:
            break
        parts[part] = named[part]
    return Time(parts)


def _prefix(name: str) -> list[str]:
    return [word for word in axes.words(name) if not re.fullmatch("date|time|day", word)]


def _named(names: list[str], columns: Iterable[int], shared: set[str]) -> dict[str, int]:
    found: dict[str, int] = {}
    for column in columns:
        words = axes.words(names[column])
        own_words = [word for word in words if not _FILLER.fullmatch(word) and word not in shared]
        spellings = " ".join(words), " ".join(own_words)
        for part, pattern in _PARTS.items():
            if part not in found and any(re.fullmatch(pattern, own) for own in spellings):
                found[part] = column
                if part != "hour":
                    break
    if found.keys() == {"year", "minute"} and names[found["minute"]].lower() == "mn":
        found["month"] = found.pop("minute")
    if "hour" in found:
        found.setdefault("clock", found["hour"])
    if "day" in found and "month" not in found:
        found.setdefault("doy", found["day"])
    return found


def _can_be(part: str, values: Values, chunk: pd.DataFrame, column: int, kind: Kind) -> bool:
    text = values.text(chunk[column].iloc[:: len(chunk) // 1000 + 1])
    text = text[spelling.filled(text)]
    if part == "clock":
        is_hours = axes.words(values.table.names[column])[:1] in (["hour"], ["hr"], ["hh"])
        if is_hours and spelling.matches(text, "[0-9]{1,2}").all():
            return False
        return kind == "clock" or bool(spelling.matches(text, _BARE_CLOCK).all())
    whole = {
        "year": "[0-9]{1,2}|[12][0-9]{3}",
        "month": f"0?[1-9]|1[0-2]|(?:{'|'.join(spelling.MONTHS)})[a-z]*",
        "day": "[0-2]?[0-9]|3[01]",
        "doy": "[0-3]?[0-9]{1,2}",
        "hour": "[01]?[0-9]|2[0-4]",
    }.get(part, "[0-6]?[0-9]")
    fraction = r"\.0+" if part in ("year", "month") else "[.,][0-9]+"
    return bool(len(text) and spelling.matches(text, f"(?:{whole})(?:{fraction})?").mean() > 0.98)


def _months(values: Values, chunk: pd.DataFrame, column: int) -> Floats:
    if values.kind(chunk, column) != "text":
        return values.numbers(chunk, column)
    numbers = {name: number for number, name in enumerate(spelling.MONTHS, 1)} | {"": np.nan}
    return np.array([numbers.get(cell[:3], 0) for cell in values.text(chunk[column])], np.float64)
