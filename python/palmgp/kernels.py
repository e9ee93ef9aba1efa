"""Kernels for `palmgp.LocalGP`, combined with ``+`` and ``*``. What is left unsaid is learned.

An input is a column of X, by position or by name. Lengths are in its units, which for a date are
days and for longitude and latitude degrees of arc. Variances are in the units of y squared, after
any warp. A product of sums is multiplied out, and each of its terms is learned by itself.

Examples
--------
>>> from palmgp.kernels import Matern, Periodic
>>> Periodic("day", 365.25) + Matern(0.5)
Periodic('day', 365.25) + Matern(0.5)

References
----------
Rasmussen and Williams (2006), Gaussian Processes for Machine Learning, chapter 4.
"""

from __future__ import annotations

import functools
import math
import operator
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, fields
from numbers import Integral, Real
from typing import Any

import numpy as np

__all__ = ["Category", "Kernel", "Matern", "Periodic", "Slope", "Wendland"]


class Kernel:
    """The base class of kernels, and the type of their sums and products.

    Attributes
    ----------
    terms : tuple of tuples of Kernel
        The factors of each term of the sum.

    Examples
    --------
    >>> from palmgp.kernels import Category, Matern, Periodic
    >>> kernel = (Periodic("day", 365) + Matern(0.5, "day")) * Category("farm")
    >>> kernel.terms[0]
    (Periodic('day', 365), Category('farm'))
    """

    @property
    def terms(self) -> tuple[tuple[Any, ...], ...]:
        return ((self,),)

    def __add__(self, other: Kernel) -> Kernel:
        return _Sum(self.terms + other.terms) if isinstance(other, Kernel) else NotImplemented

    def __mul__(self, other: Kernel) -> Kernel:
        if not isinstance(other, Kernel):
            return NotImplemented
        return _Sum(tuple(left + right for left in self.terms for right in other.terms))


@dataclass(frozen=True, repr=False)
class _Sum(Kernel):
    products: tuple[tuple[Any, ...], ...]

    @property
    def terms(self) -> tuple[tuple[Any, ...], ...]:
        return self.products

    def __repr__(self) -> str:
        return " + ".join(" * ".join(map(repr, term)) for term in self.terms)

    def __reduce__(self) -> tuple[Any, ...]:
        """It is pickled as the arithmetic that made it, so that no pickle names a private class."""
        terms = [functools.reduce(operator.mul, term) for term in self.terms if self.terms[1:]]
        return functools.reduce, (operator.add, terms) if terms else (operator.mul, self.terms[0])


@dataclass(frozen=True, repr=False)
class _Factor(Kernel):
    _: KW_ONLY
    variance: float | None = None

    def __post_init__(self) -> None:
        for field in fields(self):
            if (value := getattr(self, field.name)) is not None or not field.kw_only:
                object.__setattr__(self, field.name, _CHECKS[field.name](field.name, value))

    def __repr__(self) -> str:
        own = [(field, getattr(self, field.name)) for field in fields(self)]
        placed = [_shown(value) for field, value in own if not field.kw_only and value is not None]
        named = [f"{f.name}={_shown(value)}" for f, value in own if f.kw_only and value is not None]
        return f"{type(self).__name__}({', '.join(placed + named)})"


@dataclass(frozen=True, repr=False)
class Matern(_Factor):
    """Correlation that falls with distance, on a surface of smoothness `nu`.

    Parameters
    ----------
    nu : {0.5, 1.5, 2.5, 3.5, inf}
        0.5 is the exponential kernel, and infinity the Gaussian, ``exp(-r² / 2)``.
    inputs : int, str or a list of them, optional
        By default every input that holds numbers or dates and is not a covariate.
    variance : float, optional
        The partial sill, without the nugget. Only the product of a term's variances matters.
    lengthscale : float or one for each input, optional
        The step along each input that makes r = 1. Infinity ignores that input.
    shear : one float for each pair of inputs, optional
        Anisotropy that is oblique to the inputs. With each step Δ in lengthscales,
        ``r² = Σ Δᵢ² + 2 Σ shearᵢⱼ Δᵢ Δⱼ``, over the pairs (1, 0), (2, 0), (2, 1) and so on.
        It needs a `lengthscale`, beside which it is zero by default.

    Notes
    -----
    At r lengthscales, with ``s = √(2 nu) r``, the covariance is `variance` times::

        nu = 0.5    exp(−s)
        nu = 1.5    exp(−s) (1 + s)
        nu = 2.5    exp(−s) (1 + s + s²/3)
        nu = 3.5    exp(−s) (1 + s + 2s²/5 + s³/15)
        nu = inf    exp(−r²/2)

    References
    ----------
    Rasmussen and Williams (2006), *Gaussian Processes for Machine Learning*, section 4.2.1.

    Examples
    --------
    An exponential model with a partial sill of 4, a practical range of 300 and a nugget of 0.1:

    >>> from palmgp import LocalGP, PALMRegressor
    >>> from palmgp.kernels import Matern
    >>> expert = LocalGP(Matern(0.5, variance=4, lengthscale=100), noise=0.1)
    >>> PALMRegressor(expert).fit([[0], [50], [120], [300]], [1, 2, 4, 3]).kernel_
    Matern(0.5, [0], variance=4, lengthscale=[100])
    """

    nu: float
    inputs: int | str | Sequence[int | str] | None = None
    _: KW_ONLY
    lengthscale: float | Sequence[float] | None = None
    shear: float | Sequence[float] | None = None


@dataclass(frozen=True, repr=False)
class Wendland(_Factor):
    """As `Matern`, but with no correlation at all beyond one lengthscale.

    Notes
    -----
    At a distance of r < 1 lengthscales in d inputs, the covariance is `variance` times
    ``(1 − r)ᵐ (m r + 1)``, where ``m = ⌊d / 2⌋ + 3``.

    References
    ----------
    Rasmussen and Williams (2006), *Gaussian Processes for Machine Learning*, section 4.2.1.

    Examples
    --------
    >>> import numpy as np, palmgp
    >>> x = np.linspace(0, 6, 30)
    >>> expert = palmgp.LocalGP(palmgp.kernels.Wendland(lengthscale=3))
    >>> palmgp.PALMRegressor(expert).fit(x[:, None], np.sin(x)).predict([[1]]).round(2)
    array([0.84])
    """

    inputs: int | str | Sequence[int | str] | None = None
    _: KW_ONLY
    lengthscale: float | Sequence[float] | None = None
    shear: float | Sequence[float] | None = None


@dataclass(frozen=True, repr=False)
class Periodic(_Factor):
    """A pattern that repeats exactly. Times a `Matern`, it changes slowly from cycle to cycle.

    The correlation over a step Δ is ``exp(-c² / (2 lengthscale²))``, where c is the chord
    ``period / π × sin(π Δ / period)``.

    Parameters
    ----------
    input : int or str
    period : float
    variance : float, optional
    lengthscale : float, optional
        The width of the pattern's finest features.

    References
    ----------
    Rasmussen and Williams (2006), *Gaussian Processes for Machine Learning*, section 4.2.3.

    Examples
    --------
    >>> import numpy as np, palmgp
    >>> hour = np.arange(48.0)
    >>> model = palmgp.PALMRegressor(palmgp.LocalGP(palmgp.kernels.Periodic(0, 24)))
    >>> model.fit(hour[:, None], np.sin(2 * np.pi * hour / 24)).predict([[54]]).round(2)
    array([1.])
    """

    input: int | str
    period: float
    _: KW_ONLY
    lengthscale: float | None = None


@dataclass(frozen=True, repr=False)
class Category(_Factor):
    """A correlation of 1 between rows with the same label, and of 0 between others.

    Alone it is a level for each station, batch or solvent. Times a `Matern`, it gives each a
    surface of its own.

    Parameters
    ----------
    input : int or str
        It holds text, categories or whole numbers.
    variance : float, optional

    Examples
    --------
    >>> import numpy as np, palmgp
    >>> from palmgp.kernels import Category, Matern
    >>> x, batch = np.linspace(0, 3, 40), np.arange(40) % 2
    >>> model = palmgp.PALMRegressor(palmgp.LocalGP(Matern(2.5, 0) + Category(1)))
    >>> model.fit(np.c_[x, batch], np.sin(x) + 5 * batch).predict([[1, 0], [1, 1]]).round(1)
    array([0.8, 5.8])
    """

    input: int | str


@dataclass(frozen=True, repr=False)
class Slope(_Factor):
    """A linear effect of a covariate h, whose mean is m: ``variance × (h − m) (h′ − m)``.

    Times a kernel in time or on the map, it is a slope that varies there.

    Parameters
    ----------
    input : int or str
        It holds numbers, and becomes a covariate.
    variance : float, optional
        That of the slope.

    Examples
    --------
    Here the effect of a dose grows with time.

    >>> import numpy as np, palmgp
    >>> from palmgp.kernels import Matern, Slope
    >>> time, dose = np.random.default_rng(0).uniform(0, 4, (2, 80))
    >>> model = palmgp.PALMRegressor(palmgp.LocalGP(Matern(2.5, 0) + Matern(2.5, 0) * Slope(1)))
    >>> model.fit(np.c_[time, dose], time * dose).predict([[1, 3], [3, 3]]).round(1)
    array([3., 9.])
    """

    input: int | str


def _shown(value: Any) -> str:
    if isinstance(value, tuple):
        return f"[{', '.join(map(_shown, value))}]"
    return f"{value:.6g}" if isinstance(value, float) else repr(value)


def _column(name: str, value: Any) -> int | str:
    if isinstance(value, bool) or not isinstance(value, Integral | str):
        raise ValueError(f"A kernel's {name} must be a column's position or name; got {value!r}.")
    return str(value) if isinstance(value, str) else int(value)


def _columns(name: str, value: Any) -> tuple[int | str, ...] | None:
    if value is None:
        return None
    is_one = isinstance(value, str) or not np.iterable(value)
    columns = tuple(_column(name, one) for one in ([value] if is_one else value))
    if not columns:
        raise ValueError("A kernel needs an input. Leave inputs=None for all of them.")
    return columns


def _number(name: str, value: Any, low: float = 0, high: float = math.inf) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not low < float(value) < high:
        wanted = "positive and finite" if low == 0 else f"between {low:g} and {high:g}"
        raise ValueError(f"A kernel's {name} must be a number, {wanted}; got {value!r}.")
    return float(value)


def _lengths(name: str, value: Any) -> float | tuple[float, ...]:
    if np.iterable(value) and not isinstance(value, str):
        return tuple(math.inf if one == math.inf else _number(name, one) for one in value)
    return _number(name, value)


def _cosines(name: str, value: Any) -> tuple[float, ...]:
    return tuple(_number(name, one, -1, 1) for one in (value if np.iterable(value) else [value]))


def _smoothness(name: str, value: Any) -> float:
    if not isinstance(value, Real) or value not in (0.5, 1.5, 2.5, 3.5, math.inf):
        raise ValueError(f"{name} must be 0.5, 1.5, 2.5, 3.5 or math.inf; got {value!r}.")
    return float(value)


_CHECKS: dict[str, Any] = {
    "variance": _number,
    "period": _number,
    "nu": _smoothness,
    "input": _column,
    "inputs": _columns,
    "lengthscale": _lengths,
    "shear": _cosines,
}
