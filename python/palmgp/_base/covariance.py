"""A covariance function as the core takes it: factors and one flat vector of parameters.

It is a sum of terms, each a product of factors. For each factor the vector holds its log weight,
its log reciprocal lengthscales and its shear. The log of the nugget comes last.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from .types import Floats

#: Stands for a nugget of zero, which has no logarithm.
NO_NOISE = 1e-100
#: The log reciprocal lengthscale of an input that a factor ignores.
IGNORED = -40.0
#: The polynomial that multiplies each one's exponential, highest power first.
_MATERN = {
    "matern12": (1,),
    "matern32": (1, 1),
    "matern52": (1 / 3, 1, 1),
    "matern72": (1 / 15, 0.4, 1, 1),
}


@dataclass(frozen=True)
class Factor:
    """The part of a kernel that is not learned. It mirrors the core's `Form`."""

    shape: str
    #: Whether it multiplies the factor before it. If not, it begins a new term.
    multiplies: bool = False
    #: If given, its one input is wound round a circle of this circumference.
    period: float | None = None
    #: If given, it is the product of two rows' values of this feature, whatever its shape.
    feature: int | None = None

    @property
    def has_lengthscales(self) -> bool:
        return self.shape != "category" and self.feature is None


@dataclass(frozen=True)
class Covariance:
    factors: tuple[Factor, ...]
    dim: int
    parameters: tuple[float, ...]

    @classmethod
    def of(
        cls, factor: Factor | str, lengthscales: Floats, nugget: float, weight: float = 1
    ) -> Covariance:
        """One factor, with no shear. It ignores an input whose lengthscale is infinite."""
        dim, own = len(lengthscales), Factor(factor) if isinstance(factor, str) else factor
        scales, shear = np.maximum(-np.log(lengthscales), IGNORED), [0.0] * (dim * (dim - 1) // 2)
        logs = [math.log(weight), *scales, *shear, math.log(max(nugget, NO_NOISE))]
        return cls((own,), dim, tuple(map(float, logs)))

    @classmethod
    def category(cls, axis: int, dim: int, weight: float = 1) -> Covariance:
        """Of an input that holds whole codes."""
        return cls.of("category", np.where(np.arange(dim) == axis, 0.5, np.inf), 0, weight)

    @property
    def shapes(self) -> tuple[str, ...]:
        return tuple(factor.shape for factor in self.factors)

    @property
    def numbers(self) -> range:
        return range(len(self.factors))

    @property
    def terms(self) -> list[range]:
        """The numbers of each term's factors."""
        starts = [f for f in self.numbers if not self.factors[f].multiplies]
        return [range(*ends) for ends in itertools.pairwise([*starts, len(self.factors)])]

    def weight_at(self, factor: int) -> int:
        return factor * (1 + self.dim * (self.dim + 1) // 2)

    def scales_at(self, factor: int) -> range:
        first = self.weight_at(factor) + 1
        return range(first, first + self.dim)

    def shear_at(self, factor: int) -> range:
        return range(self.scales_at(factor).stop, self.weight_at(factor + 1))

    @property
    def nugget_at(self) -> int:
        return len(self.parameters) - 1

    @property
    def nugget(self) -> float:
        return math.exp(self.parameters[-1])

    @property
    def amplitude(self) -> float:
        return sum(math.prod(map(self.weight, term)) for term in self._stationary_terms())

    def weight(self, factor: int) -> float:
        return math.exp(self.parameters[self.weight_at(factor)])

    def axes(self, factor: int) -> list[int]:
        """The inputs that it does not ignore."""
        return [a for a, scale in enumerate(self.metric(factor)[: self.dim]) if scale > IGNORED + 1]

    def lengthscales(self, factor: int) -> Floats:
        """Along each axis, the step that covers one unit of the factor's metric."""
        lengths: Floats = 1 / np.linalg.norm(metric_matrix(self.metric(factor), self.dim), axis=0)
        return lengths

    def metric(self, factor: int) -> tuple[float, ...]:
        return self.parameters[self.weight_at(factor) + 1 : self.weight_at(factor + 1)]

    def semivariance(self, steps: Floats) -> Floats:
        """Half the variance of the change in the surface over each row of `steps`."""
        total = np.zeros(len(steps))
        for term in self._stationary_terms():
            kept = math.prod(self._correlation(f, steps) for f in term)
            total += math.prod(map(self.weight, term)) * (1 - kept)
        return total

    def _correlation(self, factor: int, steps: Floats) -> Floats:
        if period := self.factors[factor].period:
            steps = period / math.pi * np.sin(math.pi / period * steps)
        placed = np.einsum("ij,kj->ik", steps, metric_matrix(self.metric(factor), self.dim))
        return correlation(self.factors[factor].shape, np.linalg.norm(placed, axis=1), self.dim)

    def _stationary_terms(self) -> list[range]:
        return [term for term in self.terms if all(self.factors[f].feature is None for f in term)]

    def with_parameters(self, parameters: Iterable[float]) -> Covariance:
        return replace(self, parameters=tuple(map(float, parameters)))

    def with_nugget(self, nugget: float) -> Covariance:
        return self.with_parameters([*self.parameters[:-1], math.log(max(nugget, NO_NOISE))])

    def with_shape(self, shape: str, factor: int = 0) -> Covariance:
        factors = list(self.factors)
        factors[factor] = replace(factors[factor], shape=shape)
        return replace(self, factors=tuple(factors))

    def shifted(self, indices: Iterable[int], change: ArrayLike) -> Covariance:
        parameters = np.array(self.parameters)
        parameters[list(indices)] += np.asarray(change)
        return self.with_parameters(parameters)

    def only(self, factors: range) -> Covariance:
        """Those of some whole terms, with the nugget."""
        own = self.parameters[self.weight_at(factors.start) : self.weight_at(factors.stop)]
        kept = tuple(self.factors[f] for f in factors)
        return Covariance(kept, self.dim, (*own, self.parameters[-1]))

    def with_inputs(self, dim: int) -> Covariance:
        """On the first `dim` inputs. It ignores any that are new."""
        shared, parameters = min(dim, self.dim), list[float]()
        for f in self.numbers:
            own, pairs = self.metric(f), shared * (shared - 1) // 2
            parameters += [self.parameters[self.weight_at(f)], *own[:shared]]
            parameters += [IGNORED] * (dim - shared) + [*own[self.dim :][:pairs]]
            parameters += [0.0] * (dim * (dim - 1) // 2 - pairs)
        return Covariance(self.factors, dim, (*parameters, self.parameters[-1]))

    def plus(self, other: Covariance) -> Covariance:
        """The sum of the two, with the nugget of this one."""
        parameters = self.parameters[:-1] + other.parameters[:-1] + self.parameters[-1:]
        return Covariance(self.factors + other.factors, self.dim, parameters)

    def times(self, other: Covariance) -> Covariance:
        """With its last term multiplied by the first of the `other`."""
        first, *rest = other.factors
        return self.plus(replace(other, factors=(replace(first, multiplies=True), *rest)))


def correlation(kernel: str, distances: Floats, dim: int) -> Floats:
    """As the core computes it, for the few uses that need no expert."""
    r = np.minimum(distances, 100)
    if kernel == "gaussian":
        values = np.exp(-np.minimum(r * r / 2, 100))
    elif kernel == "category":
        values = np.maximum(1 - r * r, 0)
    elif kernel == "wendland":
        power = dim // 2 + 3
        values = np.maximum(1 - r, 0) ** power * (power * r + 1)
    else:
        coefficients = _MATERN[kernel]
        s = math.sqrt(2 * len(coefficients) - 1) * r
        values = np.polyval(coefficients, s) * np.exp(-s)
    return np.asarray(values, dtype=np.float64)


def identity_metric(dim: int) -> tuple[float, ...]:
    return (0.0,) * (dim * (dim + 1) // 2)


def metric_matrix(metric: Sequence[float], dim: int) -> Floats:
    """The matrix that takes a coded point, as a column, into the metric."""
    shear = np.eye(dim)
    shear[np.tril_indices(dim, -1)] = metric[dim:]
    matrix: Floats = shear * np.exp(metric[:dim])
    return matrix
