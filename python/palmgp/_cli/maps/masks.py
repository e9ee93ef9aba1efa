"""Which cells of a map get a value."""

from __future__ import annotations

from contextlib import ExitStack
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from ..._base.types import Floats
from ..._io.rasters import outlines
from ..._io.rasters.choices import format_of
from ..._io.rasters.grid import Grid, Wanted
from ..._io.rasters.opening import open_raster
from ..._io.rasters.raster import Raster
from ..._io.rasters.resampling import Resampled, apart
from .options import Source

Mask = Raster | outlines.Outlines


def raster_of(source: Source, stack: ExitStack) -> Raster:
    cure = f"after a colon, as in {source.path}:NAME"
    return stack.enter_context(open_raster(source.path, source.part, cure))


def open_mask(source: Source, stack: ExitStack) -> Mask:
    if format_of(source.path):
        return raster_of(source, stack)
    return outlines.read(source.path, source.part)


def cells_in(mask: Mask, source: Source, grid: Grid) -> Wanted:
    """Those whose centre is inside a polygon, or in a raster's cell that is neither 0 nor a gap."""
    if isinstance(mask, Raster):
        image = Resampled(mask, mask.chosen or 0, grid, nearest=True)
    elif not grid.placed and mask.crs is not None:
        raise ValueError(
            f"The raster has no plain coordinates to place {source.path} by. "
            "Give --mask a raster of the same cells."
        )

    # Each band of a stack asks for the same windows.
    @lru_cache(maxsize=32)
    def inside(top: int, bottom: int, left: int, right: int) -> NDArray[np.bool_]:
        window = slice(top, bottom), slice(left, right)
        if isinstance(mask, Raster):
            return np.asarray(np.abs(image(*window)) > 0)
        return mask.inside(grid, *window)

    def wanted(rows: slice, columns: slice) -> NDArray[np.bool_]:
        return inside(rows.start, rows.stop, columns.start, columns.stop)

    if not any(wanted(*window).any() for window in grid.windows()):
        raise apart(source.path, grid)
    return wanted


class Reach:
    """Tells which places are within some distance of a sample."""

    def __init__(self, samples: Floats, distance: float, geographic: bool) -> None:
        self._geographic = geographic
        # On the unit sphere, an arc is measured by its chord.
        self._distance = 2 * np.sin(np.radians(min(distance, 180)) / 2) if geographic else distance
        self._tree = KDTree(self._points(*samples[~np.isnan(samples).any(axis=1)].T))

    def holds(self, x: Floats, y: Floats) -> NDArray[np.bool_]:
        bound = self._distance * (1 + 1e-9)
        distances = self._tree.query(self._points(x, y), distance_upper_bound=bound)[0]
        return np.asarray(np.isfinite(distances))

    def _points(self, x: Floats, y: Floats) -> Floats:
        if not self._geographic:
            return np.column_stack([x, y])
        lon, lat = np.radians(x), np.radians(y)
        return np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
