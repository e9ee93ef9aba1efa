"""The three methods that the PALM paper compares with, built on the same Rust core.

They are here for comparison only. The surfaces of `LAGP` and `PartitionGP` are discontinuous, and
`AveragedGP` smooths detail away and gives intervals that are too narrow.
"""

from __future__ import annotations

import copy
import math
from dataclasses import replace
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree
from sklearn.base import RegressorMixin
from sklearn.utils.validation import check_is_fitted

from . import _core
from ._base.checks import as_seed, check_choice, check_number, check_running, positive_per_input
from ._base.covariance import NO_NOISE, identity_metric
from ._base.jobs import Progress, working
from ._base.memory import reserved
from ._base.rows import all_rows, as_rows
from ._base.settings import Blend, Design, GpLearner, Recipe, Rescale, Structure
from ._base.types import Floats
from ._data import arrays
from ._data.observations import Observations
from ._data.units import Units
from ._estimators.stored import Stored
from ._fitted.model import Model
from ._fitted.per_query import PerQuery
from ._learning.constraints import Constraints
from ._recipes import lagp
from ._recipes.options import MOST_ROWS_PER_EXPERT

__all__ = ["LAGP", "AveragedGP", "PartitionGP"]

#: By default each part has about this many rows, as in the paper.
_ROWS_PER_PART = 100


class _Baseline(RegressorMixin, Stored[Model | PerQuery]):
    random_state: int | None
    verbose: bool | Literal["auto"]

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        """Fit to X of shape (n_samples, n_features) and y of shape (n_samples,)."""
        check_running(self.n_jobs, self.verbose)
        fitted = copy.copy(self)
        inputs, target = arrays.training_data(fitted, X, y)
        with (
            reserved(inputs.size + len(inputs)),
            working("Fitting", self.n_jobs, self.verbose) as progress,
        ):
            fitted._models = (fitted._fit(inputs, target, as_seed(self.random_state), progress),)
        self.__dict__ = fitted.__dict__
        return self

    def predict(self, X: ArrayLike, return_std: bool = False, *, include_noise: bool = True) -> Any:
        """The same as `PALMRegressor.predict`."""
        check_is_fitted(self)
        queries = arrays.queries(self, X)
        with working("Predicting", self.n_jobs, self.verbose) as progress:
            mean, std = self._models[0].predict(queries, bool(include_noise), progress.job)
        return (mean, std) if return_std else mean

    def _fit(self, X: Floats, y: Floats, seed: int, progress: Progress) -> Model | PerQuery:
        raise NotImplementedError


def _own_amplitude(learner: GpLearner) -> GpLearner:
    """With the amplitude yᵀK⁻¹y / n."""
    return replace(learner, rescale=Rescale(dof=0, share=1, noise=True))


class LAGP(_Baseline):
    """A local approximate GP (Gramacy and Apley, 2015): a fresh, small GP for every query.

    Parameters
    ----------
    size : int, default=50
        The rows of each GP.
    design : {"alc", "nearest"}, default="alc"
        "alc" takes the six nearest rows, then the most useful of the nearest ``1000 + size``.
    theta : float or array of shape (n_features,), optional
        The kernel is ``exp(-Σ Δ² / theta)``. If it is given, X is used as it is, as laGP does.
        By default each input is scaled to its range, and theta is estimated for each query.
    nugget : float, optional
        The noise variance over the amplitude. By default it is estimated for each query.
    center_y : bool, default=True
        Whether the prior mean is that of y, or zero.
    n_jobs, random_state, verbose
        As for `PALMRegressor`.

    References
    ----------
    Gramacy and Apley (2015), *Local Gaussian process approximation for large computer experiments*.

    Examples
    --------
    >>> from palmgp import baselines, datasets
    >>> X, y, _, _ = datasets.make_dataset("herbie", n_samples=900, noise=0)
    >>> baselines.LAGP(size=30).fit(X, y).predict([[0, 0]]).round(2)
    array([-0.61])
    """

    def __init__(
        self,
        size: int = 50,
        *,
        design: str = "alc",
        theta: ArrayLike | None = None,
        nugget: float | None = None,
        center_y: bool = True,
        n_jobs: int | None = None,
        random_state: int | None = 0,
        verbose: bool | Literal["auto"] = "auto",
    ) -> None:
        self.size = size
        self.design = design
        self.theta = theta
        self.nugget = nugget
        self.center_y = center_y
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def _fit(self, X: Floats, y: Floats, seed: int, progress: Progress) -> Model | PerQuery:
        check_number("size", self.size, low=1, high=MOST_ROWS_PER_EXPERT, whole=True)
        check_choice("design", self.design, ("alc", "nearest"))
        check_number("nugget", self.nugget, low=0, also=[None])
        check_choice("center_y", self.center_y, (True, False))
        units, lengthscales = Units.unit_cube(X, y), None
        if self.theta is not None:
            theta = positive_per_input("theta", self.theta, X.shape[1])
            units = replace(units, scales=(max(map(abs, units.scales)),) * X.shape[1])
            lengthscales = units.coded_lengths(np.sqrt(theta / 2))
        if not self.center_y:
            units = replace(units, y_offset=0.0)
        data = units.dataset(Observations(X, y))
        nugget = None if self.nugget is None else max(self.nugget, NO_NOISE)
        learner = _own_amplitude(lagp.learner(data, Constraints(None, lengthscales, nugget), seed))
        design = lagp.design(self.size, learner.covariance, self.design)
        return PerQuery(units, learner, design, seed, data.x(), data.y())


class _Divided(_Baseline):
    """Independent GPs on disjoint sets of rows."""

    _routing: Literal["all", "nearest"]

    def __init__(
        self,
        n_experts: int | None = None,
        *,
        n_jobs: int | None = None,
        random_state: int | None = 0,
        verbose: bool | Literal["auto"] = "auto",
    ) -> None:
        self.n_experts = n_experts
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def _divide(
        self, data: _core.Dataset, count: int, seed: int, job: _core.Job
    ) -> tuple[Floats, Any]:
        """The centres, and each row's part."""
        raise NotImplementedError

    def _fit(self, X: Floats, y: Floats, seed: int, progress: Progress) -> Model | PerQuery:
        check_number("n_experts", self.n_experts, low=1, whole=True, also=[None])
        if (self.n_experts or 0) > len(y):
            raise ValueError(
                f"n_experts={self.n_experts} is more than n_samples={len(y)}. Ask for fewer."
            )
        units = Units.unit_cube(X, y)
        data, count = (
            units.dataset(Observations(X, y)),
            self.n_experts or math.ceil(len(y) / _ROWS_PER_PART),
        )
        centers, labels = self._divide(data, count, seed, progress.part(0, 0).job)
        used, sizes = np.unique(labels, return_counts=True)
        if sizes.max() > MOST_ROWS_PER_EXPERT:
            raise ValueError(
                f"One part has {sizes.max()} rows, and the limit is {MOST_ROWS_PER_EXPERT}. "
                "Raise n_experts."
            )
        rows = as_rows(np.split(np.argsort(labels, kind="stable"), np.cumsum(sizes)[:-1]))
        learner = _own_amplitude(lagp.learner(data, Constraints(), seed))
        structure = Structure(self._routing, "independent")
        ensemble = _core.Ensemble(data, structure).add(progress.job, learner, centers[used], rows)
        recipe, blend = Recipe("baseline", seed), Blend(1, published=0.0)
        return Model(units, recipe, structure, learner, Design(int(sizes.max())), blend, ensemble)


class PartitionGP(_Divided):
    """Cuts the inputs into compact cells, and answers each query with its cell's GP alone.

    Parameters
    ----------
    n_experts : int, optional
        The number of cells, by default one for each 100 rows.
    n_jobs, random_state, verbose
        As for `PALMRegressor`.

    References
    ----------
    Edwards and Gramacy, *Precision aggregated local models*, section 2.

    Examples
    --------
    >>> from palmgp import baselines, datasets
    >>> X, y, _, _ = datasets.make_dataset("herbie", n_samples=900, noise=0)
    >>> baselines.PartitionGP(n_experts=9).fit(X, y).predict([[0, 0]]).round(1)
    array([-0.6])
    """

    _routing = "nearest"

    def _divide(
        self, data: _core.Dataset, count: int, seed: int, job: _core.Job
    ) -> tuple[Floats, Any]:
        layout = _core.Layout(job, data, identity_metric(data.dim), seed)
        centers = layout.cell_centers(job, all_rows(data), count)
        return centers, KDTree(centers).query(data.x())[1]


class AveragedGP(_Divided):
    """Deals the rows at random to several GPs, and averages them by precision, as if independent.

    Parameters
    ----------
    n_experts : int, optional
        The number of GPs, by default one for each 100 rows.
    n_jobs, random_state, verbose
        As for `PALMRegressor`.

    Notes
    -----
    From each GP's mean μₖ and variance σₖ², ``1 / σ² = Σ 1 / σₖ²`` and ``μ = σ² Σ μₖ / σₖ²``.

    References
    ----------
    Edwards and Gramacy, *Precision aggregated local models*, section 2.2.

    Examples
    --------
    >>> from palmgp import baselines, datasets
    >>> X, y, _, _ = datasets.make_dataset("herbie", n_samples=900, noise=0)
    >>> baselines.AveragedGP(n_experts=4).fit(X, y).predict([[0, 0]]).round(1)
    array([-0.6])
    """

    _routing = "all"

    def _divide(
        self, data: _core.Dataset, count: int, seed: int, job: _core.Job
    ) -> tuple[Floats, Any]:
        return np.full((count, data.dim), 0.5), np.random.default_rng(seed).permutation(
            len(data)
        ) % count
