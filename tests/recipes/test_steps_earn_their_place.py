"""Each automatic step has generated data on which the fit is clearly worse without it."""

import numpy as np
import pytest
from fields import contour_lines, matern_field, revisited_sites

from palmgp import PALMRegressor, metrics
from palmgp._learning import candidates
from palmgp._learning.constraints import Constraints
from palmgp._recipes import auto
from palmgp._recipes.auto import offsets
from palmgp._recipes.auto.choice import Choice
from palmgp._recipes.cover import Cover
from palmgp._validation import calibration
from palmgp._validation.selection import Saving


def scattered(surface, rng, rows, noise, inputs=2):
    X, queries = rng.random((rows, inputs)), rng.random((1000, inputs))
    return X, rng.normal(surface(X), noise), queries, surface(queries)


def oblique_ridges(rng):
    field = matern_field(rng, [1.0, 0.08])
    return scattered(lambda X: field(X @ [[0.7, -0.7], [0.7, 0.7]]), rng, 1200, 0.02)


def two_scales(rng):
    broad, fine = matern_field(rng, [0.1, 5], np.inf), matern_field(rng, [5, 0.02], np.inf)
    return scattered(lambda X: broad(X) + 0.3 * fine(X), rng, 1200, 0.02)


def a_hole(rng):
    field, X = matern_field(rng, [0.5, 0.5]), rng.random((10_000, 2))
    inside = np.linalg.norm(X - 0.5, axis=1) < 0.15
    return X[~inside], rng.normal(field(X[~inside]), 0.01), X[inside], field(X[inside])


def faint_in_noise(rng):
    return scattered(matern_field(rng, [0.3, 0.3], np.inf), rng, 6000, 1.0)


def a_chirp(rng):
    return scattered(lambda X: np.sin(45 * X[:, 0] ** 4) * np.cos(3 * X[:, 1]), rng, 2500, 0.05)


def six_inputs(rng):
    return scattered(matern_field(rng, [1] * 6, np.inf), rng, 2500, 0.01, inputs=6)


def hot_spots(rng):
    field = matern_field(rng, [0.15, 0.15], 0.5)
    return scattered(lambda X: np.exp(1.5 * field(X)), rng, 400, 0)


def nothing(*_):
    return ()


#: The data, what switches the step off, the score, and the share of it that the step leaves.
STEPS = {
    "shear": (oblique_ridges, (Constraints, "shear", nothing), "rmse", 0.9),
    "sums": (two_scales, (candidates, "_sums", nothing), "rmse", 0.9),
    "experts in gaps": (a_hole, (Cover, "centers_in_gaps", lambda _, at, *__: at[:0]), "rmse", 0.9),
    "growth": (faint_in_noise, (Choice, "_grow", nothing), "rmse", 0.9),
    "refinement": (a_chirp, (Choice, "_choose_refinement", nothing), "rmse", 0.9),
    "power": (six_inputs, (calibration, "_POWERS", (8.0,)), "rmse", 0.98),
    "local amplitudes": (hot_spots, (auto, "split", lambda exact, *_: exact), "crps", 0.9),
    "least nugget": (revisited_sites, (candidates, "_floored", lambda own, _: own), "crps", 0.9),
    "trial of offsets": (contour_lines, (offsets, "Saving", None), "rmse", 0.9),
}


class AlwaysWins(Saving):
    def wins(self, margin):
        return True


def score(name, X, y, queries, truth):
    mean, std = PALMRegressor().fit(X, y).predict(queries, True)
    return metrics.rmse(truth, mean) if name == "rmse" else metrics.crps(truth, mean, std)


@pytest.mark.parametrize("step", STEPS)
def test_the_fit_is_worse_without(step, monkeypatch):
    make, (owner, name, off), measure, share = STEPS[step]
    problem = make(np.random.default_rng(0))
    with_it = score(measure, *problem)
    monkeypatch.setattr(owner, name, AlwaysWins if off is None else off)
    without = score(measure, *problem)
    assert with_it < share * without
