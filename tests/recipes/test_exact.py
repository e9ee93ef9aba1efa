"""One expert against a dense GP."""

import dense
import numpy as np
import pytest
from numpy.testing import assert_allclose

from palmgp import LocalGP, PALMRegressor

KERNELS = ["gaussian", "matern12", "matern32", "matern52", "matern72"]


def problem(inputs):
    rng = np.random.default_rng(inputs)
    X = 5 + 3 * rng.random((83, inputs))
    y = 20 + 4 * np.sin(X).sum(axis=1) + rng.normal(0, 0.3, len(X))
    return X, y, rng.uniform(3, 10, (57, inputs)), rng.uniform(1, 2, inputs)


def amplitude_of(model):
    return model._model.learner.covariance.weight(0) * model._model.units.y_scale**2


@pytest.mark.parametrize("inputs", [1, 2, 5])
@pytest.mark.parametrize("kernel", KERNELS)
def test_fixed_settings_match_a_dense_gp(kernel, inputs):
    X, y, queries, lengthscale = problem(inputs)
    model = PALMRegressor(LocalGP(kernel, lengthscale=lengthscale, noise=0.09)).fit(X, y)
    assert model.n_experts_ == 1
    R, amplitude = dense.correlation(kernel, lengthscale), amplitude_of(model)
    assert amplitude == pytest.approx(dense.restricted_amplitude(R, 0.09, X, y), rel=0.1)

    mean, latent = dense.kriging(R, amplitude, 0.09, X, y, queries)
    assert_allclose(model.predict(queries), mean, rtol=1e-9)
    assert_allclose(model.predict(queries, True, include_noise=False)[1] ** 2, latent, rtol=1e-8)
    assert_allclose(model.predict(queries, True)[1] ** 2, latent + 0.09, rtol=1e-8)


def test_known_noise_per_row_matches_a_dense_gp():
    X, y, queries, lengthscale = problem(2)
    X[:10] = X[10:20]
    noise_var = np.random.default_rng(0).uniform(0.01, 2, len(X))
    expert = LocalGP("matern32", lengthscale=lengthscale, noise=0)
    model = PALMRegressor(expert).fit(X, y, noise_var=noise_var)
    R = dense.correlation("matern32", lengthscale)
    mean, latent = dense.kriging(R, amplitude_of(model), noise_var, X, y, queries)
    assert_allclose(
        model.predict(queries, True, include_noise=False), (mean, latent**0.5), rtol=1e-8
    )


def test_replicates_match_a_dense_gp_on_every_row():
    X, y, queries, lengthscale = problem(2)
    X[:30] = X[30:40].repeat(3, axis=0)
    y[:30] = y[30:40].repeat(3) + np.random.default_rng(0).normal(0, 0.3, 30)
    model = PALMRegressor(LocalGP("matern52", lengthscale=lengthscale, noise=0.09)).fit(X, y)
    R = dense.correlation("matern52", lengthscale)
    mean, latent = dense.kriging(R, amplitude_of(model), 0.09, X, y, queries)
    assert_allclose(
        model.predict(queries, True, include_noise=False), (mean, latent**0.5), rtol=1e-8
    )


@pytest.mark.parametrize("design", ["nearest", "alc", "auto"])
def test_zero_noise_interpolates(wavy, design):
    X, y = wavy
    model = PALMRegressor(LocalGP("matern12", noise=0, design=design)).fit(X, y)
    mean, std = model.predict(X, return_std=True)
    assert model.n_experts_ > 1
    assert_allclose(mean, y, atol=1e-8)
    assert std.max() < 1e-5
