"""A linear regression whose groups of coefficients have the prior variances that the rows bear out.

The variances follow MacKay's fixed point for the marginal likelihood. An optional group is let in
only if it pays for itself.
"""

from __future__ import annotations

import numpy as np
from scipy.linalg import lapack, qr, solve_triangular

from ..._base.types import Floats
from .library import Group
from .regressors import Regressors

#: What an optional group must add to twice the log likelihood. There are many pairs to try.
_PRICES = {"curve": 6.0, "drift": 7.0, "pair": 10.0}
#: The least prior variance of the slopes together, and of a category's effect, in that of y.
_LEAST_LINES, _LEAST_LEVEL = 0.5, 1e-4
#: A batch's level is always in, or a curve would be fitted to the luck of a few stations.
_LEVELS = ("levels", "batch")
_ROUNDS, _STEPS, _LARGEST = 8, 8, 1e4
_RIDGES = np.geomspace(1e-14, 1, 15)
_TRIED = np.geomspace(1e-3, 1e3, 25)


class Regression:
    """The columns are whitened, and y has about unit variance before that."""

    def __init__(self, H: Regressors | Floats, y: Floats, groups: list[Group]) -> None:
        H = H if isinstance(H, Regressors) else Regressors.of(H)
        self.groups, self.gram, self._right = groups, H.gram(), H.against(y)
        self._is_line = np.array([group.kind == "line" for group in groups])
        self._floors = np.array([_LEAST_LEVEL * (group.kind in _LEVELS) for group in groups])
        self._floors[self._is_line] = _LEAST_LINES / max(self._is_line.sum(), 1)
        self.variances = np.where(self._floors > 0, np.maximum(self._floors, 0.1), 0)
        self._member = np.concatenate(
            [np.full(g.span.stop - g.span.start, k) for k, g in enumerate(groups)]
        )
        self.noise = float(y @ y) / max(len(y), 1) + 1e-30
        self._settle(H, y)
        for _ in range(_ROUNDS):
            offers = [(*self._offer(k), k) for k in np.flatnonzero(self.variances == 0).tolist()]
            best = max([0.0, *(gain for gain, _, _ in offers)])
            if best <= 0:
                break
            for gain, variance, k in offers:
                self.variances[k] = variance * (gain > best / 3)
            self._settle(H, y)

    def evidence(self, column: int) -> float:
        """Twice the log of the Bayes factor for all that concerns a covariate (Savage–Dickey)."""
        own = np.array([column in group.columns for group in self.groups])[self._member]
        own &= self.variances[self._member] > 0
        prior = np.sqrt(self.variances[self._member][own])
        factor = self.factor[own] / prior[:, None]
        if not len(factor):
            return 0.0
        root = qr(factor.T, overwrite_a=True, mode="raw")[1]
        scores = solve_triangular(root, self.mean[own] / prior, trans="T")
        return float(scores @ scores + 2 * np.log(np.abs(root.diagonal())).sum())

    def _settle(self, H: Regressors, y: Floats) -> None:
        count = len(self.groups)
        for _ in range(_STEPS):
            pinned = np.bincount(self._member, self._solve(), count)
            squares = np.bincount(self._member, self.mean**2, count)
            if self._is_line.any():
                for own in (pinned, squares):
                    own[self._is_line] = own[self._is_line].mean()
            misfit = float(np.sum((y - H @ self.mean) ** 2))
            noise = max(misfit / max(len(y) - pinned.sum(), 0.5), 1e-30)
            fresh = np.minimum(squares / np.maximum(pinned, 1e-9), _LARGEST) * (pinned > 0.05)
            fresh = np.maximum(fresh, self._floors)
            before, after = np.append(self.variances, self.noise), np.append(fresh, noise)
            self.variances, self.noise = fresh, noise
            if np.all(np.abs(after - before) <= 0.1 * before):
                break
        self._solve()

    def _solve(self) -> Floats:
        """Sets the posterior's mean and factor, and returns how far each coefficient is pinned."""
        prior = np.sqrt(self.variances[self._member])
        live = np.flatnonzero(prior)
        # The last factor goes first, to make room for this one.
        self.factor, pinned = np.zeros((len(prior), 0)), np.zeros(len(prior))
        if len(live):
            root = self._root(live, prior[live] / np.sqrt(self.noise))
            pinned[live] = np.maximum(1 - np.einsum("ij,ij->i", root, root), 0)
            root *= prior[live, None]
            self.factor = np.zeros((len(prior), len(live)))
            self.factor[live] = root
        self.mean: Floats = self.factor @ (self.factor.T @ self._right) / self.noise
        return pinned

    def _root(self, live: np.ndarray, scales: Floats) -> Floats:
        """R, where R Rᵀ is the posterior covariance of coefficients whose prior is the identity."""
        largest = float(np.max(self.gram.diagonal()[live] * scales**2))
        # Below the rounding error of the largest, a direction is as good as unseen.
        for ridge in largest * _RIDGES:
            precision = self.gram[np.ix_(live, live)]
            precision *= scales
            precision *= scales[:, None]
            precision.flat[:: len(live) + 1] += 1 + ridge
            lower, failed = lapack.dpotrf(precision.T, lower=1, overwrite_a=1)
            if not failed:
                root: Floats = lapack.dtrtri(lower, lower=1, overwrite_c=1)[0].T
                return root
        raise ValueError("The covariates are too large to be compared. Rescale them.")

    def _offer(self, k: int) -> tuple[float, float]:
        """What a group that is out would gain beyond its price, and at which variance."""
        group, noise = self.groups[k], self.noise
        cross = self.gram[group.span] @ self.factor / noise
        values, vectors = np.linalg.eigh(
            self.gram[group.span, group.span] / noise - cross @ cross.T
        )
        if values[-1] <= 1e-9 * np.trace(self.gram[group.span, group.span]) / noise:
            return 0.0, 0.0
        pulls = vectors.T @ (self._right[group.span] - self.gram[group.span] @ self.mean) / noise
        tried = np.minimum(np.outer(_TRIED, [1, 1e6]).ravel() / values[-1], _LARGEST)[:, None]
        grown = 1 + tried * np.maximum(values, 0)
        gains = np.sum(pulls**2 * tried / grown - np.log(grown), axis=1)
        return float(gains.max()) - _PRICES[group.kind], float(tried[gains.argmax(), 0])
