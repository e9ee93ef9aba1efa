"""What one pass over an image tells of it."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from .._base.jobs import Progress
from .._base.types import Floats
from . import windows
from .scene import Image
from .windows import Area, Cells, Shape

#: The known cells and the gaps that stand for all of them, and the least to take from a block.
_KNOWN, _GAPS, _LEAST = 4096, 512, 32
#: Depths are measured at this many gaps, and up to this many cells.
_PROBES, _DEEPEST = 64, 32
#: Coded values stop here, which the core can square.
_LIMIT = 1e12

#: True where a gap is to be filled.
Wanted = Callable[[slice, slice], NDArray[np.bool_]]


@dataclass(frozen=True, eq=False)
class Survey:
    image: Image
    shape: Shape
    #: The number of known cells, some of them, and how many each of those stands for.
    count: int
    known: Cells
    weights: Floats
    #: The number of gaps that are wanted, and an even sample of them.
    gap_count: int
    gaps: Cells
    mean: float
    #: Zero if the known cells are all alike.
    scale: float

    @property
    def is_complete(self) -> bool:
        return self.count == math.prod(self.shape)

    def coded(self, rows: slice, columns: slice) -> Floats:
        """An image whose values are of order one."""
        values: Floats = np.subtract(self.image(rows, columns), self.mean, dtype=np.float64)
        values /= self.scale or 1
        return np.clip(values, -_LIMIT, _LIMIT, out=values)

    @cached_property
    def depths(self) -> Floats:
        """How many cells some of the gaps lie from a known one, in rising order."""

        def depth(cell: Cells) -> float:
            area = windows.around(cell, _DEEPEST, self.shape)
            down, across = (
                np.arange(s.start, s.stop) - at for s, at in zip(area, cell, strict=True)
            )
            squares = (down[:, None] ** 2 + across**2)[~np.isnan(self.image(*area))]
            return math.sqrt(squares.min(initial=_DEEPEST**2))

        return np.sort([depth(cell) for cell in self.gaps[:_PROBES]])


def survey(image: Image, shape: Shape, wanted: Wanted | None, progress: Progress) -> Survey:
    rng, areas = np.random.default_rng(0), windows.blocks(shape)
    known, gaps, values = _Sample(_KNOWN, shape, rng), _Sample(_GAPS, shape, rng), []
    low, high = math.inf, -math.inf
    for done, area in enumerate(areas):
        block = image(*area)
        missing = np.isnan(block)
        values.append(block[tuple((known.add(~missing, area) - windows.corner(area)).T)])
        gaps.add(missing & wanted(*area) if wanted and missing.any() else missing, area)
        if len(values[-1]):
            low = min(low, float(np.fmin.reduce(block, axis=None)))
            high = max(high, float(np.fmax.reduce(block, axis=None)))
        progress.report((done + 1) / len(areas))
    mean, scale = 0.0, 0.0
    if known.count:
        if not math.isfinite(high - low):
            raise ValueError(
                f"The image has values from {low:g} to {high:g}, which are too far apart. "
                "If those stand for no data, mark them as gaps."
            )
        shares = (np.concatenate(values).astype(np.float64) - low) / (high - low or 1)
        mean = low + (high - low) * float(shares.mean())
        scale = (high - low) * (float(shares.std()) if np.ptp(shares) else 1.0)
    return Survey(image, shape, known.count, *known.cells(), gaps.count, gaps.evenly(), mean, scale)


class _Sample:
    """Some cells of each block."""

    def __init__(self, size: int, shape: Shape, rng: np.random.Generator) -> None:
        self._size, self._total, self._rng = size, math.prod(shape), rng
        self._cells: list[Cells] = []
        self._weights: list[Floats] = []
        self.count = 0

    def add(self, members: NDArray[np.bool_], area: Area) -> Cells:
        places = np.flatnonzero(members)
        size = min(len(places), max(_LEAST, self._size * members.size // self._total))
        self._cells.append(windows.cells_at(self._rng.choice(places, size, replace=False), area))
        self._weights.append(np.full(size, len(places) / max(size, 1)))
        self.count += len(places)
        return self._cells[-1]

    def cells(self) -> tuple[Cells, Floats]:
        return np.concatenate(self._cells), np.concatenate(self._weights)

    def evenly(self) -> Cells:
        """In random order, with repeats."""
        cells, weights = self.cells()
        if not len(cells):
            return cells
        return cells[self._rng.choice(len(cells), self._size, p=weights / weights.sum())]
