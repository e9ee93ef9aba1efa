"""An offset for each track or batch."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from ..._base.types import Floats
from ..._data.units import Units

_BLOCK = 1 << 16


@dataclass(frozen=True, eq=False)
class Offsets:
    """A new track or batch has an offset of its own, which counts as noise.

    A query on a known track gets that track's offset instead, along a thin ridge.
    """

    #: Each group's, and the standard deviation of a new one, in the user's units.
    values: Floats
    std: float
    #: Each row holds the two ends of a piece of track, in coded units, then how far its ridge
    #: reaches to either side, and its offset.
    ridges: Floats

    @cached_property
    def _index(self) -> tuple[KDTree, float]:
        """A tree of the pieces' middles, and the distance within which one may touch a query."""
        starts, ends = np.split(self.ridges[:, :-2], 2, axis=1)
        reaches = np.linalg.norm(ends - starts, axis=1) / 2 + self.ridges[:, -2]
        return KDTree((starts + ends) / 2), reaches.max()

    def apply(
        self, X: Floats, units: Units, mean: Floats, std: Floats, include_noise: bool
    ) -> tuple[Floats, Floats]:
        height, offset, disagreement = np.zeros((3, len(X)))
        for first in range(0, len(X) if len(self.ridges) else 0, _BLOCK):
            rows = slice(first, first + _BLOCK)
            height[rows], offset[rows], disagreement[rows] = self._ridge(units.encode(X[rows]))
        unknown = self.std * np.sqrt((1 - height) + height * disagreement)
        return mean + height * offset, np.hypot(std, unknown) if include_noise else std

    def _ridge(self, points: Floats) -> tuple[Floats, Floats, Floats]:
        """Its height from 0 to 1, the offset there, and the relative variance where ridges meet."""
        (tree, reach), count = self._index, len(points)
        pairs = KDTree(points).sparse_distance_matrix(tree, reach, output_type="ndarray")
        query, pieces = pairs["i"], self.ridges[pairs["j"]]
        starts, ends = np.split(pieces[:, :-2], 2, axis=1)
        along, away = ends - starts, points[query] - starts
        share = np.sum(along * away, axis=1) / np.maximum(np.sum(along * along, axis=1), 1e-100)
        away -= np.clip(share, 0, 1)[:, None] * along
        bumps = 1 - (np.sum(away * away, axis=1) / pieces[:, -2] ** 2) ** 2
        # In a set order, so that the sums do not depend on the rest of the batch.
        touching = np.flatnonzero(bumps > 0)
        touching = touching[np.argsort(pairs["j"][touching], kind="stable")]
        query, bumps, values = query[touching], bumps[touching] ** 2, pieces[touching, -1]
        height = np.zeros(count)
        np.maximum.at(height, query, bumps)
        weights = bumps**4 / np.bincount(query, bumps**4, count)[query]
        offset = np.bincount(query, weights * values, count)
        spread = np.bincount(query, weights * ((values - offset[query]) / self.std) ** 2, count)
        return height, offset.astype(np.float64), spread.astype(np.float64)
