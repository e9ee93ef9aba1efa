"""The scikit-learn estimator: its options, its fit, and what that found."""

from __future__ import annotations

import copy
import os
import warnings
from collections.abc import Sequence
from numbers import Integral
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import MultiOutputMixin, RegressorMixin
from sklearn.metrics import r2_score

from .._base.jobs import working
from .._base.memory import reserved
from .._base.public import public
from .._base.types import Floats
from .._data import arrays, points
from .._data.observations import Observations
from .._experts.contract import Expert
from .._experts.registry import resolve
from .._fitted.output import Output
from .._fitted.summary import summarize
from .._recipes import columns
from .._storage import files
from .._validation.leaving_out import rmse_in_units_of_y
from .options import read_options
from .surrogate import Surrogate
from .written import learned


@public
class PALMRegressor(MultiOutputMixin, RegressorMixin, Surrogate):
    """Gaussian-process regression, or kriging, by precision aggregated local models.

    An expert is a small model of the rows around one place, by default a Gaussian process (GP).
    Many are fitted once, and blended by their precision, which is one over the predictive variance.
    The mean and the standard deviation are continuous everywhere.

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
        1,000 random rows, or a quarter if that is fewer. In the default recipe its uncertainty is
        added to the standard deviation away from the data; a regressor's never is.
    lonlat : pair of int or str, optional
        The columns of X, by position or name, that hold longitude and then latitude in degrees.
        Distance between them is then measured on the sphere.
    covariates : list of int or str, optional
        The columns of X, by position or name, that shift y but do not say which rows are near one
        another. They may hold text or categories, and have gaps. By default those are the text and
        categorical columns, and a column changes its role if held-out rows are predicted better so.
        [] is none. A categorical column that is left out gets a separate surface for each label.
    warp : {"log", "sqrt", "auto"}, optional
        The scale on which y is modelled. Results are still in the units of y. "auto" chooses on
        held-out rows, may choose none, and takes zeros.
    bounds : (low, high), optional
        Means, quantiles and samples stay within these. Either may be None. A row at a bound, or
        just beyond it, is censored there.
    outputs : {"separate", "joint"}, default="separate"
        With "joint", y may be NaN where a column was not measured, and a column borrows from those
        that were measured in other rows. This is cokriging. With no NaN, as for a curve or a field,
        samples keep the columns' correlation, and beyond eight columns only a few are modelled.
    n_jobs : int, optional
        The number of threads; -1 is all cores. By default, every core that ``OMP_NUM_THREADS`` and
        ``RAYON_NUM_THREADS`` allow. It has no effect on the results.
    random_state : int, default=0
    verbose : bool or "auto", default="auto"
        Whether to show a progress bar. "auto" shows one on long work in a terminal or a notebook.

    Attributes
    ----------
    centers_ : ndarray of shape (n_experts, n_features)
        A covariate is at its mean, or NaN if it holds categories.
    kernel_ : palmgp.kernels.Kernel or None
        What was learned, in the units of X and y, for `LocalGP` to take again. If experts have
        their own lengthscales, it has the medians. Stations' levels and offsets are not part of it.
    n_experts_ : int
    power_ : float
    correlation_ : ndarray or sparse array of shape (n_experts, n_experts)
        Between the experts' errors. When sparse it holds neighbours only.
    n_features_in_ : int
    feature_names_in_ : ndarray of shape (n_features,)
        Only if X had column names.

    Notes
    -----
    At a query, expert k gives a mean μₖ and a standard deviation σₖ. With the power p, the
    correlation ρ between the experts' errors, and a window Tₖ that is zero for distant experts::

        wₖ ∝ Tₖ σₖ^(−2p)        μ = Σ wₖ μₖ        σ² = Σₖ Σⱼ wₖ σₖ ρₖⱼ wⱼ σⱼ

    Each column of a 2-d y gets a model of its own. Arrays that are predicted then gain an axis for
    the outputs, as in scikit-learn's GP. `weights`, `summary` and the first five attributes give a
    list with an entry for each. If a joint y is a curve, only a few of its columns are modelled,
    and the list has those.

    References
    ----------
    Edwards and Gramacy, *Precision aggregated local models*, section 3.

    Examples
    --------
    >>> from palmgp import PALMRegressor, datasets, metrics
    >>> X, y, X_test, y_test = datasets.make_dataset("herbie", n_samples=2500, noise=0.05)
    >>> mean, std = PALMRegressor().fit(X, y).predict(X_test, return_std=True)
    >>> round(metrics.rmse(y_test, mean), 2)  # little more than the noise
    0.05
    """

    #: Whether joint columns may follow from the models of a few. A table's targets may not.
    _reduces = True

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
        lonlat: Sequence[int | str] | None = None,
        covariates: Sequence[int | str] | None = None,
        warp: Literal["log", "sqrt", "auto"] | None = None,
        bounds: tuple[float | None, float | None] | None = None,
        outputs: Literal["separate", "joint"] = "separate",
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
        self.lonlat = lonlat
        self.covariates = covariates
        self.warp = warp
        self.bounds = bounds
        self.outputs = outputs
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def set_params(self, **params: Any) -> Self:
        """Set options. Those of the expert, like ``expert__kernel``, work if it is a name too.

        Examples
        --------
        >>> import palmgp
        >>> palmgp.PALMRegressor().set_params(expert__kernel="matern32")
        PALMRegressor(expert=LocalGP(kernel='matern32'))
        """
        expert = params.get("expert", self.expert)
        if isinstance(expert, str) and any(name.startswith("expert__") for name in params):
            params["expert"] = resolve(expert)
        super().set_params(**params)
        return self

    def fit(
        self,
        X: ArrayLike,
        y: ArrayLike,
        noise_var: ArrayLike | None = None,
        groups: ArrayLike | None = None,
        censored: ArrayLike | None = None,
    ) -> Self:
        """Fit the model. If this fails or is interrupted, an earlier fit stays usable.

        Parameters
        ----------
        X : array of shape (n_samples, n_features)
            In a GeoDataFrame, the points become the inputs x and y or, on the sphere, lon and lat.
            Points that are asked about later are moved into their reference system.
        y : array of shape (n_samples,) or (n_samples, n_outputs)
        noise_var : float or array of shape (n_samples,) or that of y, optional
            Each row's known noise variance. The expert's own ``noise`` comes on top of it.
        groups : array of shape (n_samples,), optional
            A label for each row: its station, track or batch. If groups differ by a level or an
            offset, that is estimated, and a new one's is counted in the intervals. Without labels,
            stations and tracks are found where the rows show them.
        censored : array in the shape of y, optional
            -1 where the truth is at most y, as below a detection limit; 1 where it is at least y;
            and 0 where y was measured.

        Examples
        --------
        >>> import numpy as np, palmgp
        >>> x = np.linspace(0, 1, 30)
        >>> model = palmgp.PALMRegressor().fit(x[:, None], x**2, noise_var=0.001**2)
        >>> model.predict([[0.5]]).round(2)
        array([0.25])
        """
        fitted = copy.copy(self)
        inputs, targets = arrays.training_data(
            fitted, X, y, several=True, covariates=self.covariates, gaps=self.outputs == "joint"
        )
        variances = arrays.noise_variances(noise_var, targets)
        labels, sides = (
            arrays.group_labels(groups, len(inputs)),
            arrays.censoring(censored, targets),
        )
        fitted._fit_arrays(inputs, targets, variances, labels, sides)
        self.__dict__ = fitted.__dict__
        return self

    def partial_fit(
        self,
        X: ArrayLike,
        y: ArrayLike,
        noise_var: ArrayLike | None = None,
        groups: ArrayLike | None = None,
        censored: ArrayLike | None = None,
    ) -> Self:
        """Add rows to the model, or fit it if it is new. If this fails, the model is unchanged.

        Only the experts near the rows are fitted again, and experts are added where the data is
        new. Everything is learned afresh, as by `fit`, each time the rows have doubled, or if the
        model fails badly on new rows that make up 5% of all, or when a category is new or its rows
        have grown by a quarter. Every call is a fresh fit if the model is one exact GP, stations
        have levels of their own, groups have offsets, rows are censored or outputs are joint.

        Examples
        --------
        >>> import numpy as np, palmgp
        >>> first, later = np.linspace(0, 3, 20), np.linspace(3.1, 6, 20)
        >>> model = palmgp.PALMRegressor().fit(first[:, None], np.sin(first))
        >>> model.partial_fit(later[:, None], np.sin(later)).predict([[5]]).round(2)
        array([-0.96])
        """
        if not self.__sklearn_is_fitted__():
            return self.fit(X, y, noise_var, groups, censored)
        fitted = copy.copy(self)
        inputs, targets = arrays.training_data(
            fitted, X, y, several=True, reset=False, gaps=self.outputs == "joint"
        )
        if targets.shape[1] != self._width:
            raise ValueError(
                f"y has {targets.shape[1]} columns, and the model was fitted to "
                f"{self._width}. They must match."
            )
        variances = arrays.noise_variances(noise_var, targets)
        labels = arrays.group_labels(groups, len(inputs))
        fitted._fit_arrays(
            inputs, targets, variances, labels, arrays.censoring(censored, targets), self._models
        )
        self.__dict__ = fitted.__dict__
        return self

    def _fit_arrays(
        self,
        X: Floats,
        Y: Floats,
        noise_var: Floats | None,
        groups: np.ndarray | None,
        censored: np.ndarray | None = None,
        earlier: Sequence[Output] = (),
    ) -> None:
        options, given = read_options(self), []
        for j, y in enumerate(np.ascontiguousarray(Y.T)):
            variances = None if noise_var is None else noise_var[:, j]
            sides = None if censored is None or not censored[:, j].any() else censored[:, j].copy()
            given.append(Observations(X, y, variances, groups, censored=sides))
        is_joint = self.outputs == "joint" or any(output.column for output in earlier)
        is_joint = is_joint and (len(given) > 1 or bool(np.isnan(Y).any()))
        with (
            reserved(X.size + Y.size),
            working("Fitting", self.n_jobs, self.verbose) as progress,
        ):
            if is_joint:
                fitted = columns.jointly(given, earlier, options, progress, self._reduces)
            else:
                fitted = columns.separately(given, earlier, options, progress)
        for notice in (notice for _, said in fitted for notice in said):
            warnings.warn(notice, stacklevel=3)
        self._models = tuple(output for output, _ in fitted)

    def score(self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None) -> float:
        """R², averaged over the outputs. Joint ones are scored where y is not NaN.

        It is ``1 − Σ (y − μ)² / Σ (y − ȳ)²``, for the predicted mean μ and the average ȳ of y.

        Examples
        --------
        >>> from palmgp import PALMRegressor, datasets
        >>> X, y, X_test, y_test = datasets.make_dataset("herbie", n_samples=400)
        >>> PALMRegressor().fit(X, y).score(X_test, y_test) > 0.9
        True
        """
        if self.outputs != "joint":
            return float(super().score(X, y, sample_weight))
        means = self.predict(X)
        Y = arrays.per_row("y", y, len(means), several=True, gaps=True)
        weights = arrays.one_or_per_row(
            "sample_weight", 1 if sample_weight is None else sample_weight, len(Y)
        )
        parts = zip(Y.T, means.reshape(len(Y), -1).T, ~np.isnan(Y.T), strict=True)
        scores = [r2_score(a[k], b[k], sample_weight=weights[k]) for a, b, k in parts if k.any()]
        return float(np.mean(scores))

    def weights(self, X: ArrayLike) -> Any:
        """Each expert's weight at each query: sparse, (n_queries, n_experts). Rows sum to 1.

        They are the wₖ in the class's notes.

        Examples
        --------
        >>> from palmgp import PALMRegressor, datasets
        >>> X, y, _, _ = datasets.make_dataset("herbie", n_samples=400)
        >>> weights = PALMRegressor(n_experts=9).fit(X, y).weights([[0, 0], [1, 1]])
        >>> weights.shape, weights.sum(axis=1)
        ((2, 9), array([1., 1.]))
        """
        queries = self._queries(X)
        return _one_or_all(self._each(lambda model, job: model.weights(queries, job)))

    def summary(self) -> Any:
        """What was fitted, in the units of X and y, as a dict that prints as a table.

        The keys are "recipe", "expert", "kernel", "lengthscales" (a row for each kernel of a sum),
        "noise_std", "outliers" (rows set aside), "n_experts", "expert_size", "power", "structure"
        (stations, tracks and the like), "gap_rmse" and "gap_coverage" (of the 95% interval, in
        withheld gaps like the data's own), and "held_out_rmse" and "held_out_coverage" (of single
        rows beside their neighbours). A value is None where the expert or the recipe has none.

        "covariates" holds each one's "effect", its "std_error", and whether it is "curved" or
        "varies" over the map. The effect of a number is the mean change in y for one unit of it,
        and that of a category, under "column=category", is its departure from the average. With a
        "warp", both are changes in the warped y, and errors are still in the units of y. A joint
        output that lends is listed as "y0", "y1" and so on. "bounds" are those in force.

        Examples
        --------
        >>> from palmgp import PALMRegressor, datasets
        >>> X, y, _, _ = datasets.make_dataset("herbie", n_samples=2500, noise=0.05)
        >>> round(PALMRegressor().fit(X, y).summary()["noise_std"], 2)
        0.05
        """
        names = getattr(self, "feature_names_in_", None)
        with working("Validating", self.n_jobs, False) as progress:
            scored = [(one, rmse_in_units_of_y(one, progress)) for one in self._fitted()]
        return _one_or_all([summarize(one, names, self._kinds, rmse) for one, rmse in scored])

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model to a file for `palmgp.load`. A failure leaves any old file whole.

        The file holds arrays and JSON, the training rows among them. A model with a scikit-learn
        trend, or a plugin that is not registered or has no ``get_state``, needs pickle instead.

        Examples
        --------
        >>> import palmgp
        >>> palmgp.PALMRegressor().fit([[0], [1], [2], [3]], [0, 1, 4, 9]).save("squares.palm")
        """
        self._save(path, points.as_notes(self._place))

    def _save(self, path: str | os.PathLike[str], notes: dict[str, Any]) -> None:
        models, options = self._fitted(), self.get_params(deep=False)
        # The number of threads belongs to the machine, not to the model.
        del options["n_jobs"]
        options["centers"] = read_options(self).centers
        options["lonlat"] = None if self.lonlat is None else list(self.lonlat)
        if self.covariates is not None and not isinstance(self.covariates, str | Integral):
            options["covariates"] = list(self.covariates)
        if isinstance(self.random_state, np.random.Generator | np.random.RandomState):
            options["random_state"] = models[0].model.recipe.seed
        columns = list(self.feature_names_in_) if hasattr(self, "feature_names_in_") else None
        files.write(path, files.Contents(options, columns, self._kinds, models, notes))

    @property
    def centers_(self) -> Any:
        return _one_or_all([one.with_covariates(one.model.centers()) for one in self._fitted()])

    @property
    def kernel_(self) -> Any:
        names = getattr(self, "feature_names_in_", None)
        return _one_or_all([learned(one, names) for one in self._fitted()])

    @property
    def n_experts_(self) -> Any:
        return _one_or_all([len(one.model.ensemble) for one in self._fitted()])

    @property
    def power_(self) -> Any:
        return _one_or_all([float(one.model.blend.power) for one in self._fitted()])

    @property
    def correlation_(self) -> Any:
        return _one_or_all([one.model.correlation() for one in self._fitted()])

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = self.covariates is not None and np.size(self.covariates) > 0
        return tags


def _one_or_all(values: list[Any]) -> Any:
    return values[0] if len(values) == 1 else values
