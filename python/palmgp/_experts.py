"""The built-in experts."""

from __future__ import annotations

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import clone

from ._checks import check_choice, check_number, positive_per_input
from ._expert import Context, Expert
from ._types import Floats
from ._units import Units

_KERNELS = ("auto", "gaussian", "matern12", "matern32", "matern52", "matern72", "wendland")


class Native(Expert):
    """An expert that the core fits. Its own `fit` and `predict` serve use outside an ensemble."""

    def _check(self) -> None:
        """Raises if an option is not valid."""

    def fit(self, X: Floats, y: Floats, context: Context) -> Self:
        from ._estimator import PALMRegressor

        # A subclass that overrides this method and calls it must not be fitted again through it.
        kind = next(
            base for base in type(self).__mro__ if base in (LocalGP, LocalPolynomial, Linear)
        )
        options = {name: getattr(self, name) for name in kind().get_params()}
        self._alone = PALMRegressor(kind(**options), expert_size=max(len(y), 2), verbose=False).fit(
            X, y
        )
        return self

    def predict(self, X: Floats) -> tuple[Floats, Floats]:
        mean, std = self._alone.predict(X, return_std=True)
        return mean, std**2


def is_native(expert: Expert) -> bool:
    """Whether the core can stand in for the expert, which it cannot if a subclass changes it."""
    methods = ("fit", "predict", "correlation")
    return all(getattr(type(expert), name) is getattr(Native, name) for name in methods)


class LocalGP(Native):
    """A Gaussian process on each expert's rows.

    Parameters
    ----------
    kernel : str, default="auto"
        "gaussian", "matern12", "matern32", "matern52", "matern72", or "wendland", which is zero
        beyond one lengthscale. "auto" chooses one of the first five, or a sum of two, on held-out
        training rows; in the paper recipe it is "gaussian".
    lengthscale : float or array of shape (n_features,), optional
        In the units of X, with scikit-learn's meaning: the Gaussian kernel is
        ``exp(-d² / (2 lengthscale²))``. By default it is learned. Longitude and latitude
        share one, in degrees of arc.
    noise : {"auto", "constant", "varying"} or float, default="auto"
        Whether the learned noise level may change from place to place; "auto" lets it if that
        predicts held-out rows better, and in the default recipe sets gross outliers aside.
        A number is the known variance, in the units of y squared, and 0 interpolates.
    design : {"auto", "nearest", "alc", "alc_twice"}, default="auto"
        How an expert chooses its rows: by distance, or greedily by how much each lowers its
        predictive variance. "alc_twice" chooses again once the expert's own lengthscales are known.
        "auto" uses distance among the data and "alc" in gaps; in the paper recipe it is "alc".
    """

    def __init__(
        self,
        kernel: str = "auto",
        *,
        lengthscale: ArrayLike | None = None,
        noise: str | float = "auto",
        design: str = "auto",
    ) -> None:
        self.kernel = kernel
        self.lengthscale = lengthscale
        self.noise = noise
        self.design = design

    def _check(self) -> None:
        check_choice("kernel", self.kernel, _KERNELS)
        check_choice("design", self.design, ("auto", "alc", "alc_twice", "nearest"))
        check_number("noise", self.noise, low=0, also=("auto", "constant", "varying"))

    def _coded_lengthscales(self, units: Units) -> Floats | None:
        if self.lengthscale is None:
            return None
        return units.coded_lengths(
            positive_per_input("lengthscale", self.lengthscale, units.inputs)
        )


class Polynomial(Native):
    degree: int

    def _check(self) -> None:
        check_number("degree", self.degree, low=0, high=8, whole=True)


class LocalPolynomial(Polynomial):
    """A polynomial fitted to each expert's rows by least squares.

    Its variance is its own residual variance times one plus the leverage, so noise that changes
    from place to place shows in the intervals.

    Parameters
    ----------
    degree : int, default=3
        The total degree, from 0 to 8.
    """

    def __init__(self, degree: int = 3) -> None:
        self.degree = degree


class Linear(Polynomial):
    """A plane fitted to each expert's rows by least squares: a `LocalPolynomial` of degree 1."""

    degree = 1


class SklearnExpert(Expert):
    """Any scikit-learn regressor with ``predict(X, return_std=True)``, as an expert.

    Parameters
    ----------
    estimator : regressor
        It is cloned for each expert. Any ``random_state`` of its own that is None is seeded.
    """

    def __init__(self, estimator: Any) -> None:
        self.estimator = estimator

    def fit(self, X: Floats, y: Floats, context: Context) -> Self:
        estimator = clone(self.estimator)
        unseeded = [
            k for k, v in estimator.get_params().items() if k.endswith("random_state") and v is None
        ]
        estimator.set_params(**{name: int(context.rng.integers(2**31)) for name in unseeded})
        self.estimator_ = estimator.fit(X, y)
        return self

    def predict(self, X: Floats) -> tuple[Floats, Floats]:
        try:
            mean, std = self.estimator_.predict(X, return_std=True)
        except TypeError as error:
            if "return_std" not in str(error):
                raise
            raise TypeError(
                f"{type(self.estimator).__name__} gives no standard deviation. Use a regressor "
                "whose predict takes return_std, such as BayesianRidge or GaussianProcessRegressor."
            ) from error
        return mean, np.square(std)
