"""A fitted ensemble with its units: what a recipe returns and an estimator holds."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from .. import _core
from .._base.settings import Blend, Design, HeldOut, Recipe, Structure
from .._base.types import Floats
from .._data.units import Units
from .._experts.learner import Learner
from .trend import Trend

#: Rows coded at a time, to bound the memory.
_BLOCK = 1 << 16


@dataclass(frozen=True, eq=False)
class Model:
    units: Units
    recipe: Recipe
    structure: Structure
    learner: Learner
    #: How an expert added later chooses its rows.
    design: Design
    blend: Blend
    ensemble: _core.Ensemble
    gap_design: Design | None = None
    held_out: HeldOut | None = None
    trend: Trend | Model | None = None
    #: Outliers' inputs and then y less the trend, in the user's units. None if none are sought.
    set_aside: Floats | None = None

    @property
    def outliers(self) -> int:
        return 0 if self.set_aside is None else len(self.set_aside)

    @cached_property
    def _coding(self) -> _core.Coding:
        return self.units.coding()

    def predict(self, X: Floats, include_noise: bool, job: _core.Job) -> tuple[Floats, Floats]:
        """The mean and standard deviation."""
        expanded = self.units.expand(X)
        mean, std = self.ensemble.predict(job, self._coding, expanded, self.blend, include_noise)
        if self.units.slopes:
            for block in range(0, len(X), _BLOCK):
                rows = slice(block, block + _BLOCK)
                mean[rows] += self.units.slope_at(self._coding.encode(expanded[rows]))
        mean *= self.units.y_scale
        mean += self.units.y_offset
        np.sqrt(std, out=std)
        std *= self.units.y_scale
        if isinstance(self.trend, Model):
            level, doubt = self.trend.predict(X, False, job)
            return mean + level, np.hypot(std, self._counted(doubt)[0])
        if self.trend is not None:
            mean += self.trend.predict(X)
        return mean, std

    def _counted(self, std: Floats) -> tuple[Floats, Floats]:
        """The part of a GP trend's std that the experts cannot correct, and its derivative."""
        ratio = np.minimum(std / (self.recipe.trend_doubt or np.inf), 1e9) ** 4
        share = ratio / (1 + ratio)
        return share * std, share * (5 - 4 * share)

    def gradient(self, X: Floats, include_noise: bool, job: _core.Job) -> tuple[Floats, Floats]:
        """The gradients of the mean and of the standard deviation."""
        units, expanded = self.units, self.units.expand(X)
        found = self.ensemble.gradient(job, self._coding, expanded, self.blend, include_noise)
        of_mean, of_std = found[:, 2::2], found[:, 3::2] / (2 * np.sqrt(found[:, 1:2]))
        if units.slopes:
            of_mean = of_mean + units.slope_gradient(self._coding.encode(expanded))
        of_mean, of_std = units.pull_back(X, of_mean), units.pull_back(X, of_std)
        if isinstance(self.trend, Model):
            of_level, of_doubt = self.trend.gradient(X, False, job)
            own = np.sqrt(found[:, 1:2]) * units.y_scale
            counted, rate = self._counted(self.trend.predict(X, False, job)[1][:, None])
            total = np.hypot(own, counted)
            of_mean, of_std = (
                of_mean + of_level,
                own / total * of_std + counted / total * rate * of_doubt,
            )
        elif self.trend is not None:
            of_mean += self.trend.gradient(
                X, np.nan_to_num(units.user_lengths(np.ones(units.dim)), posinf=1)
            )
        return of_mean, of_std

    def weights(self, X: Floats, job: _core.Job) -> sparse.csr_array:
        expanded = self.units.expand(X)
        queries, experts, weights = self.ensemble.weights(job, self._coding, expanded, self.blend)
        return sparse.csr_array((weights, (queries, experts)), shape=(len(X), len(self.ensemble)))

    def centers(self) -> Floats:
        return self.units.decode(self.ensemble.centers())

    def correlation(self) -> Floats | sparse.csr_array:
        k, j, rho = self.ensemble.correlation()
        count = len(self.ensemble)
        lower = sparse.csr_array((rho, (k, j)), shape=(count, count))
        whole = (lower + lower.T + sparse.csr_array(sparse.identity(count))).tocsr()
        return whole if self.structure.routing == "window" else whole.toarray()

    def __deepcopy__(self, _: object) -> Model:
        """A model never changes, so copies of an estimator can share it."""
        return self


def trend_at(trend: Trend | Model | None, X: Floats, job: _core.Job) -> Floats | float:
    if isinstance(trend, Model):
        return trend.predict(X, False, job)[0]
    return 0.0 if trend is None else trend.predict(X)
