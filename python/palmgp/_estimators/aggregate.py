"""PALM's blend, for predictions made elsewhere."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from .._base.checks import check_number
from .._base.public import public
from .._base.types import Floats
from .._data import arrays


@public
def aggregate(
    means: ArrayLike,
    variances: ArrayLike,
    *,
    power: float = 1.0,
    correlation: ArrayLike | None = None,
) -> tuple[Floats, Floats]:
    """Blend the predictions of K models at m points by their precision.

    The weights are ``w ∝ variance ** -power``, the mean is ``Σ wₖ μₖ``, and the variance is
    ``Σₖ Σⱼ wₖ σₖ ρₖⱼ wⱼ σⱼ``.

    Parameters
    ----------
    means, variances : arrays of shape (K, m)
        Models with a variance of zero share all the weight at that point.
    power : float, default=1.0
        Larger values favour the most confident model more.
    correlation : array or sparse matrix of shape (K, K), optional
        ρ, between the models' errors. By default they are independent, which gives intervals that
        are too narrow if they share data or noise; a matrix of ones is the cautious choice.

    Returns
    -------
    mean, variance : ndarrays of shape (m,)

    References
    ----------
    Edwards and Gramacy, *Precision aggregated local models*, sections 3.2 and 3.3.

    Examples
    --------
    The first model is four times as precise as the second, so it gets four fifths of the weight.

    >>> import palmgp
    >>> palmgp.aggregate(means=[[10], [20]], variances=[[1], [4]])
    (array([12.]), array([0.8]))
    """
    mu, var = arrays.points("means", means), arrays.points("variances", variances)
    if mu.shape != var.shape:
        raise ValueError(
            f"means and variances must have one shape, (K, m); got {mu.shape} and {var.shape}."
        )
    if var.min() < 0:
        raise ValueError(f"variances must not be negative; got {var.min()}.")
    check_number("power", power, low=0)
    # Relative to the least variance, no power overflows.
    weights = np.divide(var.min(axis=0), var, out=np.ones_like(var), where=var > 0) ** power
    weights /= weights.sum(axis=0)
    terms = weights * np.sqrt(var)
    shared = terms if correlation is None else _checked(correlation, len(mu)) @ terms
    variance = np.sum(terms * shared, axis=0)
    if np.any(variance < -1e-12 * terms.sum(axis=0) ** 2):
        raise ValueError("correlation gives a negative variance. Make it positive semi-definite.")
    return np.sum(weights * mu, axis=0), np.maximum(variance, 0)


def _checked(correlation: ArrayLike, count: int) -> sparse.csr_array | Floats:
    rho = (
        sparse.csr_array(correlation)
        if sparse.issparse(correlation)
        else arrays.points("correlation", correlation)
    )
    if rho.shape != (count, count):
        raise ValueError(f"correlation must have shape {(count, count)}; got {rho.shape}.")
    if not (
        abs(rho).max() <= 1 + 1e-9
        and abs(rho - rho.T).max() < 1e-9
        and np.allclose(rho.diagonal(), 1)
    ):
        raise ValueError("correlation must be symmetric, from -1 to 1, with ones on its diagonal.")
    return rho
