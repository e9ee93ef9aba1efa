"""A noise variance that changes smoothly with the inputs."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .._base.types import Floats

#: The most by which the logarithm of the variance differs among the rows.
LOG_RANGE = 12.0


@dataclass(frozen=True, eq=False)
class NoiseField:
    """The logarithm of the variance, as a share of the rows' mean, is a sum of Gaussian bumps."""

    level: float
    #: For each bump: its height, its coded centre, and its reciprocal width along each coded
    #: input. That is zero for an input which it does not read.
    heights: Floats
    centers: Floats
    rates: Floats

    def shares(self, points: Floats) -> Floats:
        """Summed in one order whatever the batch."""
        total = np.full(len(points), self.level)
        for height, bump in zip(self.heights, bumps(points, self.centers, self.rates), strict=True):
            total += height * bump
        shares: Floats = np.exp(np.clip(total, -1.5 * LOG_RANGE, 1.5 * LOG_RANGE))
        return shares

    def log_gradient(self, points: Floats) -> Floats:
        found = np.zeros(points.shape)
        for j, bump in enumerate(bumps(points, self.centers, self.rates)):
            found += (
                self.heights[j] * bump[:, None] * (self.centers[j] - points) * self.rates[j] ** 2
            )
        return found


def bumps(points: Floats, centers: Floats, rates: Floats) -> Iterator[Floats]:
    columns = np.ascontiguousarray(points.T)
    for center, rate in zip(centers, rates, strict=True):
        squares = sum(((columns[j] - center[j]) * rate[j]) ** 2 for j in np.flatnonzero(rate))
        yield np.exp(-0.5 * np.minimum(squares, 200))
