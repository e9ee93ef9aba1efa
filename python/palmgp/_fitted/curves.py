"""Columns of y that err together and, if they are many, follow from a few of them."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._base.types import Floats


@dataclass(frozen=True, eq=False)
class Basis:
    """Each of t columns is its `offset`, plus a row of `weights` times the k that are modelled."""

    weights: Floats
    offset: Floats
    #: The standard deviation of what that leaves of each, which counts as noise.
    leftover: Floats
    #: All of y, for when rows are added.
    Y: Floats


@dataclass(frozen=True, eq=False)
class Curves:
    #: Between the errors of the columns that are modelled, on their warped scales.
    correlation: Floats
    basis: Basis | None = None

    @cached_property
    def mixing(self) -> Floats:
        """The symmetric root of the correlation: it keeps each column closest to its own error."""
        values, vectors = np.linalg.eigh(self.correlation)
        return np.asarray(vectors * np.sqrt(np.maximum(values, 0)) @ vectors.T)


@dataclass(frozen=True)
class Expansion:
    """Turns arrays whose last axis is for the k columns into those for all t."""

    basis: Basis
    mixing: Floats

    def values(self, own: Floats) -> Floats:
        return self.basis.offset + self.changes(own)

    def changes(self, own: Floats) -> Floats:
        return np.asarray(np.einsum("...k,tk->...t", own, self.basis.weights))

    def _loadings(self, std: Floats) -> Iterator[Floats]:
        """For each of k independent errors, how much of it each column has."""
        return (self.changes(std * row) for row in self.mixing)

    def std(self, own: Floats, include_noise: bool) -> Floats:
        total = np.zeros((len(own), 1)) + self.basis.leftover * include_noise
        for part in self._loadings(own):
            np.hypot(total, part, out=total)
        return total

    def std_gradient(self, std: Floats, rates: Floats, include_noise: bool) -> Floats:
        total = np.maximum(self.std(std, include_noise), 1e-300)
        pairs = zip(self._loadings(std), self._loadings(rates), strict=True)
        return np.asarray(sum((part / total)[:, None] * rate for part, rate in pairs))

    def covariance(self, own: Floats, include_noise: bool) -> Floats:
        std = np.sqrt(np.einsum("iik->ik", own)) + 1e-150
        total = np.zeros((*own.shape[:2], len(self.basis.offset)))
        for k, part in enumerate(self._loadings(std)):
            correlation = own[..., k] / np.outer(std[:, k], std[:, k])
            total += correlation[..., None] * (part * part[:, None])
        np.einsum("iit->it", total)[:] = self.std(std, include_noise) ** 2
        return total
