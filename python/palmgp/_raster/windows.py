"""Rectangles and scattered cells of a raster that need not fit in memory."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from .._base.types import Floats
from .scene import Image

#: Blocks begin at multiples of this, so they hold whole tiles of a file.
SIDE = 1024
#: Scattered cells are read by squares of this side.
_SQUARE = 256

Shape = tuple[int, int]
#: Some rows and some columns.
Area = tuple[slice, slice]
#: A row and a column for each.
Cells = NDArray[np.intp]


def blocks(shape: Shape) -> list[Area]:
    """From left to right, then from top to bottom."""
    rows, columns = ([slice(at, min(at + SIDE, n)) for at in range(0, n, SIDE)] for n in shape)
    return [(down, across) for down in rows for across in columns]


def whole(shape: Shape) -> Area:
    return slice(0, shape[0]), slice(0, shape[1])


def shape_of(area: Area) -> Shape:
    return area[0].stop - area[0].start, area[1].stop - area[1].start


def corner(area: Area) -> tuple[int, int]:
    return area[0].start, area[1].start


def ends(area: Area) -> tuple[int, int, int, int]:
    return area[0].start, area[0].stop, area[1].start, area[1].stop


def moved(area: Area, columns: int) -> Area:
    return area[0], slice(area[1].start + columns, area[1].stop + columns)


def inside(area: Area, outer: Area) -> Area:
    """Where an area lies in the array of another."""
    rows, columns = (
        slice(own.start - other.start, own.stop - other.start)
        for own, other in zip(area, outer, strict=True)
    )
    return rows, columns


def holding(cells: Cells) -> Area:
    rows, columns = (slice(int(at.min()), int(at.max()) + 1) for at in cells.T)
    return rows, columns


def grown(area: Area, by: int, shape: Shape) -> Area:
    rows, columns = (
        slice(max(span.start - by, 0), min(span.stop + by, size))
        for span, size in zip(area, shape, strict=True)
    )
    return rows, columns


def around(cell: Cells, radius: int, shape: Shape) -> Area:
    row, column = map(int, cell)
    return grown((slice(row, row + 1), slice(column, column + 1)), radius, shape)


def cells_at(places: NDArray[np.integer], area: Area) -> Cells:
    """The cells at some places in an area, counted row by row."""
    cells: Cells = np.column_stack(np.divmod(places, shape_of(area)[1])) + corner(area)
    return cells


def places_of(cells: Cells, area: Area) -> NDArray[np.intp]:
    """The inverse of `cells_at`."""
    return np.asarray(np.ravel_multi_index(tuple((cells - corner(area)).T), shape_of(area)))


def by_blocks(cells: Cells, shape: Shape) -> Iterator[tuple[Area, NDArray[np.intp]]]:
    """Each block that holds some of the cells, and which those are."""
    areas, numbers = blocks(shape), cells[:, 0] // SIDE * -(-shape[1] // SIDE) + cells[:, 1] // SIDE
    for number in np.flatnonzero(np.bincount(numbers)):
        yield areas[number], np.flatnonzero(numbers == number)


class Scatter:
    """Reads the same cells from any number of images."""

    def __init__(self, cells: Cells) -> None:
        self._count, self._groups = len(cells), []
        squares = cells[:, 0] // _SQUARE << 32 | cells[:, 1] // _SQUARE
        order = np.argsort(squares, kind="stable")
        for members in np.split(order, np.flatnonzero(np.diff(squares[order])) + 1):
            if len(members):
                area = holding(cells[members])
                self._groups.append((members, area, tuple((cells[members] - corner(area)).T)))

    def read(self, image: Image) -> Floats:
        values = np.empty(self._count)
        for members, area, places in self._groups:
            values[members] = image(*area)[places]
        return values
