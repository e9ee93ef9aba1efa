"""A textbook GP in NumPy, with scikit-learn's kernels."""

import numpy as np
from scipy.optimize import minimize_scalar
from sklearn.gaussian_process.kernels import RBF, Matern


def correlation(kernel, lengthscale):
    return RBF(lengthscale) if kernel == "gaussian" else Matern(lengthscale, nu=int(kernel[-2]) / 2)


def kriging(R, amplitude, noise, X, y, queries):
    """The mean and latent variance under an unknown constant mean, from the bordered system."""
    n = len(X)
    system = np.ones((n + 1, n + 1))
    system[:n, :n], system[n, n] = amplitude * R(X) + np.diag(np.broadcast_to(noise, n)), 0
    right = np.vstack([amplitude * R(X, queries), np.ones(len(queries))])
    solved = np.linalg.solve(system, right)
    return y @ solved[:n], amplitude - np.sum(solved * right, axis=0)


def restricted_amplitude(R, noise, X, y):
    contrasts = np.linalg.svd(np.ones((1, len(X))))[2][1:]

    def deviance(log_amplitude):
        K = contrasts @ (np.exp(log_amplitude) * R(X) + noise * np.eye(len(X))) @ contrasts.T
        return np.linalg.slogdet(K)[1] + contrasts @ y @ np.linalg.solve(K, contrasts @ y)

    return np.exp(minimize_scalar(deviance, bounds=(-10, 10), method="bounded").x)
