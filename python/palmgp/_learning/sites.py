"""The coded sites, indexed in a metric that says which of them are near."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .. import _core
from .._base.covariance import Covariance, identity_metric, metric_matrix
from .._base.jobs import Progress
from .._base.types import Floats
from .constraints import Constraints

#: A site is another's twin if it lies within this share of the distance to its eighth neighbour.
TWINS, _AROUND = 0.01, 8
#: Twins matter if over this share of the sites have one. On a line, 8% do by chance.
_MANY_TWINS = 0.2
#: The log reciprocal lengthscale, in the routing metric, of an input that no kernel reads.
_UNREAD = -12.0


@dataclass(frozen=True, eq=False)
class Sites:
    data: _core.Dataset
    fixed: Constraints
    seed: int
    progress: Progress
    metric: tuple[float, ...]
    #: If the data is a sample, points around which no row was left out.
    focus: Floats | None = None
    #: Whether questions are likely to lie far from the sites.
    has_gaps: bool = True

    @classmethod
    def of(
        cls,
        data: _core.Dataset,
        fixed: Constraints,
        seed: int,
        progress: Progress,
        focus: Floats | None = None,
    ) -> Sites:
        """Rounded, as all data that settings are chosen on, and in a round metric."""
        rounded = data.rounded(progress.job)
        return cls(rounded, fixed, seed, progress, identity_metric(data.dim), focus)

    def __len__(self) -> int:
        return len(self.data)

    @property
    def job(self) -> _core.Job:
        return self.progress.job

    @cached_property
    def x(self) -> Floats:
        return self.data.x()

    @cached_property
    def layout(self) -> _core.Layout:
        return _core.Layout(self.job, self.data, self.metric, self.seed)

    @property
    def anchors(self) -> Floats:
        """The sites at which settings may be tried."""
        return self.x if self.focus is None else self.focus

    @cached_property
    def sample(self) -> Floats:
        return self.anchors[:: len(self.anchors) // 200 + 1]

    @property
    def numeric(self) -> int:
        """How many of the first inputs hold numbers."""
        return self.data.dim - self.fixed.categories

    @property
    def is_map(self) -> bool:
        """Whether those are a line, a plane or a sphere, and so are likely to be alike."""
        return self.numeric - (self.fixed.globe is not None) <= 2

    @property
    def is_low(self) -> bool:
        """Whether they are those of a map, and at most one more, such as a height."""
        return self.numeric - (self.fixed.globe is not None) <= 3

    @cached_property
    def dimension(self) -> int:
        """The number of directions in which the numbers are wider than a neighbourhood."""
        radius = np.median(self.layout.nearest(self.job, self.sample, 16)[1][:, -1])
        placed = self.placed(self.sample - self.sample.mean(axis=0))[:, : self.numeric]
        widths = np.linalg.svd(placed, compute_uv=False) / math.sqrt(len(placed))
        return min(int(np.sum(widths > 0.25 * radius)), self.numeric - bool(self.fixed.globe))

    @cached_property
    def has_twins(self) -> bool:
        return bool(are_twins(self.layout, self.sample, self.job).mean() > _MANY_TWINS)

    def placed(self, points: Floats) -> Floats:
        return points @ metric_matrix(self.metric, self.data.dim).T

    def rng(self, purpose: int) -> np.random.Generator:
        return np.random.default_rng([self.seed, purpose])

    def near_by(self, kernel: Covariance) -> Sites:
        return replace(self, metric=routing_metric(kernel))

    def without_gaps(self) -> Sites:
        twin = replace(self, has_gaps=False)
        vars(twin).update(x=self.x, layout=self.layout)
        return twin

    def with_values(self, data: _core.Dataset) -> Sites:
        """Other readings at the same sites, which need no new layout."""
        twin = self.with_data(data)
        vars(twin).update(x=self.x, layout=self.layout)
        return twin

    def with_data(self, data: _core.Dataset) -> Sites:
        return replace(self, data=data.rounded(self.job))


def are_twins(layout: _core.Layout, sites: Floats, job: _core.Job) -> np.ndarray:
    """Which of these sites have another a hair's breadth away, as where one is visited again."""
    distances = layout.nearest(job, sites, _AROUND + 1)[1]
    twins: np.ndarray = distances[:, min(1, distances.shape[1] - 1)] < TWINS * distances[:, -1]
    return twins


def routing_metric(kernel: Covariance) -> tuple[float, ...]:
    """The metric in which rows are near, scaled so that its largest axis of numbers is 1.

    It is that of the first factor which reads every number, or else the shortest lengthscales.
    """
    dim, spread = kernel.dim, [f for f in kernel.numbers if kernel.factors[f].has_lengthscales]
    coded = {a for f in kernel.numbers if kernel.shapes[f] == "category" for a in kernel.axes(f)}
    numbers = [axis for axis in range(dim) if axis not in coded]
    whole = [f for f in spread if kernel.axes(f) == numbers and not kernel.factors[f].period]
    metric = np.array(kernel.metric(whole[0]) if whole else identity_metric(dim))
    if spread and not whole:
        metric[:dim] = np.max([kernel.metric(f)[:dim] for f in spread], axis=0)
    unread = [axis for axis in numbers if all(axis not in kernel.axes(f) for f in spread)]
    metric[:dim] -= metric[numbers or 0].max()
    metric[unread] = _UNREAD
    for axis in coded:
        metric[axis] = math.log(_between_categories(kernel, axis, int(metric[:dim].argmax())))
    return tuple(metric.tolist())


def _between_categories(kernel: Covariance, axis: int, number: int) -> float:
    """The step along a `number` over which the surface changes as much as between two categories.

    A mere difference of level is left out: it does not make another category's rows less useful.
    """
    lengths, steps = np.geomspace(1e-5, 2, 60), np.zeros((61, kernel.dim))
    steps[:-1, number], steps[-1, axis] = lengths, 1
    shaped = [term for term in kernel.terms if {kernel.shapes[f] for f in term} != {"category"}]
    changes = sum((kernel.only(term).semivariance(steps) for term in shaped), np.zeros(61))
    return float(lengths[min(np.sum(changes[:-1] < changes[-1]), len(lengths) - 1)])
