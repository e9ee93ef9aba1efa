"""Where the cells of a raster lie."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from .. import _core
from .._base.types import Floats
from .scene import Scene
from .windows import Area


@dataclass(frozen=True)
class Lattice:
    """In units of about one cell, or in radians on a sphere whose `radius` is in those units."""

    y: Floats
    x: Floats
    radius: float | None

    @classmethod
    def of(cls, scene: Scene) -> Lattice:
        y, x = (np.asarray(axis, dtype=np.float64) for axis in (scene.y, scene.x))
        x = np.unwrap(x, period=360) if scene.geographic else x
        height, width = (np.ptp(axis) / max(len(axis) - 1, 1) for axis in (y, x))
        if scene.geographic:
            return cls(np.radians(y), np.radians(x), 1 / math.radians(height or width or 1))
        return cls((y - y[0]) / (height or 1), (x - x[0]) / (width or 1), None)

    def grid(self, area: Area) -> _core.Grid:
        return _core.Grid(self.y[area[0]], self.x[area[1]], self.radius)

    @property
    def period(self) -> int:
        """The columns that go once round the Earth, or zero if the raster does not."""
        span = float(np.ptp(self.x))
        if self.radius is None or not span:
            return 0
        columns = 2 * math.pi / span * (len(self.x) - 1)
        is_whole = abs(columns - round(columns)) < 0.1 and round(columns) <= len(self.x)
        return round(columns) if is_whole else 0

    def widened(self, by: int) -> Lattice:
        """With so many more columns on each side, as the raster goes on round the Earth."""
        if not by:
            return self
        turns, columns = np.divmod(np.arange(-by, len(self.x) + by), self.period)
        x = self.x[columns] + turns * math.copysign(2 * math.pi, self.x[-1] - self.x[0])
        return Lattice(self.y, x, self.radius)
