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
    """What every kernel is, and what ``+`` and ``*`` give.

    Attributes
    ----------
    terms : tuple of tuples of Kernel
        The factors of each term of the sum.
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
        The sill. Only the product of a term's variances matters.
    lengthscale : float or one for each input, optional
        The step along each input that makes r = 1. Infinity ignores that input.
    shear : one float for each pair of inputs, optional
        Anisotropy that is oblique to the inputs. With each step Δ in lengthscales,
        ``r² = Σ Δᵢ² + 2 Σ shearᵢⱼ Δᵢ Δⱼ``, over the pairs (1, 0), (2, 0), (2, 1) and so on.
        It needs a `lengthscale`, beside which it is zero by default.
    """

    nu: float
    inputs: int | str | Sequence[int | str] | None = None
    _: KW_ONLY
    lengthscale: float | Sequence[float] | None = None
    shear: float | Sequence[float] | None = None


@dataclass(frozen=True, repr=False)
class Wendland(_Factor):
    """As `Matern`, but with no correlation at all beyond one lengthscale."""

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
    """

    input: int | str
    period: float
    _: KW_ONLY
    lengthscale: float | None = None


@dataclass(frozen=True, repr=False)
class Category(_Factor):
    """One between rows with the same label, and zero between others.

    Alone it is a level for each station, batch or solvent. Times a `Matern`, it gives each a
    surface of its own.

    Parameters
    ----------
    input : int or str
        It holds text, categories or whole numbers.
    variance : float, optional
    """

    input: int | str


@dataclass(frozen=True, repr=False)
class Slope(_Factor):
    """The product of two rows' values of a covariate, each less its mean.

    Times a kernel in time or on the map, it is a slope that varies there.

    Parameters
    ----------
    input : int or str
        It holds numbers, and becomes a covariate.
    variance : float, optional
        That of the slope.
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
