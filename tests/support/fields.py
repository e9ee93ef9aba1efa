"""Random surfaces that can be evaluated anywhere, and layouts of rows on them."""

import numpy as np


def matern_field(rng, lengths, nu=1.5):
    """Of unit variance, from random Fourier features. `lengths` has one entry for each input."""
    spread = np.sqrt(rng.gamma(nu, 1 / nu, 400)) if np.isfinite(nu) else 1
    frequencies = rng.standard_normal((len(lengths), 400)) / spread / np.reshape(lengths, (-1, 1))
    shifts = 2 * np.pi * rng.random(400)
    return lambda X: np.sqrt(2 / 400) * np.cos(X @ frequencies + shifts).sum(axis=1)


def contour_lines(rng, levels=12, points=130):
    """A hill's contours in the order in which they were traced, and points between them."""

    def place(height, angle):
        radius = (1.1 - height) * (1 + 0.2 * np.sin(3 * angle + 2 * height))
        return np.c_[radius * np.cos(angle), 0.7 * radius * np.sin(angle)]

    heights = np.linspace(0, 1, levels).repeat(points)
    angles = np.tile(np.linspace(0, 2 * np.pi, points, endpoint=False), levels)
    between = rng.random(500)
    return place(heights, angles), heights, place(between, 2 * np.pi * rng.random(500)), between


def revisited_sites(rng, sites=500):
    """Most sites recur a hair's breadth away with the same reading, and a few with another."""
    field, places = matern_field(rng, [0.3, 0.3], 0.5), rng.random((sites + 400, 2))
    again = rng.integers(sites, size=2 * sites)
    X = np.vstack([places[:sites], places[again] + rng.normal(0, 1e-7, (2 * sites, 2))])
    y = field(places[np.r_[:sites, again]])
    y[sites::100] += 0.3
    return X, y, places[sites:], field(places[sites:])
