"""Which cells lie within a distance of one that is known."""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from .._base.types import Floats
from . import windows
from .scene import Scene
from .windows import Area

EARTH_RADIUS = 6_371_008.8


class Reach:
    """The scene's `wanted`, less the cells beyond its `max_distance`, for whole blocks."""

    def __init__(self, scene: Scene, distance: float) -> None:
        self._scene, self._areas = scene, windows.blocks(scene.shape)
        if scene.geographic or scene.degrees:
            distance = 2 * math.sin(min(distance / EARTH_RADIUS, math.pi) / 2)
        self._distance = distance * (1 + 1e-9)
        self._balls = [self._ball(area) for area in self._areas]
        self._seen: dict[tuple[int, int], NDArray[np.uint8]] = {}
        self._answers: dict[tuple[int, int], NDArray[np.uint8]] = {}
        self._shore = lru_cache(9)(self._find_shore)

    def __call__(self, rows: slice, columns: slice) -> NDArray[np.bool_]:
        area = rows, columns
        key = windows.corner(area)
        if key not in self._answers:
            self._answers[key] = np.packbits(self._answer(area))
        return _unpacked(self._answers[key], area)

    def _answer(self, area: Area) -> NDArray[np.bool_]:
        near = self._known(area)
        wanted = self._scene.wanted(*area) if self._scene.wanted else np.ones_like(near)
        places = np.flatnonzero(wanted & ~near)
        points, (middle, radius) = self._points(places, area), self._balls[self._areas.index(area)]
        apart = np.array([np.linalg.norm(middle - other) - size for other, size in self._balls])
        for k in np.argsort(apart):
            if not len(places) or apart[k] - radius > self._distance:
                break
            if (shore := self._shore(int(k))) is not None:
                outside = np.maximum(np.maximum(shore.mins - points, points - shore.maxes), 0)
                found = np.einsum("ij,ij->i", outside, outside) <= self._distance**2
                # The tree compares squares, and leaves out a point that lies on the bound.
                bound = max(self._distance, 1e-100)
                found[found] = shore.query(points[found], distance_upper_bound=bound)[0] < np.inf
                near.flat[places[found]] = True
                places, points = places[~found], points[~found]
        return near & wanted

    def _known(self, area: Area) -> NDArray[np.bool_]:
        key = windows.corner(area)
        if key not in self._seen:
            self._seen[key] = np.packbits(~self._scene.unseen(*area))
        return _unpacked(self._seen[key], area)

    def _find_shore(self, block: int) -> KDTree | None:
        """The known cells that can be the nearest to a gap: those that are not surrounded."""
        area = self._areas[block]
        known = self._known(area)
        edged = np.pad(known, 1)
        inner = edged[:-2, 1:-1] & edged[2:, 1:-1] & edged[1:-1, :-2] & edged[1:-1, 2:]
        places = np.flatnonzero(known & ~inner)
        return KDTree(self._points(places, area), balanced_tree=False) if len(places) else None

    def _ball(self, area: Area) -> tuple[Floats, float]:
        """A centre and a radius that hold a block, found from its sides and a few cells within."""
        marked = np.ones(windows.shape_of(area), bool)
        marked[1:-1, 1:-1], marked[::16, ::16] = False, True
        points = self._points(np.flatnonzero(marked), area)
        middle = points.mean(axis=0)
        return middle, 1.05 * float(np.linalg.norm(points - middle, axis=1).max())

    def _points(self, places: NDArray[np.intp], area: Area) -> Floats:
        rows, columns = windows.cells_at(places, area).T
        y, x = self._scene.y[rows], self._scene.x[columns]
        if self._scene.degrees:
            # A cell that is off the Earth is put at a pole, far from nearly all the others.
            x, y = (np.nan_to_num(own, nan=90) for own in self._scene.degrees(x, y))
        elif not self._scene.geographic:
            return np.column_stack([y, x]).astype(np.float64)
        y, x = np.radians(y), np.radians(x)
        return np.column_stack([np.cos(y) * np.cos(x), np.cos(y) * np.sin(x), np.sin(y)])


def _unpacked(bits: NDArray[np.uint8], area: Area) -> NDArray[np.bool_]:
    shape = windows.shape_of(area)
    return np.unpackbits(bits, count=math.prod(shape)).reshape(shape).view(np.bool_)
