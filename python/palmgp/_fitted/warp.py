"""The scale on which y is normal, and the bounds at which it is cut off."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.special import ndtr

from .._base.types import Floats

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(64)
#: A normal variable is taken to lie within this many standard deviations.
_REACH = 8.5
#: Limits on a logarithm's standard deviation and on its size, so that every moment is finite.
_WIDEST_LOG, _LARGEST_LOG = 10.0, 690.0
#: With a larger standard deviation than this, a lognormal's mean is over 20 times its median.
_VAGUE_LOG = math.sqrt(2 * math.log(20))
#: The Hermite polynomials that carry correlation to the user's scale.
_ORDERS = 10
_BLOCK = 1 << 10


@dataclass(frozen=True)
class Warp:
    """The experts model t, a warped y. Where t would give a y beyond a bound, y is that bound."""

    name: Literal["none", "log", "sqrt"] = "none"
    #: What is added to y before its logarithm is taken.
    shift: float = 0.0
    low: float = -math.inf
    high: float = math.inf

    def forward(self, y: Floats) -> Floats:
        """Minus infinity outside the domain."""
        if self.name == "none":
            return y
        with np.errstate(divide="ignore", invalid="ignore"):
            t = np.log(y + self.shift) if self.name == "log" else np.sqrt(y)
        return np.where(np.isnan(t), -np.inf, t)

    def backward(self, t: Floats) -> Floats:
        if self.name == "log":
            t = np.exp(np.minimum(t, _LARGEST_LOG)) - self.shift
        elif self.name == "sqrt":
            t = np.clip(t, 0, 1e150) ** 2
        return np.clip(t, self.low, self.high)

    def is_reached(self, y: Floats) -> bool:
        """Whether any value lies at a bound, or beyond it."""
        return bool(y.min() <= self.low or y.max() >= self.high)

    def variances(self, y: Floats, variances: Floats) -> Floats:
        """Those of t, from those of y. A step upwards, unlike a derivative, is finite at zero."""
        return (self.forward(y + np.sqrt(variances)) - self.forward(y)) ** 2

    def exceedance(self, mean: Floats, std: Floats, threshold: Floats) -> Floats:
        with np.errstate(over="ignore"):
            chance = ndtr((mean - self.forward(threshold)) / np.maximum(std, 1e-300))
        return np.where(threshold < self.low, 1.0, np.where(threshold >= self.high, 0.0, chance))

    def moments(self, mean: Floats, std: Floats) -> tuple[Floats, Floats]:
        """The mean and the standard deviation of y, from those of t."""
        if self.name == "log" and self.high == math.inf and std.max(initial=0) > _VAGUE_LOG:
            warnings.warn(
                "Some predictions are so uncertain on the logarithmic scale that their mean is "
                "over 20 times their median. Ask for quantiles there, or give an upper bound.",
                stacklevel=2,
            )
        found = np.empty((2, len(mean)))
        for some, middle, unit, (_, weights, values) in self._quadrature(mean, std):
            shift = np.sum(weights * values, axis=1)
            spread = np.sqrt(np.sum(weights * (values - shift[:, None]) ** 2, axis=1))
            with np.errstate(over="ignore"):
                found[:, some] = middle + unit * shift, unit * spread
        return np.clip(found[0], self.low, min(self.high, 1e300)), np.minimum(found[1], 1e300)

    def shares(self, mean: Floats, std: Floats) -> Floats:
        """Unit rows c such that, if two t have correlation ρ, their y have Σ cₖ c′ₖ ρᵏ, from k = 1.

        This is Mehler's expansion. The last order stands for all the higher ones.
        """
        found = np.empty((len(mean), _ORDERS + 1))
        for some, _, _, (z, weights, values) in self._quadrature(mean, std):
            # In a tail y is constant, and a Hermite polynomial integrates to the one before it.
            inner, ends = weights[:, :-2] * values[:, :-2], z[:, -2:]
            density = np.exp(-0.5 * ends**2) / math.sqrt(2 * math.pi) * values[:, -2:] * [-1, 1]
            before, hermite = np.ones_like(z), z
            for k in range(1, _ORDERS + 1):
                tails = np.sum(density * before[:, -2:], axis=1) / math.sqrt(k)
                found[some, k - 1] = np.sum(inner * hermite[:, :-2], axis=1) + tails
                before, hermite = hermite, (z * hermite - math.sqrt(k) * before) / math.sqrt(k + 1)
            centred = values - np.sum(weights * values, axis=1, keepdims=True)
            rest = np.sum(weights * centred**2, axis=1) - np.sum(found[some, :-1] ** 2, axis=1)
            found[some, -1] = np.sqrt(np.maximum(rest, 1e-300))
        shares: Floats = found / np.linalg.norm(found, axis=1, keepdims=True)
        return shares

    def _quadrature(
        self, mean: Floats, std: Floats
    ) -> Iterator[tuple[slice, Floats, Floats, tuple[Floats, Floats, Floats]]]:
        """For each block: y at the mean of t, a unit, and the nodes, weights and (y − that) / unit.

        The nodes lie between the bounds, where y is smooth. The last two stand for the two tails.
        """
        floor, ceiling = self.forward(np.array([self.low, self.high]))
        if self.name == "log":
            mean, std = np.clip(mean, -_LARGEST_LOG, _LARGEST_LOG), np.minimum(std, _WIDEST_LOG)
        for first in range(0, len(mean), _BLOCK):
            some = slice(first, first + _BLOCK)
            mu, sigma = mean[some, None], np.maximum(std[some, None], 1e-300)
            # The square of a lognormal variable has its mass further out.
            top = _REACH + 2 * sigma * (self.name == "log")
            with np.errstate(over="ignore"):
                start, stop = (
                    np.clip((end - mu) / sigma, -_REACH, top) for end in (floor, ceiling)
                )
            half = (stop - start) / 2
            z = np.hstack([start + half * (1 + _NODES), start, stop])
            weights = np.exp(-0.5 * z * z) * (half / math.sqrt(2 * math.pi))
            weights *= np.append(_WEIGHTS, [0, 0])
            weights[:, -2:] = ndtr(np.hstack([start, -stop]))
            # Steps from the middle, since a small std would be lost beside a large mean.
            at = np.clip(mu, floor, ceiling)
            steps = np.clip(mu - at + sigma * z, floor - at, ceiling - at)
            if self.name == "log":
                unit, values = np.exp(at), np.expm1(steps)
            elif self.name == "sqrt":
                unit, values = sigma * (at + sigma), steps / sigma * (2 * at + steps) / (at + sigma)
            else:
                unit, values = sigma, steps / sigma
            yield (
                some,
                self.backward(at[:, 0]),
                np.maximum(unit[:, 0], 1e-280),
                (z, weights, values),
            )
