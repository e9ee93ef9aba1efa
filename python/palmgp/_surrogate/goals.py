"""The logarithm of what a run is worth, from the surface's warped mean and std there."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import erfcx, ndtr

from .._base.types import Floats

_ROOT_TAU = (2 * np.pi) ** 0.5


@dataclass(frozen=True)
class Optimum:
    """Expected improvement (Jones, Schonlau and Welch, 1998).

    Its logarithm has a slope even where the improvement underflows (Ament and others, 2023).
    """

    #: 1 for a minimum, and -1 for a maximum.
    sign: float
    #: The best mean so far.
    best: float

    def worth(self, mean: Floats, std: Floats) -> Floats:
        z = np.clip(self.sign * (self.best - mean) / std, -1e4, 1e8)
        above, below = np.maximum(z, -1), np.minimum(z, -1)
        near = np.log(np.exp(-(above**2) / 2) / _ROOT_TAU + above * ndtr(above))
        mills = _ROOT_TAU / 2 * erfcx(-below / 2**0.5)
        far = np.log((1 + below * mills) / _ROOT_TAU) - below**2 / 2
        return np.asarray(np.log(std) + np.where(z > -1, near, far))

    def believing(self, mean: float) -> Optimum:
        return Optimum(self.sign, self.sign * min(self.sign * self.best, self.sign * mean))


@dataclass(frozen=True)
class Contour:
    """The standard deviation times the normal density at the level: unsure, and likely to cross."""

    level: float

    def worth(self, mean: Floats, std: Floats) -> Floats:
        return np.asarray(np.log(std) - np.clip((mean - self.level) / std, -1e8, 1e8) ** 2 / 2)

    def believing(self, _mean: float) -> Contour:
        return self


Goal = Optimum | Contour


def worth(goal: Goal, mean: Floats, std: Floats, noise: Floats) -> Floats:
    """Less where noise would drown what the run tells (Huang, Allen, Notz and Zeng, 2006)."""
    total = np.hypot(std, noise)
    return np.asarray(goal.worth(mean, std) + np.log(std / total) + np.log(std / (total + noise)))
