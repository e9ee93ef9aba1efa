"""Reads a raster at points, or on another raster's grid."""

from __future__ import annotations

from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pyproj import CRS
from scipy import ndimage

from ..._base.types import Floats
from .grid import Grid
from .raster import Raster

_TILE = 1024
_WIDEST_AVERAGE = 255


def sample(
    raster: Raster,
    band: int,
    x: Floats,
    y: Floats,
    crs: CRS | None,
    *,
    nearest: bool = False,
    average: int = 1,
) -> Floats:
    """Bilinear values, after an average over so many cells a side. NaN in gaps, and beyond it."""
    grid = raster.grid
    rows, columns = grid.locate(x.ravel(), y.ravel(), crs)
    values = np.full(rows.shape, np.nan)
    inside = np.flatnonzero(grid.holds(rows, columns))
    at = np.clip([rows[inside], columns[inside]], 0, [[grid.height - 1], [grid.width - 1]])
    tiles = at[0].astype(int) // _TILE * grid.width + at[1].astype(int) // _TILE
    order = np.argsort(tiles, kind="stable")
    for own in filter(len, np.split(order, np.flatnonzero(np.diff(tiles[order])) + 1)):
        here, margin = at[:, own], average // 2
        first = np.maximum(here.min(axis=1).astype(int) - margin, 0)
        last = np.minimum(here.max(axis=1).astype(int) + margin + 2, grid.shape)
        cells = raster.read(band, *map(slice, first.tolist(), last.tolist()))
        here -= first[:, None]
        if nearest:
            values[inside[own]] = cells[tuple(np.rint(here).astype(int))]
        else:
            values[inside[own]] = _interpolate(cells, here, average)
    return values.reshape(x.shape)


def _interpolate(cells: NDArray[Any], at: Floats, average: int) -> Floats:
    """Gaps have no weight, and a point that is mostly in one has no value."""
    known = ~np.isnan(cells)
    parts = [np.where(known, cells, 0).astype(np.float64), known.astype(np.float64)]
    if average > 1:
        parts = [ndimage.uniform_filter(part, average, mode="nearest") for part in parts]
    total, weight = (ndimage.map_coordinates(part, at, order=1, mode="nearest") for part in parts)
    found: Floats = np.divide(total, weight, out=np.full_like(total, np.nan), where=weight > 0.25)
    return found


class Resampled:
    """Gives any window of one band, as if it were on `grid`."""

    def __init__(self, raster: Raster, band: int, grid: Grid, nearest: bool = False) -> None:
        self._raster, self._band, self._grid, self._nearest = raster, band, grid, nearest
        self._direct, self._average = grid.matches(raster.grid), 1
        # Each date of a stack asks for the same windows.
        self._remembered = lru_cache(maxsize=2)(self._resample)
        if self._direct:
            return
        if not (grid.placed and raster.grid.placed):
            raise ValueError(
                f"{raster.path} has {raster.grid.width} by {raster.grid.height} cells, not "
                f"{grid.width} by {grid.height}, and one of the two has no coordinates to match "
                "them by. Give both the same cells."
            )
        check_overlap(raster, grid)
        at = grid.thinned(200)
        rows, columns = raster.grid.locate(*grid.centres(*at), grid.crs)
        steps = np.hypot(np.diff(rows, axis=1), np.diff(columns, axis=1)) / at[1].step
        if not nearest and len(steps := steps[np.isfinite(steps)]):
            self._average = min(int(np.median(steps) + 1e-6) | 1, _WIDEST_AVERAGE)

    def __call__(self, rows: slice, columns: slice) -> NDArray[Any]:
        if self._direct:
            return self._raster.read(self._band, rows, columns)
        return self._remembered(rows.start, rows.stop, columns.start, columns.stop)

    def _resample(self, top: int, bottom: int, left: int, right: int) -> NDArray[Any]:
        x, y = self._grid.centres(slice(top, bottom), slice(left, right))
        options: dict[str, Any] = {"nearest": self._nearest, "average": self._average}
        return sample(self._raster, self._band, x, y, self._grid.crs, **options)


def check_overlap(raster: Raster, grid: Grid) -> None:
    for first, second in ((grid, raster.grid), (raster.grid, grid)):
        if second.holds(*second.locate(*first.centres(*first.thinned(200)), first.crs)).any():
            return
    raise apart(raster.path, grid)


def apart(path: object, grid: Grid) -> ValueError:
    cure = (
        "Check both coordinate systems" if grid.crs else "The map has no coordinate system: set it"
    )
    return ValueError(f"{path} covers none of the map. {cure}.")
