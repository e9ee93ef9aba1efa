"""A table of the user's own cells, with columns found by name."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import chain
from typing import Any, NoReturn

import pandas as pd

from ..._base.types import Mask
from ..messages import listed, quoted
from . import limits
from .spelling import folded, tidy

#: The rows held in memory at once while streaming.
CHUNK_ROWS = 50_000
#: The delimiter of columns that any number of spaces set apart.
SPACES = " "

#: A row's number in the file, and its cells.
Row = tuple[int, list[Any]]


@dataclass(frozen=True)
class Dialect:
    """How a text file was written, so that the output can match it."""

    delimiter: str = ","
    encoding: str = "utf-8"
    newline: str = "\n"


@dataclass(frozen=True)
class Geometry:
    """The columns that hold the coordinates of a table's points."""

    east: int
    north: int
    geographic: bool
    #: In a form that pyproj reads.
    crs: str | None
    #: That of their heights, if they have any.
    up: int | None = None
    #: Whether they were made of the table's shapes, and are not columns of the user's.
    is_derived: bool = False


@dataclass(frozen=True)
class Shapes:
    """A column of points, lines or polygons."""

    column: int
    crs: str | None
    #: "WKT", "WKB", or one of GeoArrow's, such as "point".
    encoding: str = "WKB"
    #: A layer's shapes are its last column. If they are points, their coordinates take its place.
    is_layer: bool = False
    #: Whether that is known before they are read.
    are_polygons: bool = False


@dataclass
class Table:
    """Cells as the file holds them, to be read once.

    A chunk's columns are positions, since names may be blank or repeated. Its index holds the
    line or row numbers that the user sees in an editor.
    """

    source: str
    header: list[str]
    chunks: Iterator[pd.DataFrame]
    dialect: Dialect | None = None
    #: The header's, and then those of any columns that are derived, and so not written back.
    names: list[str] = field(init=False)
    #: The first row, if it holds values and the names are made up.
    headless: int | None = None
    geometry: Geometry | None = None
    shapes: Shapes | None = None
    #: What a GeoParquet file says of its shapes.
    geo: dict[str, Any] | None = None
    #: What is known of its size before it is read.
    text_bytes: int = 0
    rows: int = 0

    def __post_init__(self) -> None:
        self.names = [tidy(name) for name in self.header]

    def place(self, number: int) -> str:
        return f"{'line' if self.dialect else 'row'} {number}"

    def refuse(self, cells: pd.Series, bad: Mask, reason: str) -> NoReturn:
        """Stops at the first bad cell of a chunk's column."""
        first, count = int(bad.argmax()), int(bad.sum())
        others = f" ({count:,} cells are affected.)" if count > 1 else ""
        raise BadCell(
            f"{self.source}, {self.place(cells.index[first])}, column "
            f"{quoted(self.names[cells.name])}: {quoted(cells.iloc[first])} {reason}{others}",
            f"{self.place(cells.index[first])} holds {quoted(cells.iloc[first])}",
            cells.index[bad],
        )

    def matches(self, name: str) -> list[int]:
        """The columns called `name`, ignoring letter case unless that tells them apart."""
        exact = [i for i, own in enumerate(self.names) if own == tidy(name)]
        return (
            exact
            or [i for i, own in enumerate(self.names) if folded(own) == folded(name)]
            or [i for i, own in enumerate(self.names) if _letters(own) == _letters(name)]
        )

    def find(self, name: str, cure: str = "") -> int:
        """A column that a flag names: in full, without its units, or by its position."""
        found = self.matches(name) or [
            i for i, own in enumerate(self.names) if folded(name) in _shortened(own)
        ]
        if not found and name.strip().isdecimal() and 1 <= int(name) <= len(self.names):
            return int(name) - 1
        if not found:
            if self.headless:
                cure = (
                    f"It has no header: {self.place(self.headless)} holds values. "
                    "Give a column's position, such as 3."
                )
            raise ValueError(
                f"{self.source} has no column {quoted(name)}. "
                f"Its columns are {listed(self.names)}. {cure}".strip()
            )
        if len(found) > 1:
            raise ValueError(
                f"{self.source} has more than one column called {quoted(name)} "
                f"(columns {found[0] + 1} and {found[1] + 1}). Rename one, or give its position."
            )
        return found[0]

    def peek(self) -> pd.DataFrame:
        """The first chunk, which is still to be read."""
        first = next(self.chunks)
        self.chunks = chain([first], self.chunks)
        return first

    def whole(self) -> pd.DataFrame:
        cure = "Fit a part of it. `palmgp predict` takes any number of rows."
        limits.check(self.source, self.text_bytes, limits.TEXT_BYTES, "bytes", cure)
        limits.check(self.source, self.rows * len(self.names), limits.CELLS, "cells", cure)
        chunks, cells = [], 0
        for chunk in self.chunks:
            limits.check(self.source, cells := cells + chunk.size, limits.CELLS, "cells", cure)
            chunks.append(chunk)
        return pd.concat(chunks)


class BadCell(ValueError):
    """Its `brief` says only where the first is and what it holds. `rows` has all their numbers."""

    def __init__(self, message: str, brief: str, rows: pd.Index) -> None:
        super().__init__(message)
        self.brief, self.rows = brief, rows


def _letters(name: str) -> str:
    return folded(name).replace("_", "").replace(" ", "").removeprefix("#")


def _shortened(name: str) -> set[str]:
    """For "Air temp, °C (logger 7)", both "air temp" and "air"."""
    brief = re.split(r"(?<=.)[(\[,:]", folded(name))[0].strip()
    return {brief, brief.partition(" ")[0]} - {""}
