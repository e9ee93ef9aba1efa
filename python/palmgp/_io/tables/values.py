"""Turns columns of cells into numbers, and refuses to guess where two readings differ."""

from __future__ import annotations

from typing import Literal, NoReturn

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray
from pyarrow import compute as pc

from ..._base.types import Floats, Mask
from ..._data.codes import marked
from . import axes, dates, spelling
from .choices import Reading
from .spelling import filled, matches
from .table import Table

Kind = Literal["number", "date", "clock", "text", "empty"]

_SAMPLE_ROWS = 1000
#: A workbook may store a time of day on a date that means nothing.
_CLOCK = rf"(?:(?:1899-12-3.|190[04]-01-01).)?{spelling.CLOCK}[-+:0-9a-z ]*"
_BELOW, _ABOVE = "[<≤]=?|less than", "[>≥]=?|(?:more|greater) than"
_CENSORED = rf"(?:{_BELOW}|{_ABOVE}) ?.+|b\.?d\.?l?\.?|n\.?d\.?|lo[dq]|tr(?:ace)?"


class Values:
    """Reads the chunks of one table. What a column shows of its spelling holds for later chunks."""

    def __init__(self, table: Table, reading: Reading, around: float | None = None) -> None:
        """`around` is a day near those of the table, if one is known."""
        self.table, self.reading = table, reading
        self.dates = dates.Dates(table, reading.date_order, around)
        self._marks: dict[int, str] = {}

    @property
    def decimal(self) -> str:
        """The decimal mark of the columns read so far."""
        return self.reading.decimal or ("," if set(self._marks.values()) == {","} else ".")

    def kind(self, chunk: pd.DataFrame, column: int) -> Kind:
        """What most of a column's cells hold."""
        cells, name = chunk[column], self.table.names[column]
        try:
            text = self.text(cells.iloc[:: len(cells) // _SAMPLE_ROWS + 1])
            if filled(text).sum() < 20 < len(cells):
                text = self.text(cells)
        except (ValueError, NotImplementedError):  # Parquet's binary and nested columns
            return "text"
        if (text := text[filled(text)]).empty:
            return "empty"
        if (
            _is_number(text, ".") | _is_number(text, ",") | self._angles(text, column)
        ).mean() >= 0.5:
            return "date" if dates.compact_form(text, name) else "number"
        if matches(text, _CLOCK).mean() >= 0.5 or _is_dotted_clock(text):
            return "clock"
        return "date" if matches(text, spelling.DATE).mean() >= 0.5 else "text"

    def text(self, cells: pd.Series) -> pd.Series:
        """The plain form of the cells, in which the user's marks of a gap are empty too."""
        markers = (f"{marker:.15g}" for marker in self.reading.nodata)
        return spelling.plain(cells, [*self.reading.gap_words, *markers])

    def numbers(self, chunk: pd.DataFrame, column: int) -> Floats:
        """A column's values, with NaN in its gaps."""
        cells = chunk[column]
        if cells.dtype.kind in "iuf":
            values: Floats = cells.to_numpy(np.float64, na_value=np.nan).copy()
        else:
            quick = self._quickly(chunk, column)
            values = self._parsed(chunk, column) if quick is None else quick
        values[marked(values, self.reading.nodata)] = np.nan
        if (bad := np.isinf(values)).any():
            self.table.refuse(cells, bad, "is not finite. Correct it, or empty the cell.")
        return values

    def limits(self, chunk: pd.DataFrame, column: int) -> tuple[pd.DataFrame, NDArray[np.int8]]:
        """The column with each cell such as <0.5 cut to its number, and -1 or 1 for those rows."""
        text, cells = self.text(chunk[column]), chunk[column]
        bare = text.str.replace(f"^(?:{_BELOW}|{_ABOVE}) *", "", regex=True)
        is_limit = _is_number(bare, ".") | _is_number(bare, ",")
        sides = matches(text, f"(?:{_ABOVE}).+").astype(np.int8) - matches(text, f"(?:{_BELOW}).+")
        sides *= is_limit
        cells = cells if self.table.dialect else cells.astype(object)
        return cells.mask(sides != 0, bare.astype(cells.dtype)).to_frame(column), sides

    def days(self, chunk: pd.DataFrame, column: int) -> Floats:
        """A column's dates as days since 1970 in UTC, with NaN in its gaps."""
        return self.dates.days(chunk[column], self.text(chunk[column]))

    def times(self, chunk: pd.DataFrame, column: int) -> Floats:
        """A column's times of day, in days after midnight in UTC."""
        return self.dates.times(chunk[column], self.text(chunk[column]))

    def labels(self, chunk: pd.DataFrame, column: int) -> pd.Series:
        """A column's categories, with "" in its gaps. 1 and 1.0 are alike."""
        text = chunk[column].astype("string[pyarrow]").fillna("").str.strip(spelling.BLANKS)
        if not spelling.raw(pa.array(text)).isascii():
            text = text.str.normalize("NFC")
        text = text.str.replace(r"^'([-+=@])", r"\1", regex=True)
        text = text.str.replace(r"^([0-9]+)\.0+$", r"\1", regex=True)
        return text.mask(~filled(self.text(chunk[column])), "")

    def _quickly(self, chunk: pd.DataFrame, column: int) -> Floats | None:
        """Arrow's reading of a column of plain numbers, once their decimal mark is known."""
        if self.table.dialect is None:
            return None
        cells = pc.ascii_trim_whitespace(pa.array(chunk[column]))
        gaps = pa.array(["", "NA", *self.reading.gap_words], cells.type)
        cells = pc.if_else(pc.is_in(cells, gaps), pa.scalar(None, cells.type), cells)
        data = spelling.raw(cells)
        marks = {mark for mark in ".," if mark.encode() in data}
        if marks and not (self.reading.decimal or column in self._marks):
            sample = self.text(chunk[column].iloc[:: len(chunk) // _SAMPLE_ROWS + 1])
            if {_evident_mark(sample)} == marks:
                self._marks[column] = min(marks)
        if marks - {self.reading.decimal or self._marks.get(column)}:
            return None
        try:
            cells = pc.replace_substring(cells, ",", ".") if "," in marks else cells
            return np.asarray(cells.cast(pa.float64()).fill_null(np.nan)).copy()
        except pa.ArrowInvalid:
            return None

    def _parsed(self, chunk: pd.DataFrame, column: int) -> Floats:
        cells = chunk[column]
        text, values = self.text(cells), np.full(len(cells), np.nan)
        if self.table.dialect is None:
            # A number that is stored as one has no spelling to interpret.
            stored = np.array([not isinstance(cell, str) for cell in cells]) & _is_number(text, ".")
            values[stored] = text[stored].astype(np.float64)
            text = text.mask(stored, "")
        if (angles := self._angles(text, column)).any():
            values[angles] = _degrees(text[angles])
            text = text.mask(angles, "")
        mark = self._mark(chunk, column, text)
        good = _is_number(text, mark)
        if (bad := filled(text) & ~good).any():
            self._refuse(cells, text, bad, mark)
        digits = text[good].str.replace("d", "e").str.replace(f"[^-+0-9e{mark}]", "", regex=True)
        values[good] = digits.str.replace(",", ".", regex=False).astype(np.float64)
        return values

    def _angles(self, text: pd.Series, column: int) -> Mask:
        """The cells that hold degrees in some other form than a plain number."""
        if axes.degrees_of(self.table.names[column]) is None:
            return np.zeros(len(text), dtype=bool)
        return matches(text, spelling.ANGLE) & ~_is_number(text, ".") & ~_is_number(text, ",")

    def _refuse(self, cells: pd.Series, text: pd.Series, bad: Mask, mark: str) -> NoReturn:
        first, cell = text[bad].head(1), str(cells[bad].iloc[0]).strip()[:30]
        if _is_number(first, "," if mark == "." else ".")[0]:
            reason = f"does not use the decimal mark {mark!r}. Make all agree."
        elif matches(first, _CENSORED)[0]:
            flag = f"{cell[0]}*" if cell[0] in "<>≤≥" else cell
            reason = (
                "is not a number, and may be beyond a detection limit. A target to fit may give "
                f"the limit, as in <0.5. Otherwise replace such cells, or give --nodata {flag!r} "
                "to treat them as gaps, which biases the results if they are many."
            )
        elif bad.sum() == filled(text).sum() > 10 and text[bad].nunique() > 2:
            reason = "is not a number, and nor are the others. Choose a column of plain numbers."
        else:
            reason = f"is not a number. Correct it, or give --nodata {cell!r} if it marks a gap."
        self.table.refuse(cells, bad, reason)

    def _mark(self, chunk: pd.DataFrame, column: int, text: pd.Series) -> str:
        if known := self.reading.decimal or self._marks.get(column):
            return known
        if own := _evident_mark(text):
            return self._marks.setdefault(column, own)
        unclear = matches(text, ".*[.,].*") & _is_number(text, ".")
        if not unclear.any():
            return "."
        dialect = self.table.dialect
        commas = unclear & matches(text, ".*,.*")
        if dialect and dialect.delimiter == "," and not commas.any():
            return self._marks.setdefault(column, ".")
        if dialect:
            sample = chunk.iloc[:_SAMPLE_ROWS, : len(self.table.header)]
            numeric = [other for other in sample if self.kind(sample, other) == "number"]
            marks = {_evident_mark(spelling.plain(sample[other])) for other in numeric} - {""}
            if len(marks) == 1:
                return self._marks.setdefault(column, marks.pop())
        if commas.any() or (dialect and dialect.delimiter == ";"):
            self.table.refuse(
                chunk[column],
                unclear,
                "could have a decimal mark or a thousands separator. "
                "Give --decimal point or --decimal comma.",
            )
        return self._marks.setdefault(column, ".")


def _is_number(text: pd.Series, mark: str) -> Mask:
    return matches(text, spelling.NUMBER[mark])


def _is_dotted_clock(text: pd.Series) -> bool:
    """Such as 18.00.00, if some could not be dates."""
    is_all = matches(text, r"[0-2]?[0-9](?:\.[0-5][0-9]){2}").all()
    return bool(is_all and matches(text, r"0?0\..*|.*\.(?:00|3[2-9]|[45][0-9])\..*").any())


def _evident_mark(text: pd.Series) -> str:
    """The mark that reads more of the cells, or "" if neither does."""
    lead = int(_is_number(text, ".").sum()) - int(_is_number(text, ",").sum())
    return "." if lead > 0 else "," if lead < 0 else ""


def _degrees(text: pd.Series) -> Floats:
    _, parts = spelling.parts(text, spelling.ANGLE)
    degrees, minutes, seconds = (
        spelling.numbers(parts[p]) for p in ("degrees", "minutes", "seconds")
    )
    back = np.isin(np.array(parts["before"]), [*"-sw"]) | np.isin(np.array(parts["after"]), [*"sw"])
    return np.where(back, -1, 1) * (degrees + minutes / 60 + seconds / 3600)
