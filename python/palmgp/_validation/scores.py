"""Scores of held-out predictions, row by row."""

from __future__ import annotations

import math
from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np
from scipy.special import erf

from .._base.types import Floats

#: The square of the number of standard deviations that holds 95% of a normal distribution.
Z95_SQUARED = 3.841458820694124
#: A CRPS well below this, in standard deviations of y, may be rounding error.
NEGLIGIBLE = 5e-4


def crps(errors: Floats, variances: Floats) -> Floats:
    z = errors / np.sqrt(2 * variances)
    scores: Floats = errors * erf(z) + np.sqrt(variances / math.pi) * (
        math.sqrt(2) * np.exp(-z * z) - 1
    )
    return scores


def sampling_error(count: int) -> float:
    """That of a coverage near 95%, from so many independent rows."""
    return math.sqrt(0.05 * 0.95 / count)


def covering_gain(
    errors: Floats, variances: Floats, fixed: Floats | float = 0.0, slack: float | None = None
) -> float:
    """The factor on `variances`, beside `fixed` ones, that makes 95% intervals cover 95%.

    It is one if that does so within half the sampling error. With a `slack`, it is the factor
    nearest to one that does so within that.
    """
    needed = (errors**2 / Z95_SQUARED - fixed) / variances
    margin = slack or 0.5 * sampling_error(needed.size)
    low, best, high = np.quantile(needed, [0.95 - margin, 0.95, min(0.95 + margin, 1)])
    best = best if slack is None else np.clip(1, low, high)
    return 1.0 if low <= 1 <= high else float(np.clip(best, 1e-4, 1e4))


@dataclass(frozen=True)
class Outcome:
    """Errors and predicted variances, each of shape (sites, rows asked)."""

    errors: Floats
    latent: Floats
    noise: Floats
    #: The latent variance before the experts' own amplitudes.
    doubt: Floats

    def followed_by(self, more: Outcome) -> Outcome:
        names = (field.name for field in fields(self))
        return Outcome(*(np.vstack([getattr(self, name), getattr(more, name)]) for name in names))

    @cached_property
    def _variances(self) -> Floats:
        """Scaled so that the intervals cover as they should."""
        variances = self.latent + self.noise
        return variances * covering_gain(self.errors, variances)

    @cached_property
    def losses(self) -> Floats:
        """Each site's CRPS."""
        losses: Floats = crps(self.errors, self._variances).mean(axis=1) + 1e-100
        return losses

    @cached_property
    def log_losses(self) -> Floats:
        """They weigh quiet and noisy places alike. A Laplace density keeps outliers in check."""
        stds = np.sqrt(self._variances)
        losses: Floats = np.mean(math.sqrt(2) * np.abs(self.errors) / stds + np.log(stds), axis=1)
        return losses

    def head(self, count: int) -> Outcome:
        """The first `count` probes."""
        if count >= len(self.errors):
            return self
        return Outcome(*(getattr(self, field.name)[:count] for field in fields(self)))
