"""An image as the core sees it: less its trend and, if global, continued across the date line."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from .. import _core
from .._base.jobs import Progress
from .._base.types import Floats
from . import windows
from .experts import Experts
from .lattice import Lattice
from .survey import Survey
from .trend import Trend
from .windows import Area

#: The core pools cells in tiles of this side, and sees finer ones so far beyond a block.
_TILE, _HALO = 32, 128

#: What the trend leaves of some cells, a row of features for each, and the trend.
Sheet = tuple[Floats, Floats, Floats]
#: An area, and its sheet.
Around = tuple[Area, Sheet]


def residuals(survey: Survey, trend: Trend, area: Area) -> Sheet:
    values = survey.coded(*area)
    if not trend.drafts:
        plane = np.broadcast_to(trend.plane_at((area[0], None), area[1]), values.shape)
        return values - plane if trend.plane else values, np.empty((values.size, 0)), plane
    explained, features = trend.over(area, survey.shape)
    return values - explained, features, explained


class Canvas:
    """Its columns are the image's, moved on by `margin`."""

    def __init__(
        self,
        survey: Survey,
        lattice: Lattice,
        model: tuple[Trend, Experts, int],
        progress: Progress,
    ) -> None:
        self._survey, (self._trend, experts, size) = survey, model
        self.period = lattice.period
        self.margin = _TILE * math.ceil(min(self.period / 2, windows.SIDE) / _TILE)
        self.shape = survey.shape[0], survey.shape[1] + 2 * self.margin
        self._width, self._filler = self._trend.width * experts.has_slopes, experts.filler(size)
        grid = lattice.widened(self.margin).grid(windows.whole(self.shape))
        self.pyramid = _core.Pyramid(grid, experts.averages, self._width)
        areas = windows.blocks(self.shape)
        for done, area in enumerate(areas):
            values, features, _ = self._read(area)
            self.pyramid.add((windows.corner(area), values, features[:, : self._width]))
            progress.report((done + 1) / len(areas))

    def outer(self, area: Area) -> Area:
        """All that the experts of a block may look at closely."""
        return windows.grown(area, _HALO + _TILE * bool(self.margin), self.shape)

    def around(self, area: Area) -> Around:
        return self.outer(area), self._read(self.outer(area))

    def ask(
        self, around: Around, area: Area, asked: NDArray[np.bool_], job: _core.Job
    ) -> tuple[NDArray[np.uint32], Floats]:
        """The gaps that are `asked`: their places in order, and mean, variance and amplitude."""
        outer, (values, features, _) = around
        window, block = (
            (windows.corner(outer), values, features[:, : self._width]),
            windows.ends(area),
        )
        places, found = self._filler.fill(job, self.pyramid, window, block, asked.ravel())
        order = np.argsort(places)
        return places[order], found[order]

    def _read(self, area: Area) -> Sheet:
        if not self.margin:
            return residuals(self._survey, self._trend, area)
        columns = np.arange(area[1].start, area[1].stop) - self.margin
        is_inside = (columns >= 0) & (columns < self._survey.shape[1])
        columns = np.where(is_inside, columns, columns % self.period)
        sheets = [
            residuals(self._survey, self._trend, (area[0], slice(int(run[0]), int(run[-1]) + 1)))
            for run in np.split(columns, np.flatnonzero(np.diff(columns) != 1) + 1)
        ]
        values, explained = (np.hstack([sheet[part] for sheet in sheets]) for part in (0, 2))
        features = np.hstack([own.reshape(*left.shape, own.shape[1]) for left, own, _ in sheets])
        return values, features.reshape(values.size, features.shape[2]), explained
