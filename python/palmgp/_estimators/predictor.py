"""What a fitted `PALMRegressor` can be asked."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from contextlib import nullcontext
from typing import Any, Literal, TypeVar, overload

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri
from sklearn.exceptions import NotFittedError

from .._base.checks import as_seed, check_number
from .._base.jobs import working
from .._base.memory import reserved
from .._base.types import Floats
from .._core import Job
from .._data import arrays, points
from .._data.frames import Kind
from .._data.regions import Regions
from .._fitted import joint
from .._fitted.averages import averages
from .._fitted.curves import Expansion
from .._fitted.model import Model
from .._fitted.output import Output
from .._fitted.warp import Warp
from .._recipes import notices, outputs
from .._validation.leaving_out import LeftOut
from .options import read_options
from .stored import Stored

_T = TypeVar("_T")
#: Fewer need less memory than a reserve takes.
_MANY_QUERIES = 1 << 18


class _SeveralOutputs(ValueError, AttributeError):
    """`dir` and a notebook's display try every property, and pass over only the second kind."""


class Predictor(Stored[Output]):
    verbose: bool | Literal["auto"]
    #: What each column held. A model stored before format 4 has no record of that.
    _kinds: tuple[Kind, ...] = ()
    #: The inputs that a column of points gave, if one did.
    _place: points.Place | None = None

    @overload
    def predict(
        self,
        X: ArrayLike,
        return_std: Literal[False] = False,
        return_cov: Literal[False] = False,
        *,
        include_noise: bool = True,
    ) -> Floats: ...

    @overload
    def predict(
        self, X: ArrayLike, return_std: Literal[True], *, include_noise: bool = True
    ) -> tuple[Floats, Floats]: ...

    @overload
    def predict(
        self, X: ArrayLike, *, return_cov: Literal[True], include_noise: bool = True
    ) -> tuple[Floats, Floats]: ...

    def predict(
        self,
        X: ArrayLike,
        return_std: bool = False,
        return_cov: bool = False,
        *,
        include_noise: bool = True,
    ) -> Floats | tuple[Floats, Floats]:
        """Predict the mean, and optionally the standard deviation or the covariance.

        Parameters
        ----------
        X : array of shape (n_queries, n_features)
        return_std, return_cov : bool, default=False
            At most one of them.
        include_noise : bool, default=True
            Whether the uncertainty is that of a new observation, or of the surface itself.

        Returns
        -------
        mean : ndarray of shape (n_queries,)
        std : ndarray of shape (n_queries,), if `return_std`
        cov : ndarray of shape (n_queries, n_queries), if `return_cov`
            Positive semi-definite, with ``std ** 2`` on its diagonal.

        Examples
        --------
        >>> import numpy as np, palmgp
        >>> x = np.linspace(0, 6, 30)
        >>> model = palmgp.PALMRegressor().fit(x[:, None], np.sin(x))
        >>> mean, std = model.predict([[1], [12]], return_std=True)  # among the rows, and far off
        >>> round(float(mean[0]), 2), (std < 0.01).tolist()
        (0.84, [True, False])
        """
        if return_std and return_cov:
            raise ValueError("Ask for return_std or return_cov, not both: std² is cov's diagonal.")
        models, queries = self._fitted(), self._queries(X)
        if return_cov:
            joint.check_covariance(models, len(queries))
        method = joint.covariance if return_cov else Output.predict
        mean, spread = self._pairs(method, queries, include_noise, return_std or return_cov)
        return (mean, spread) if return_std or return_cov else mean

    def predict_quantiles(
        self, X: ArrayLike, levels: ArrayLike, *, include_noise: bool = True
    ) -> Floats:
        """The values that a new observation stays below with each of these probabilities.

        With the warp g, and μ and σ on its scale, the quantile at level p is ``g⁻¹(μ + σ Φ⁻¹(p))``.

        Parameters
        ----------
        X : array of shape (n_queries, n_features)
        levels : array of shape (n_levels,)
            Each between 0 and 1, such as ``[0.05, 0.5, 0.95]``.
        include_noise : bool, default=True
            If False, they are those of the surface itself.

        Returns
        -------
        ndarray of shape (n_queries, n_levels), or (n_queries, n_outputs, n_levels)

        Examples
        --------
        >>> import numpy as np, palmgp
        >>> x, noise = np.linspace(0, 1, 400), np.random.default_rng(0).normal(size=400)
        >>> model = palmgp.PALMRegressor().fit(x[:, None], 20 * x + noise)
        >>> model.predict_quantiles([[0.5]], [0.025, 0.5, 0.975]).round()
        array([[ 8., 10., 12.]])
        """
        queries, chances = self._queries(X), arrays.probabilities("levels", levels)
        if self._curves:
            mean, std = self._pairs(Output.predict, queries, include_noise)
            return np.asarray(mean[..., None] + std[..., None] * ndtri(chances))
        self._warn_about(queries, stacklevel=3)
        found = self._each(
            lambda output, job: output.quantiles(queries, chances, job, include_noise)
        )
        return found[0] if len(found) == 1 else np.stack(found, axis=1)

    def predict_exceedance(
        self, X: ArrayLike, threshold: ArrayLike, *, include_noise: bool = True
    ) -> Floats:
        """The probability that a new observation is above `threshold`.

        With the warp g, and μ and σ on its scale, it is ``1 − Φ((g(threshold) − μ) / σ)``.

        Parameters
        ----------
        X : array of shape (n_queries, n_features)
        threshold : float or array of shape (n_queries,)
        include_noise : bool, default=True
            If False, it is the probability that the surface itself is.

        Returns
        -------
        ndarray of shape (n_queries,), or (n_queries, n_outputs)

        Examples
        --------
        >>> import numpy as np, palmgp
        >>> x, noise = np.linspace(0, 1, 400), np.random.default_rng(0).normal(size=400)
        >>> model = palmgp.PALMRegressor().fit(x[:, None], 20 * x + noise)
        >>> model.predict_exceedance([[0.1], [0.5], [0.9]], 10).round(1)
        array([0. , 0.5, 1. ])
        """
        queries = self._queries(X)
        limits = arrays.one_or_per_row("threshold", threshold, len(queries))
        if self._curves:
            mean, std = self._pairs(Output.predict, queries, include_noise)
            return Warp().exceedance(mean, std, limits[:, None])
        self._warn_about(queries, stacklevel=3)
        found = self._each(
            lambda output, job: output.exceedance(queries, limits, job, include_noise)
        )
        return found[0] if len(found) == 1 else np.stack(found, axis=1)

    def predict_average(
        self, X: ArrayLike, regions: ArrayLike | None = None, weights: ArrayLike | None = None
    ) -> tuple[Floats, Floats]:
        """The surface's mean over the points of each region, and its standard deviation.

        This is block kriging. With weights a, the mean is ``aᵀμ`` and the variance ``aᵀCa``, where
        C is the covariance of the points' errors, without observation noise. Time and memory are
        linear in the number of points.

        Parameters
        ----------
        X : array of shape (n_points, n_features)
            Points that cover the regions, such as the cells of a grid.
        regions : array of shape (n_points,), optional
            A label for each point. By default they are all one region.
        weights : array of shape (n_points,), optional
            What each point counts for, such as its area. Those of a region are scaled to sum to 1.

        Returns
        -------
        mean, std : ndarrays of shape (n_regions,), or (n_regions, n_outputs)
            In the sorted order of the labels, and in the units of y under any warp.

        Examples
        --------
        >>> import numpy as np, palmgp
        >>> X = np.linspace(0, 4, 20)[:, None]
        >>> model = palmgp.PALMRegressor().fit(X, X[:, 0] ** 2)
        >>> model.predict_average([[0], [1], [2], [3]], ["a", "a", "b", "b"])[0].round(1)
        array([0.5, 6.5])
        """
        models, queries = self._fitted(), self._queries(X)
        own = Regions.of(regions, weights, len(queries))
        joint.check_averages(models, len(queries))
        self._warn_about(queries, stacklevel=3)
        asked = queries[own.points]
        found = self._each(lambda model, job: averages(model, asked, own.sizes, own.weights, job))
        return self._stacked(found, include_noise=False)

    def predict_gradient(
        self, X: ArrayLike, return_std: bool = False, *, include_noise: bool = True
    ) -> Any:
        """The gradient of the mean and, if `return_std`, that of the standard deviation.

        Each has shape (n_queries, n_features), in units of y for one unit of each input. The
        Matérn 1/2 kernel has no derivative at a training row; there that row's part is left out.
        A date's unit is a day. The gradient is zero for a category, and for a gap in a covariate.

        Examples
        --------
        >>> import numpy as np, palmgp
        >>> X = np.random.default_rng(0).random((40, 2))
        >>> model = palmgp.PALMRegressor().fit(X, X[:, 0] ** 2 + 3 * X[:, 1])
        >>> model.predict_gradient([[0.5, 0.5]]).round(1)
        array([[1., 3.]])
        """
        self._warn_about(queries := self._queries(X), stacklevel=3)
        noise = bool(include_noise)
        of_mean, of_std = _side_by_side(
            self._each(lambda one, job: one.gradient(queries, noise, job)), bool(self._curves)
        )
        if curves := self._curves:
            std = _side_by_side(
                self._each(lambda one, job: one.predict(queries, noise, job)), True
            )[1]
            of_mean, of_std = curves.changes(of_mean), curves.std_gradient(std, of_std, noise)
        return (of_mean, of_std) if return_std else of_mean

    def sample_y(
        self,
        X: ArrayLike,
        n_samples: int = 1,
        random_state: int | None = 0,
        *,
        include_noise: bool = False,
    ) -> Floats:
        """Draw surfaces from the posterior, in time and memory linear in the number of queries.

        This is conditional simulation. A draw is ``μ + Lz``, with ``LLᵀ`` the covariance and z
        standard normal. Beyond 1,024 points, each depends on nearby ones only (Vecchia, 1988).

        Parameters
        ----------
        X : array of shape (n_queries, n_features)
        n_samples : int, default=1
        random_state : int or None, default=0
        include_noise : bool, default=False
            Whether to add independent observation noise to the surfaces.

        Returns
        -------
        ndarray of shape (n_queries, n_samples), or (n_queries, n_outputs, n_samples)

        Examples
        --------
        >>> import palmgp
        >>> model = palmgp.PALMRegressor().fit([[0], [1], [2], [3]], [0, 1, 4, 9])
        >>> model.sample_y([[0.5], [1.5], [2.5]], n_samples=100).shape
        (3, 100)
        """
        queries = self._queries(X)
        check_number("n_samples", n_samples, low=1, whole=True)
        self._warn_about(queries, stacklevel=3)
        draws = self._draws(queries, int(n_samples), as_seed(random_state), bool(include_noise))
        return draws[:, 0] if self._width == 1 else draws

    def _surface(self, X: Floats) -> Floats:
        """The mean, with a column for each of y."""
        found = self._each(lambda output, job: output.predict(X, False, job))
        return self._stacked(found, False, has_spread=False)[0].reshape(len(X), -1)

    def _draws(self, X: Floats, count: int, seed: int, include_noise: bool = False) -> Floats:
        """Of shape (rows, columns of y, draws)."""
        joint.check_sample(self._models, len(X), count, include_noise)
        with working("Predicting", self.n_jobs, self.verbose) as progress:
            each = joint.sample(self._models, X, count, include_noise, seed, progress)
        if not (curves := self._curves):
            return each[0][:, None] if len(each) == 1 else np.stack(each, axis=1)
        draws = curves.values(np.stack(each, axis=-1))
        if include_noise:
            white = np.random.default_rng([seed, 1]).standard_normal(draws.shape)
            draws += curves.basis.leftover * white
        return draws.swapaxes(1, 2)

    def leave_out(self, groups: ArrayLike | None = None) -> tuple[Floats, Floats]:
        """Predict each training row without it, or without its whole group.

        What those rows taught of their category's effect, their station's level or their track's
        offset is left out too, and a flexible trend's part is out of fold. The kernel, the
        calibration and the covariates' overall slopes stay as they were learned from all the rows.

        A GP needs no new fit for this. With K the covariance of its rows, row i has the error
        ``(K⁻¹y)ᵢ / K⁻¹ᵢᵢ`` and the variance ``1 / K⁻¹ᵢᵢ`` (Rasmussen and Williams, 2006, 5.4.2).

        Parameters
        ----------
        groups : array of shape (n_samples,), optional
            A label for each row, in the order in which they were given to `fit` and `partial_fit`.

        Returns
        -------
        mean, std : ndarrays of shape (n_samples,)
            The standard deviation includes the noise. Both are NaN where a joint y was.

        Examples
        --------
        >>> from palmgp import PALMRegressor, datasets, metrics
        >>> X, y, _, _ = datasets.make_dataset("herbie", n_samples=400)
        >>> mean, std = PALMRegressor().fit(X, y).leave_out()
        >>> 0.9 < metrics.coverage(y, mean, std) < 0.99
        True
        """
        models, pairs = self._fitted(), []
        with working("Validating", self.n_jobs, self.verbose) as progress:
            for j, model in enumerate(models):
                left_out = LeftOut(model, progress.part(j / len(models), (j + 1) / len(models)))
                known = model.column.known if model.column else np.ones(len(left_out.rows), bool)
                labels, pair = (
                    arrays.group_labels(groups, len(known)),
                    np.full((2, len(known)), np.nan),
                )
                pair[:, known] = (
                    left_out.each_row() if labels is None else left_out.each_group(labels[known])
                )
                pairs.append((pair[0], pair[1]))
        return self._stacked(pairs, include_noise=True)

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_models")

    def _fitted(self) -> tuple[Output, ...]:
        if not self.__sklearn_is_fitted__():
            raise NotFittedError(f"This {type(self).__name__} is not fitted yet. Call fit first.")
        return self._models

    @property
    def _model(self) -> Model:
        return self._output.model

    @property
    def _covariates(self) -> tuple[int, ...]:
        """The columns that are categories, or covariates for every output, and so may have gaps."""
        if not self.__sklearn_is_fitted__():
            if not hasattr(self, "n_features_in_"):
                raise NotFittedError("The columns are not known yet.")
            options = read_options(self)
            return (*options.known_covariates, *options.categories)
        first, *others = (own.covariates for one in self._models for own in (one, *one.lenders))
        shared = (j for j in first if all(j in other for other in others))
        return (*shared, *arrays.categories(self))

    def _queries(self, X: ArrayLike) -> Floats:
        models, queries = self._fitted(), arrays.queries(self, X)
        if self._covariates and np.isnan(queries).any():
            with working("Interpolating", self.n_jobs, self.verbose) as progress:
                for output in models:
                    outputs.ready_for(output, queries, progress)
        return queries

    @property
    def _output(self) -> Output:
        first = self._fitted()[0]
        if self._width > 1:
            raise _SeveralOutputs(
                "This needs a model of one output. Fit the columns of y one by one."
            )
        return first

    @property
    def _curves(self) -> Expansion | None:
        """If the columns of y follow from the few that are modelled."""
        curves = self._fitted()[0].curves
        return Expansion(curves.basis, curves.mixing) if curves and curves.basis else None

    @property
    def _width(self) -> int:
        """The number of columns of y."""
        return len(self._curves.basis.offset) if self._curves else len(self._models)

    def _stacked(
        self, pairs: list[tuple[Floats, Floats]], include_noise: bool, has_spread: bool = True
    ) -> tuple[Floats, Floats]:
        """From each model's mean and its std or covariance, those of each column of y."""
        mean, spread = _side_by_side(pairs, bool(curves := self._curves))
        if curves and has_spread:
            spread = (curves.std if spread.ndim == 2 else curves.covariance)(spread, include_noise)
        return curves.values(mean) if curves else mean, spread

    def _each(self, work: Callable[[Output, Job], _T]) -> list[_T]:
        count = len(self._models)
        with working("Predicting", self.n_jobs, self.verbose) as progress:
            return [
                work(model, progress.part(j / count, (j + 1) / count).job)
                for j, model in enumerate(self._models)
            ]

    def _pairs(
        self,
        method: Callable[[Output, Floats, bool, Job], tuple[Floats, Floats]],
        X: Floats,
        include_noise: bool,
        has_spread: bool = True,
    ) -> tuple[Floats, Floats]:
        self._warn_about(X, stacklevel=4)
        with reserved(len(X)) if len(X) > _MANY_QUERIES else nullcontext():
            found = self._each(lambda model, job: method(model, X, bool(include_noise), job))
        return self._stacked(found, bool(include_noise), has_spread)

    def _warn_about(self, queries: Floats, stacklevel: int) -> None:
        names = getattr(self, "feature_names_in_", None)
        said = (notices.about_queries(output, queries, names) for output in self._models)
        for notice in dict.fromkeys(notice for own in said for notice in own):
            warnings.warn(notice, stacklevel=stacklevel)


def _side_by_side(pairs: list[tuple[Floats, Floats]], keeps_axis: bool) -> tuple[Floats, Floats]:
    if len(pairs) == 1 and not keeps_axis:
        return pairs[0]
    first, second = (np.stack(parts, axis=-1) for parts in zip(*pairs, strict=True))
    return first, second
