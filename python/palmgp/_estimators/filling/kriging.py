"""Has the core fill an image, window by window."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from ... import _core
from ..._base.covariance import Covariance
from ..._base.jobs import Progress
from ..._base.settings import Free, GpLearner, Rescale, Search
from ..._base.types import Floats
from . import windows
from .scene import Scene
from .survey import Survey, Wanted
from .trend import Trend, texture
from .windows import Area

#: How far the core looks beyond a block, at less than a tile.
_HALO = 128

#: Some places in a block, counted row by row, and the mean and standard deviation at each.
Found = tuple[NDArray[np.integer], Floats, Floats]


@dataclass(frozen=True)
class Lattice:
    """Where the cells lie, in units of about one cell."""

    y: Floats
    x: Floats
    radius: float | None

    @classmethod
    def of(cls, scene: Scene) -> Lattice:
        y, x = (np.asarray(axis, dtype=np.float64) for axis in (scene.y, scene.x))
        height, width = (np.ptp(axis) / max(len(axis) - 1, 1) for axis in (y, x))
        if scene.geographic:
            return cls(np.radians(y), np.radians(x), 1 / math.radians(height or width or 1))
        return cls((y - y[0]) / (height or 1), (x - x[0]) / (width or 1), None)

    def grid(self, area: Area) -> _core.Grid:
        return _core.Grid(self.y[area[0]], self.x[area[1]], self.radius)


@dataclass(frozen=True)
class Experts:
    covariance: Covariance
    #: Whether each expert has its own slopes on the trend's features, and its own kernel.
    has_slopes: bool = False
    adapts: bool = False

    @property
    def averages(self) -> bool:
        """Whether distant cells are averaged, or thinned. Averages blur, but they cancel noise."""
        return bool(self.covariance.nugget > self.covariance.semivariance(np.eye(2)).mean())

    def filler(self, size: int) -> _core.Filler:
        covariance, refine = self.covariance, None
        if self.adapts:
            at, least = covariance.parameters, math.log(covariance.amplitude) - 6
            free = [Free(i, at[i] - 3, at[i] + 3, at[i], 0.7) for i in covariance.scales_at(0)]
            free.append(Free(0, at[0] - 5, at[0] + 5, at[0], 1.5))
            free.append(Free(covariance.nugget_at, at[-1] - 5, at[-1] + 15, max(at[-1], least), 3))
            refine = Search(tuple(free), 3, 0.5, 6.0)
        return _core.Filler(GpLearner(covariance, True, refine, Rescale(2.0, 0.6, True)), size)


@dataclass(frozen=True)
class Calibration:
    """Turns an expert's variance into an honest standard deviation."""

    factor: float = 1.0
    #: The power of the local amplitude.
    locality: float = 0.75
    #: A further power of the variance, which counts within a range of its logarithm.
    tilt: float = 0.0
    span: tuple[float, float] = (0.0, 0.0)
    #: The share of the variance that goes with the trend's texture, and the usual size of that.
    grain: float = 0.0
    usual: float = 1.0
    #: A further factor on the variance that the drafts bring.
    borrowed: float = 1.0

    def std(self, found: Floats, carried: Floats, textures: Floats) -> Floats:
        """`found` holds the core's mean, variance and amplitude."""
        amplitude = found[:, 2] ** self.locality * (1 + self.grain * (textures / self.usual - 1))
        variance = found[:, 1] * amplitude + self.borrowed * carried
        tilted = np.clip(np.log(found[:, 1]), *self.span) - sum(self.span) / 2
        std: Floats = self.factor * np.sqrt(variance * np.exp(self.tilt * tilted))
        return std


@dataclass(frozen=True)
class Plan:
    trend: Trend
    experts: Experts
    #: The most cells, or pools of cells, that an expert sees.
    size: int
    calibration: Calibration = field(default_factory=Calibration)
    #: The share of the image's detail that the trend leaves.
    unexplained: float = 1.0


def residuals(survey: Survey, trend: Trend, area: Area) -> tuple[Floats, Floats, Floats]:
    """What the trend leaves of the image, a row of features for each cell, and the trend."""
    values = survey.coded(*area)
    if not trend.drafts:
        return values, np.empty((values.size, 0)), np.broadcast_to(0.0, values.shape)
    explained, features = trend.over(area, survey.shape)
    return values - explained, features, explained


def krige(
    survey: Survey, lattice: Lattice, plan: Plan, wanted: Wanted | None, progress: Progress
) -> Iterator[tuple[Area, Found]]:
    """The wanted gaps of each block, in coded units."""
    shape, trend, areas = survey.shape, plan.trend, windows.blocks(survey.shape)
    width = trend.width if plan.experts.has_slopes else 0
    pyramid = _core.Pyramid(lattice.grid(windows.whole(shape)), plan.experts.averages, width)
    counts = []
    for done, area in enumerate(areas):
        values, features, _ = residuals(survey, trend, area)
        pyramid.add((windows.corner(area), values, features[:, :width]))
        counts.append(np.count_nonzero(np.isnan(values)))
        progress.report(0.1 * (done + 1) / len(areas))

    filler, marks = plan.experts.filler(plan.size), np.cumsum([0, *counts]) / max(sum(counts), 1)
    for done, area in enumerate(areas):
        asked = wanted(*area) if wanted and counts[done] else np.ones(windows.shape_of(area), bool)
        if not (counts[done] and asked.any()):
            yield area, (np.zeros(0, np.intp), np.zeros(0), np.zeros(0))
            continue
        outer = windows.grown(area, _HALO, shape)
        values, features, explained = residuals(survey, trend, outer)
        places, found = filler.fill(
            progress.part(0.1, 1).part(marks[done], marks[done + 1]).job,
            pyramid,
            (windows.corner(outer), values, features[:, :width]),
            (area[0].start, area[0].stop, area[1].start, area[1].stop),
            asked.ravel(),
        )
        del features
        rows, columns = (windows.cells_at(places, area) - windows.corner(outer)).T
        mean = found[:, 0] + explained[rows, columns]
        textures = texture(explained)[rows, columns] if plan.calibration.grain else 0 * mean
        std = plan.calibration.std(found, trend.carried(area, places), textures)
        yield area, (places, mean, std)
