"""Expectation propagation (Rasmussen and Williams, 2006, section 3.6).

A censored row is replaced by the normal reading that would move its leave-one-out prediction as far
as the limit does, in mean and in variance. Each such reading changes the others' predictions, so
they are found in rounds.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import erfcx, log_ndtr, ndtri_exp

from ... import _core
from ..._base.rows import as_queries
from ..._base.settings import GpLearner
from ..._base.types import Floats, Indices
from ..._data.sites import noise_table
from ..._fitted.model import Model
from ..._validation.within_sites import as_pools, without_each

#: All the readings move at once, so each goes only this share of the way.
_DAMPING = 0.8
#: The rounds end when no prediction moves by more than this many standard deviations.
_SETTLED = 0.02
#: A row that says nothing has this many times its noise, or the variance of y if that is more.
_SILENT = 1e8


@dataclass(frozen=True)
class Working:
    """For each censored row, the normal reading that stands for it."""

    #: How far it lies above the limit, and its variance beyond the noise.
    steps: Floats
    extras: Floats

    @classmethod
    def of(cls, heights: Floats, stds: Floats, sides: np.ndarray) -> Working:
        """For predictions that are `heights` above the limits."""
        z = np.maximum(sides * heights / stds, -1e4)
        mills = math.sqrt(2 / math.pi) / erfcx(-np.minimum(z, 30) / math.sqrt(2))
        lost = np.clip(mills * (mills + z), 1e-30, 1)
        return cls(sides * stds * (z + 1 / (mills + z)), stds**2 * (1 / lost - 1))

    def towards(self, other: Working, noise: Floats) -> Working:
        own, new = (1 - _DAMPING) / (self.extras + noise), _DAMPING / (other.extras + noise)
        steps = (own * self.steps + new * other.steps) / (own + new)
        return Working(steps, np.maximum(1 / (own + new) - noise, 0))

    def scaled(self, factor: float) -> Working:
        return Working(self.steps * factor, self.extras * factor * factor)


class Readings:
    """All the coded rows of the sites that have a censored one. Such a row's y is its limit."""

    def __init__(self, rows: _core.Dataset, sites: Indices, sides: np.ndarray) -> None:
        self._x, self._y, self._features = rows.x(), rows.y(), rows.features()
        self._noise = noise_table(rows)
        self._sites, self._own = sites, np.flatnonzero(sides).astype(np.uint32)
        self._touched, self._places = np.unique(sites, return_inverse=True)
        self.sides, self.censored = sides[self._own], rows.take(self._own)

    def noise(self, model: Model) -> Floats:
        assert isinstance(model.learner, GpLearner)
        share, known = self._noise[self._own, :2].T
        variances: Floats = share * model.learner.covariance.nugget + known
        return variances

    def vagueness(self, working: Working, model: Model) -> Floats:
        """How many times its own noise each reading has."""
        noise = self.noise(model)
        extras = np.minimum(working.extras, _SILENT * np.maximum(noise, 1))
        return np.minimum(1 + extras / noise, 1e28)

    def rows(self, steps: Floats, vagueness: Floats | float) -> _core.Dataset:
        y, noise = self._y.copy(), self._noise.copy()
        y[self._own] += steps
        noise[self._own, :2] *= np.reshape(vagueness, (-1, 1))
        return _core.Dataset(self._x, y, noise, self._features)

    def read_into(self, model: Model, rows: _core.Dataset, job: _core.Job) -> Model:
        """With the sites that these `rows` make."""
        data, fresh = model.ensemble.data(), as_pools(rows, self._places)
        y, noise = data.y(), noise_table(data)
        y[self._touched], noise[self._touched, :2] = fresh.y(), noise_table(fresh)[:, :2]
        return model.with_values(y, noise, job)

    def propagate(
        self, model: Model, working: Working, rounds: int, job: _core.Job
    ) -> tuple[Model, Working]:
        limits, last = self._y[self._own], None
        for done in range(rounds + 1):
            vagueness = self.vagueness(working, model)
            rows = self.rows(working.steps, vagueness)
            model = self.read_into(model, rows, job)
            if done == rounds:
                break
            errors, latent, noise = without_each(
                model, rows.take(self._own), self._sites[self._own], job
            )
            means, stds = limits + working.steps - errors, np.sqrt(latent + noise / vagueness)
            if last is not None and np.max(np.abs(means - last) / stds) < _SETTLED:
                break
            fresh, last = Working.of(means - limits, stds, self.sides), means
            working = working.towards(fresh, self.noise(model))
        return model, working

    def drawn(self, model: Model, rng: np.random.Generator, job: _core.Job) -> Floats:
        """How far above its limit each row is in one joint draw from the `model`."""
        coding, points = as_queries(self.censored)
        mean, latent = model.ensemble.predict(job, coding, points, model.blend, False)
        draws = 1, int(rng.integers(2**63))
        scores = model.ensemble.sample(job, points, model.blend, model.structure.metric, draws)
        heights = mean + np.sqrt(latent) * scores[0] - self.censored.y()
        return truncated(heights, np.sqrt(self.noise(model)), self.sides, rng.random(len(mean)))


def truncated(heights: Floats, stds: Floats, sides: np.ndarray, levels: Floats) -> Floats:
    """Quantiles of normals that are cut off at zero. The lowest `levels` are furthest from it."""
    scores = ndtri_exp(log_ndtr(sides * heights / stds) + np.log(np.maximum(levels, 1e-300)))
    found: Floats = sides * np.maximum(sides * heights - stds * scores, 0)
    return found
