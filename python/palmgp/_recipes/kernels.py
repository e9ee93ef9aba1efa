"""Proposes covariance functions for the whole data set, by likelihood on blocks of rows."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from .. import _core
from .._base.covariance import Covariance, identity_metric
from .._base.jobs import Progress
from .._base.settings import Design, Free, Search
from .._base.types import Floats
from .._data.sphere import AXES
from .coding import Constraints
from .rows import as_rows

#: From rough to smooth.
KERNELS = ("matern12", "matern32", "matern52", "matern72", "gaussian")
#: The largest radius of a rehearsed hole, as a share of the data's width.
WIDEST_HOLE = 1 / 8
#: Above this many inputs, shear has too many parameters to learn.
_MOST_SHEARED = 20
#: Blocks differ in amplitude; this is the rows' worth of belief that they do not.
_SCALE_DOF = 6.0


@dataclass(frozen=True)
class Fit:
    covariance: Covariance
    #: The deviance, plus a charge for each parameter.
    cost: float


def routing_metric(covariance: Covariance) -> tuple[float, ...]:
    """The metric in which rows are near: the first kernel's, scaled so its largest axis is 1."""
    metric = np.array(covariance.metric(0))
    metric[: covariance.dim] -= metric[: covariance.dim].max()
    return tuple(metric.tolist())


class Proposer:
    """Searches the kernels, keeping blocks and a layout in the best metric so far."""

    def __init__(
        self,
        data: _core.Dataset,
        fixed: Constraints,
        seed: int,
        progress: Progress,
        focus: Floats | None = None,
    ) -> None:
        """If the data is a sample, `focus` holds points around which no row was left out."""
        self.data, self.x, self.fixed, self._progress = data, data.x(), fixed, progress
        self.anchors = self.x if focus is None else focus
        self.sample = self.anchors[:: len(self.anchors) // 200 + 1]
        self._seed, self._rng = seed, np.random.default_rng([seed, 1])
        self._size = 120 if data.dim <= 3 else 200
        self._lay_out(identity_metric(data.dim), blocks=16)

    def candidates(self, elaborate: bool) -> list[Covariance]:
        """Plausible covariances, from the simplest. Each is more likely than the one before.

        Shear and sums of kernels are tried only if `elaborate`.
        """
        dim, fixed = self.data.dim, self.fixed
        lengthscales = fixed.lengthscales
        if lengthscales is None:
            lengthscales = np.full(dim, 0.2 * math.sqrt(dim))
        nugget = 0.01 if fixed.nugget is None else fixed.nugget
        start = Covariance.of(fixed.kernel or "matern32", lengthscales, nugget)
        rough = self._search(start, sheared=False, tolerance=5e-3).covariance
        self._lay_out(routing_metric(rough), blocks=48 if dim <= 3 else 32)

        singles, free_metric = self._climb(rough), elaborate and fixed.lengthscales is None
        if free_metric and 2 <= dim - (AXES if fixed.globe else 0) <= _MOST_SHEARED:
            sheared = self._search(singles[0].covariance, sheared=True, tolerance=1e-3)
            if sheared.cost < singles[0].cost:
                self._lay_out(routing_metric(sheared.covariance), blocks=len(self._blocks))
                # Shear has many parameters, so it is learned once and then held.
                singles = self._climb(self._search(sheared.covariance, sheared=True).covariance)
        best = singles[0]
        found = [fit.covariance for fit in reversed(singles[: 1 if self.is_whole else 2])]
        if free_metric and fixed.kernel is None:
            sums = self._sums([fit.covariance for fit in singles[:2]])
            least = best.cost
            for fit in sums:
                if fit.cost < least and not self._follows_grid_lines(fit.covariance):
                    found, least = [*found, fit.covariance], fit.cost
        return found

    def temper(self) -> None:
        """Takes the metric halfway to a round one, in logarithms.

        One cliff can stretch it tenfold. A GP bears that, but a plainer expert on a strip cannot.
        """
        self._lay_out(tuple(parameter / 2 for parameter in self.metric), blocks=1)

    @property
    def is_whole(self) -> bool:
        """Whether one block holds every row."""
        return len(self.data) <= 2 * self._size

    def _lay_out(self, metric: tuple[float, ...], blocks: int) -> None:
        rows, job = len(self.data), self._progress.job
        self.metric = metric
        self.layout = _core.Layout(job, self.data, metric, self._seed)
        size = rows if self.is_whole else self._size
        blocks = 1 if self.is_whole else min(blocks, math.ceil(2 * rows / size))
        centers = self._rng.choice(self.x, blocks, replace=False)
        far = 0 if self.is_whole else int(0.3 * size)
        table = (
            self.layout.select(job, Design(size, far), centers).arrays()[1].reshape(blocks, size)
        )
        if far:
            # The thinnest subsets have few rows, and every block would lean on the same ones.
            distant = self.x[table[:, -far:]]
            distant += 0.3 * (distant - centers[:, None]) * self._rng.normal(size=distant.shape)
            moved, _ = self.layout.nearest(job, distant.reshape(blocks * far, -1), 1)
            table[:, -far:] = moved.reshape(blocks, far)
        self._blocks = as_rows([np.unique(rows) for rows in table])
        self._rows = blocks * size

    def _climb(self, start: Covariance) -> list[Fit]:
        """Fits ever smoother kernels while that helps, or else ever rougher. Best first."""
        fits = [self._search(start)]
        if self.fixed.kernel is not None:
            return fits
        place = KERNELS.index(start.kernels[0])
        for kernels in (KERNELS[place + 1 :], KERNELS[:place][::-1]):
            best = fits[0]
            for kernel in kernels:
                fits.append(self._search(replace(best.covariance, kernels=(kernel,))))
                if fits[-1].cost >= best.cost:
                    break
                best = fits[-1]
            if best is not fits[0]:
                break
        return sorted(fits, key=lambda fit: fit.cost)

    def _sums(self, singles: list[Covariance]) -> list[Fit]:
        """Sums of two kernels, which can be right both at short range and at long."""

        def plus(single: Covariance, kernel: str, weight: float, length: float) -> Covariance:
            other = replace(single, kernels=(kernel,)).shifted([0], math.log(weight))
            return single.plus(other.shifted(other.scales_at(0), -math.log(length)))

        # A rough, broad kernel behind a smoother one. Few rows tell of long distances, so it takes
        # the other's shape, and reaches no further than the widest hole that can be rehearsed.
        smooth = next(single for single in singles if single.kernels != ("matern12",))
        broader = max(WIDEST_HOLE / smooth.lengthscales(0).min(), 3)
        broad = self._search(plus(smooth, "matern12", 1, broader), shaped=1)
        return [broad, self._search(plus(singles[0], "matern32", 0.02, 0.03))]

    def _follows_grid_lines(self, covariance: Covariance) -> bool:
        """Whether one kernel of a sum all but ignores a gridded input that the other uses.

        It then fits an offset to each line of the grid. Held-out rows lie on those same lines, so
        they cannot show how wrong that is between them.
        """
        sample = self.x[self._rng.choice(len(self.x), min(len(self.x), 4000), replace=False)]
        gridded = np.array([len(np.unique(column)) < len(sample) / 4 for column in sample.T])
        ratios = (covariance.lengthscales(0) / covariance.lengthscales(1))[gridded]
        return bool(gridded.sum() > 1 and ratios.max() > 8 * ratios.min())

    def _search(
        self, start: Covariance, sheared: bool = False, tolerance: float = 3e-4, shaped: int = 2
    ) -> Fit:
        """Only the first `shaped` kernels may change their lengthscales."""
        fixed = self.fixed
        free = [Free(start.weight_at(term), -60, 15, 0, 5) for term in start.terms]
        if fixed.nugget is None:
            free.append(Free(start.nugget_at, -70, 5, -5, 10))
        for term in start.terms[:shaped] if fixed.lengthscales is None else ():
            free += [Free(index, -9, 18, 0, 4) for index in start.scales_at(term)]
            free += [Free(index, -5, 5, 0, 1) for index in start.shear_at(term) if sheared]
        dof = math.inf if fixed.absolute_noise or self.is_whole else _SCALE_DOF
        free = list(fixed.tie(free, start))
        search = Search(tuple(free), 30, tolerance * self._rows, dof)
        found, deviance = _core.learn(self._progress.job, search, start, self.data, self._blocks)
        # The Bayesian information criterion, allowing for rows that lie in several blocks.
        distinct = min(self._rows, len(self.data))
        charge = len(free) * math.log(max(distinct, 8)) * self._rows / distinct
        return Fit(start.with_parameters(found), deviance + charge)
