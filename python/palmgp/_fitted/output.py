"""One column of y: a model of the surface, the covariates' effects, and a warp over both."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.special import ndtr, ndtri

from .. import _core
from .._base.types import Floats, Mask
from .._data.observations import Observations
from .._data.units import places
from .curves import Curves
from .effects import Effects, Parts
from .effects.gaps import Filled, Source
from .effects.terms import Line
from .model import Model
from .warp import Warp

#: The step of a central difference, as a share of an input's scale or of a standard deviation.
_STEP = 1e-5
#: These find a normal score between -8 and 8 to within 10⁻⁵.
_BISECTIONS = 20


@dataclass(frozen=True, eq=False)
class Column:
    """Which column of a joint y an output is, and in which of the rows it was measured."""

    number: int
    known: Mask


@dataclass(frozen=True, eq=False)
class Output:
    """Its methods take every column of X. The `model` sees only those that are not `covariates`."""

    model: Model
    covariates: tuple[int, ...] = ()
    effects: Effects | None = None
    warp: Warp | None = None
    #: The user's rows without groups, unless the model's own are the same. Of tiles, a sample.
    rows: Observations | None = None
    #: For each covariate that has had gaps, a model of it. More are added when a query needs them.
    sources: dict[int, Source] = field(default_factory=dict)
    #: Other columns of y. For the `effects`, their surfaces follow the columns of X.
    lenders: tuple[Output, ...] = ()
    column: Column | None = None
    #: The first output of a joint y with no gaps holds what ties them all together.
    curves: Curves | None = None

    @property
    def inputs(self) -> int:
        return self.model.units.inputs + len(self.covariates)

    @cached_property
    def near(self) -> list[int]:
        return [column for column in range(self.inputs) if column not in self.covariates]

    @property
    def numbers(self) -> dict[int, Line]:
        """For each covariate that is a number."""
        lines = self.effects.lines if self.effects else {}
        return {column: line for column, line in lines.items() if column < self.inputs}

    @cached_property
    def ranges(self) -> dict[int, Floats]:
        """The least and the greatest of each of those among the rows."""
        X = np.empty((0, self.inputs)) if self.rows is None else self.rows.X
        return {j: np.array([np.nanmin(X[:, j]), np.nanmax(X[:, j])]) for j in self.numbers}

    def places(self, X: Floats) -> Floats:
        return places(X, self.near) if self.covariates or self.model.units.categories else X

    def parts(self, X: Floats, job: _core.Job, loadings: bool = False) -> Parts | None:
        if self.effects is None:
            return None
        near = self.places(X)
        filled = Filled.of(X, near, dict(self.sources), self.lenders, job)
        return self.effects.at(filled, near, job, loadings)

    def surface(self, X: Floats, job: _core.Job) -> tuple[Floats, Floats]:
        """Its mean and standard deviation on the warped scale, without noise."""
        return self.normal(self.places(X), self.parts(X, job), False, job)

    def normal(
        self, near: Floats, parts: Parts | None, include_noise: bool, job: _core.Job
    ) -> tuple[Floats, Floats]:
        """The mean and the standard deviation on the warped scale."""
        if parts is None:
            return self.model.predict(near, include_noise, job)
        mean, std = self.model.predict(near, include_noise, job, parts.features)
        return mean + parts.mean, np.hypot(std, np.sqrt(parts.variance + parts.carried))

    def predict(self, X: Floats, include_noise: bool, job: _core.Job) -> tuple[Floats, Floats]:
        near, parts = self.places(X), self.parts(X, job)
        if self.warp is None:
            return self.normal(near, parts, include_noise, job)
        mean, total = self.normal(near, parts, True, job)
        latent = None if include_noise else self.normal(near, parts, False, job)[1]
        return self._unwarped(mean, total, latent)

    def _unwarped(
        self, mean: Floats, total: Floats, latent: Floats | None = None
    ) -> tuple[Floats, Floats]:
        """The surface is what observations at a point average to, so both have the one mean."""
        assert self.warp is not None
        middle, std = self.warp.moments(mean, total)
        if latent is not None:
            shares = self.warp.shares(mean, total)
            # Two observations at one point have this correlation on the warped scale.
            rho = np.minimum(latent / np.maximum(total, 1e-300), 1)[:, None] ** 2
            std *= np.sqrt(np.sum(shares**2 * rho ** np.arange(1, shares.shape[1] + 1), axis=1))
        return middle, std

    def quantiles(
        self, X: Floats, levels: Floats, job: _core.Job, include_noise: bool = True
    ) -> Floats:
        mean, std, noise = self._parted(X, include_noise, job)
        warp, found = self.warp or Warp(), mean[:, None] + std[:, None] * ndtri(levels)
        if noise is None:
            return warp.backward(found)
        return np.column_stack([warp.moments(level, noise)[0] for level in found.T])

    def exceedance(
        self, X: Floats, threshold: Floats, job: _core.Job, include_noise: bool = True
    ) -> Floats:
        mean, std, noise = self._parted(X, include_noise, job)
        warp = self.warp or Warp()
        if noise is None:
            return warp.exceedance(mean, std, threshold)
        # The surface rises with its warped value, so bisection finds where it meets the threshold.
        scores, step = np.zeros(len(mean)), 4.0
        for _ in range(_BISECTIONS):
            is_above = warp.moments(mean + std * scores, noise)[0] > threshold
            scores, step = scores + np.where(is_above, -step, step), step / 2
        return np.asarray(ndtr(-scores))

    def _parted(
        self, X: Floats, include_noise: bool, job: _core.Job
    ) -> tuple[Floats, Floats, Floats | None]:
        """As `normal`, and the std of the noise if a warp makes the surface an average over it."""
        near, parts = self.places(X), self.parts(X, job)
        mean, std = self.normal(near, parts, bool(include_noise), job)
        if include_noise or self.warp is None:
            return mean, std, None
        total = self.normal(near, parts, True, job)[1]
        return mean, std, np.sqrt(np.maximum(total**2 - std**2, 0))

    def gradient(self, X: Floats, include_noise: bool, job: _core.Job) -> tuple[Floats, Floats]:
        """The gradients of the mean and of the standard deviation."""
        if self.warp is None:
            return self.normal_gradient(X, include_noise, job)
        near, parts = self.places(X), self.parts(X, job)
        moments, rates = (
            [*self.normal(near, parts, True, job)],
            [*self.normal_gradient(X, True, job)],
        )
        if not include_noise:
            moments.append(self.normal(near, parts, False, job)[1])
            rates.append(self.normal_gradient(X, False, job)[1])
        steps = [np.maximum(_STEP * moments[1], 1e-9 * np.abs(moments[0]))]
        steps += [_STEP * std for std in moments[1:]]
        found = np.zeros((2, *X.shape))
        for j, (step, rate) in enumerate(zip(steps, rates, strict=True)):
            above, below = (
                np.array(self._unwarped(*(own + move * (k == j) for k, own in enumerate(moments))))
                for move in (step, -step)
            )
            found += ((above - below) / np.maximum(2 * step, 1e-300))[:, :, None] * rate
        return found[0], found[1]

    def normal_gradient(
        self, X: Floats, include_noise: bool, job: _core.Job
    ) -> tuple[Floats, Floats]:
        """The model's own at fixed features, and central differences through the effects."""
        near, parts, found = self.places(X), self.parts(X, job), np.zeros((2, *X.shape))
        features = parts.features if parts else None
        found[:, :, self.near] = self.model.gradient(near, include_noise, job, features)
        if self.effects is None:
            return found[0], found[1]
        own = self.model.predict(near, include_noise, job, features)[1]
        found[1] *= (own / np.maximum(self.normal(near, parts, include_noise, job)[1], 1e-300))[
            :, None
        ]
        sphere = self.model.units.sphere
        for column, scale in self._scales(X).items():
            ends, step = [], np.maximum(_STEP * scale, 1e-13 * np.abs(X[:, column]))
            for move in (step, -step):
                moved = X.copy()
                moved[:, column] += move
                if sphere is not None and column == self.near[sphere.columns[1]]:
                    moved[:, column] = np.clip(moved[:, column], -90, 90)
                moments = self.normal(near, self.parts(moved, job), include_noise, job)
                ends.append([moved[:, column], *moments])
            run, *rises = np.array(ends[0]) - ends[1]
            found[:, :, column] += np.where(np.isnan(run), 0, rises / run)
        return found[0], found[1]

    def _scales(self, X: Floats) -> dict[int, float]:
        """Of each column that can move the effects. A category cannot."""
        assert self.effects is not None
        scales = {column: line.scale for column, line in self.numbers.items()}
        if self.effects.drifts or self.lenders or np.isnan(X).any():
            return scales | dict(zip(self.near, 0.1 * self.model.units.widths, strict=True))
        return scales

    def weights(self, X: Floats, job: _core.Job) -> sparse.csr_array:
        parts = self.parts(X, job)
        return self.model.weights(self.places(X), job, parts.features if parts else None)

    def with_covariates(self, near: Floats) -> Floats:
        """Whole rows at these places, with each number at its mean and each category missing."""
        if self.model.units.categories:
            near = near.copy()
            near[:, self.model.units.categories] = np.nan
        if self.effects is None:
            return near
        X = np.full((len(near), self.inputs), np.nan)
        X[:, self.near] = near
        for column, line in self.numbers.items():
            X[:, column] = line.middle
        return X

    def __deepcopy__(self, _: object) -> Output:
        """What it predicts never changes, so copies of an estimator can share it."""
        return self
