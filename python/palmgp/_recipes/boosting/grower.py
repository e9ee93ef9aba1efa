"""One step of boosting: where the next expert goes, and adding or removing it in the core."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.optimize import minimize
from threadpoolctl import ThreadpoolController

from ... import _core
from ..._base.covariance import metric_matrix
from ..._base.jobs import Progress
from ..._base.types import Floats
from ..._data.sphere import land
from ..._fitted.model import Model
from ..by_name import reblend
from ..cover import choose_rows
from .residuals import Residuals, stage

#: k-means is quadratic, so the clusters stop following the number of experts here.
_MOST_CLUSTERS = 1000
_STARTS = 8


class Grower:
    """Adds experts to models that share one data set, metric and design."""

    def __init__(self, model: Model, progress: Progress) -> None:
        data, metric, dim = model.ensemble.data(), model.structure.metric, model.units.dim
        self._data, self._progress, self._residuals = data, progress, Residuals(model, progress)
        self._layout = _core.Layout(
            progress.job, data.rounded(progress.job), metric, model.recipe.seed
        )
        # Inputs are stretched by their relevance, with the widest spanning one unit.
        stretch = np.linalg.norm(metric_matrix(metric, dim), axis=0)
        self._stretch = stretch / (np.max(stretch * np.ptp(self._residuals.x, axis=0)) or 1)
        #: The stage at which the rows were last clustered, their inputs, and their labels.
        self._clusters: tuple[int, Floats, np.ndarray] | None = None
        self._threads: ThreadpoolController | None = None

    def rmse(self, model: Model) -> float:
        return float(np.sqrt(np.mean(self._residuals.of(model).residuals ** 2)))

    def grown(self, model: Model, count: int, variance_weight: float, step: int) -> Model:
        """With an expert in each of the `count` worst clusters, or in all if there are fewer."""
        rng = np.random.default_rng([model.recipe.seed, 8, step])
        sample = self._residuals.of(model)
        badness = (1 - variance_weight) * np.abs(sample.residuals) + variance_weight * sample.stds
        before, earlier = len(model.ensemble), model.ensemble.centers()
        if self._clusters is None or self._clusters[0] != stage(model) or stage(model) == before:
            points = self._residuals.x[sample.rows] * self._stretch
            labels = self._cluster(points, badness, max(min(before, _MOST_CLUSTERS), count), rng)
            self._clusters = stage(model), points, labels
        taken = earlier * self._stretch
        for low, high in _worst_boxes(*self._clusters[1:], badness, count):
            taken = np.vstack([taken, _furthest_point(low, high, taken, rng)])

        job, new = self._progress.job, land(taken[before:] / self._stretch, model.units.globe)
        centers, reaches = np.vstack([earlier, new]), None
        if model.recipe.name == "auto" or model.design.spread:
            spacings = self._layout.spacings(job, centers)
            reaches = spacings[before:]
        rows = choose_rows(
            self._layout, self._data, model.design, model.learner, new, reaches, self._progress
        )
        ensemble = model.ensemble.add(job, model.learner, new, rows)
        grown = replace(model, ensemble=ensemble)
        if reaches is None or stage(grown) != stage(model):
            return reblend(grown, self._progress)
        # A centre's window depends on its spacing, which a new neighbour changes.
        moved = spacings[:before] != self._layout.spacings(job, earlier)
        self._residuals.carry(model, grown, np.vstack([earlier[moved], new]))
        return grown

    def cycled(self, model: Model, skip: int, variance_weight: float, step: int) -> Model:
        """With the least useful expert, after the first `skip`, removed and placed again."""
        job, rows = self._progress.job, self._residuals.of(model).rows
        ranked = np.argsort(model.ensemble.usefulness(job, rows, model.blend), kind="stable")
        kept = np.arange(len(ranked)) != ranked[skip % len(ranked)]
        ensemble = model.ensemble.keeping(job, kept, self._data)
        return self.grown(
            reblend(replace(model, ensemble=ensemble), self._progress), 1, variance_weight, step
        )

    def _cluster(
        self, points: Floats, badness: Floats, clusters: int, rng: np.random.Generator
    ) -> np.ndarray:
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
            labels: np.ndarray = kmeans.fit_predict(features)
        return labels


def _worst_boxes(
    points: Floats, labels: np.ndarray, badness: Floats, count: int
) -> list[tuple[Floats, Floats]]:
    """The bounding boxes of the `count` clusters with the highest mean badness."""
    sizes = np.bincount(labels)
    present = np.flatnonzero(sizes)
    means = np.bincount(labels, badness)[present] / sizes[present]
    members = (
        points[labels == label] for label in present[np.argsort(-means, kind="stable")[:count]]
    )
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
    # A centre further than this from the box's middle is never nearer than a corner.
    centers = centers[
        np.linalg.norm(centers - (low + high) / 2, axis=1) <= np.linalg.norm(high - low)
    ]
    starts = [rng.uniform(low, high) for _ in range(_STARTS)]
    found = [
        minimize(crowding, x, jac=True, method="L-BFGS-B", bounds=bounds, options=options).x
        for x in starts
    ]
    best: Floats = min(found, key=lambda point: crowding(point)[0])
    return best
