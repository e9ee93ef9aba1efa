"""Wider intervals in directions that the design never explored."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._base.covariance import Covariance
from ..._base.types import Floats
from ..._data.units import Units


@dataclass(frozen=True, eq=False)
class Beside:
    """The rows lie on a line, and the surface is taken to vary beside it as it does along it."""

    covariance: Covariance

    def apply(
        self, X: Floats, units: Units, mean: Floats, std: Floats, include_noise: bool
    ) -> tuple[Floats, Floats]:
        steps = np.zeros((len(X), units.dim))
        for columns, point, direction in units.lines():
            away = X[:, columns] - point
            away -= np.sum(away * direction, axis=1, keepdims=True) * direction
            with np.errstate(over="ignore"):
                distance = np.hypot.reduce(away, axis=1) * abs(
                    direction[0] / units.scales[columns[0]]
                )
            # A query on the line misses it by rounding error.
            steps[:, units.columns.index(columns[0])] = np.clip(distance - 1e-8, 0, 1e9)
        amplitude = self.covariance.amplitude
        kept = 1 - self.covariance.semivariance(steps) / amplitude
        fresh = np.sqrt(np.maximum(1 - kept**2, 0) * max(amplitude, 1)) * units.y_scale
        return mean + (1 - kept) * (units.y_offset - mean), np.hypot(std, fresh)


@dataclass(frozen=True, eq=False)
class BetweenLevels:
    """Inputs with only a few values, which hide what the surface does between them."""

    #: The user's column, its values in rising order, and the standard deviation to add midway.
    inputs: tuple[tuple[int, tuple[float, ...], float], ...]

    def strays(self, X: Floats) -> Floats:
        """For each input and query, 0 at its values and 1 midway between two of them."""
        strays = np.empty((len(self.inputs), len(X)))
        for own, (column, values, _) in zip(strays, self.inputs, strict=True):
            below = np.searchsorted(values[1:-1], X[:, column])
            low, high = np.take(values, below), np.take(values, below + 1)
            with np.errstate(over="ignore"):
                share = np.clip((X[:, column] - low) / (high - low), -1e9, 1e9)
            squares = (4 * share * (1 - share)) ** 2
            own[:] = 2 * squares / (1 + squares)
        return strays

    def apply(
        self, X: Floats, units: Units, mean: Floats, std: Floats, include_noise: bool
    ) -> tuple[Floats, Floats]:
        for strays, (_, _, added) in zip(self.strays(X), self.inputs, strict=True):
            std = np.hypot(std, added * np.sqrt(strays))
        return mean, std
