"""The paper's equations in plain NumPy, for given centres, rows and local parameters."""

import numpy as np


def kernel(a, b, theta):
    return np.exp(-np.sum((a[:, None] - b[None]) ** 2 / theta, axis=2))


class Palm:
    def __init__(self, X, y, rows, thetas, nuggets, power=None):
        self.X, self.level, self.y = X, y.mean(), y - y.mean()
        self.experts = list(zip(rows, thetas, nuggets, strict=True))
        K = len(rows)
        self.power = np.log(K) / np.log(max(X.shape[1], 2)) if power is None else power
        largest = np.array([[self.local(k, X[own])[1].max() for own in rows] for k in range(K)])
        self.rho = np.maximum(largest, largest.T)
        np.fill_diagonal(self.rho, 1)
        self.tau2 = y.var() * K**2 / self.rho.sum()
        mse = [np.mean((self.local(k, X[own])[0] - self.y[own]) ** 2) for k, own in enumerate(rows)]
        self.eta = np.mean(mse) / self.tau2

    def local(self, k, queries):
        """Expert k's mean and predictive kernel."""
        own, theta, nugget = self.experts[k]
        cross = kernel(self.X[own], queries, theta)
        solved = np.linalg.solve(
            kernel(self.X[own], self.X[own], theta) + nugget * np.eye(len(own)), cross
        )
        return self.y[own] @ solved, np.sum(cross * solved, axis=0)

    def predict(self, queries):
        means, explained = np.stack([self.local(k, queries) for k in range(len(self.rho))], axis=1)
        variances = self.tau2 * (1 + self.eta - explained)
        weights = variances**-self.power
        weights /= weights.sum(axis=0)
        terms = weights * np.sqrt(variances)
        return self.level + np.sum(weights * means, axis=0), np.einsum(
            "km,kj,jm->m", terms, self.rho, terms
        )
