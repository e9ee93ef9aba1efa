"""The region in which inputs may vary, as a map from the unit cube."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.stats import qmc

from .._base.types import Floats


@dataclass(frozen=True, eq=False)
class Side:
    """What one input may be: anything from `low` to `high`, unless more is said."""

    low: float
    high: float
    #: Each is as likely as the others.
    levels: Floats | None = None
    #: The quantile function of a distribution.
    quantiles: Callable[[Floats], Floats] | None = None

    @property
    def is_even(self) -> bool:
        return self.levels is None and self.quantiles is None

    def at(self, u: Floats) -> Floats:
        if self.levels is not None:
            return self.levels.take((u * len(self.levels)).astype(np.intp), mode="clip")
        if self.quantiles is not None:
            return self.quantiles(u)
        return np.clip(self.low + u * (self.high - self.low), self.low, self.high)


@dataclass(frozen=True)
class Box:
    sides: Sequence[Side]

    def at(self, U: Floats) -> Floats:
        return np.column_stack([side.at(u) for side, u in zip(self.sides, U.T, strict=True)])

    @property
    def widths(self) -> Floats:
        """Zero for an input that cannot be moved along a gradient."""
        return np.array([(side.high - side.low) * side.is_even for side in self.sides])

    def near(self, X: Floats) -> Floats:
        """Places in the cube whose inputs are like these rows', as far as the box allows."""
        ticks = (np.arange(256) + 0.5) / 256
        return np.column_stack(
            [
                np.clip(np.nan_to_num((x - side.low) / ((side.high - side.low) or 1)), 0, 1)
                if side.is_even
                else ticks[np.abs(side.at(ticks) - np.nan_to_num(x)[:, None]).argmin(axis=1)]
                for side, x in zip(self.sides, X.T, strict=True)
            ]
        )

    def holds(self, X: Floats) -> np.ndarray:
        inside = np.ones(len(X), bool)
        for side, x in zip(self.sides, X.T, strict=True):
            if math.isfinite(side.high - side.low):
                slack = 1e-14 * max(abs(side.low), abs(side.high))
                inside &= (side.low - slack <= x) & (x <= side.high + slack)
            inside &= side.levels is None or np.isin(x, side.levels)
        return inside


def sobol(inputs: int, least: int, rng: np.random.Generator) -> Floats:
    """A scrambled Sobol sequence, of the next power of two."""
    return np.asarray(qmc.Sobol(inputs, seed=rng).random_base2(math.ceil(math.log2(least))))
