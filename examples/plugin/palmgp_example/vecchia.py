"""A nearest-neighbour GP (Vecchia, 1988; Datta and others, 2016) that does not jump.

The usual predictor conditions on a query's nearest rows, and jumps when that set changes. Here a
neighbour's noise grows without bound as it nears the edge of the set, so it has no say by the time
it is replaced.
"""

from typing import Self

import numpy as np
from scipy.spatial.distance import cdist

from palmgp import Context, Expert

from .kernel import Array, lengthscales_to_try, matern32


class VecchiaGP(Expert):
    """Conditions each prediction on the `n_neighbors` nearest of the expert's rows."""

    def __init__(self, n_neighbors: int = 12) -> None:
        self.n_neighbors = n_neighbors

    def fit(self, X: Array, y: Array, context: Context) -> Self:
        self.X_, self.level_, self.y_ = X, y.mean(), y - y.mean()
        self.amplitude_, self.noise_ = max(4 * float(y.var()), 1e-12), context.noise_var
        self.distances_ = cdist(X, X)
        # Vecchia's likelihood: each row given its nearest among those that come before it.
        order = context.rng.permutation(len(X))
        earlier = np.where(order[:, None] > order, self.distances_, np.inf)

        def deviance(lengthscale: float) -> float:
            mean, variance = self._condition(earlier, lengthscale)
            return float(np.sum((y - mean) ** 2 / variance + np.log(variance)))

        self.lengthscale_ = min(lengthscales_to_try(X), key=deviance)
        return self

    def predict(self, X: Array) -> tuple[Array, Array]:
        return self._condition(cdist(X, self.X_), self.lengthscale_)

    def _condition(self, distances: Array, lengthscale: float) -> tuple[Array, Array]:
        """Given each query's distance to every row. An infinite one is never a neighbour."""
        far = 1e9 * lengthscale
        padded = np.minimum(np.column_stack([distances, np.full(len(distances), far)]), far)
        nearest = np.argsort(padded, axis=1)[:, : self.n_neighbors + 1]
        ranked = np.take_along_axis(padded, nearest, axis=1)
        near, edge = ranked[:, :-1], ranked[:, -1:]
        rows = np.minimum(nearest[:, :-1], len(self.X_) - 1)
        # A row of say s is observed with extra variance 1/s² − 1. Scaling by s keeps that finite.
        say = np.minimum(10 * (edge - near) / (edge + 1e-3 * lengthscale), 1)
        say = say * say * (3 - 2 * say)
        K = matern32(self.distances_[rows[:, :, None], rows[:, None, :]], lengthscale)
        K *= say[:, :, None] * say[:, None, :]
        diagonal = np.arange(rows.shape[1])
        K[:, diagonal, diagonal] = 1 + say**2 * (self.noise_ / self.amplitude_ + 1e-6)
        k = say * matern32(near, lengthscale)
        weights = np.linalg.solve(K, k[:, :, None])[:, :, 0]
        latent = self.amplitude_ * np.maximum(1 - np.sum(weights * k, axis=1), 1e-9)
        return self.level_ + np.sum(weights * say * self.y_[rows], axis=1), latent + self.noise_
