"""The scikit-learn estimator."""

from __future__ import annotations

import copy
from typing import Any, Literal, Self, overload

from numpy.typing import ArrayLike
from scipy import sparse
from sklearn.base import BaseEstimator, RegressorMixin, clone
from sklearn.exceptions import NotFittedError

from . import _arrays, _auto
from ._checks import as_seed, check_choice, check_number, check_running
from ._experts import LocalGP
from ._jobs import working
from ._model import Model, Options
from ._types import Floats

#: A factor of this many rows takes about a second to compute, and 67 MB to keep.
MOST_ROWS_PER_EXPERT = 4096


class PALMRegressor(RegressorMixin, BaseEstimator):
    """Regression by precision aggregated local models.

    Many small experts are fitted once, and blended by their predictive precision. The mean and the
    standard deviation are continuous everywhere.

    Parameters
    ----------
    expert : str or LocalGP, default="gp"
        The local model.
    n_experts : int, optional
        By default, enough to cover the data and its gaps. Up to 1,000 rows get one exact GP.
    expert_size : int, optional
        The rows that each expert sees, at most 4,096. By default it is chosen on held-out rows.
    power : float, optional
        Experts are weighed by their precision to this power. By default it is chosen on held-out
        rows.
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
        expert: str | LocalGP = "gp",
        *,
        n_experts: int | None = None,
        expert_size: int | None = None,
        power: float | None = None,
        n_jobs: int | None = None,
        random_state: int | None = 0,
        verbose: bool | Literal["auto"] = "auto",
    ) -> None:
        self.expert = expert
        self.n_experts = n_experts
        self.expert_size = expert_size
        self.power = power
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def set_params(self, **params: Any) -> Self:
        """Set options. Those of the expert, like ``expert__kernel``, work if it is a name too."""
        expert = params.get("expert", self.expert)
        if isinstance(expert, str) and any(name.startswith("expert__") for name in params):
            params["expert"] = _resolve(expert)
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
        options = self._options()
        fitted = copy.copy(self)
        inputs, target = _arrays.training_data(fitted, X, y)
        variances = _arrays.noise_variances(noise_var, len(target))
        with working("Fitting", self.n_jobs, self.verbose) as progress:
            fitted._model = _auto.fit(inputs, target, variances, options, progress)
        self.__dict__ = fitted.__dict__
        return self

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
        model, queries = self._fitted(), _arrays.queries(self, X)
        with working("Predicting", self.n_jobs, self.verbose) as progress:
            mean, std = model.predict(queries, bool(include_noise), progress.job)
        return (mean, std) if return_std else mean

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

    def _options(self) -> Options:
        expert = _resolve(self.expert)
        expert._check()
        check_number("n_experts", self.n_experts, low=1, whole=True, also=[None])
        check_number(
            "expert_size",
            self.expert_size,
            low=2,
            high=MOST_ROWS_PER_EXPERT,
            whole=True,
            also=[None],
        )
        check_number("power", self.power, low=0, high=1000, also=[None])
        check_running(self.n_jobs, self.verbose)
        return Options(
            expert,
            self.n_experts,
            self.expert_size,
            self.power,
            as_seed(self.random_state),
            self.n_jobs,
        )


def _resolve(expert: object) -> LocalGP:
    if isinstance(expert, LocalGP):
        resolved: LocalGP = clone(expert)
        return resolved
    if not isinstance(expert, str):
        raise TypeError(f"expert must be a name or an expert such as LocalGP(); got {expert!r}.")
    check_choice("expert", expert, ["gp"])
    return LocalGP()
