"""Turns columns of cells into numbers, and refuses to guess where two readings differ."""

from __future__ import annotations

import warnings
from typing import Literal, NoReturn

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..._base.types import Floats
from ..messages import quoted
from . import spelling
from .choices import Reading
from .table import Table

Kind = Literal["number", "date", "text", "empty"]

_EPOCH = pd.Timestamp(0, unit="s", tz="UTC")
_SAMPLE_ROWS = 1000


class Values:
    """Reads the chunks of one table. What a column shows of its spelling holds for later chunks."""

    def __init__(self, table: Table, reading: Reading) -> None:
        self._table, self._reading = table, reading
        self._marks: dict[int, str] = {}
        self._orders: dict[int, str] = {}

    @property
    def decimal(self) -> str:
        """The decimal mark of the columns read so far."""
        return self._reading.decimal or ("," if set(self._marks.values()) == {","} else ".")

    def kind(self, chunk: pd.DataFrame, column: int) -> Kind:
        """What most of a column's cells hold."""
        cells = chunk[column]
        if cells.dtype.kind in "iuf":
            return "number" if cells.notna().any() else "empty"
        try:
            text = spelling.plain(cells)
        except (ValueError, NotImplementedError):  # Parquet's binary and nested columns
            return "text"
        text = text[text != ""]
        if text.empty:
            return "empty"
        text = text.iloc[:: len(text) // _SAMPLE_ROWS + 1]
        if (_is_number(text, ".") | _is_number(text, ",")).mean() >= 0.5:
            return "number"
        return "date" if _matches(text, spelling.DATE).mean() >= 0.5 else "text"

    def numbers(self, chunk: pd.DataFrame, column: int) -> Floats:
        """A column's values, with NaN in its gaps."""
        cells = chunk[column]
        if cells.dtype.kind in "iuf":
            stored = cells.to_numpy(np.float64, na_value=np.nan)
            values: Floats = stored.copy()
        else:
            values = self._parsed(chunk, column)
        for marker in self._reading.nodata:
            # Rasters hold their marker in single precision.
            with np.errstate(over="ignore"):
                values[(values == marker) | (values == float(np.float32(marker)))] = np.nan
        if np.isinf(values).any():
            self._refuse(cells, np.isinf(values), "is not finite. Correct it, or empty the cell.")
        return values

    def days(self, chunk: pd.DataFrame, column: int) -> Floats:
        """A column's dates as days since 1970 in UTC, with NaN in its gaps."""
        cells = chunk[column]
        text = spelling.plain(cells)
        text = text.mask(text.isin([f"{marker:g}" for marker in self._reading.nodata]), "")
        dates = self._year_first(cells, text.where(_matches(text, spelling.DATE), "")).str.upper()
        days = _days(dates, "ISO8601")
        if (other := np.isnan(days) & _filled(dates)).any():
            days[other] = _days(dates[other], "mixed")
        if (bad := np.isnan(days) & _filled(text)).any():
            self._refuse(cells, bad, "is not a date. Write it like 2024-12-31, or empty the cell.")
        return days

    def _parsed(self, chunk: pd.DataFrame, column: int) -> Floats:
        cells = chunk[column]
        text, values = spelling.plain(cells), np.full(len(cells), np.nan)
        if self._table.dialect is None:
            # A number that is stored as one has no spelling to interpret.
            stored = np.array([not isinstance(cell, str) for cell in cells]) & _is_number(text, ".")
            values[stored] = text[stored].astype(np.float64)
            text = text.mask(stored, "")
        mark = self._mark(chunk, column, text)
        good = _is_number(text, mark)
        if (bad := _filled(text) & ~good).any():
            if _is_number(text[bad], "," if mark == "." else ".")[0]:
                self._refuse(cells, bad, f"does not use the decimal mark {mark!r}. Make all agree.")
            self._refuse(cells, bad, "is not a number. Correct it, or empty the cell.")
        digits = text[good].str.replace(f"[^-+0-9e{mark}]", "", regex=True)
        values[good] = digits.str.replace(",", ".", regex=False).astype(np.float64)
        return values

    def _mark(self, chunk: pd.DataFrame, column: int, text: pd.Series) -> str:
        if known := self._reading.decimal or self._marks.get(column):
            return known
        if own := _evident_mark(text):
            return self._marks.setdefault(column, own)
        unclear = _matches(text, ".*[.,].*") & _is_number(text, ".")
        if not unclear.any():
            return "."
        dialect = self._table.dialect
        commas = unclear & _matches(text, ".*,.*")
        if dialect and dialect.delimiter == "," and not commas.any():
            return self._marks.setdefault(column, ".")
        if dialect:
            sample = chunk.head(_SAMPLE_ROWS)
            numeric = [other for other in sample if self.kind(sample, other) == "number"]
            marks = {_evident_mark(spelling.plain(sample[other])) for other in numeric} - {""}
            if len(marks) == 1:
                return self._marks.setdefault(column, marks.pop())
        if commas.any() or (dialect and dialect.delimiter == ";"):
            self._refuse(
                chunk[column],
                unclear,
                "could have a decimal mark or a thousands separator. "
                "Give --decimal point or --decimal comma.",
            )
        return self._marks.setdefault(column, ".")

    def _year_first(self, cells: pd.Series, text: pd.Series) -> pd.Series:
        """Rewrites dates like 31/12/2024 as 2024-12-31."""
        rows = _matches(text, spelling.YEAR_LAST)
        if not rows.any():
            return text
        parts = text[rows].str.extract(spelling.YEAR_LAST)
        first, second, year = (parts[part].astype(int) for part in range(3))
        order = self._reading.date_order or self._orders.get(cells.name)
        if order is None and max(first.max(), second.max()) > 12:
            order = "dmy" if (first > 12).sum() >= (second > 12).sum() else "mdy"
        if order:
            self._orders[cells.name] = order
        elif (first != second).any():
            self._refuse(
                cells[rows],
                (first != second).to_numpy(),
                "could have the day or the month first. Give --date-order dmy or --date-order mdy.",
            )
        day, month = (second, first) if order == "mdy" else (first, second)
        # Two digits stand for 1969 to 2068, as in POSIX.
        year = year.where(year >= 100, 1969 + (year - 69) % 100)
        dates = [
            f"{y:04}-{m:02}-{d:02}{time.lstrip(',')}" if m <= 12 else ""
            for y, m, d, time in zip(year, month, day, parts[3], strict=True)
        ]
        text = text.copy()
        text[rows] = dates
        return text

    def _refuse(self, cells: pd.Series, bad: NDArray[np.bool_], reason: str) -> NoReturn:
        first, table = int(bad.argmax()), self._table
        others = f" ({bad.sum():,} cells are affected.)" if bad.sum() > 1 else ""
        raise ValueError(
            f"{table.source}, {table.place(cells.index[first])}, column "
            f"{quoted(table.names[cells.name])}: {quoted(cells.iloc[first])} {reason}{others}"
        )


def _matches(text: pd.Series, pattern: str) -> NDArray[np.bool_]:
    return np.array(text.str.fullmatch(f"(?:{pattern})"), dtype=bool)


def _filled(text: pd.Series) -> NDArray[np.bool_]:
    return np.array(text != "", dtype=bool)


def _is_number(text: pd.Series, mark: str) -> NDArray[np.bool_]:
    return _matches(text, spelling.NUMBER[mark])


def _evident_mark(text: pd.Series) -> str:
    """The mark that reads more of the cells, or "" if neither does."""
    lead = int(_is_number(text, ".").sum()) - int(_is_number(text, ",").sum())
    return "." if lead > 0 else "," if lead < 0 else ""


def _days(text: pd.Series, form: str) -> Floats:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        moments = pd.to_datetime(text, format=form, utc=True, errors="coerce")
    return np.array((moments - _EPOCH) / pd.Timedelta(days=1), dtype=np.float64)
