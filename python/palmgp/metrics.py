"""Scores for predictions, with and without their uncertainty.

Every function takes the observed values first, then what `predict(X, return_std=True)` returns,
and averages over the rows. Those that take `std` treat each prediction as a normal distribution.
To score noisy observations, `std` should include the noise.
"""

import math
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import erf, erfinv

__all__ = ["coverage", "crps", "interval_score", "mae", "rmse", "score"]

_Vector = NDArray[np.float64]


def rmse(y: ArrayLike, mean: ArrayLike) -> float:
    """Return the root mean squared error, ``√(Σ (y − mean)² / m)``. Lower is better.

    Parameters
    ----------
    y, mean : array-like of shape (m,)
        Observed values and predictive means.

    Examples
    --------
    >>> from palmgp import metrics
    >>> metrics.rmse([1, 7], [0, 0])
    5.0
    """
    error = _errors(y, mean)
    # Square in units of the largest error: 1e200 would overflow, and 1e-200 would vanish.
    unit = np.abs(error).max() or 1.0
    return float(unit * np.sqrt(np.mean((error / unit) ** 2)))


def mae(y: ArrayLike, mean: ArrayLike) -> float:
    """Return the mean absolute error, ``Σ |y − mean| / m``. Lower is better.

    Parameters
    ----------
    y, mean : array-like of shape (m,)
        Observed values and predictive means.

    Examples
    --------
    >>> from palmgp import metrics
    >>> metrics.mae([1, 7], [0, 0])
    4.0
    """
    return float(np.mean(np.abs(_errors(y, mean))))


def crps(y: ArrayLike, mean: ArrayLike, std: ArrayLike) -> float:
    """Return the mean continuous ranked probability score, in the units of y. Lower is better.

    It is the integral of the squared gap between the predictive distribution function and a step
    at the observed value, and tends to the absolute error as `std` shrinks.

    Parameters
    ----------
    y, mean, std : array-like of shape (m,)
        Observed values, predictive means and positive predictive standard deviations.

    Notes
    -----
    With ``z = (y − mean) / std``, and Φ and φ the normal distribution function and density::

        CRPS = std (z (2 Φ(z) − 1) + 2 φ(z) − 1/√π)

    References
    ----------
    Gneiting and Raftery (2007), *Strictly proper scoring rules, prediction, and estimation*.

    Examples
    --------
    For an error of 1, a std of 1 scores better than one that is too sure, or too vague.

    >>> from palmgp import metrics
    >>> [round(metrics.crps([1], [0], [std]), 2) for std in (0.1, 1, 10)]
    [0.94, 0.6, 2.38]
    """
    error, sigma = _errors_and_stds(y, mean, std)
    # With a tiny std, z or its square overflows to infinity, where both terms have the right limit.
    with np.errstate(over="ignore"):
        z = error / sigma
        density = np.exp(-0.5 * z**2) / math.sqrt(2 * math.pi)
    spread = sigma * (2 * density - 1 / math.sqrt(math.pi))
    return float(np.mean(error * erf(z / math.sqrt(2)) + spread))


def interval_score(y: ArrayLike, mean: ArrayLike, std: ArrayLike, *, level: float = 0.95) -> float:
    """Return the mean interval score, in the units of y. Lower is better.

    It is the width of the central interval, plus 2 / (1 - level) times the distance by which the
    interval misses the observed value.

    Parameters
    ----------
    y, mean, std : array-like of shape (m,)
        Observed values, predictive means and positive predictive standard deviations.
    level : float, default=0.95
        The probability that the interval is meant to hold, strictly between 0 and 1.

    References
    ----------
    Gneiting and Raftery (2007), *Strictly proper scoring rules, prediction, and estimation*,
    section 6.2.

    Examples
    --------
    >>> from palmgp import metrics
    >>> [round(metrics.interval_score([y], [0], [1]), 2) for y in (1, 3)]  # a hit, and a miss
    [3.92, 45.52]
    """
    error, sigma = _errors_and_stds(y, mean, std)
    half_width = _stds_to_edge(level) * sigma
    miss = np.maximum(np.abs(error) - half_width, 0.0)
    return float(np.mean(2 * half_width + 2 / (1 - level) * miss))


def coverage(y: ArrayLike, mean: ArrayLike, std: ArrayLike, *, level: float = 0.95) -> float:
    """Return the fraction of observed values inside the central interval. Near `level` is best.

    Parameters
    ----------
    y, mean, std : array-like of shape (m,)
        Observed values, predictive means and positive predictive standard deviations.
    level : float, default=0.95
        The probability that the interval is meant to hold, strictly between 0 and 1.

    Examples
    --------
    >>> from palmgp import metrics
    >>> metrics.coverage([0, 1, -1.9, 2.1], mean=[0, 0, 0, 0], std=[1, 1, 1, 1])
    0.75
    """
    error, sigma = _errors_and_stds(y, mean, std)
    return float(np.mean(np.abs(error) <= _stds_to_edge(level) * sigma))


def score(y: ArrayLike, mean: ArrayLike, std: ArrayLike) -> float:
    """Return the PALM paper's score, the mean of -(y - mean)² / std² - log std². Higher is better.

    It is twice the mean log predictive density, plus log 2π.

    Parameters
    ----------
    y, mean, std : array-like of shape (m,)
        Observed values, predictive means and positive predictive standard deviations.

    References
    ----------
    Gneiting and Raftery (2007), *Strictly proper scoring rules, prediction, and estimation*,
    equation 27.

    Examples
    --------
    >>> from palmgp import metrics
    >>> metrics.score([2], [0], [1])
    -4.0
    """
    error, sigma = _errors_and_stds(y, mean, std)
    return float(np.mean(-((error / sigma) ** 2) - 2 * np.log(sigma)))


def _errors(y: ArrayLike, mean: ArrayLike) -> _Vector:
    observed = _vector("y", y)
    return observed - _vector("mean", mean, length=len(observed))


def _errors_and_stds(y: ArrayLike, mean: ArrayLike, std: ArrayLike) -> tuple[_Vector, _Vector]:
    error = _errors(y, mean)
    sigma = _vector("std", std, length=len(error))
    _reject_rows(
        sigma <= 0,
        "std is zero or negative",
        "Pass positive standard deviations, or use rmse or mae, which need none.",
    )
    return error, sigma


def _vector(name: str, values: ArrayLike, length: int | None = None) -> _Vector:
    if np.ma.isMaskedArray(values) and np.ma.getmaskarray(values).any():
        raise ValueError(f"{name} has masked values. Drop those rows from every argument.")
    try:
        # "same_kind" refuses complex numbers and text, which a plain cast would mangle or parse.
        array = np.asarray(values)
        array = array.astype(np.float64, casting="unsafe" if array.dtype == object else "same_kind")
    except (TypeError, ValueError) as error:
        raise TypeError(f"{name} must be an array of real numbers, one per row: {error}") from error
    # Broadcasting (m, 1) against (m,) would compare every row with every other, silently.
    if array.ndim != 1:
        raise ValueError(
            f"{name} must have shape (m,), but has shape {array.shape}. "
            f"Pass one value per row; np.ravel({name}) flattens a single column."
        )
    if length is not None and len(array) != length:
        raise ValueError(
            f"{name} has length {len(array)}, but y has length {length}. Pass one value per row."
        )
    if len(array) == 0:
        raise ValueError(f"{name} is empty. Pass at least one row.")
    _reject_rows(np.isnan(array), f"{name} has NaN", "Drop those rows from every argument.")
    _reject_rows(np.isinf(array), f"{name} has infinity", "Drop those rows from every argument.")
    return array


def _reject_rows(bad: NDArray[np.bool_], cause: str, cure: str) -> None:
    if bad.any():
        raise ValueError(
            f"{cause} ({bad.sum()} of {len(bad)} rows, first at row {bad.argmax()}). {cure}"
        )


def _stds_to_edge(level: float) -> float:
    """Return the half-width of the standard normal's central interval of probability `level`."""
    if not isinstance(level, Real):
        raise TypeError(f"level must be a number, but is {level!r}. For 95%, pass level=0.95.")
    if not 0 < level < 1:
        raise ValueError(
            f"level must be strictly between 0 and 1, but is {level}. For 95%, pass level=0.95."
        )
    return math.sqrt(2) * float(erfinv(float(level)))
