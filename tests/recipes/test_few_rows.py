"""Small and degenerate designs, whose intervals must own up to what they cannot know."""

import itertools

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from surveys import beside_a_line, judged, scattered

from palmgp import LocalGP, PALMRegressor, datasets, metrics
from palmgp._base.covariance import correlation
from palmgp.testing import assert_continuous


@pytest.mark.parametrize(("rows", "draws", "most"), [(6, 50, 1.35), (15, 30, 1.2), (45, 10, 1.15)])
@pytest.mark.parametrize("noise", ["auto", 0.15**2])
def test_intervals_hold_with_few_rows(rows, draws, most, noise):
    surveys = [scattered(seed, rows) for seed in range(draws)]
    fits = (PALMRegressor(LocalGP(noise=noise)).fit(one.X, one.y) for one in surveys)
    ratio, coverage = judged(
        surveys, [m.predict(s.queries, True) for m, s in zip(fits, surveys, strict=True)]
    )
    assert ratio < most
    assert 0.88 < coverage < 0.99


@pytest.mark.parametrize("noise", ["auto", 0])
def test_a_few_runs_of_a_smooth_simulator_are_still_interpolated_closely(noise):
    X, queries = np.linspace(0, 1, 14)[:, None], np.linspace(0.02, 0.98, 50)[:, None]
    mean, std = (
        PALMRegressor(LocalGP(noise=noise)).fit(X, np.sin(6 * X[:, 0])).predict(queries, True)
    )
    assert metrics.rmse(np.sin(6 * queries[:, 0]), mean) < 1e-3
    assert metrics.coverage(np.sin(6 * queries[:, 0]), mean, std) > 0.9


@pytest.mark.parametrize("kernel", ["gaussian", "matern12", "matern32", "matern52", "matern72"])
def test_the_kernels_in_python_are_those_of_scikit_learn(kernel):
    import dense

    r = np.linspace(0, 5, 20)
    expected = dense.correlation(kernel, np.ones(1))(np.zeros((1, 1)), r[:, None])[0]
    assert_allclose(correlation(kernel, r, 1), expected, atol=1e-12)


@pytest.mark.parametrize("angle", [0, 0.4, 1.3, np.pi / 2 + 1])
def test_intervals_hold_beside_a_transect(angle):
    surveys = [beside_a_line(seed, angle) for seed in range(4)]
    models = [PALMRegressor().fit(one.X, one.y) for one in surveys]
    ratio, coverage = judged(
        surveys, [m.predict(s.queries, True) for m, s in zip(models, surveys, strict=True)]
    )
    assert ratio < 1.2
    assert coverage > 0.88
    model, points = models[0], surveys[0].queries[:9]
    assert model.summary()["structure"] == "a transect"
    assert_continuous(model, surveys[0].X[0] - [0.1, -0.1], surveys[0].X[0] + [0.1, -0.1])
    for j, step in enumerate(1e-6 * np.eye(2)):
        rise = np.subtract(model.predict(points + step, True), model.predict(points - step, True))
        assert_allclose(
            np.array(model.predict_gradient(points, True))[:, :, j], rise / 2e-6, atol=1e-3
        )


def simulator(X):
    return np.cos(4 * X + np.arange(X.shape[1])).sum(axis=1)


@pytest.mark.parametrize(("levels", "inputs"), [(3, 4), (4, 3), (6, 3), (6, 4)])
def test_intervals_hold_between_the_levels_of_a_grid(levels, inputs):
    X = np.array([*itertools.product(np.linspace(0, 1, levels), repeat=inputs)])
    queries = np.random.default_rng(0).random((400, inputs))
    model = PALMRegressor().fit(X, simulator(X))
    assert metrics.coverage(simulator(queries), *model.predict(queries, True)) > 0.85
    assert model.predict(X, True)[1].max() < 0.01


@pytest.mark.filterwarnings("error")
def test_an_input_with_two_values_is_doubted_only_between_them():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"dose": rng.random(80), "heat": rng.choice([20.0, 60.0], 80)})
    y = np.sin(4 * X["dose"]) + X["heat"] / 40
    model = PALMRegressor().fit(X, y)
    assert model.predict(X, True)[1].max() < 0.01
    with pytest.warns(UserWarning, match=r"\['heat'\] took only two values"):
        assert model.predict(X.assign(heat=40.0), True)[1].min() > 0.5 * y.std()


@pytest.mark.parametrize(("rows", "most"), [(30, 5), (80, 0.3)])
def test_a_simulator_of_many_inputs_keeps_its_lengthscales_and_owns_up(rows, most):
    scores = []
    for rng in np.random.default_rng(0).spawn(4):
        X, queries = rng.random((rows, 8)), rng.random((200, 8))
        mean, std = PALMRegressor().fit(X, datasets.borehole(X)).predict(queries, True)
        truth = datasets.borehole(queries)
        scores.append([metrics.rmse(truth, mean), metrics.coverage(truth, mean, std)])
    rmse, coverage = np.mean(scores, axis=0)
    assert rmse < most
    assert coverage > 0.85
