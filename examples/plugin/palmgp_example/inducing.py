"""A GP summarised by a few inducing points (Snelson and Ghahramani, 2006)."""

from typing import Any, Self

import numpy as np
from scipy.spatial.distance import cdist

from palmgp import Context, Expert

from .kernel import Array, lengthscales_to_try, matern32


class InducingGP(Expert):
    """The fully independent training conditional, on `n_inducing` of the expert's rows."""

    def __init__(self, n_inducing: int = 24) -> None:
        self.n_inducing = n_inducing

    def fit(self, X: Array, y: Array, context: Context) -> Self:
        inducing = X[context.rng.permutation(len(X))[: self.n_inducing]]
        fits = (_fit(X, y, inducing, scale, context.noise_var) for scale in lengthscales_to_try(X))
        return self.set_state(min(fits, key=lambda state: state["deviance"]))

    def predict(self, X: Array) -> tuple[Array, Array]:
        state = self.state_
        k = matern32(cdist(X, state["inducing"]), state["lengthscale"])
        unexplained = 1 - np.sum((k @ state["whiten"]) ** 2, axis=1)
        uncertain = np.sum((k @ state["spread"]) ** 2, axis=1)
        latent = state["amplitude"] * (np.maximum(unexplained, 0) + uncertain)
        return state["level"] + k @ state["weights"], latent + state["noise"]

    def correlation(self, X: Array) -> Array:
        k = matern32(cdist(X, self.state_["inducing"]), self.state_["lengthscale"])
        explained: Array = np.minimum(np.sum((k @ self.state_["whiten"]) ** 2, axis=1), 1)
        return explained

    def get_state(self) -> dict[str, Any]:
        return self.state_

    def set_state(self, state: dict[str, Any]) -> Self:
        self.state_ = state
        return self


def _fit(X: Array, y: Array, inducing: Array, lengthscale: float, noise: float) -> dict[str, Any]:
    """Bayesian regression on whitened features, with what they miss added to each row's noise."""
    identity, level = np.eye(len(inducing)), y.mean()
    amplitude = max(4 * float(y.var()), 1e-12)
    among = matern32(cdist(inducing, inducing), lengthscale) + 1e-6 * identity
    whiten = np.linalg.inv(np.linalg.cholesky(among)).T
    features = matern32(cdist(X, inducing), lengthscale) @ whiten
    variances = np.maximum(1 - np.sum(features**2, axis=1), 1e-6) + noise / amplitude
    lower = np.linalg.cholesky(identity + features.T @ (features / variances[:, None]))
    root = np.linalg.inv(lower).T
    projected = root.T @ (features.T @ ((y - level) / variances))
    misfit = (np.sum((y - level) ** 2 / variances) - projected @ projected) / amplitude
    return {
        "inducing": inducing,
        "lengthscale": lengthscale,
        "amplitude": amplitude,
        "level": level,
        "noise": noise,
        "whiten": whiten,
        "spread": whiten @ root,
        "weights": whiten @ root @ projected,
        "deviance": misfit + np.log(variances).sum() + 2 * np.log(np.diag(lower)).sum(),
    }
