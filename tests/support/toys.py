"""Small simulators on the unit cube, with what is known of them."""

import numpy as np
from scipy.stats import qmc

#: The first-order and total indices of Ishigami and Homma's function, in closed form.
FIRST, TOTAL = [0.3139, 0.4424, 0], [0.5576, 0.4424, 0.2437]


def design(runs, inputs, seed=0):
    return qmc.LatinHypercube(inputs, seed=seed).random(runs)


def ishigami(X):
    angles = 2 * np.pi * X - np.pi
    sines = np.sin(angles)
    return sines[:, 0] + 7 * sines[:, 1] ** 2 + 0.1 * angles[:, 2] ** 4 * sines[:, 0]


def well(X):
    """Its least value is 0, where every input is 0.3."""
    return np.sum((X - 0.3) ** 2 + 0.05 * (1 - np.cos(12 * (X - 0.3))), axis=1)


def pulse(X, points=40):
    """A curve for each run, whose height, place and width are the inputs."""
    times = np.linspace(0, 1, points)
    return (1 + X[:, :1]) * np.exp(
        -(((times - 0.3 - 0.4 * X[:, 1:2]) / (0.2 + 0.1 * X[:, 2:])) ** 2)
    )
