"""A fitted ensemble with its units: what a recipe returns and an estimator holds."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from .. import _core
from .._base.covariance import Covariance
from .._base.parts import in_parts
from .._base.settings import Blend, Design, GpLearner, HeldOut, InGaps, Recipe, Structure
from .._base.types import Floats, Mask
from .._data.observations import Observations
from .._data.units import Units
from .._experts.learner import Learner
from . import layers
from .infill import infill
from .layers import Layer
from .layers.offsets import Offsets
from .layers.peaks import Peaks
from .ledger import Ledger
from .noise import NoiseField
from .trend import Trend

#: Rows coded at a time, to bound the memory.
_BLOCK = 1 << 16
_FIRST = np.zeros(1, np.uint32)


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
    in_gaps: InGaps | None = None
    #: A model of the stations' levels, which the experts do not see.
    levels: Model | None = None
    layers: tuple[Layer, ...] = ()
    ledger: Ledger | None = None
    #: That of the plate in the gaps of a map, or zero if there is none.
    stiffness: float = 0.0
    #: What multiplies the noise from place to place. The ledger's shares leave it out.
    noise: NoiseField | None = None

    @property
    def offsets(self) -> Offsets | None:
        return next((layer for layer in self.layers if isinstance(layer, Offsets)), None)

    @property
    def is_pooled(self) -> bool:
        return self.ledger is not None and self.ledger.X is not None

    @property
    def outliers(self) -> int:
        return 0 if self.set_aside is None else len(self.set_aside)

    @property
    def are_peaks(self) -> Mask:
        """For each row that was set aside, whether the surface passes through it all the same."""
        kept = [value for own in self.layers if isinstance(own, Peaks) for value in own.values]
        return np.isin(np.empty(0) if self.set_aside is None else self.set_aside[:, -1], kept)

    def without_peaks(self) -> Model:
        return replace(self, layers=tuple(own for own in self.layers if not isinstance(own, Peaks)))

    def typical_covariance(self) -> Covariance | None:
        """A GP's: if each expert has its own parameters, their medians."""
        if not isinstance(self.learner, GpLearner):
            return None
        if self.learner.refine is None:
            return self.learner.covariance
        saved = self.ensemble.save_experts(self.learner)
        return self.learner.covariance.with_parameters(np.median(saved[:, 2:], axis=0))

    @cached_property
    def _coding(self) -> _core.Coding:
        return self.units.coding()

    def with_values(self, y: Floats, noise: Floats, job: _core.Job) -> Model:
        """The same experts, with their kernels and amplitudes, on other readings at the sites."""
        old, data = self.ensemble, self.ensemble.data()
        empty = _core.Ensemble(_core.Dataset(data.x(), y, noise, data.features()), self.structure)
        saved = old.save_experts(self.learner), old.correlation()
        return replace(
            self, ensemble=empty.add(job, self.learner, old.centers(), old.rows(), saved)
        )

    def dataset(self, rows: Observations) -> _core.Dataset:
        """Coded, each with the noise of its place."""
        return self.units.dataset(weighed(rows, self.noise, self.units))

    @property
    def _mean_noise(self) -> float:
        assert isinstance(self.learner, GpLearner)
        return self.blend.noise_gain * self.learner.covariance.nugget

    def with_plate(self, job: _core.Job) -> Model:
        """With one smooth surface in its gaps, if it is a map of local experts."""
        if not self.may_have_plate:
            return self
        drawn = infill(self.ensemble, self.blend, self.units.globe, None, job)
        return replace(self, stiffness=drawn.stiffness)

    @property
    def may_have_plate(self) -> bool:
        units, has_features = self.units, self.ensemble.data().take(_FIRST).features() is not None
        is_map = units.dim - (units.sphere is not None) == 2 and not units.categories
        return is_map and self.structure.routing == "window" and not has_features

    def _infill(self, job: _core.Job) -> _core.Infill | None:
        if not self.stiffness:
            return None
        return infill(self.ensemble, self.blend, self.units.globe, self.stiffness, job)

    def predict(
        self, X: Floats, include_noise: bool, job: _core.Job, features: Floats | None = None
    ) -> tuple[Floats, Floats]:
        """The mean and standard deviation. Any `features` are as in `Observations`."""
        mean, std = self._from_experts(X, include_noise, job, features)

        def correct(rows: slice) -> None:
            given = X[rows], self.units, mean[rows], std[rows]
            mean[rows], std[rows] = layers.apply(self.layers, *given, include_noise)

        in_parts(job, len(X) if self.layers else 0, correct, _BLOCK)
        for part, scale in self._beneath():
            level, doubt = part.predict(X, False, job)
            mean, std = mean + level, np.hypot(std, _counted(doubt, scale)[0])
        if isinstance(self.trend, Trend):
            mean += self.trend.predict(X)
        return mean, std

    def _from_experts(
        self, X: Floats, include_noise: bool, job: _core.Job, features: Floats | None
    ) -> tuple[Floats, Floats]:
        expanded = self.units.expand(X)
        queries, field = self.units.featured(expanded, features), include_noise and self.noise
        mean, std = self.ensemble.predict(
            job, self._coding, queries, self.blend, include_noise and not field, self._infill(job)
        )

        def decode(rows: slice) -> None:
            level, spread = mean[rows], std[rows]
            if self.units.slopes or field:
                points = self._coding.encode(expanded[rows])
                level += self.units.slope_at(points)
                spread += self._mean_noise * field.shares(points) if field else 0
            level *= self.units.y_scale
            level += self.units.y_offset
            np.sqrt(spread, out=spread)
            spread *= self.units.y_scale

        in_parts(job, len(X), decode, _BLOCK)
        return mean, std

    def _beneath(self) -> Iterator[tuple[Model, float | None]]:
        """The models that were taken out of y, and the std from which each one's own counts."""
        if self.levels is not None:
            yield self.levels, None
        if isinstance(self.trend, Model):
            yield self.trend, self.recipe.trend_doubt or np.inf

    def doubts_beneath(self, X: Floats, job: _core.Job) -> Iterator[tuple[Model, Floats]]:
        """Each model that was taken out of y and adds to the std, and what it adds."""
        for part, scale in self._beneath():
            if scale != np.inf:
                yield part, _counted(part.predict(X, False, job)[1], scale)[0]

    def gradient(
        self, X: Floats, include_noise: bool, job: _core.Job, features: Floats | None = None
    ) -> tuple[Floats, Floats]:
        """The gradients of the mean and of the standard deviation, at fixed `features`."""
        units, expanded = self.units, self.units.expand(X)
        queries, field = units.featured(expanded, features), include_noise and self.noise
        found = self.ensemble.gradient(
            job, self._coding, queries, self.blend, include_noise and not field, self._infill(job)
        )
        if field:
            points = self._coding.encode(expanded)
            noise = self._mean_noise * field.shares(points)
            found[:, 1] += noise
            found[:, 3::2] += noise[:, None] * field.log_gradient(points)
        of_mean, of_std = found[:, 2::2], found[:, 3::2] / (2 * np.sqrt(found[:, 1:2]))
        if units.slopes:
            of_mean = of_mean + units.slope_gradient(self._coding.encode(expanded))
        of_mean, of_std = units.pull_back(X, of_mean), units.pull_back(X, of_std)
        std = np.sqrt(found[:, 1:2]) * units.y_scale
        if self.layers:
            mean, own = moments = np.array(self._from_experts(X, include_noise, job, features))
            of_mean, of_std = layers.differentiate(
                self.layers, X, units, moments, np.array([of_mean, of_std]), include_noise
            )
            std = layers.apply(self.layers, X, units, mean, own, include_noise)[1][:, None]
        for part, scale in self._beneath():
            of_level, of_doubt = part.gradient(X, False, job)
            counted, rate = _counted(part.predict(X, False, job)[1][:, None], scale)
            total = np.hypot(std, counted)
            of_mean = of_mean + of_level
            of_std, std = std / total * of_std + counted / total * rate * of_doubt, total
        if isinstance(self.trend, Trend):
            widths = np.nan_to_num(units.user_lengths(np.ones(units.dim)), posinf=1)
            of_mean += self.trend.gradient(X, widths)
        return of_mean, of_std

    def weights(
        self, X: Floats, job: _core.Job, features: Floats | None = None
    ) -> sparse.csr_array:
        expanded = self.units.featured(self.units.expand(X), features)
        queries, experts, weights = self.ensemble.weights(job, self._coding, expanded, self.blend)
        return sparse.csr_array((weights, (queries, experts)), shape=(len(X), len(self.ensemble)))

    def seen(self) -> Floats:
        """The coded places of the rows."""
        X = None if self.ledger is None else self.ledger.X
        return self.ensemble.data().x() if X is None else self.units.encode(X)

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


def _counted(std: Floats, scale: float | None) -> tuple[Floats, Floats | float]:
    """The part of a std that the experts cannot correct, from `scale` on, and its derivative."""
    if scale is None:
        return std, 1.0
    ratio = np.minimum(std / scale, 1e9) ** 4
    share = ratio / (1 + ratio)
    return share * std, share * (5 - 4 * share)


def weighed(rows: Observations, noise: NoiseField | None, units: Units) -> Observations:
    if noise is None:
        return rows
    return replace(rows, shares=rows.every_share() * noise.shares(units.encode(rows.X)))


def trend_at(trend: Trend | Model | None, X: Floats, job: _core.Job) -> Floats | float:
    if isinstance(trend, Model):
        return trend.predict(X, False, job)[0]
    return 0.0 if trend is None else trend.predict(X)
