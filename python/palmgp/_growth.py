"""One step of boosting: where the next expert goes, and adding or removing it in the core."""

from __future__ import annotations

from dataclasses import replace
from functools import lru_cache

import numpy as np
from scipy.optimize import minimize
from threadpoolctl import ThreadpoolController

from . import _core, _sites
from ._covariance import metric_matrix
from ._fitting import reblend
from ._jobs import Progress
from ._model import Model
from ._rows import choose_rows
from ._sphere import land
from ._types import Floats

#: Residuals are taken at no more than this many rows, or this many per expert if that is more.
_ROWS, _ROWS_PER_EXPERT = 8000, 40
#: k-means is quadratic, so the clusters stop following the number of experts here.
_MOST_CLUSTERS = 1000
_STARTS = 8


class Grower:
    """Adds experts to models that share one data set, metric and design."""

    def __init__(self, model: Model, progress: Progress) -> None:
        data, metric, dim = model.ensemble.data(), model.structure.metric, model.units.dim
        self._data, self._x, self._y, self._progress = data, data.x(), data.y(), progress
        self._layout = _core.Layout(progress.job, _sites.rounded(data), metric, model.recipe.seed)
        self._order = np.random.default_rng([model.recipe.seed, 7]).permutation(len(data))
        self._as_is = _core.Coding(dim, range(dim), [0.0] * dim, [1.0] * dim)
        # Inputs are stretched by their relevance, with the widest spanning one unit.
        stretch = np.linalg.norm(metric_matrix(metric, dim), axis=0)
        self._stretch = stretch / (np.max(stretch * np.ptp(self._x, axis=0)) or 1)
        self._residuals = lru_cache(maxsize=2)(self._find_residuals)
        self._threads: ThreadpoolController | None = None

    def rmse(self, model: Model) -> float:
        return float(np.sqrt(np.mean(self._residuals(model)[0] ** 2)))

    def grown(self, model: Model, count: int, variance_weight: float, step: int) -> Model:
        """With an expert in each of the `count` worst clusters, or in all if there are fewer."""
        rng = np.random.default_rng([model.recipe.seed, 8, step])
        residuals, stds = self._residuals(model)
        badness = (1 - variance_weight) * np.abs(residuals) + variance_weight * stds
        points = self._x[self._order[: len(badness)]] * self._stretch
        taken = model.ensemble.centers() * self._stretch
        before = len(taken)
        for low, high in self._worst_boxes(
            points, badness, max(min(before, _MOST_CLUSTERS), count), rng
        )[:count]:
            taken = np.vstack([taken, _furthest_point(low, high, taken, rng)])

        job, centers = self._progress.job, taken / self._stretch
        reaches = None
        if model.recipe.name == "auto" or model.design.spread:
            reaches = self._layout.spacings(job, centers)[before:]
        new = land(centers[before:], model.units.globe)
        rows = choose_rows(
            self._layout, self._data, model.design, model.learner, new, reaches, self._progress
        )
        ensemble = model.ensemble.add(job, model.learner, new, rows)
        return reblend(replace(model, ensemble=ensemble), self._progress)

    def cycled(self, model: Model, skip: int, variance_weight: float, step: int) -> Model:
        """With the least useful expert, after the first `skip`, removed and placed again."""
        job, rows = self._progress.job, self._sample(model).astype(np.uint32)
        ranked = np.argsort(model.ensemble.usefulness(job, rows, model.blend), kind="stable")
        kept = np.arange(len(ranked)) != ranked[skip % len(ranked)]
        ensemble = model.ensemble.keeping(job, kept, self._data)
        return self.grown(
            reblend(replace(model, ensemble=ensemble), self._progress), 1, variance_weight, step
        )

    def _sample(self, model: Model) -> np.ndarray[tuple[int, ...], np.dtype[np.int64]]:
        return self._order[: max(_ROWS, _ROWS_PER_EXPERT * len(model.ensemble))]

    def _find_residuals(self, model: Model) -> tuple[Floats, Floats]:
        """The residuals and standard deviations at a sample of the rows, in coded units."""
        rows, job = self._sample(model), self._progress.job
        mean, variance = model.ensemble.predict(job, self._as_is, self._x[rows], model.blend, True)
        return self._y[rows] - mean, np.sqrt(variance)

    def _worst_boxes(
        self, points: Floats, badness: Floats, clusters: int, rng: np.random.Generator
    ) -> list[tuple[Floats, Floats]]:
        """The bounding box of each cluster, from the highest mean badness down."""
        from sklearn.cluster import KMeans

        self._threads = self._threads or ThreadpoolController()
        # Residuals span about one cluster's width. Given more, they scatter the clusters.
        width = clusters ** (-1 / points.shape[1])
        features = np.column_stack([points, badness * width / (badness.max() or 1)])
        kmeans = KMeans(
            min(clusters, len(points)),
            init="random",
            n_init=1,
            max_iter=20,
            random_state=rng.integers(2**31),
        )
        # On one thread its sums have one order, and OpenMP cannot hang a forked child.
        with self._threads.limit(limits=1):
            labels = kmeans.fit_predict(features)
        present = np.unique(labels)
        means = np.bincount(labels, badness)[present] / np.bincount(labels)[present]
        members = (points[labels == label] for label in present[np.argsort(-means, kind="stable")])
        return [(rows.min(axis=0), rows.max(axis=0)) for rows in members]


def _furthest_point(low: Floats, high: Floats, centers: Floats, rng: np.random.Generator) -> Floats:
    """The point of the box that is furthest from every centre and from the box's corners."""

    def crowding(point: Floats) -> tuple[float, Floats]:
        corner = np.where(point - low < high - point, low, high)
        offsets = point - np.vstack([centers, corner])
        nearest = offsets[np.argmin(np.einsum("ij,ij->i", offsets, offsets))]
        distance = float(np.sqrt(nearest @ nearest))
        return -distance, -nearest / (distance or 1)

    bounds, options = np.column_stack([low, high]), {"maxfun": 40}
    if not np.any(high > low):
        return low
    starts = [rng.uniform(low, high) for _ in range(_STARTS)]
    found = [
        minimize(crowding, x, jac=True, method="L-BFGS-B", bounds=bounds, options=options).x
        for x in starts
    ]
    best: Floats = min(found, key=lambda point: crowding(point)[0])
    return best
