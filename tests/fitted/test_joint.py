"""Covariance and samples, against scikit-learn's exact GP."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, Matern

from palmgp import LocalGP, PALMRegressor, _core
from palmgp._fitted.errors import Errors
from palmgp.testing import datasets

NOISE = 0.05**2


def fit_both(wavy, kernel, rows, **options):
    X, y = wavy[0][:rows], wavy[1][:rows]
    model = PALMRegressor(LocalGP(kernel, lengthscale=0.3, noise=NOISE), **options).fit(X, y)
    amplitude = model._model.learner.covariance.weight(0) * model._model.units.y_scale**2
    shape = RBF(0.3) if kernel == "gaussian" else Matern(0.3, nu=int(kernel[-2]) / 2)
    # A large constant stands for the unknown mean.
    exact = GaussianProcessRegressor(amplitude * shape + 1e4, alpha=NOISE, optimizer=None)
    return model, exact.fit(X, y)


def correlation(cov):
    return cov / np.sqrt(np.outer(cov.diagonal(), cov.diagonal()))


def grid(side, low=0.0, high=1.0):
    return np.stack(np.meshgrid(*[np.linspace(low, high, side)] * 2), axis=-1).reshape(-1, 2)


@pytest.mark.parametrize("kernel", ["gaussian", "matern12", "matern52"])
def test_one_expert_has_the_exact_covariance(wavy, kernel):
    model, exact = fit_both(wavy, kernel, 150)
    queries = grid(9, -0.3, 1.3)
    cov = model.predict(queries, return_cov=True, include_noise=False)[1]
    assert_allclose(cov, exact.predict(queries, return_cov=True)[1], atol=2e-5)
    with_noise = model.predict(queries, return_cov=True)[1]
    assert_allclose(with_noise - cov, NOISE * np.eye(len(queries)), atol=1e-12)


@pytest.mark.parametrize(
    ("kernel", "typical", "worst"), [("matern12", 0.001, 0.02), ("matern52", 0.003, 0.05)]
)
def test_an_ensemble_has_the_errors_that_the_manual_states(wavy, kernel, typical, worst):
    X, shape = wavy[0][:1500], Matern(0.3, nu=int(kernel[-2]) / 2)
    y = np.linalg.cholesky(shape(X) + NOISE * np.eye(1500)) @ np.random.default_rng(0).normal(
        size=1500
    )
    model, exact = fit_both((X, y), kernel, 1500)
    queries = grid(30, 0.3, 0.7)
    cov = model.predict(queries, return_cov=True, include_noise=False)[1]
    expected = exact.predict(queries, return_cov=True)[1]
    errors = correlation(cov) - correlation(expected)
    assert_allclose(np.sqrt(cov.diagonal() / expected.diagonal()), 1, atol=0.2)
    assert np.sqrt(cov.mean() / expected.mean()) == pytest.approx(1, abs=0.07)
    assert model.n_experts_ > 10
    assert np.sqrt(np.mean(errors**2)) < typical
    assert np.abs(errors).max() < worst


def test_correlation_carries_across_a_wide_gap_in_many_rows():
    rng, shape = np.random.default_rng(0), Matern(0.15, nu=1.5)
    X, queries = rng.random((2900, 2)), grid(25)
    X = X[np.hypot(*(X - 0.5).T) > 0.22]
    y = np.linalg.cholesky(shape(X) + NOISE * np.eye(len(X))) @ rng.normal(size=len(X))
    model = PALMRegressor(LocalGP("matern32", lengthscale=0.15, noise=NOISE)).fit(X, y)
    exact = GaussianProcessRegressor(shape, alpha=NOISE, optimizer=None).fit(X, y)
    cov = model.predict(queries, return_cov=True, include_noise=False)[1]
    expected = exact.predict(queries, return_cov=True)[1]
    assert np.abs(correlation(cov) - correlation(expected)).max() < 0.15
    assert np.linalg.eigvalsh(correlation(cov)).min() > -1e-9


@pytest.mark.parametrize("recipe", ["auto", "paper"])
@pytest.mark.parametrize("expert", ["gp", "polynomial", "linear", "inducing"])
@settings(max_examples=6)
@given(datasets(max_inputs=3), st.booleans())
def test_the_covariance_is_valid(expert, recipe, dataset, include_noise):
    (X, y), rng = dataset, np.random.default_rng(0)
    model = PALMRegressor(expert, recipe=recipe, n_experts=7, expert_size=30).fit(X, y)
    queries = np.vstack([X[:20], X[:5], rng.normal(0.5, 0.4, (80, X.shape[1])), 1e9 * X[:2] + 9])
    mean, cov = model.predict(queries, return_cov=True, include_noise=include_noise)
    expected, std = model.predict(queries, True, include_noise=include_noise)
    assert_array_equal(mean, expected)
    assert_array_equal(cov, cov.T)
    assert_array_equal(cov.diagonal(), std**2)
    assert np.linalg.eigvalsh(correlation(cov)).min() > -1e-9
    assert np.isfinite(model.sample_y(queries, 2)).all()


@pytest.mark.parametrize("side", [20, 90])
@pytest.mark.parametrize(
    ("kernel", "rows"), [("matern12", 1500), ("gaussian", 1500), ("matern52", 100)]
)
def test_samples_have_the_predicted_moments(wavy, kernel, rows, side):
    model, queries = fit_both(wavy, kernel, rows)[0], grid(side, 0.6, 1.2)
    draws = model.sample_y(queries, 1500)
    some = np.r_[: 3 * side, side**2 // 2 : side**2 // 2 + 3 * side]
    mean, cov = model.predict(queries[some], return_cov=True, include_noise=False)
    z = (draws[some] - mean[:, None]) / np.sqrt(cov.diagonal())[:, None]
    errors = z @ z.T / z.shape[1] - correlation(cov)
    # Sampling error alone has a standard deviation of 0.026 to 0.037.
    assert np.abs(z.mean(axis=1)).max() < 0.11
    assert np.sqrt(np.mean(errors**2)) < 0.045
    assert np.abs(errors).max() < 0.2


@pytest.mark.parametrize("kernel", ["matern12", "matern52"])
def test_a_large_sample_has_no_seams_and_agrees_with_itself_at_a_repeated_point(wavy, kernel):
    model, side = fit_both(wavy, kernel, 1500)[0], 140
    queries = np.vstack([grid(side), grid(side)[::97]])
    mean, std = model.predict(queries, True, include_noise=False)
    z = (model.sample_y(queries, 400) - mean[:, None]) / std[:, None]
    assert np.std(z[side**2 :] - z[: side**2 : 97]) < 0.02
    # Sampling error alone is 0.035.
    assert np.sqrt(np.mean((z.std(axis=1) - 1) ** 2)) < 0.045
    strip = np.arange(60 * side, 68 * side)
    rho = correlation(model.predict(queries[strip], return_cov=True, include_noise=False)[1])
    steps = np.var(z[strip[side:]] - z[strip[:-side]], axis=1)
    # Across a seam, a step would be several times too large.
    excess = np.log2(steps / (2 - 2 * rho.diagonal(side))) / 2
    assert np.abs(excess).max() < 1
    assert np.sqrt(np.mean(excess**2)) < 0.15


@pytest.mark.parametrize(("recipe", "noise", "beyond"), [("paper", 0, 0.1), ("auto", 1e-4, 0.5)])
def test_a_large_sample_of_a_very_smooth_surface_is_not_too_wide(wavy, recipe, noise, beyond):
    X, queries = wavy[0][:1500], grid(60, -beyond, 1 + beyond)
    y = np.random.default_rng(0).normal(np.sin(5 * X[:, 0]) + np.cos(3 * X.sum(axis=1)), noise)
    model = PALMRegressor(recipe=recipe).fit(X, y)
    std = model.predict(queries, True, include_noise=False)[1]
    # Sampling error alone reaches 0.12.
    assert_allclose(model.sample_y(queries, 500).std(axis=1) / std, 1, atol=0.35)


def test_samples_follow_the_seed_and_can_carry_noise(wavy):
    model, queries = PALMRegressor().fit(*wavy), grid(45)
    first = model.sample_y(queries, 3, random_state=5)
    assert first.shape == (len(queries), 3)
    assert_array_equal(model.set_params(n_jobs=3).sample_y(queries, 3, random_state=5), first)
    assert not np.allclose(model.sample_y(queries, 3, random_state=6), first)
    mean, std = model.predict(queries, True)
    noisy = model.sample_y(queries, 20, include_noise=True)
    assert np.std((noisy.T - mean) / std) == pytest.approx(1, abs=0.02)


def test_what_cannot_fit_in_memory_is_refused(wavy):
    model = PALMRegressor().fit(wavy[0][:50], wavy[1][:50])
    with pytest.raises(ValueError, match=r"GB of memory.*Use return_std or sample_y"):
        model.predict(grid(1500), return_cov=True)
    with pytest.raises(ValueError, match=r"GB of memory.*Draw fewer"):
        model.sample_y(grid(10), 10**12)
    with pytest.raises(ValueError, match="not both"):
        model.predict(grid(2), True, True)


def test_the_covariance_is_exactly_symmetric_whatever_the_loadings(wavy):
    # 23 columns are no whole number of vectors, of any width.
    X, y, job = wavy[0][:23], wavy[1][:23], _core.Job(1)
    errors = Errors.of(PALMRegressor(LocalGP("matern52")).fit(X, y)._output, X, True, job)
    cov = replace(errors, loadings=np.random.default_rng(0).normal(size=(23, 9))).covariance(job)
    assert_array_equal(cov, cov.T)
