"""Test functions from the computer-experiments literature, and problems made from them."""

import math
from collections.abc import Callable
from numbers import Integral, Real
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

__all__ = ["borehole", "gramacy_lee", "herbie", "make_dataset", "michalewicz"]

_Array = NDArray[np.float64]

_BOREHOLE_RANGES = np.array(
    [
        (0.05, 0.15),  # radius of the borehole, m
        (100.0, 50_000.0),  # radius of influence, m
        (63_070.0, 115_600.0),  # transmissivity of the upper aquifer, m²/yr
        (990.0, 1_110.0),  # head of the upper aquifer, m
        (63.1, 116.0),  # transmissivity of the lower aquifer, m²/yr
        (700.0, 820.0),  # head of the lower aquifer, m
        (1_120.0, 1_680.0),  # length of the borehole, m
        (9_855.0, 12_045.0),  # hydraulic conductivity of the borehole, m/yr
    ]
)


def herbie(X: ArrayLike) -> _Array:
    """Evaluate Herbie's tooth, a smooth surface with many local minima.

    It is -Π g(xᵢ), where g(z) = exp(-(z - 1)²) + exp(-0.8 (z + 1)²) - 0.05 sin(8 (z + 0.1)).

    Parameters
    ----------
    X : array-like of shape (n, d)
        Inputs, usually in [-2, 2]².

    Returns
    -------
    ndarray of shape (n,)

    References
    ----------
    Lee, Gramacy, Linkletter and Gray (2011), *Optimization subject to hidden constraints via
    statistical emulation*.

    Examples
    --------
    >>> from palmgp import datasets
    >>> datasets.herbie([[0, 0], [-1, -1]]).round(3)
    array([-0.61 , -1.119])
    """
    z = _inputs(X)
    g = np.exp(-((z - 1) ** 2)) + np.exp(-0.8 * (z + 1) ** 2) - 0.05 * np.sin(8 * (z + 0.1))
    y: _Array = -g.prod(axis=1)
    return y


def gramacy_lee(X: ArrayLike) -> _Array:
    """Evaluate x₁ exp(-x₁² - x₂²), which has one peak, one pit, and is flat elsewhere.

    Parameters
    ----------
    X : array-like of shape (n, 2)
        Inputs, usually in [-2, 6]².

    Returns
    -------
    ndarray of shape (n,)

    References
    ----------
    Gramacy and Lee (2008), *Bayesian treed Gaussian process models with an application to computer
    modeling*.

    Examples
    --------
    >>> from palmgp import datasets
    >>> datasets.gramacy_lee([[0.7, 0], [5, 5]]).round(3)
    array([0.429, 0.   ])
    """
    x1, x2 = _inputs(X, columns=2).T
    y: _Array = x1 * np.exp(-(x1**2) - x2**2)
    return y


def michalewicz(X: ArrayLike, *, m: float = 10) -> _Array:
    """Evaluate the Michalewicz function, a plateau cut by narrow valleys.

    It is -Σ sin(xᵢ) sin(i xᵢ² / π)^(2m), with i counted from 1.

    Parameters
    ----------
    X : array-like of shape (n, d)
        Inputs, usually in [0, π]^d.
    m : float, default=10
        Steepness, not negative. Larger values make the valleys narrower.

    Returns
    -------
    ndarray of shape (n,)

    References
    ----------
    Molga and Smutnicki (2005), *Test functions for optimization needs*.

    Examples
    --------
    >>> from palmgp import datasets
    >>> datasets.michalewicz([[2.20, 1.57]]).round(3)  # its minimum in two inputs
    array([-1.801])
    """
    _check_non_negative("m", m)
    x = _inputs(X)
    i = np.arange(1, x.shape[1] + 1)
    # Square first: a negative sine has no fractional power.
    valleys = (np.sin(i * x**2 / np.pi) ** 2) ** m
    y: _Array = -(np.sin(x) * valleys).sum(axis=1)
    return y


def borehole(X: ArrayLike) -> _Array:
    """Evaluate the flow of water through a borehole between two aquifers, in m³ a year.

    Parameters
    ----------
    X : array-like of shape (n, 8)
        Inputs in the unit cube, which is mapped onto the usual physical ranges. The columns are
        the borehole's radius, the radius of influence, the upper aquifer's transmissivity and head,
        the lower aquifer's transmissivity and head, and the borehole's length and conductivity.

    Returns
    -------
    ndarray of shape (n,)

    Notes
    -----
    With the inputs in that order, and ``λ = log(r / rw)``::

        flow(rw, r, Tu, Hu, Tl, Hl, L, K) = 2π Tu (Hu − Hl) / (λ (1 + Tu / Tl) + 2 L Tu / (rw² K))

    References
    ----------
    Morris, Mitchell and Ylvisaker (1993), *Bayesian design and analysis of computer experiments:
    use of derivatives in surface prediction*.

    Examples
    --------
    >>> from palmgp import datasets
    >>> datasets.borehole([[0.5] * 8]).round(1)
    array([70.9])
    """
    unit = _inputs(X, columns=8)
    # The margin admits the rounding error of a caller's own scaling.
    outside = (np.abs(unit - 0.5) > 0.5 + 1e-6).any(axis=1)
    if outside.any():
        raise ValueError(
            f"X lies outside the unit cube (first at row {outside.argmax()}). "
            "Scale each input to [0, 1]; borehole converts to physical units itself."
        )
    low, high = _BOREHOLE_RANGES.T
    r_w, r, t_u, h_u, t_l, h_l, length, k_w = (low + unit * (high - low)).T
    log_ratio = np.log(r / r_w)
    resistance = log_ratio * (1 + t_u / t_l) + 2 * length * t_u / (r_w**2 * k_w)
    y: _Array = 2 * np.pi * t_u * (h_u - h_l) / resistance
    return y


class _Problem(NamedTuple):
    function: Callable[[ArrayLike], _Array]
    n_inputs: int
    bounds: tuple[float, float]
    n_samples: int
    noise: float
    on_grid: bool = True


_PROBLEMS = {
    "herbie": _Problem(herbie, 2, (-2.0, 2.0), n_samples=100**2, noise=0.05),
    "gramacy_lee": _Problem(gramacy_lee, 2, (-2.0, 6.0), n_samples=200**2, noise=0.01),
    "michalewicz": _Problem(michalewicz, 3, (0.0, math.pi), n_samples=40**3, noise=0.05),
    "borehole": _Problem(borehole, 8, (0.0, 1.0), n_samples=100_000, noise=0.0, on_grid=False),
}


def make_dataset(
    name: str,
    *,
    n_samples: int | None = None,
    noise: float | None = None,
    random_state: int | np.random.Generator | None = 0,
) -> tuple[_Array, _Array, _Array, _Array]:
    """Generate training and test rows from one of this module's functions.

    ============= ============ =============== ========= =====
    name          domain       design          n_samples noise
    ============= ============ =============== ========= =====
    "herbie"      [-2, 2]²     grid            100²      0.05
    "gramacy_lee" [-2, 6]²     grid            200²      0.01
    "michalewicz" [0, π]³      grid            40³       0.05
    "borehole"    [0, 1]⁸      Latin hypercube 100,000   0
    ============= ============ =============== ========= =====

    A grid's test rows are the centres of its cells, as far from the training rows as they can be.
    A Latin hypercube's are a second one, a fifth of the size.

    Parameters
    ----------
    name : str
        A name from the table.
    n_samples : int, optional
        The number of training rows, n. A grid rounds it to the nearest whole number of points a
        side. By default, the table's.
    noise : float, optional
        The standard deviation of the normal noise added to both responses. By default, the table's.
    random_state : int, numpy.random.Generator or None, default=0
        Seeds the noise and the Latin hypercubes. None gives new ones at every call.

    Returns
    -------
    X_train : ndarray of shape (n, d)
    y_train : ndarray of shape (n,)
    X_test : ndarray of shape (m, d)
    y_test : ndarray of shape (m,)

    Examples
    --------
    >>> from palmgp.datasets import make_dataset
    >>> X_train, y_train, X_test, y_test = make_dataset("herbie")
    >>> X_train.shape, X_test.shape
    ((10000, 2), (9801, 2))
    """
    if not isinstance(name, str) or name not in _PROBLEMS:
        raise ValueError(f"name must be one of {', '.join(map(repr, _PROBLEMS))}, but is {name!r}.")
    problem = _PROBLEMS[name]
    n_samples = problem.n_samples if n_samples is None else n_samples
    noise = problem.noise if noise is None else noise
    _check_non_negative("noise", noise)
    _check_n_samples(n_samples, least=2**problem.n_inputs if problem.on_grid else 1)
    rng = _generator(random_state)

    if problem.on_grid:
        ticks = np.linspace(*problem.bounds, round(n_samples ** (1 / problem.n_inputs)))
        X_train = _grid(ticks, problem.n_inputs)
        X_test = _grid((ticks[:-1] + ticks[1:]) / 2, problem.n_inputs)
    else:
        X_train = _latin_hypercube(n_samples, problem, rng)
        X_test = _latin_hypercube(math.ceil(n_samples / 5), problem, rng)
    y_train = problem.function(X_train) + noise * rng.standard_normal(len(X_train))
    y_test = problem.function(X_test) + noise * rng.standard_normal(len(X_test))
    return X_train, y_train, X_test, y_test


def _grid(ticks: _Array, n_inputs: int) -> _Array:
    return np.stack(np.meshgrid(*[ticks] * n_inputs, indexing="ij"), axis=-1).reshape(-1, n_inputs)


def _latin_hypercube(n_rows: int, problem: _Problem, rng: np.random.Generator) -> _Array:
    strata = np.column_stack([rng.permutation(n_rows) for _ in range(problem.n_inputs)])
    low, high = problem.bounds
    X: _Array = low + (high - low) * (strata + rng.random(strata.shape)) / n_rows
    return X


def _inputs(X: ArrayLike, columns: int | None = None) -> _Array:
    try:
        # "same_kind" refuses complex numbers and text, which a plain cast would mangle or parse.
        array = np.asarray(X)
        array = array.astype(np.float64, casting="unsafe" if array.dtype == object else "same_kind")
    except (TypeError, ValueError) as error:
        raise TypeError(f"X must be a rectangular array of real numbers: {error}") from error
    if array.ndim != 2 or array.shape[1] == 0 or columns not in (None, array.shape[1]):
        raise ValueError(
            f"X must have shape (n, {columns or 'd'}), but has shape {array.shape}. "
            "Pass one row per point and one column per input."
        )
    bad = ~np.isfinite(array).all(axis=1)
    if bad.any():
        raise ValueError(f"X has NaN or infinity (first at row {bad.argmax()}). Drop those rows.")
    return array


def _generator(random_state: int | np.random.Generator | None) -> np.random.Generator:
    try:
        return np.random.default_rng(random_state)
    except (TypeError, ValueError) as error:
        raise ValueError(
            "random_state must be a non-negative integer, a numpy.random.Generator or None, "
            f"but is {random_state!r}."
        ) from error


def _check_non_negative(name: str, value: object) -> None:
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a number, but is {value!r}.")
    if not 0 <= float(value) < math.inf:
        raise ValueError(f"{name} must be finite and not negative, but is {value}.")


def _check_n_samples(value: object, least: int) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(f"n_samples must be an integer, but is {value!r}.")
    if int(value) < least:
        raise ValueError(f"n_samples must be at least {least} for this problem, but is {value}.")
