"""Which cells of a map get a value."""

from __future__ import annotations

from contextlib import ExitStack
from functools import lru_cache

import numpy as np
import shapely
from numpy.typing import NDArray
from scipy.spatial import KDTree

from .._base.types import Floats
from .._data import earth
from .._io.rasters import labelled, outlines
from .._io.rasters.choices import format_of
from .._io.rasters.grid import Grid, Wanted
from .._io.rasters.opening import open_raster
from .._io.rasters.raster import Raster
from .._io.rasters.resampling import Resampled, apart
from .choices import Source
from .lengths import Distance

Mask = Raster | outlines.Outlines


def raster_of(source: Source, stack: ExitStack, with_values: bool = True) -> Raster:
    if source.held is not None:
        return stack.enter_context(labelled.opened(source.held, source.path, with_values))
    cure = f"after a colon, as in {source.path}:NAME" if with_values else None
    return stack.enter_context(open_raster(source.path, source.part, cure))


def open_mask(source: Source, stack: ExitStack) -> Mask:
    if (held := source.held) is None:
        is_raster = format_of(source.path)
        return raster_of(source, stack) if is_raster else outlines.read(source.path, source.part)
    if hasattr(held, "dims"):
        return raster_of(source, stack)
    shapes = np.ravel(np.array(getattr(held, "geometry", held), dtype=object))
    if not shapely.is_valid_input(shapes).all():
        raise TypeError(
            "mask must be a path, a DataArray, a GeoDataFrame, a GeoSeries or shapely polygons; "
            f"got {type(held).__name__}."
        )
    return outlines.Outlines.of(shapes, getattr(held, "crs", None), source.path)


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

    def __init__(self, samples: Floats, distance: Distance) -> None:
        self._degrees, self._distance = distance.degrees, distance.value
        if distance.degrees:
            # On the unit sphere, an arc is measured by its chord.
            arc = min(distance.value / earth.METRES_PER_DEGREE, 180)
            self._distance = 2 * np.sin(np.radians(arc) / 2)
        points = self._points(*samples.T)
        self._tree = KDTree(points[~np.isnan(points).any(axis=1)])

    def holds(self, x: Floats, y: Floats) -> NDArray[np.bool_]:
        bound, points = self._distance * (1 + 1e-9), self._points(x, y)
        found = np.asarray(~np.isnan(points).any(axis=1))
        found[found] = self._tree.query(points[found], distance_upper_bound=bound)[0] < np.inf
        return found

    def _points(self, x: Floats, y: Floats) -> Floats:
        if self._degrees is None:
            return np.column_stack([x, y])
        lon, lat = np.radians(self._degrees(x, y))
        return np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
