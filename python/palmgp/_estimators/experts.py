"""The built-in experts, which can also be fitted alone."""

from __future__ import annotations

from typing import Self

from .._base.public import public
from .._base.types import Floats
from .._experts.contract import Context
from .._experts.native import Gp, Native, Polynomial
from .regressor import PALMRegressor


class _Alone(Native):
    """Its `fit` and `predict` serve use outside an ensemble, and subclasses that build on them."""

    def fit(self, X: Floats, y: Floats, context: Context) -> Self:
        # A subclass that overrides this method and calls it must not be fitted again through it.
        kind = next(
            base for base in type(self).__mro__ if base in (LocalGP, LocalPolynomial, Linear)
        )
        options = {name: getattr(self, name) for name in kind().get_params()}
        model = PALMRegressor(kind(**options), expert_size=max(len(y), 2), verbose=False)
        self._alone = model.fit(X, y)
        return self

    def predict(self, X: Floats) -> tuple[Floats, Floats]:
        mean, std = self._alone.predict(X, return_std=True)
        return mean, std**2

    def _is_unchanged(self) -> bool:
        methods = ("fit", "predict", "correlation")
        return all(getattr(type(self), name) is getattr(_Alone, name) for name in methods)


@public
class LocalGP(_Alone, Gp):
    """A Gaussian process on each expert's rows.

    Parameters
    ----------
    kernel : str or palmgp.kernels.Kernel, default="auto"
        "gaussian", "matern12", "matern32", "matern52", "matern72", or "wendland", which is zero
        beyond one lengthscale. "auto" chooses one of the first five, or a sum of two, on held-out
        training rows; in the paper recipe it is "gaussian". In a kernel from `palmgp.kernels`, what
        is left unsaid is learned, and by default the columns that it passes over are covariates.
    lengthscale : float or array of shape (n_features,), optional
        In the units of X, with scikit-learn's meaning: the Gaussian kernel is
        ``exp(-d² / (2 lengthscale²))``. By default it is learned. Those of longitude and
        latitude are in degrees of arc.
    noise : {"auto", "constant", "varying"} or float, default="auto"
        Whether the learned noise level may change from place to place; "auto" lets it if that
        predicts held-out rows better, and in the default recipe sets gross outliers aside.
        A number is the known variance, in the units of y squared, and 0 interpolates.
    design : {"auto", "nearest", "alc", "alc_twice"}, default="auto"
        How an expert chooses its rows: by distance, or greedily by how much each lowers its
        predictive variance. "alc_twice" chooses again once the expert's own lengthscales are known.
        "auto" uses distance among the data and "alc" in gaps; in the paper recipe it is "alc".

    Notes
    -----
    An expert does simple kriging from its own rows. Let K be their covariance, noise included, k
    their covariance with the query x, and m the level that it reverts to. Then::

        μ(x) = m + kᵀ K⁻¹ (y − m)        σ²(x) = k(x, x) − kᵀ K⁻¹ k

    ALC stands for active learning Cohn.

    References
    ----------
    Rasmussen and Williams (2006), *Gaussian Processes for Machine Learning*, chapter 2.

    Gramacy and Apley (2015), *Local Gaussian process approximation for large computer experiments*.

    Examples
    --------
    With no noise, the surface passes through the rows.

    >>> from palmgp import LocalGP, PALMRegressor
    >>> model = PALMRegressor(LocalGP("matern32", noise=0)).fit([[0], [1], [2], [3]], [1, 3, 2, 5])
    >>> model.predict([[1], [2]]).round(2)
    array([3., 2.])
    """


@public
class LocalPolynomial(_Alone, Polynomial):
    """A polynomial fitted to each expert's rows by least squares.

    Its variance is its own residual variance times one plus the leverage, so noise that changes
    from place to place shows in the intervals.

    Parameters
    ----------
    degree : int, default=3
        The total degree, from 0 to 8.

    Notes
    -----
    Let Φ hold the monomials at the rows, φ those at the query, and s² the residual variance. Then::

        μ = φᵀ (ΦᵀΦ)⁻¹ Φᵀ y        σ² = s² (1 + φᵀ (ΦᵀΦ)⁻¹ φ)

    References
    ----------
    Edwards and Gramacy, *Precision aggregated local models*, section 6.

    Examples
    --------
    >>> import numpy as np, palmgp
    >>> x = np.linspace(0, 6, 200)
    >>> model = palmgp.PALMRegressor(palmgp.LocalPolynomial(2), expert_size=20)
    >>> model.fit(x[:, None], np.sin(x)).predict([[1]]).round(2)
    array([0.84])
    """

    def __init__(self, degree: int = 3) -> None:
        self.degree = degree


@public
class Linear(_Alone, Polynomial):
    """A plane fitted to each expert's rows by least squares: a `LocalPolynomial` of degree 1.

    Examples
    --------
    >>> import numpy as np, palmgp
    >>> x = np.linspace(-1, 1, 200)
    >>> model = palmgp.PALMRegressor(palmgp.Linear(), expert_size=20).fit(x[:, None], abs(x))
    >>> model.predict([[-0.5], [0.8]]).round(2)
    array([0.5, 0.8])
    """

    degree = 1
