"""The scikit-learn estimator."""

from __future__ import annotations

import copy
import warnings
from dataclasses import replace
from typing import Any, Literal, Self, overload

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from sklearn.base import BaseEstimator, RegressorMixin, clone
from sklearn.exceptions import NotFittedError

from . import _arrays, _fitting
from ._checks import as_seed, check_choice, check_number, check_running
from ._expert import Expert
from ._experts import LocalGP, Native
from ._jobs import working
from ._model import Model
from ._options import MOST_ROWS_PER_EXPERT, Options, check_paper_count
from ._registry import resolve
from ._summary import summarize
from ._trend import Trend
from ._types import Floats

#: The rows of the global GP that ``trend="gp"`` fits.
_TREND_ROWS = 1000
#: A warning that the fit has found nothing needs at least this many rows behind it.
_WARNING_ROWS = 30


class PALMRegressor(RegressorMixin, BaseEstimator):
    """Regression by precision aggregated local models.

    Many small experts are fitted once, and blended by their predictive precision. The mean and the
    standard deviation are continuous everywhere.

    Parameters
    ----------
    expert : str or Expert, default="gp"
        The local model: one of `available_experts()`, or an instance such as ``LocalGP()``.
    recipe : {"auto", "paper"}, default="auto"
        "auto" covers all the data, chooses its settings, and blends a few experts at each query.
        "paper" is the published method, which blends every expert at every query.
    n_experts : int, optional
        By default, enough to cover the data and its gaps; up to 1,000 rows get one exact GP.
        In the paper recipe, 100.
    expert_size : int or "tune", optional
        The rows that each expert sees, at most 4,096. By default the recipe decides; the paper's
        is 50. "tune" fits several sizes, and keeps the best on held-out rows.
    centers : array of shape (n_experts, n_features), optional
        Where the experts sit, in place of the recipe's own choice.
    power : float or "tune", optional
        Experts are weighed by their precision to this power. By default the recipe decides; the
        paper's is log(n_experts) / log(n_features). "tune" keeps the best on held-out rows.
    trend : "gp" or a scikit-learn regressor, optional
        A global model to fit first, leaving its residuals to the experts. "gp" is an exact GP on
        1,000 random rows. The trend's own uncertainty is not added to the standard deviation.
    n_jobs : int, optional
        The number of threads; -1 is all cores. By default, every core that ``OMP_NUM_THREADS`` and
        ``RAYON_NUM_THREADS`` allow. It has no effect on the results.
    random_state : int, default=0
    verbose : bool or "auto", default="auto"
        Whether to show a progress bar. "auto" shows one on long work in a terminal or a notebook.

    Attributes
    ----------
    centers_ : ndarray of shape (n_experts_, n_features_in_)
    n_experts_ : int
    power_ : float
    correlation_ : ndarray or sparse array of shape (n_experts_, n_experts_)
        Between the experts' errors. When sparse it holds neighbours only.
    n_features_in_ : int
    feature_names_in_ : ndarray of shape (n_features_in_,)
        Only if X had column names.
    """

    def __init__(
        self,
        expert: str | Expert = "gp",
        *,
        recipe: str = "auto",
        n_experts: int | None = None,
        expert_size: int | Literal["tune"] | None = None,
        centers: ArrayLike | None = None,
        power: float | Literal["tune"] | None = None,
        trend: Any = None,
        n_jobs: int | None = None,
        random_state: int | None = 0,
        verbose: bool | Literal["auto"] = "auto",
    ) -> None:
        self.expert = expert
        self.recipe = recipe
        self.n_experts = n_experts
        self.expert_size = expert_size
        self.centers = centers
        self.power = power
        self.trend = trend
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def set_params(self, **params: Any) -> Self:
        """Set options. Those of the expert, like ``expert__kernel``, work if it is a name too."""
        expert = params.get("expert", self.expert)
        if isinstance(expert, str) and any(name.startswith("expert__") for name in params):
            params["expert"] = resolve(expert)
        super().set_params(**params)
        return self

    def fit(self, X: ArrayLike, y: ArrayLike, noise_var: ArrayLike | None = None) -> Self:
        """Fit the model. If this fails or is interrupted, an earlier fit stays usable.

        Parameters
        ----------
        X : array of shape (n_samples, n_features)
        y : array of shape (n_samples,)
        noise_var : float or array of shape (n_samples,), optional
            Each row's known noise variance. The expert's own ``noise`` comes on top of it.
        """
        fitted = copy.copy(self)
        inputs, target = _arrays.training_data(fitted, X, y)
        fitted._fit_arrays(inputs, target, _arrays.noise_variances(noise_var, len(target)))
        self.__dict__ = fitted.__dict__
        return self

    def _fit_arrays(self, X: Floats, y: Floats, noise_var: Floats | None) -> None:
        options = self._options(X.shape[1])
        tuned = [name for name in ("expert_size", "power") if getattr(self, name) == "tune"]
        with working("Fitting", self.n_jobs, self.verbose) as progress:
            if trend := self._fit_trend(X, y, options.seed):
                y = y - trend.predict(X)
            if tuned:
                options = _fitting.tune(X, y, noise_var, options, tuned, progress.part(0, 0.7))
                progress = progress.part(0.7, 1)
            self._model = replace(_fitting.fit(X, y, noise_var, options, progress), trend=trend)
        held_out, sites = self._model.held_out, len(self._model.ensemble.data())
        if (
            held_out
            and not trend
            and sites >= _WARNING_ROWS
            and held_out.rmse > 0.98 * held_out.spread > 0
        ):
            warnings.warn(
                "The fit predicts held-out rows no better than the mean of y does. Check that the "
                "rows of X and y are in the same order, and that X holds what y depends on.",
                stacklevel=3,
            )

    def _fit_trend(self, X: Floats, y: Floats, seed: int) -> Trend | None:
        if self.trend is None:
            return None
        if not isinstance(self.trend, str):
            names = getattr(self, "feature_names_in_", None)
            return Trend(clone(self.trend), None if names is None else tuple(names)).fit(X, y)
        rows = np.random.default_rng([seed, 9]).choice(
            len(y), min(len(y), _TREND_ROWS), replace=False
        )
        expert = LocalGP("gaussian" if self.recipe == "paper" else "auto")
        whole = PALMRegressor(expert, n_jobs=self.n_jobs, random_state=seed, verbose=False)
        whole.n_features_in_ = X.shape[1]
        with working("", self.n_jobs, verbose=False) as progress:
            whole._model = _fitting.fit(
                X[rows], y[rows], None, whole._options(X.shape[1]), progress
            )
        return Trend(whole)

    @overload
    def predict(
        self, X: ArrayLike, return_std: Literal[False] = False, *, include_noise: bool = True
    ) -> Floats: ...

    @overload
    def predict(
        self, X: ArrayLike, return_std: Literal[True], *, include_noise: bool = True
    ) -> tuple[Floats, Floats]: ...

    def predict(
        self, X: ArrayLike, return_std: bool = False, *, include_noise: bool = True
    ) -> Floats | tuple[Floats, Floats]:
        """Predict the mean, and optionally the standard deviation.

        Parameters
        ----------
        X : array of shape (n_queries, n_features)
        return_std : bool, default=False
        include_noise : bool, default=True
            Whether the standard deviation is that of a new observation, or of the surface itself.

        Returns
        -------
        mean : ndarray of shape (n_queries,)
        std : ndarray of shape (n_queries,), if `return_std`
        """
        self._fitted()
        mean, std = self._predict_arrays(_arrays.queries(self, X), include_noise)
        return (mean, std) if return_std else mean

    def _predict_arrays(self, X: Floats, include_noise: bool) -> tuple[Floats, Floats]:
        with working("Predicting", self.n_jobs, self.verbose) as progress:
            return self._model.predict(X, bool(include_noise), progress.job)

    def summary(self) -> dict[str, Any]:
        """What was fitted, in the units of X and y, as a dict that prints as a table.

        The keys are "recipe", "expert", "kernel", "lengthscales" (a row for each kernel of a sum),
        "noise_std", "n_experts", "expert_size", "power", "held_out_rmse" and "held_out_coverage"
        (of the 95% interval). A value is None where the expert or the recipe has none.
        """
        return summarize(self._fitted())

    def weights(self, X: ArrayLike) -> sparse.csr_array:
        """Each expert's weight at each query, of shape (n_queries, n_experts_). Rows sum to 1."""
        model, queries = self._fitted(), _arrays.queries(self, X)
        with working("Weighing", self.n_jobs, self.verbose) as progress:
            return model.weights(queries, progress.job)

    @property
    def centers_(self) -> Floats:
        return self._fitted().centers()

    @property
    def n_experts_(self) -> int:
        return len(self._fitted().ensemble)

    @property
    def power_(self) -> float:
        return float(self._fitted().blend.power)

    @property
    def correlation_(self) -> Floats | sparse.csr_array:
        return self._fitted().correlation()

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_model")

    def _fitted(self) -> Model:
        if not self.__sklearn_is_fitted__():
            raise NotFittedError(f"This {type(self).__name__} is not fitted yet. Call fit first.")
        model: Model = self._model
        return model

    def _options(self, inputs: int) -> Options:
        expert = resolve(self.expert)
        if isinstance(expert, Native):
            expert._check()
        check_choice("recipe", self.recipe, ("auto", "paper"))
        check_number("n_experts", self.n_experts, low=1, whole=True, also=[None])
        check_number(
            "expert_size",
            self.expert_size,
            low=2,
            high=MOST_ROWS_PER_EXPERT,
            whole=True,
            also=[None, "tune"],
        )
        check_number("power", self.power, low=0, high=1000, also=[None, "tune"])
        if not hasattr(self.trend, "predict") and not (self.trend is None or self.trend == "gp"):
            raise ValueError(
                f"trend must be None, 'gp' or a scikit-learn regressor; got {self.trend!r}."
            )
        check_running(self.n_jobs, self.verbose)
        centers = self._centers(inputs)
        count = self.n_experts if centers is None else len(centers)
        if self.recipe == "paper":
            check_paper_count(count or 0)
        name = type(expert).__name__
        return Options(
            expert=expert,
            expert_name=f"{self.expert!r} ({name})" if isinstance(self.expert, str) else name,
            recipe=self.recipe,
            n_experts=count and int(count),
            expert_size=None if self.expert_size in (None, "tune") else int(self.expert_size),
            centers=centers,
            power=None if self.power in (None, "tune") else float(self.power),
            seed=as_seed(self.random_state),
            n_jobs=self.n_jobs,
        )

    def _centers(self, inputs: int) -> Floats | None:
        if self.centers is None:
            return None
        centers, names = (
            _arrays.points("centers", self.centers),
            getattr(self, "feature_names_in_", None),
        )
        if centers.shape[1] != inputs:
            raise ValueError(
                f"centers has {centers.shape[1]} columns and X has {inputs}. They must match."
            )
        if names is not None and list(labels := getattr(self.centers, "columns", names)) != list(
            names
        ):
            raise ValueError(
                f"centers has the columns {list(labels)} and X has {list(names)}. They must match."
            )
        if self.n_experts not in (None, len(centers)):
            raise ValueError(
                f"n_experts={self.n_experts}, but there are {len(centers)} centers. "
                "Leave n_experts=None."
            )
        return centers
