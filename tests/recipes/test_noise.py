"""Noise that changes with the inputs."""

import copy
import pickle

import dense
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from palmgp import LocalGP, PALMRegressor, metrics
from palmgp.testing import assert_continuous


def spread(X):
    return 0.03 + 0.4 * X[:, 0] ** 2


def runs(sites, repeats=1, inputs=2, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.random((sites, inputs)).repeat(repeats, axis=0)
    return X, rng.normal(np.sin(4 * X[:, -1]), spread(X))


@pytest.fixture(scope="module")
def model():
    return PALMRegressor(expert_size=100).fit(*runs(1200))


@pytest.mark.parametrize(("sites", "repeats", "inputs"), [(400, 1, 1), (80, 8, 2), (500, 1, 5)])
def test_both_ends_get_their_own_noise(sites, repeats, inputs):
    fitted = PALMRegressor().fit(*runs(sites, repeats, inputs))
    X, y = runs(4000, 1, inputs, seed=1)
    mean, std = fitted.predict(X, True)
    quiet, loud = X[:, 0] < 0.2, X[:, 0] > 0.8
    assert 0.9 < metrics.coverage(y[loud], mean[loud], std[loud]) < 0.99
    assert 0.85 < np.mean(std[quiet] / spread(X[quiet])) < 1.5
    assert fitted.summary()["structure"] == "noise that varies"
    assert fitted.summary()["noise_std"] == pytest.approx(np.mean(spread(X) ** 2) ** 0.5, rel=0.2)


@pytest.mark.parametrize("seed", range(3))
def test_constant_noise_gets_no_field_even_with_heavy_tails(seed):
    rng, (X, _) = np.random.default_rng(seed), runs(300, seed=seed)
    assert PALMRegressor().fit(X, X[:, 0] + rng.standard_t(5, 300) / 9)._model.noise is None


def test_one_exact_gp_is_a_dense_one_with_that_noise():
    (X, y), queries = runs(150), runs(20, seed=1)[0]
    fitted = PALMRegressor(LocalGP("matern52", lengthscale=0.4), n_experts=1).fit(X, y)
    own, kernel = fitted._model, fitted._model.learner.covariance
    amplitude, nugget = np.array([kernel.amplitude, kernel.nugget]) * own.units.y_scale**2
    at_rows, at_queries = (nugget * own.noise.shares(own.units.encode(P)) for P in (X, queries))
    mean, latent = dense.kriging(
        dense.correlation("matern52", 0.4), amplitude, at_rows, X, y, queries
    )
    assert_allclose(fitted.predict(queries, True), [mean, np.sqrt(latent + at_queries)], rtol=1e-5)


def test_the_std_is_continuous_and_has_its_gradient(model):
    assert_continuous(model, [-0.3, 0.1], [1.4, 0.8])
    X = runs(10, seed=2)[0]
    above, below = (model.predict(X + step, True)[1] for step in ([1e-6, 0], [-1e-6, 0]))
    assert_allclose(model.predict_gradient(X, True)[1][:, 0], (above - below) / 2e-6, rtol=1e-4)


def test_rows_left_out_and_samples_follow_it(model):
    X = runs(1200)[0]
    for groups in (None, np.arange(1200) % 9):
        assert_allclose(np.median(model.leave_out(groups)[1] / spread(X)), 1.05, atol=0.15)
    ends = np.array([[0.1, 0.5], [0.9, 0.5]])
    draws = model.sample_y(ends, 3000, include_noise=True)
    assert_allclose(draws.std(axis=1), model.predict(ends, True)[1], rtol=0.06)


def test_it_is_stored_and_new_rows_are_weighed_by_it(model):
    X, y = runs(200, seed=3)
    assert_array_equal(pickle.loads(pickle.dumps(model)).predict(X, True), model.predict(X, True))
    grown = copy.copy(model).partial_fit(X, y)
    assert grown._model.noise is model._model.noise
    assert_allclose(np.median(grown.leave_out()[1][1200:] / spread(X)), 1.05, atol=0.15)
