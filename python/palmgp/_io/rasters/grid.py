"""Where the cells of a raster lie."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from pyproj import CRS
from rasterio import Affine

from ..._base.types import Floats
from ..._data import earth

#: Rows and columns.
Window = tuple[slice, slice]
#: Tells which cells of a window are to have a value.
Wanted = Callable[[slice, slice], np.ndarray]
#: West, south, east and north.
Box = tuple[float, float, float, float]


@dataclass(frozen=True, eq=False)
class Grid:
    height: int
    width: int
    #: From a column and a row, counted from the first cell's outer corner, to east and north.
    transform: Affine
    crs: CRS | None = None
    #: The centres of the columns and of the rows, if `transform` only approximates them.
    uneven: tuple[Floats, Floats] | None = None

    @classmethod
    def covering(cls, box: Box, cell: float, crs: CRS | None) -> Grid:
        """North up, with its edges at multiples of `cell`. The whole box lies in its cells."""
        # Rounding first keeps 0.3 / 0.1 from falling short of 3.
        # A cell holds its west and north edges, and not the others.
        west, east = (math.floor(round(edge / cell, 9)) for edge in box[::2])
        south, north = (math.ceil(round(edge / cell, 9)) for edge in box[1::2])
        east, south = east + 1, south - 1
        if earth.in_degrees(crs):
            east = min(east, west + math.ceil(round(360 / cell, 6)))
            pole = math.floor(90 / cell + 0.5)
            south, north = max(south, -pole), min(north, pole)
        left, top = (float(f"{count * cell:.15g}") for count in (west, north))
        transform = Affine(cell, 0, left, 0, -cell, top)
        return cls(max(north - south, 1), max(east - west, 1), transform, crs)

    @classmethod
    def within(cls, box: Box, cell: float, crs: CRS | None) -> Grid:
        """From the box's north-west corner, with as many cells as cover it."""
        sides = box[3] - box[1], box[2] - box[0]
        height, width = (max(math.ceil(round(side / cell, 6)), 1) for side in sides)
        return cls(height, width, Affine(cell, 0, box[0], 0, -cell, box[3]), crs)

    @classmethod
    def through(cls, x: Floats, y: Floats, crs: CRS | None, slack: float = 0) -> Grid:
        """From the centres of its columns and rows, which rounding may have moved by `slack`."""
        steps = [(axis[-1] - axis[0]) / (len(axis) - 1) if len(axis) > 1 else 0 for axis in (x, y)]
        dx, dy = steps[0] or abs(steps[1]) or 1, steps[1] or -abs(steps[0]) or -1
        even = all(
            np.abs(axis - axis[0] - step * np.arange(len(axis))).max() <= 0.02 * abs(step) + slack
            for axis, step in ((x, dx), (y, dy))
        )
        transform = Affine(dx, 0, x[0] - dx / 2, 0, dy, y[0] - dy / 2)
        return cls(len(y), len(x), transform, crs, None if even else (x, y))

    @property
    def shape(self) -> tuple[int, int]:
        return self.height, self.width

    @property
    def placed(self) -> bool:
        """A plain picture has only rows and columns."""
        return self.crs is not None or self.transform != Affine.identity()

    @property
    def rotated(self) -> bool:
        return bool(self.transform.b or self.transform.d)

    @property
    def geographic(self) -> bool:
        return earth.in_degrees(self.crs)

    @property
    def cell(self) -> tuple[float, float]:
        """Its width and height."""
        a, b, _, d, e, _ = self.transform[:6]
        return math.hypot(a, d), math.hypot(b, e)

    def axes(self) -> tuple[Floats, Floats]:
        """The centres of the columns and rows; if it is rotated, their distance along its sides."""
        if self.uneven:
            return self.uneven
        columns, rows = np.arange(self.width) + 0.5, np.arange(self.height) + 0.5
        if self.rotated:
            return columns * self.cell[0], rows * self.cell[1]
        a, _, c, _, e, f = self.transform[:6]
        return c + a * columns, f + e * rows

    def centres(self, rows: slice, columns: slice) -> tuple[Floats, Floats]:
        """East and north, each in the shape of the window."""
        if self.uneven:
            x, y = np.meshgrid(self.uneven[0][columns], self.uneven[1][rows])
            return x, y
        across = np.arange(self.width)[columns] + 0.5
        down = np.arange(self.height)[rows, None] + 0.5
        a, b, c, d, e, f = self.transform[:6]
        return c + a * across + b * down, f + d * across + e * down

    def corners(self) -> Floats:
        """East and north of its four corners."""
        a, b, c, d, e, f = self.transform[:6]
        ends = [(across, down) for across in (0, self.width) for down in (0, self.height)]
        return np.array([(c + a * i + b * j, f + d * i + e * j) for i, j in ends])

    def locate(self, x: Floats, y: Floats, crs: CRS | None) -> tuple[Floats, Floats]:
        """The row and the column of each point, which are whole numbers at a cell's centre."""
        x, y = earth.moved(x, y, crs, self.crs)
        if self.geographic or (self.crs is None and earth.in_degrees(crs)):
            a, b, c = self.transform[:3]
            x = earth.turned(x, c + (a * self.width + b * self.height) / 2)
        if self.uneven:
            return _position(y, self.uneven[1]), _position(x, self.uneven[0])
        a, b, c, d, e, f = (~self.transform)[:6]
        return d * x + e * y + f - 0.5, a * x + b * y + c - 0.5

    def holds(self, rows: Floats, columns: Floats) -> np.ndarray:
        """Whether each of the positions that `locate` gave is on the grid, or on its edge."""
        inside: np.ndarray = np.abs(rows - (self.height - 1) / 2) <= self.height / 2 + 1e-6
        inside &= np.abs(columns - (self.width - 1) / 2) <= self.width / 2 + 1e-6
        return inside

    def matches(self, other: Grid) -> bool:
        """Whether each cell of one is a cell of the other."""
        if self.shape != other.shape or not (self.placed and other.placed):
            return self.shape == other.shape
        at = self.thinned(8)
        rows, columns = other.locate(*self.centres(*at), self.crs)
        own = np.mgrid[at]
        return bool(np.abs([rows - own[0], columns - own[1]]).max() < 1e-3)

    def thinned(self, most: int) -> Window:
        """Every so many rows and columns, so that there are at most `most` of each."""
        down, across = (slice(0, size, math.ceil(size / most)) for size in self.shape)
        return down, across

    def windows(self, side: int = 1024) -> Iterator[Window]:
        for top in range(0, self.height, side):
            for left in range(0, self.width, side):
                yield (
                    slice(top, min(top + side, self.height)),
                    slice(left, min(left + side, self.width)),
                )


def _position(values: Floats, centres: Floats) -> Floats:
    ends = 2 * centres[[0, -1]] - centres[[1, -2]] if len(centres) > 1 else np.add(centres, [-1, 1])
    known = np.concatenate([ends[:1], centres, ends[1:]])
    order = np.argsort(known)
    found: Floats = np.interp(values, known[order], order - 1.0)
    return found
