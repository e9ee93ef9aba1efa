"""A covariance function as the core takes it: kernels and one flat vector of parameters.

For each kernel the vector holds its log weight, its log reciprocal lengthscales and its shear.
The log of the nugget comes last.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from .types import Floats

#: Stands for a nugget of zero, which has no logarithm.
NO_NOISE = 1e-100
#: The polynomial that multiplies each one's exponential, highest power first.
_MATERN = {
    "matern12": (1,),
    "matern32": (1, 1),
    "matern52": (1 / 3, 1, 1),
    "matern72": (1 / 15, 0.4, 1, 1),
}


@dataclass(frozen=True)
class Covariance:
    kernels: tuple[str, ...]
    dim: int
    parameters: tuple[float, ...]

    @classmethod
    def of(cls, kernel: str, lengthscales: Floats, nugget: float, weight: float = 1) -> Covariance:
        """One kernel, with no shear."""
        dim = len(lengthscales)
        shear = [0.0] * (dim * (dim - 1) // 2)
        logs = [math.log(weight), *-np.log(lengthscales), *shear, math.log(max(nugget, NO_NOISE))]
        return cls((kernel,), dim, tuple(map(float, logs)))

    @property
    def terms(self) -> range:
        return range(len(self.kernels))

    def weight_at(self, term: int) -> int:
        return term * (1 + self.dim * (self.dim + 1) // 2)

    def scales_at(self, term: int) -> range:
        first = self.weight_at(term) + 1
        return range(first, first + self.dim)

    def shear_at(self, term: int) -> range:
        return range(self.scales_at(term).stop, self.weight_at(term + 1))

    @property
    def nugget_at(self) -> int:
        return len(self.parameters) - 1

    @property
    def nugget(self) -> float:
        return math.exp(self.parameters[-1])

    @property
    def amplitude(self) -> float:
        return sum(map(self.weight, self.terms))

    def weight(self, term: int) -> float:
        return math.exp(self.parameters[self.weight_at(term)])

    def lengthscales(self, term: int) -> Floats:
        """Along each axis, the step that covers one unit of the term's metric."""
        lengths: Floats = 1 / np.linalg.norm(metric_matrix(self.metric(term), self.dim), axis=0)
        return lengths

    def metric(self, term: int) -> tuple[float, ...]:
        return self.parameters[self.weight_at(term) + 1 : self.weight_at(term + 1)]

    def semivariance(self, steps: Floats) -> Floats:
        """Half the variance of the change in the surface over each row of `steps`."""
        total = np.zeros(len(steps))
        for term, kernel in enumerate(self.kernels):
            placed = np.einsum("ij,kj->ik", steps, metric_matrix(self.metric(term), self.dim))
            distances = np.linalg.norm(placed, axis=1)
            total += self.weight(term) * (1 - correlation(kernel, distances, self.dim))
        return total

    def with_parameters(self, parameters: Iterable[float]) -> Covariance:
        return replace(self, parameters=tuple(map(float, parameters)))

    def shifted(self, indices: Iterable[int], change: ArrayLike) -> Covariance:
        parameters = np.array(self.parameters)
        parameters[list(indices)] += np.asarray(change)
        return self.with_parameters(parameters)

    def plus(self, other: Covariance) -> Covariance:
        """The sum of the two, with the nugget of `other`."""
        parameters = self.parameters[:-1] + other.parameters
        return Covariance(self.kernels + other.kernels, self.dim, parameters)


def correlation(kernel: str, distances: Floats, dim: int) -> Floats:
    """As the core computes it, for the few uses that need no expert."""
    r = np.minimum(distances, 100)
    if kernel == "gaussian":
        values = np.exp(-np.minimum(r * r / 2, 100))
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
