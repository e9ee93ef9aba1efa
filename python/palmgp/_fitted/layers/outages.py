"""What the other stations say about the times that a station missed."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from ..._base.types import Floats
from ..._data.units import Units

#: A station's say reaches this share of the way to its nearest neighbour.
_REACH = 0.05


@dataclass(frozen=True, eq=False)
class Outages:
    """Fades out within a short distance of a station, and within one step of a missed time."""

    #: The coded input that is time.
    axis: int
    #: The stations' other coded inputs, and the coded times, in rising order.
    places: Floats
    times: Floats
    #: For each missed time, in rising order: station × len(times) + step, the weight of its
    #: prediction, its mean, and its standard deviation without and with noise.
    cells: Floats

    @cached_property
    def _index(self) -> tuple[KDTree, Floats]:
        tree = KDTree(self.places)
        return tree, np.maximum(_REACH * tree.query(self.places, [2])[0][:, 0], 1e-9)

    def apply(
        self, X: Floats, units: Units, mean: Floats, std: Floats, include_noise: bool
    ) -> tuple[Floats, Floats]:
        (tree, reaches), points, steps = self._index, units.encode(X), len(self.times)
        distance, station = tree.query(np.delete(points, self.axis, axis=1))
        height = np.maximum(1 - (distance / reaches[station]) ** 2, 0) ** 2
        first, last = 2 * self.times[[0, -1]] - self.times[[1, -2]]
        at = np.interp(points[:, self.axis], [first, *self.times, last], np.arange(-1, steps + 1))
        before, result = np.floor(at), np.array([mean, std])
        for step in (before, before + 1):
            key, nearness = station * steps + step, 1 - np.abs(at - step)
            cell = self.cells[np.searchsorted(self.cells[:-1, 0], key)]
            weight = cell[:, 1] * height * nearness**2 * (3 - 2 * nearness)
            weight *= (cell[:, 0] == key) & (step >= 0) & (step < steps)
            result += weight * (cell[:, [2, 3 + include_noise]].T - [mean, std])
        return result[0], result[1]
