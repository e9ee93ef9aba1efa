"""Proposes covariance functions for the whole data set, by likelihood on blocks of rows."""

from __future__ import annotations

import copy
import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .. import _core
from .._base.covariance import Covariance, identity_metric
from .._base.jobs import Progress
from .._base.settings import Design, Free, GpLearner, Search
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
_FOLDS = 5
#: Up to this many sites, one exact GP is quick to fit.
FEW_SITES = 1000
#: Up to this many they form one block, and up to this many the kernel's parameters are in doubt.
_WHOLE, VERY_FEW_SITES = 400, 64


@dataclass(frozen=True)
class Fit:
    covariance: Covariance
    #: The deviance, plus a charge for each parameter.
    cost: float


def _least_cost(fits: list[Fit]) -> float:
    return fits[0].cost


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
        #: Whether every input has one lengthscale, what the deviance is divided by, and a charge.
        self._is_round, self._doubt, self._spent = False, 1.0, 0.0
        self._size = 120 if data.dim <= 3 else 200
        self._lay_out(identity_metric(data.dim), blocks=16)

    def candidates(
        self, elaborate: bool, step: tuple[int, float] | None = None, on_tracks: bool = False
    ) -> list[Covariance]:
        """Plausible covariances, from the simplest. Each is more likely than the one before.

        Shear and sums of kernels are tried only if `elaborate`. If stations report at common times,
        `step` is that input and the interval between them. `on_tracks` says the rows lie on lines.
        """
        free_metric = elaborate and self.fixed.lengthscales is None
        rough = self.rough
        self._lay_out(routing_metric(rough), blocks=48 if self.data.dim <= 3 else 32)
        if free_metric and self._is_small_map:
            singles = self._from_plainest(rough)
        else:
            singles = self._climb(rough)
            if free_metric and self._can_shear:
                singles = self._sheared(singles)
        found = [fit.covariance for fit in reversed(singles[: 1 if self.is_whole else 2])]
        least = singles[0].cost
        if free_metric and self.fixed.kernel is None and len(self.data) > VERY_FEW_SITES:
            plain = [fit.covariance for fit in singles[:2]]
            sums = self._sums(plain) if step is None or len(self.data) <= FEW_SITES else []
            for fit in sums + (self._by_steps(plain[0], *step) if step else []):
                if fit.cost >= least:
                    continue
                if step or not self._follows_lines(fit.covariance, on_tracks):
                    found, least = [*found, fit.covariance], fit.cost
        return found

    @cached_property
    def rough(self) -> Covariance:
        """A first fit, on blocks that are round in coded units."""
        dim, fixed = self.data.dim, self.fixed
        lengthscales = fixed.lengthscales
        if lengthscales is None:
            lengthscales = np.full(dim, 0.2 * math.sqrt(dim))
        nugget = 0.01 if fixed.nugget is None else fixed.nugget
        start = Covariance.of(fixed.kernel or "matern32", lengthscales, nugget)
        return self._search(start, tolerance=5e-3).covariance

    def blunt(self, guide: Covariance, length: float, nugget: float) -> Covariance:
        """A Matérn 1/2 kernel of the guide's shape, `length` times as long, fitted in size."""
        start = Covariance(("matern12",), guide.dim, (0.0, *guide.metric(0), math.log(nugget)))
        start = start.shifted(start.scales_at(0), -math.log(length))
        return self.learn([Free(0, -60, 15, 0, 5)], start, self.data, 5e-3)[0]

    def rebase(self, data: _core.Dataset) -> None:
        """Lays out other data in the same metric: new responses, or nearly the same sites."""
        self.data = data
        self.layout = _core.Layout(self._progress.job, data, self.metric, self._seed)

    def temper(self) -> None:
        """Takes the metric halfway to a round one, in logarithms.

        One cliff can stretch it tenfold. A GP bears that, but a plainer expert on a strip cannot.
        """
        self._lay_out(tuple(parameter / 2 for parameter in self.metric), blocks=1)

    @property
    def is_whole(self) -> bool:
        """Whether one block holds every row."""
        return len(self.data) <= _WHOLE

    @property
    def is_map(self) -> bool:
        """Whether there are at most two inputs, which are then likely to be alike."""
        return self.data.dim - (self.fixed.globe is not None) <= 2

    @property
    def _is_small_map(self) -> bool:
        return self.is_map and len(self.data) <= FEW_SITES

    @property
    def _can_shear(self) -> bool:
        return 2 <= self.data.dim - (AXES if self.fixed.globe else 0) <= _MOST_SHEARED

    def _lay_out(self, metric: tuple[float, ...], blocks: int, keep_blocks: bool = False) -> None:
        rows, job = len(self.data), self._progress.job
        self.metric = metric
        self.layout = _core.Layout(job, self.data, metric, self._seed)
        if keep_blocks:
            return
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
        self.blocks = as_rows([np.unique(rows) for rows in table])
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

    def _sheared(self, singles: list[Fit]) -> list[Fit]:
        sheared = self._search(singles[0].covariance, sheared=True, tolerance=1e-3)
        if sheared.cost >= singles[0].cost:
            return singles
        self._lay_out(routing_metric(sheared.covariance), blocks=len(self.blocks))
        # Shear has many parameters, so it is learned once and then held.
        return self._climb(self._search(sheared.covariance, sheared=True).covariance)

    def _from_plainest(self, rough: Covariance) -> list[Fit]:
        """On a map of few rows, each step away from a round Matérn 1/2 kernel has to be earned."""
        dim, kernel = self.data.dim, self.fixed.kernel or "matern12"
        start = Covariance.of(kernel, np.full(dim, 0.2 * math.sqrt(dim)), rough.nugget)
        self._is_round = True
        self._doubt = self._heavy_tails(self._search(start, tolerance=5e-3).covariance)
        plain = self._climb(start)
        if dim == (AXES if self.fixed.globe else 1):
            return plain
        self._is_round = False
        free = min(self._climb(rough), self._climb(plain[0].covariance), key=_least_cost)
        best = min(plain, free, key=_least_cost)
        if self._can_shear:
            # The rough kernel's likelihood has fewer false summits.
            base = replace(free[0].covariance, kernels=(kernel,))
            sheared = self._search(base, sheared=True, tolerance=1e-3).covariance
            # The searches that follow hold the shear, and are charged for it all the same.
            self._spent = self.charge(len(sheared.shear_at(0)))
            oblique = self._climb(sheared)
            best = min(best, oblique, key=_least_cost)
            self._spent *= best is oblique
        self._is_round = best is plain
        self._lay_out(routing_metric(best[0].covariance), len(self.blocks), keep_blocks=True)
        return best

    def left_out(self, covariance: Covariance) -> tuple[Floats, Floats]:
        """The error and the variance of each row of each block, when it is left out of that."""
        (sizes, rows), blocks, job = self.blocks.arrays(), self.blocks, self._progress.job
        centers = self.x[rows[np.cumsum(sizes) - 1]]
        found = _core.trial(job, GpLearner(covariance), self.data, centers, blocks, blocks)
        return self.data.y()[rows] - found[:, 0], found[:, 1] + found[:, 2]

    def cross_validated(self, covariance: Covariance) -> tuple[Floats, Floats]:
        """The same for rows that were also left out of learning, in a few folds of one block."""
        folds, job, found = self._rng.permutation(len(self.x)) % _FOLDS, self._progress.job, []
        for fold in range(_FOLDS):
            rest, asked = copy.copy(self), np.flatnonzero(folds == fold)
            rest.blocks = as_rows([np.flatnonzero(folds != fold)])
            learner = GpLearner(rest._search(covariance, tolerance=2e-3).covariance)
            moments = _core.trial(
                job, learner, self.data, self.x[:1], rest.blocks, as_rows([asked])
            )
            found.append([self.data.y()[asked] - moments[:, 0], moments[:, 1] + moments[:, 2]])
        errors, variances = np.hstack(found)
        return errors, variances

    def _heavy_tails(self, covariance: Covariance) -> float:
        """By how much the likelihood overstates its evidence, given the errors' kurtosis."""
        errors, variances = self.left_out(covariance)
        squares = errors**2 / variances + 1e-100
        return float(np.clip((np.mean(squares**2) / np.mean(squares) ** 2 - 1) / 2, 1, 6))

    def _by_steps(self, single: Covariance, axis: int, step: float) -> list[Fit]:
        """A field that is new at each time step, and one that changes slowly."""

        def term(kernel: str, steps: float) -> Covariance:
            lengthscales = np.minimum(single.lengthscales(0), 2)
            lengthscales[axis] = steps * step
            return Covariance.of(kernel, lengthscales, single.nugget, single.amplitude / 2)

        kernels = ("matern32", "matern12")
        return [self._search(term(kernel, 0.5).plus(term(kernel, 15))) for kernel in kernels]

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

    def _follows_lines(self, covariance: Covariance, on_tracks: bool) -> bool:
        """Whether one kernel of a sum all but ignores an input that the other uses, on lines.

        It then fits an offset to each track or line of a grid. Held-out rows lie on those too, so
        they cannot show how wrong that is between them.
        """
        sample = self.x[self._rng.choice(len(self.x), min(len(self.x), 4000), replace=False)]
        gridded = np.array([len(np.unique(column)) < len(sample) / 4 for column in sample.T])
        gridded |= on_tracks
        ratios = (covariance.lengthscales(0) / covariance.lengthscales(1))[gridded]
        return bool(gridded.sum() > 1 and ratios.max() > 8 * ratios.min())

    def _search(
        self,
        start: Covariance,
        sheared: bool = False,
        tolerance: float = 3e-4,
        shaped: int = 2,
    ) -> Fit:
        """Only the first `shaped` kernels may change their lengthscales."""
        fixed = self.fixed
        free = [Free(start.weight_at(term), -60, 15, 0, 5) for term in start.terms]
        if fixed.nugget is None:
            free.append(Free(start.nugget_at, -70, 5, -5, 10))
        for term in start.terms[:shaped] if fixed.lengthscales is None else ():
            free += [Free(index, -9, 18, 0, 4) for index in start.scales_at(term)]
            free += [Free(index, -5, 5, 0, 1) for index in start.shear_at(term) if sheared]
        free = list(fixed.tie(free, start, self._is_round))
        found, deviance = self.learn(free, start, self.data, tolerance)
        is_smooth = self._is_small_map and found.kernels[0] != "matern12"
        return Fit(found, deviance / self._doubt + self.charge(len(free) + is_smooth) + self._spent)

    def learn(
        self, free: list[Free], start: Covariance, data: _core.Dataset, tolerance: float
    ) -> tuple[Covariance, float]:
        """The best covariance on the blocks' rows of `data`, and its deviance."""
        # Features have a size of their own, which a free scale would pull the kernel away from.
        # Many experts mend that by calibration; one cannot.
        is_pinned = len(data) <= FEW_SITES and data.features() is not None
        dof = math.inf if self.fixed.absolute_noise or self.is_whole or is_pinned else _SCALE_DOF
        search = Search(tuple(free), 30, tolerance * self._rows, dof)
        found, deviance = _core.learn(self._progress.job, search, start, data, self.blocks)
        return start.with_parameters(found), deviance

    def charge(self, parameters: int) -> float:
        """The Bayesian information criterion, allowing for rows that lie in several blocks."""
        distinct = min(self._rows, len(self.data))
        return parameters * math.log(max(distinct, 8)) * self._rows / distinct
