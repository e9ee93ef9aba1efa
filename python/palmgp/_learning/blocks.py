"""The blocks of rows whose likelihoods are summed.

The plain likelihood of many rows sees little but the shortest distances, where most of its terms
lie. Here the rows are thinned octave by octave, each block is conditioned on its own thinnest
quarter (Vecchia, 1988; Guinness, 2018), and where there are gaps to fill, no octave weighs more
than a few hundred rows.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.distance import cdist

from .. import _core
from .._base.covariance import metric_matrix
from .._base.rows import as_rows
from .._base.settings import Design
from .._base.types import Floats, Indices, Mask
from .sites import Sites

#: Up to this many sites are one block, whose likelihood is exact.
WHOLE = 400
#: The rows of a block, and those of them that are given.
_SIZE, _GIVEN = 48, 12
#: The most blocks in an octave, for few sites and for many, whose fits are to be quick.
_FEW_AND_MANY, _BLOCKS = (6000, 12_000), (64, 24)
_LEAST_BLOCKS = 16
#: The most rows that an octave counts for, where there are gaps to be filled.
_OCTAVE = 500
#: Beyond a map there are too few octaves to tell apart. A block then has this many rows, in three
#: inputs and in more, and this share of them are distant.
_WIDE_SIZES, _DISTANT = (120, 200), 0.3


@dataclass(frozen=True, eq=False)
class Blocks:
    rows: _core.Rows
    #: For each block, how many of its first rows are given, and its weight.
    given: Indices
    weights: Floats
    #: Whether it leaves out rows that lie among its own.
    are_thinned: Mask

    @classmethod
    def whole(cls, rows: _core.Rows, weight: float = 1.0) -> Blocks:
        count = len(rows)
        return cls(rows, np.zeros(count, np.uint32), np.full(count, weight), np.zeros(count, bool))

    @property
    def evidence(self) -> float:
        """The number of rows that the sum is worth."""
        return float((self.rows.arrays()[0] - self.given) @ self.weights)

    def __add__(self, other: Blocks) -> Blocks:
        given, weights, are_thinned = (
            np.concatenate([getattr(self, name), getattr(other, name)])
            for name in ("given", "weights", "are_thinned")
        )
        return Blocks(self.rows + other.rows, given, weights, are_thinned)

    def varying(self, y: Floats) -> Blocks:
        """A block on flat ground, such as a lake or a contour, fits any kernel of no variance."""
        sizes, rows = self.rows.arrays()
        starts = np.cumsum(sizes, dtype=np.intp) - sizes
        varies = np.maximum.reduceat(y[rows], starts) > np.minimum.reduceat(y[rows], starts)
        return self[varies] if varies.any() else self

    def without(self, out: np.ndarray) -> Blocks:
        """Without the sites that are `out`."""
        sizes, rows = self.rows.arrays()
        sets = np.split(rows, np.cumsum(sizes[:-1], dtype=np.intp))
        given = np.array([np.sum(~out[own[:n]]) for own, n in zip(sets, self.given, strict=True)])
        kept = as_rows([own[~out[own]] for own in sets])
        return replace(self, rows=kept, given=given.astype(np.uint32))[kept.arrays()[0] > given]

    def __getitem__(self, chosen: np.ndarray) -> Blocks:
        own = np.flatnonzero(chosen).astype(np.uint32)
        return Blocks(
            self.rows.take(own), self.given[own], self.weights[own], self.are_thinned[own]
        )


def across_scales(sites: Sites, effort: float = 1.0) -> Blocks:
    """A first look needs only a share of the usual `effort`."""
    if len(sites) <= WHOLE:
        return Blocks.whole(as_rows([np.arange(len(sites))]))
    rng = sites.rng(1)
    if not sites.is_map or sites.fixed.categories:
        return _with_distant_rows(sites, effort, rng)
    most = np.interp(len(sites), _FEW_AND_MANY, _BLOCKS)
    count = math.ceil(effort * np.clip(len(sites) / _SIZE, _LEAST_BLOCKS, most))
    centers = sites.anchors[_evenly(len(sites.anchors), 2 * count, rng)]
    rows, distances = sites.layout.nearest(sites.job, centers, _SIZE)
    new, sampled = 1 - _GIVEN / _SIZE, min(2 * count * _SIZE / len(sites), 1)

    def worth(rows: float) -> float:
        return min(rows, _OCTAVE if sites.has_gaps else max(sampled * rows, _OCTAVE / 5))

    sets = list(rng.permuted(rows, axis=1))
    blocks = _octave(sets, [_GIVEN] * len(sets), worth(new * len(sites)), False)
    sample = sites.placed(sites.x[_evenly(len(sites), 1000, rng)])
    widest = 2.5 * math.sqrt(sample.var(axis=0).sum())
    # Each step holds four times the rows, on a line as on a map.
    step = 4 if sites.numeric == 1 else 2
    radius = step * max(float(np.median(distances[:, -1])), 1e-6 * widest)
    # With gaps, each wide octave counts as much as the finest, and so gets as many blocks.
    count = min(2 * count, math.ceil(effort * most)) if sites.has_gaps else count
    left = new * len(sites)
    while radius < widest:
        reach, centers = 0.9 * radius, sites.anchors[_evenly(len(sites.anchors), count, rng)]
        sets, given = _thinned(sites, centers, reach, rng)
        given = given if step * radius < widest else [0] * count
        # So many such blocks would cover the data once.
        within = np.sum(cdist(sites.placed(centers), sample, "chebyshev") < reach, axis=1)
        tiles = np.mean(len(sample) / np.maximum(within, 0.1))
        held = tiles * (sum(map(len, sets)) - sum(given)) / count
        # A sample lacks most of the finest octaves' rows, so the wider would count for too much.
        left /= 4
        held = held if sites.focus is None or sites.has_gaps else min(held, left)
        blocks += _octave(sets, given, worth(held), True)
        radius *= step
    return blocks


def _evenly(rows: int, count: int, rng: np.random.Generator) -> np.ndarray:
    """One row from each of `count` runs. Rows are sorted by place, so these cover the data."""
    return ((np.arange(count) + rng.random(count)) * (rows / count)).astype(np.intp)


def _thinned(
    sites: Sites, centers: Floats, reach: float, rng: np.random.Generator
) -> tuple[list[np.ndarray], list[int]]:
    """The rows nearest to a pattern around each centre, and how many its first points found."""
    count, dim = centers.shape
    pattern = (_kronecker(_SIZE, dim) + rng.random((count, 1, dim))) % 1
    steps = reach * (2 * pattern - 1) @ np.linalg.inv(metric_matrix(sites.metric, dim)).T
    points = (centers[:, None] + steps).reshape(-1, dim)
    table = sites.layout.nearest(sites.job, points, 1)[0].reshape(count, _SIZE).tolist()
    return [np.array([*dict.fromkeys(own)]) for own in table], [
        len({*own[:_GIVEN]}) for own in table
    ]


def _kronecker(count: int, dim: int) -> Floats:
    """Multiples of powers of a golden ratio. Any number of the first fill the cube evenly."""
    ratio = 2.0
    for _ in range(30):
        ratio = (1 + ratio) ** (1 / (dim + 1))
    return np.outer(np.arange(float(count)), ratio ** -np.arange(1.0, dim + 1))


def _octave(sets: Sequence[np.ndarray], given: list[int], rows: float, is_thinned: bool) -> Blocks:
    """Weighed so as to count for so many `rows`."""
    new = np.array([len(own) for own in sets]) - given
    weights = np.full(len(sets), rows / max(new.sum(), 1))
    blocks = Blocks(
        as_rows(sets), np.array(given, np.uint32), weights, np.full(len(sets), is_thinned)
    )
    return blocks[new > 0]


def _with_distant_rows(sites: Sites, effort: float, rng: np.random.Generator) -> Blocks:
    """Each block has the rows nearest to a site, and others from thinner and thinner subsets."""
    size, job = _WIDE_SIZES[sites.numeric > 3], sites.job
    count = min(math.ceil(effort * 6000 / size), math.ceil(2 * len(sites) / size))
    centers, far = sites.anchors[_evenly(len(sites.anchors), count, rng)], int(_DISTANT * size)
    table = sites.layout.select(job, Design(size, far), centers).arrays()[1].reshape(count, size)
    # The thinnest subsets have few rows, and every block would lean on the same ones.
    distant = sites.x[table[:, -far:]]
    distant += 0.3 * (distant - centers[:, None]) * rng.normal(size=distant.shape)
    moved = sites.layout.nearest(job, distant.reshape(count * far, -1), 1)[0]
    table[:, -far:] = moved.reshape(count, far)
    rows = as_rows([np.unique(rows) for rows in table])
    return Blocks.whole(rows, min(len(sites) / (count * size), 1.0))
