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

    def weight(self, term: int) -> float:
        return math.exp(self.parameters[self.weight_at(term)])

    def lengthscales(self, term: int) -> Floats:
        """Along each axis, the step that covers one unit of the term's metric."""
        lengths: Floats = 1 / np.linalg.norm(metric_matrix(self.metric(term), self.dim), axis=0)
        return lengths

    def metric(self, term: int) -> tuple[float, ...]:
        return self.parameters[self.weight_at(term) + 1 : self.weight_at(term + 1)]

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


def identity_metric(dim: int) -> tuple[float, ...]:
    return (0.0,) * (dim * (dim + 1) // 2)


def metric_matrix(metric: Sequence[float], dim: int) -> Floats:
    """The matrix that takes a coded point, as a column, into the metric."""
    shear = np.eye(dim)
    shear[np.tril_indices(dim, -1)] = metric[dim:]
    matrix: Floats = shear * np.exp(metric[:dim])
    return matrix
