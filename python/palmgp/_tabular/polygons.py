"""A model's mean over each of some polygons, from a lattice of points inside it."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import shapely
from numpy.typing import NDArray
from pyproj import CRS

from .._base.types import Floats, Mask
from .._data import earth
from .notes import Fitted

#: About so many points stand for a polygon. No more than so many are tried for one of its parts.
_POINTS, _MOST_TRIED = 400, 100_000
_BATCH = 1000


def averages(fitted: Fitted, X: Floats, shapes: NDArray[Any], crs: CRS | None) -> Floats:
    """A row of means and a row of their stds. X has each polygon's other inputs.

    Both are NaN where a polygon or such an input is missing.
    """
    notes, found = fitted.notes, np.full((2, len(X)), np.nan)
    east, north = map(fitted.inputs.index, notes.coordinates)
    others = [fitted.inputs.index(name) for name in fitted.near if name not in notes.coordinates]
    rows = np.flatnonzero(~shapely.is_missing(shapes) & ~np.isnan(X[:, others]).any(axis=1))
    for first in range(0, len(rows), _BATCH):
        batch = rows[first : first + _BATCH]
        lattices = [_lattice(shape) for shape in shapes[batch]]
        owners = np.repeat(batch, [own.shape[1] for own in lattices])
        x, y, areas = np.hstack(lattices)
        areas *= _ground_area(x, y, crs or notes.system)
        asked = X[owners]
        asked[:, east], asked[:, north] = earth.moved(x, y, crs, notes.system)
        if (kept := np.isfinite(asked[:, east] + areas)).any():
            found[:, np.unique(owners[kept])] = fitted.model.predict_average(
                fitted.labelled(asked[kept]), owners[kept], areas[kept]
            )
    return found


def are_torn(shapes: NDArray[Any]) -> Mask:
    """Whether each has a side, in degrees, that would be far shorter the other way round."""
    parts, owners = shapely.get_parts(shapes, return_index=True)
    points, part = shapely.get_coordinates(shapely.get_exterior_ring(parts), return_index=True)
    sides = np.abs(np.diff(points[:, 0]))
    is_long = (np.diff(part) == 0) & (sides > 270) & (sides < 360)
    return np.isin(np.arange(len(shapes)), owners[part[1:][is_long]])


def _lattice(shape: Any) -> Floats:
    """A row each of east, of north, and of the area that the point stands for."""
    parts = [part for part in shapely.get_parts(shape) if part.area > 0]
    if not parts:
        return np.append(shapely.get_coordinates(shape)[0], 1)[:, None]
    side, found = math.sqrt(sum(part.area for part in parts) / _POINTS), []
    for part in parts:
        low, high = np.reshape(part.bounds, (2, 2))
        step = max(side, math.sqrt(np.prod(high - low) / _MOST_TRIED))
        counts = np.ceil((high - low) / step).clip(1, _POINTS * 10).astype(int)
        x, y = np.meshgrid(
            *(
                a + (b - a) * (np.arange(n) + 0.5) / n
                for a, b, n in zip(low, high, counts, strict=True)
            )
        )
        inside = shapely.intersects_xy(part, x, y)
        own = np.array([x[inside], y[inside]])
        own = own if own.size else shapely.get_coordinates(part.representative_point()).T
        found.append(np.vstack([own, np.full(own.shape[1], part.area / own.shape[1])]))
    return np.hstack(found)


def _ground_area(x: Floats, y: Floats, crs: CRS | None) -> Floats:
    """Of one square unit, up to a factor."""
    if crs is not None and crs.is_projected:
        return np.asarray(earth.metres_per_unit(x, y, crs).prod(axis=0))
    return np.cos(np.radians(y)) if earth.in_degrees(crs) else np.ones(len(x))
