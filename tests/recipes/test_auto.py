"""What the default recipe finds out by itself."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from palmgp import LocalGP, PALMRegressor, metrics


def heteroskedastic(rows, seed):
    rng = np.random.default_rng(seed)
    X = rng.random((rows, 2))
    noise = 0.02 * 15 ** X[:, 0]
    return X, rng.normal(np.sin(5 * X).sum(axis=1), noise), noise


@pytest.mark.parametrize("option", ["varying", "auto"])
def test_varying_noise_covers_the_quietest_and_the_noisiest_fifth(option):
    model = PALMRegressor(LocalGP(noise=option)).fit(*heteroskedastic(8000, 0)[:2])
    X, y, noise = heteroskedastic(20_000, 1)
    mean, std = model.predict(X, return_std=True)
    for fifth in (X[:, 0] < 0.2, X[:, 0] > 0.8):
        assert 0.92 <= metrics.coverage(y[fifth], mean[fifth], std[fifth]) <= 0.98
    assert np.corrcoef(std, noise)[0, 1] > 0.97


def test_varying_noise_is_honoured_with_few_rows():
    model = PALMRegressor(LocalGP(noise="varying")).fit(*heteroskedastic(600, 0)[:2])
    quiet, loud = model.predict([[0.1, 0.5], [0.9, 0.5]], return_std=True)[1]
    assert loud > 3 * quiet


@pytest.mark.parametrize(("option", "level"), [("constant", None), (0.01, 0.01)])
def test_constant_or_known_noise_is_the_same_everywhere(option, level):
    X, y, _ = heteroskedastic(2000, 0)
    model = PALMRegressor(LocalGP(noise=option)).fit(X, y)
    noise = model.predict(X, True)[1] ** 2 - model.predict(X, True, include_noise=False)[1] ** 2
    assert_allclose(noise, level or noise[0], rtol=1e-9)


def test_known_variances_discount_bad_rows():
    rng = np.random.default_rng(0)
    X = rng.random((3000, 2))
    truth, noise = np.sin(5 * X).sum(axis=1), rng.choice([0.02, 1.0], len(X))
    y = rng.normal(truth, noise)
    for expert in ("gp", "polynomial"):
        told, untold = (PALMRegressor(expert).fit(X, y, v).predict(X) for v in (noise**2, None))
        assert metrics.rmse(truth, told) < 0.3 * metrics.rmse(truth, untold)


def test_irrelevant_inputs_cost_nothing(wavy):
    X, y = wavy
    truth = np.sin(7 * X[:, 0]) * np.cos(5 * X[:, 1])
    padded = np.column_stack([X, np.random.default_rng(1).random((len(X), 8))])
    plain, wide = (PALMRegressor().fit(a[500:], y[500:]).predict(a[:500]) for a in (X, padded))
    assert metrics.rmse(truth[:500], wide) < 1.15 * metrics.rmse(truth[:500], plain)


def test_a_slope_is_carried_beyond_the_data(wavy):
    X, y = wavy
    beyond = X[:300] + np.array([1.5, 0])
    model = PALMRegressor().fit(X, y + 30 * X[:, 0])
    assert metrics.rmse(30 * beyond[:, 0], model.predict(beyond)) < 3


def test_intervals_are_honest_next_to_data_and_deep_in_a_hole():
    rng = np.random.default_rng(0)
    X = np.stack(np.meshgrid(*[np.linspace(0, 1, 150)] * 2), axis=-1).reshape(-1, 2)
    # Random waves with Cauchy frequencies have the exponential covariance.
    frequencies = rng.normal(size=(2, 600)) / np.abs(rng.normal(size=600)) / 0.05
    y = np.cos(X @ frequencies + rng.uniform(0, 7, 600)).sum(axis=1)
    in_holes = np.linalg.norm(X % 0.25 - 0.125, axis=1) < 0.07
    scattered = ~in_holes & (rng.random(len(X)) < 0.1)
    kept = ~in_holes & ~scattered
    model = PALMRegressor().fit(X[kept], y[kept])
    for rows in (in_holes, scattered):
        assert 0.92 < metrics.coverage(y[rows], *model.predict(X[rows], True)) < 0.98


def test_the_summary_is_in_the_users_units():
    rng = np.random.default_rng(0)
    X = rng.random((4000, 3)) * [1000, 2, 0]
    frequencies = rng.normal(size=(3, 2000)) / np.array([[100], [0.1], [1]])
    y = np.cos(X @ frequencies + rng.uniform(0, 7, 2000)).sum(axis=1) + rng.normal(0, 3, len(X))
    model = PALMRegressor(LocalGP("gaussian")).fit(X, y)
    summary = model.summary()
    assert (summary["kernel"], summary["n_experts"]) == ("gaussian", model.n_experts_)
    assert_allclose(summary["lengthscales"], [[100, 0.1, np.inf]], rtol=0.1)
    assert summary["noise_std"] == pytest.approx(3, rel=0.1)
    assert 3 < summary["held_out_rmse"] < 4
    assert 0.94 < summary["held_out_coverage"] < 0.96
    assert [line.split()[0] for line in str(summary).splitlines()] == list(summary)


@pytest.mark.parametrize("rows", [200, 3000])
def test_a_fit_no_better_than_the_mean_warns(wavy, rows):
    with pytest.warns(UserWarning, match="no better than the mean"):
        PALMRegressor().fit(wavy[0][:rows], wavy[1][::-1][:rows])


@pytest.mark.filterwarnings("error")
def test_a_good_fit_does_not_warn(wavy):
    assert PALMRegressor().fit(*wavy).score(*wavy) > 0.98
