"""Reads the columns of a table to fit, as numbers."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

import numpy as np
import pandas as pd

from .._base.types import Floats, Mask
from .._data import codes
from .._io.messages import counted, quoted, say
from .._io.tables import times
from .._io.tables.choices import Reading
from .._io.tables.table import Table
from .._io.tables.values import Kind, Values


@dataclass(frozen=True, eq=False)
class Column:
    """A date counts days, and a category is its place among the labels. A gap is NaN."""

    name: str
    #: The table's own columns that it is made of.
    sources: list[int]
    values: Floats
    kind: Literal["number", "date", "category"] = "number"
    labels: list[str] = field(default_factory=list)
    #: The numbers that were taken for gaps unasked, each with the rows that hold it.
    codes: dict[float, Mask] = field(default_factory=dict)

    @cached_property
    def known(self) -> Mask:
        return ~np.isnan(self.values)


class Columns:
    """A whole table."""

    def __init__(self, table: Table, reading: Reading) -> None:
        self.table, self.values = table, Values(table, reading)
        self._kinds: dict[int, Kind] = {}

    @cached_property
    def cells(self) -> pd.DataFrame:
        return self.table.whole()

    def kind(self, column: int) -> Kind:
        if column not in self._kinds:
            self._kinds[column] = self.values.kind(self.cells, column)
        return self._kinds[column]

    def place(self, rows: Mask) -> str:
        """Of the first."""
        return self.table.place(self.cells.index[rows.argmax()])

    def read(self, column: int, *, optional: bool = False) -> Column:
        kind = self.kind(column)
        if kind in ("date", "clock"):
            part = "date" if kind == "date" else "clock"
            return self.time(times.Time({part: column}))
        return self.category(column) if kind == "text" else self.number(column, optional=optional)

    def number(
        self,
        column: int,
        *,
        optional: bool = False,
        cells: pd.DataFrame | None = None,
        limits: Mask | bool = False,
    ) -> Column:
        """In an `optional` column, a doubtful value is a gap. Elsewhere it stops the command.

        Other `cells` may stand for the table's. Those that are `limits` are never codes.
        """
        name = self.table.names[column]
        values = self.values.numbers(self.cells if cells is None else cells, column)
        if not self.values.reading.guesses_codes:
            return Column(name, [column], values)
        found = codes.find(measured := np.where(limits, np.nan, values))
        if found.doubtful is not None and not optional:
            self.table.refuse(
                self.cells[column],
                measured == found.doubtful,
                f"is repeated, and looks like a code. If it marks gaps, give --nodata "
                f"{found.doubtful:.10g}. If it is real, give --nodata none.",
            )
        marks = {
            code: measured == code for code in (*found.sure, found.doubtful) if code is not None
        }
        for rows in marks.values():
            values[rows] = np.nan
        return Column(name, [column], values, codes=marks)

    def time(self, time: times.Time) -> Column:
        parts, names = time.parts, self.table.names
        if "date" in parts or len(parts) == 1:
            name = names[time.columns[0]]
        else:
            name = "date" if not self.table.matches("date") else "whole_date"
        return Column(name, time.columns, time.days(self.values, self.cells), "date")

    def category(self, column: int) -> Column:
        try:
            text = self.values.labels(self.cells, column)
        except (ValueError, NotImplementedError):  # Parquet's binary and nested columns
            raise ValueError(
                f"{quoted(self.table.names[column])} holds no numbers, dates or text."
            ) from None
        places, labels = pd.factorize(text.mask(text == ""), sort=True)
        values = np.where(places < 0, np.nan, places)
        return Column(self.table.names[column], [column], values, "category", list(labels))

    def say_readings(self, column: Column) -> None:
        """Whatever was assumed in reading a column that is used."""
        if len(column.sources) > 1:
            parts = " + ".join(quoted(self.table.names[source]) for source in column.sources)
            say(f"Read {parts} as one time, {quoted(column.name)}.")
        for code, rows in column.codes.items():
            say(
                f"Took {code:.10g} in {quoted(column.name)} for a gap ({counted(rows.sum(), 'row')}"
                f", first at {self.place(rows)}). To confirm that, give --nodata {code:.10g}. "
                "To keep it as a value, give --nodata none."
            )
