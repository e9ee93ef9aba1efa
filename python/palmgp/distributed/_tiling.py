"""Cuts the coded inputs into boxes with halos, and blends between them.

At each cut the weight passes from one side to the other along a smooth step, half as wide as the
halo. A tile's weight is the product of its steps, so the weights are continuous and sum to one.

Two tiles differ more in a void than among the rows, and a narrow step would show there as a crease.
So it widens with the depth of the void.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from .._base.types import Floats

#: A halo is this many radii of an expert wide.
_RADII = 1.5
#: But it holds at most this share of the rows being cut, or in many dimensions it would hold all.
_MOST_SHARED = 0.25
#: A station's outages are filled by regression on others in its tile. So time is not cut into fewer
#: visits than so many for each station, up to so many stations.
_VISITS_EACH, _STATIONS = 20, 50
#: A step has half its width in a void where the voids' bumps add up to this.
_HALF_WIDE = 0.5


@dataclass(frozen=True, eq=False)
class Cut:
    axis: int
    at: float
    halo: float
    #: What lies below and above. None is a tile.
    sides: tuple[Cut | None, Cut | None]
    #: Balls of empty ground that it crosses: a coded centre, and then a radius in the metric.
    voids: Floats | None = None


def extents(metric: Floats) -> Floats:
    """How far a ball of unit radius reaches along each coded input."""
    found: Floats = np.linalg.norm(np.linalg.inv(metric), axis=1)
    return found


def plan(
    points: Floats, metric: Floats, tiles: int, time: int | None = None, each: float = 1
) -> Cut | None:
    """From a sample, whose points stand for `each` rows. The cuts have no halos yet.

    If the rows are at stations, `time` is that axis.
    """
    if tiles == 1 or not np.ptp(points, axis=0).any():
        return None
    low, high = np.quantile(points, [0.02, 0.98], axis=0)
    widths = high - low + 1e-9 * np.ptp(points, axis=0)
    if time is not None:
        stations = len(np.unique(np.delete(points, time, axis=1).round(9), axis=0))
        visits = each * len(points) / stations
        if stations > 1 and visits / 2 < _VISITS_EACH * min(stations, _STATIONS):
            widths[time] = 0
    axis = int(np.argmax(np.linalg.norm(metric, axis=0) * widths))
    values, half = points[:, axis], tiles // 2
    levels = np.unique(values)
    above = np.clip(np.searchsorted(levels, np.quantile(values, half / tiles)), 1, len(levels) - 1)
    at = float(levels[above - 1 : above + 1].mean())
    parts = (points[values < at], half), (points[values >= at], tiles - half)
    lower, upper = (plan(own, metric, count, time, each) for own, count in parts)
    return Cut(axis, at, 0.0, (lower, upper))


def with_halos(cut: Cut | None, points: Floats, metric: Floats, neighbors: float) -> Cut | None:
    """From a sample of the sites, of which an expert would hold `neighbors`."""
    tree, count = KDTree(points @ metric.T), min(max(round(neighbors), 4), len(points) - 1)

    def widened(cut: Cut | None, own: Floats) -> Cut | None:
        if cut is None or not len(own):
            return cut
        offsets = own[:, cut.axis] - cut.at
        near = own[np.argsort(np.abs(offsets))[:200]] @ metric.T
        radius = np.quantile(tree.query(near, [count + 1])[0], 0.9)
        radius *= (neighbors / count) ** (1 / own.shape[1])
        widest = np.quantile(np.abs(offsets), 2 * _MOST_SHARED)
        halo = max(min(_RADII * radius * extents(metric)[cut.axis], widest), 1e-3 * widest)
        sides = widened(cut.sides[0], own[offsets < 0]), widened(cut.sides[1], own[offsets >= 0])
        return replace(cut, halo=float(halo), sides=sides)

    return widened(cut, points)


def with_voids(cut: Cut | None, voids: Floats, metric: Floats) -> Cut | None:
    if cut is None or not len(voids):
        return cut
    offsets = (voids[:, cut.axis] - cut.at) / (voids[:, -1] * extents(metric)[cut.axis])
    lower = with_voids(cut.sides[0], voids[offsets < 1], metric)
    upper = with_voids(cut.sides[1], voids[offsets > -1], metric)
    crossed = voids[np.abs(offsets) < 1]
    return replace(cut, sides=(lower, upper), voids=crossed if len(crossed) else None)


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


def fits(cut: Cut | None, dim: int) -> bool:
    """Whether it is for that many coded inputs."""
    if cut is None:
        return True
    has_voids_alike = cut.voids is None or cut.voids.shape[1] == dim + 1
    return cut.axis < dim and has_voids_alike and all(fits(side, dim) for side in cut.sides)


def inside(points: Floats, box: Floats) -> np.ndarray:
    """Any columns beyond those of the box are ignored."""
    mask = np.ones(len(points), dtype=bool)
    for column, low, high in zip(points.T, *box, strict=False):
        mask &= (column >= low) & (column < high)
    return mask


def members(cut: Cut | None, points: Floats) -> Iterator[np.ndarray]:
    """For each tile in order, the points in it or in its halo."""

    def descend(cut: Cut | None, rows: np.ndarray) -> Iterator[np.ndarray]:
        if cut is None:
            yield rows
            return
        values = points[rows, cut.axis]
        yield from descend(cut.sides[0], rows[values < cut.at + cut.halo])
        yield from descend(cut.sides[1], rows[values >= cut.at - cut.halo])

    return descend(cut, np.arange(len(points)))


def shares(cut: Cut | None, points: Floats, metric: Floats) -> Iterator[tuple[np.ndarray, Floats]]:
    """For each tile in order, the points where it has weight, and that weight."""

    def descend(
        cut: Cut | None, rows: np.ndarray, weights: Floats
    ) -> Iterator[tuple[np.ndarray, Floats]]:
        if cut is None:
            yield rows, weights
            return
        offsets = points[rows, cut.axis] - cut.at
        widths = np.full(len(rows), cut.halo)
        if cut.voids is not None:
            extent = extents(metric)[cut.axis]
            near = np.abs(offsets) < (cut.halo + extent * cut.voids[:, -1].max()) / 2
            widths[near] += extent * _depths(cut.voids, points[rows[near]], metric)
        for side, outward in zip(cut.sides, (offsets / widths, -offsets / widths), strict=True):
            kept = outward < 0.5
            t = np.clip(0.5 - outward[kept], 0, 1)
            yield from descend(side, rows[kept], weights[kept] * t * t * (3 - 2 * t))

    return descend(cut, np.arange(len(points)), np.ones(len(points)))


def _depths(voids: Floats, points: Floats, metric: Floats) -> Floats:
    """A smooth average of the radii of the balls that hold each point, or 0 if none does."""
    placed, centers = (_placed(own, metric) for own in (points, voids[:, :-1]))
    tree, radii = KDTree(placed, balanced_tree=False), voids[:, -1]
    total, weights = np.zeros((2, len(points)))
    for j in np.flatnonzero(tree.query_ball_point(centers, radii, return_length=True)):
        own = np.array(tree.query_ball_point(centers[j], radii[j]))
        bump = (1 - np.sum((placed[own] - centers[j]) ** 2, axis=1) / radii[j] ** 2) ** 2
        total[own] += bump * radii[j]
        weights[own] += bump
    depths: Floats = total / (weights + _HALF_WIDE)
    return depths


def _placed(points: Floats, metric: Floats) -> Floats:
    """Summed in one order whatever the batch, which a matrix product is not."""
    terms = (np.outer(own, column) for own, column in zip(points.T, metric.T, strict=True))
    return sum(terms, np.zeros(points.shape))
