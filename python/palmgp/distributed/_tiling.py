"""Cuts the coded inputs into boxes with halos, and blends between them.

At each cut the weight passes from one side to the other along a smooth step, half as wide as the
halo. A tile's weight is the product of its steps, so the weights are continuous and sum to one.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from .._base.types import Floats

#: A halo is this many radii of an expert wide.
_RADII = 1.5
#: But it holds at most this share of the rows being cut, or in many dimensions it would hold all.
_MOST_SHARED = 0.25


@dataclass(frozen=True)
class Cut:
    axis: int
    at: float
    halo: float
    #: What lies below and above. None is a tile.
    sides: tuple[Cut | None, Cut | None]


def plan(points: Floats, metric: Floats, neighbors: float, tiles: int) -> Cut | None:
    """From a sample of the rows, of which an expert would hold `neighbors`."""
    tree, count = KDTree(points @ metric.T), min(max(round(neighbors), 4), len(points) - 1)
    stretch, extent = np.linalg.norm(metric, axis=0), np.linalg.norm(np.linalg.inv(metric), axis=1)

    def cut(own: Floats, tiles: int) -> Cut | None:
        if tiles == 1 or not np.ptp(own, axis=0).any():
            return None
        low, high = np.quantile(own, [0.02, 0.98], axis=0)
        axis = int(np.argmax(stretch * (high - low + 1e-9 * np.ptp(own, axis=0))))
        values, share = own[:, axis], tiles // 2 / tiles
        levels = np.unique(values)
        above = np.clip(np.searchsorted(levels, np.quantile(values, share)), 1, len(levels) - 1)
        at = float(levels[above - 1 : above + 1].mean())

        near = own[np.argsort(np.abs(values - at))[:200]] @ metric.T
        radius = np.quantile(tree.query(near, [count + 1])[0], 0.9)
        radius *= (neighbors / count) ** (1 / own.shape[1])
        widest = np.quantile(np.abs(values - at), 2 * _MOST_SHARED)
        halo = max(min(_RADII * radius * extent[axis], widest), 1e-3 * widest)
        sides = cut(own[values < at], tiles // 2), cut(own[values >= at], tiles - tiles // 2)
        return Cut(axis, at, float(halo), sides)

    return cut(points, tiles)


def boxes(cut: Cut | None, dim: int, halos: bool) -> list[Floats]:
    """The lowest and highest corner of each tile, in order."""
    if cut is None:
        return [np.outer([-np.inf, np.inf], np.ones(dim))]
    below, above = (boxes(side, dim, halos) for side in cut.sides)
    for box in below:
        box[1, cut.axis] = min(box[1, cut.axis], cut.at + halos * cut.halo)
    for box in above:
        box[0, cut.axis] = max(box[0, cut.axis], cut.at - halos * cut.halo)
    return below + above


def last_axis(cut: Cut | None) -> int:
    return -1 if cut is None else max(cut.axis, *map(last_axis, cut.sides))


def inside(points: Floats, box: Floats) -> np.ndarray:
    mask: np.ndarray = np.all((points >= box[0]) & (points < box[1]), axis=1)
    return mask


def shares(cut: Cut | None, points: Floats, halos: bool) -> Iterator[tuple[np.ndarray, Floats]]:
    """For each tile in order, the points where it has weight, and that weight.

    With `halos`, every point of its halo is included.
    """

    def descend(
        cut: Cut | None, rows: np.ndarray, weights: Floats
    ) -> Iterator[tuple[np.ndarray, Floats]]:
        if cut is None:
            yield rows, weights
            return
        offsets = (points[rows, cut.axis] - cut.at) / cut.halo
        for side, outward in zip(cut.sides, (offsets, -offsets), strict=True):
            kept = outward <= 1 if halos else outward < 0.5
            t = np.clip(0.5 - outward[kept], 0, 1)
            yield from descend(side, rows[kept], weights[kept] * t * t * (3 - 2 * t))

    return descend(cut, np.arange(len(points)), np.ones(len(points)))
