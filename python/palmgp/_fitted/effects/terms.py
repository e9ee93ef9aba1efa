"""The functions of the inputs of which the effects are a weighted sum.

Each gives `width` columns, from the user's inputs and the coded places. They are continuous in any
input that is a number.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.polynomial.legendre import legvander
from numpy.typing import NDArray

from ..._base.types import Floats
from ..._data.units import MISSING

#: Standardised values stop here, so that their squares stay finite.
_FURTHEST = 1e12
#: A polynomial goes on for this share of the box's half width beyond it.
_MARGIN = 0.1
#: Where it has levelled off, the surface may go on at this many spreads of y for a half width.
_STEEPEST = 5


@dataclass(frozen=True)
class Line:
    """A number or its logarithm, standardised."""

    column: int
    #: The number at which the term is zero, and its change there for one unit of the term.
    middle: float
    scale: float
    #: If there is one, asinh(x / floor) is used. That is a logarithm well above the floor.
    floor: float | None = None
    #: If there are two, the term grows only as a logarithm beyond these values of it.
    ends: tuple[float, ...] = ()

    width = 1

    def values(self, X: Floats) -> Floats:
        x, middle, scale = X[:, self.column], self.middle, self.scale
        with np.errstate(over="ignore"):
            if self.floor is not None:
                x, scale = np.arcsinh(x / self.floor), scale / math.hypot(middle, self.floor)
                middle = math.asinh(middle / self.floor)
            u: Floats = np.clip((x - middle) / scale, -_FURTHEST, _FURTHEST)
        if self.ends:
            inside = np.clip(u, self.ends[0], self.ends[1])
            u = inside + np.arcsinh(u - inside)
        return u

    def softened(self, X: Floats) -> Floats:
        """Nearly the same among the data, and bounded beyond it."""
        return 4 * np.tanh(self.values(X) / 4)

    def at(self, X: Floats, places: Floats) -> Floats:
        return self.values(X)[:, None]


@dataclass(frozen=True)
class Curve:
    """Cosines of a number that is spread out evenly, then its distance below and above the data."""

    line: Line
    #: The number is spread by ``asinh((u - pivot) / stretch)``, where u is standardised.
    pivot: float
    stretch: float
    #: The range of u.
    low: float
    high: float
    count: int

    @property
    def width(self) -> int:
        return self.count + 2

    def spread(self, u: Floats) -> Floats:
        """From -1 to 1 over the range."""
        first, last = np.arcsinh((np.array([self.low, self.high]) - self.pivot) / self.stretch)
        spread: Floats = 2 * (np.arcsinh((u - self.pivot) / self.stretch) - first) / (last - first)
        return spread - 1

    def at(self, X: Floats, places: Floats) -> Floats:
        u = self.line.values(X)
        spread = self.spread(u)
        inside = np.clip(spread, -1, 1)
        # The data stops short of the ends of the half period, where every cosine is flat.
        angle = np.pi * (0.5 + 0.4 * inside + 0.1 * np.tanh(4 * (spread - inside)))
        waves = [np.ones(len(u)), np.cos(angle)]
        while len(waves) <= self.count:
            waves.append(2 * waves[1] * waves[-1] - waves[-2])
        return np.array([*waves[1:], np.maximum(self.low - u, 0), np.maximum(u - self.high, 0)]).T


@dataclass(frozen=True)
class Pair:
    """The product of two numbers."""

    first: Line
    second: Line

    width = 1

    def at(self, X: Floats, places: Floats) -> Floats:
        return (self.first.softened(X) * self.second.softened(X))[:, None]


@dataclass(frozen=True, eq=False)
class Drift:
    """A number times each of some bumps on the map, so that its slope can vary."""

    line: Line
    centers: Floats
    reach: float

    @property
    def width(self) -> int:
        return len(self.centers)

    def bumps(self, places: Floats) -> Floats:
        squares = sum(
            (own[:, None] - at) ** 2 for own, at in zip(places.T, self.centers.T, strict=True)
        )
        bumps: Floats = np.exp(-0.5 / self.reach**2 * np.minimum(squares, 100 * self.reach**2))
        return bumps

    def at(self, X: Floats, places: Floats) -> Floats:
        return self.line.at(X, places) * self.bumps(places)


@dataclass(frozen=True)
class Levels:
    """A flag for each of some categories, and one for any other."""

    column: int
    #: In rising order.
    codes: tuple[int, ...]

    @property
    def width(self) -> int:
        return len(self.codes) + 1

    @staticmethod
    def keys(values: Floats) -> np.ndarray:
        return np.where(np.isnan(values), MISSING, values).astype(np.int64)

    def places(self, X: Floats) -> np.ndarray:
        """Each row's flag."""
        keys, codes = self.keys(X[:, self.column]), np.array(self.codes)
        place = np.searchsorted(codes[:-1], keys)
        return np.where(codes[place] == keys, place, len(codes))

    def at(self, X: Floats, places: Floats) -> Floats:
        flags = np.zeros((len(X), self.width))
        flags[np.arange(len(X)), self.places(X)] = 1
        return flags


@dataclass(frozen=True, eq=False)
class Polynomial:
    """Products of Legendre polynomials of the places, and then how far a place is outside the box.

    Beyond the box the polynomials level off, so the last column is there to carry a variance.
    """

    low: Floats
    high: Floats
    #: A row for each product, with its degree in each coded input.
    degrees: NDArray[np.int64]
    #: The variance of the fitted sum, at a row whose leverage is one.
    scatter: float = 1.0

    @property
    def width(self) -> int:
        return len(self.degrees) + 1

    def table(self, places: Floats, degree: int) -> tuple[Floats, Floats]:
        """Each orthonormal polynomial, by degree, input and place; and the distance outside."""
        u = (2 * (places - self.low) / (self.high - self.low) - 1).T
        inside = np.clip(u, -1, 1)
        held = inside + _MARGIN * np.tanh((u - inside) / _MARGIN)
        values = np.moveaxis(legvander(held, degree) * np.sqrt(2 * np.arange(degree + 1) + 1), 2, 0)
        return np.ascontiguousarray(values), np.tanh(_STEEPEST * sum(np.abs(u - held)))

    def at(self, X: Floats, places: Floats) -> Floats:
        table, outside = self.table(places, int(self.degrees.max()))
        return np.vstack([products(table, self.degrees), outside]).T


def products(table: Floats, degrees: NDArray[np.int64]) -> Floats:
    """A row for each row of `degrees`, from a `Polynomial.table`."""
    # Most degrees are zero, so each product's other inputs are taken first.
    inputs = np.argsort(degrees == 0, axis=1, kind="stable")
    orders = np.take_along_axis(degrees, inputs, axis=1)
    found: Floats = table[orders[:, 0], inputs[:, 0]]
    for k in range(1, int(np.count_nonzero(degrees, axis=1).max())):
        found *= table[orders[:, k], inputs[:, k]]
    return found


Term: TypeAlias = Line | Curve | Pair | Drift | Levels | Polynomial


def design(terms: tuple[Term, ...], X: Floats, places: Floats) -> Floats:
    """A column of ones, and then those of each term."""
    columns, first = np.ones((len(X), 1 + sum(term.width for term in terms))), 1
    for term in terms:
        columns[:, first : first + term.width] = term.at(X, places)
        first += term.width
    return columns


def reading(terms: tuple[Term, ...], column: int) -> tuple[tuple[Term, ...], NDArray[np.intp]]:
    """The terms that change with a column of numbers, and their own columns in the `design`."""
    ends = 1 + np.cumsum([term.width for term in terms])
    own = [k for k, term in enumerate(terms) if any(one.column == column for one in _lines(term))]
    columns = [j for k in own for j in range(ends[k] - terms[k].width, ends[k])]
    return tuple(terms[k] for k in own), np.array(columns, dtype=np.intp)


def _lines(term: Term) -> tuple[Line, ...]:
    if isinstance(term, Curve | Drift):
        return (term.line,)
    if isinstance(term, Pair):
        return term.first, term.second
    return (term,) if isinstance(term, Line) else ()
