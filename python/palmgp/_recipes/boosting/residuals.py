"""A growing model's residuals at a sample of its rows."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..._base.covariance import metric_matrix
from ..._base.jobs import Progress
from ..._base.rows import as_queries
from ..._base.types import Floats, Indices
from ..._fitted.model import Model

#: Residuals are taken at no more than this many rows, or this many per expert if that is more.
_ROWS, _ROWS_PER_EXPERT = 8000, 40
#: From this many experts on, a window confines the effect of one more to a small part of the rows.
_MANY = 100


def stage(model: Model) -> int:
    """Changes whenever work that spans the whole model is due: each tenth, once it is large."""
    count = len(model.ensemble)
    if model.structure.routing != "window" or count < _MANY:
        return count
    return math.floor(_MANY * 1.1 ** math.floor(math.log(count / _MANY, 1.1)))


@dataclass(frozen=True)
class Sample:
    """In coded units."""

    rows: Indices
    residuals: Floats
    stds: Floats
    #: The squared distance within which a centre has a vote.
    horizons: Floats


class Residuals:
    """Serves models that share one data set and metric, and remembers the last few."""

    def __init__(self, model: Model, progress: Progress) -> None:
        data, dim = model.ensemble.data(), model.units.dim
        self.x, self._y, self._progress = data.x(), data.y(), progress
        rng = np.random.default_rng([model.recipe.seed, 7])
        self._order = rng.permutation(len(data)).astype(np.uint32)
        self._metric = metric_matrix(model.structure.metric, dim)
        self._placed = self.x[self._order] @ self._metric.T
        self._known: dict[Model, Sample] = {}

    def of(self, model: Model) -> Sample:
        if model not in self._known:
            rows = self._order[: max(_ROWS, _ROWS_PER_EXPERT * stage(model))]
            self._remember(model, Sample(rows, *self._measure(model, rows)))
        return self._known[model]

    def carry(self, old: Model, new: Model, changed: Floats) -> None:
        """Predicts again only the rows within reach of the centres that are new or `changed`."""
        before = self.of(old)
        placed, reached = self._placed[: len(before.rows)], np.zeros(len(before.rows), dtype=bool)
        radii = np.sqrt(before.horizons) * (1 + 1e-6)
        for center in changed @ self._metric.T:
            near = np.flatnonzero(np.abs(placed[:, 0] - center[0]) <= radii)
            reached[near[np.linalg.norm(placed[near] - center, axis=1) <= radii[near]]] = True
        columns = np.array([before.residuals, before.stds, before.horizons])
        if reached.any():
            columns[:, reached] = self._measure(new, before.rows[reached])
        self._remember(new, Sample(before.rows, *columns))

    def _measure(self, model: Model, rows: Indices) -> tuple[Floats, Floats, Floats]:
        job, ensemble = self._progress.job, model.ensemble
        queries = as_queries(ensemble.data().take(rows))
        mean, variance = ensemble.predict(job, *queries, model.blend, True)
        return self._y[rows] - mean, np.sqrt(variance), ensemble.horizons(job, rows)

    def _remember(self, model: Model, sample: Sample) -> None:
        self._known = dict([*self._known.items(), (model, sample)][-3:])
