"""The parts of an image from which its settings are learned."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from .. import _core
from .._base.rows import as_rows
from .._base.types import Floats
from . import windows
from .lattice import Lattice
from .survey import Survey
from .windows import Area, Cells

#: A crop reaches this far from its middle. An image of no more cells than two crops is one crop.
_REACH = 96
#: Within this many cells of a block's middle all are candidates, and beyond it the survey's.
_NEAR = 24


@dataclass(frozen=True)
class Sample:
    """Blocks of known cells, each dense in the middle and ever thinner outwards."""

    cells: Cells
    #: Where the cells lie on their block's own flat map.
    points: Floats
    blocks: _core.Rows
    #: The number of distinct cells.
    distinct: int


def crops(survey: Survey, count: int) -> list[Area]:
    """Windows with known cells, near the gaps."""
    if math.prod(survey.shape) <= 2 * (2 * _REACH) ** 2:
        return [windows.whole(survey.shape)] * count
    return [windows.around(cell, _REACH, survey.shape) for cell in _near_gaps(survey, count)]


def sample(survey: Survey, lattice: Lattice, count: int, size: int) -> Sample:
    """At most `count` blocks, of at most `size` cells."""
    rng = np.random.default_rng(1)
    count = min(count, math.ceil(2 * survey.count / size)) if survey.count > size else 1
    size = min(size, len(survey.known))
    anywhere = rng.choice(len(survey.known), count // 2, p=survey.weights / survey.weights.sum())
    middles = [*_near_gaps(survey, count - count // 2), *survey.known[anywhere]]
    # At a power of 1 every scale of distance gets as many cells. Shallow gaps need the short ones.
    power = 1.1 + 0.5 / survey.depths.mean()
    blocks = [_block(survey, middle, size, power, rng) for middle in middles]
    grid = lattice.grid(windows.whole(survey.shape))
    points = [grid.points(block[::-1].astype(np.float64))[::-1] for block in blocks]
    cells = np.concatenate(blocks)
    rows = as_rows(np.arange(len(cells)).reshape(count, -1))
    distinct = len(np.unique(cells[:, 0] * survey.shape[1] + cells[:, 1]))
    return Sample(cells, np.concatenate(points), rows, distinct)


def _near_gaps(survey: Survey, count: int) -> Cells:
    down, across = (survey.gaps[:count, axis, None] - survey.known[:, axis] for axis in (0, 1))
    cells: Cells = survey.known[np.argmin(down**2 + across**2, axis=1)]
    return cells


def _block(
    survey: Survey, middle: Cells, size: int, power: float, rng: np.random.Generator
) -> Cells:
    """From the furthest cell to the nearest."""
    area = windows.around(middle, _NEAR, survey.shape)
    near = np.nonzero(~np.isnan(survey.image(*area)))
    far = [survey.known[:, axis] - middle[axis] for axis in (0, 1)]
    is_far = np.maximum(np.abs(far[0]), np.abs(far[1])) > _NEAR
    down, across = (
        np.concatenate([near[axis] + area[axis].start - middle[axis], far[axis][is_far]])
        for axis in (0, 1)
    )
    weights = np.concatenate([np.ones(len(near[0])), survey.weights[is_far]])
    squares = down**2 + across**2
    waits = (squares + 2.0) ** power * rng.exponential(size=len(squares)) / weights
    chosen = np.argpartition(waits, size - 1)[:size]
    chosen = chosen[np.argsort(-squares[chosen], kind="stable")]
    cells: Cells = np.column_stack([down[chosen], across[chosen]]) + middle
    return cells
