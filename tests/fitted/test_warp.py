"""Warps and bounds: results in the user's units, quantiles, and the chance of exceeding."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from soils import coverage

from palmgp import PALMRegressor
from palmgp._fitted.warp import Warp

WARPS = [
    Warp("log", 0, 0),
    Warp("log", 0.5, 0, 4),
    Warp("sqrt", 0, 0),
    Warp("none", 0, -0.2, 1),
]


def normal(count, seed=0, noise=0.4):
    rng = np.random.default_rng(seed)
    X = rng.random((count, 2))
    return X, 1.5 * np.sin(5 * X[:, 0]) * np.cos(4 * X[:, 1]) + rng.normal(0, noise, count)


X, t = normal(300)
QUERIES, NEW = normal(2000, seed=1)


@pytest.mark.parametrize("warp", WARPS, ids=str)
def test_moments_and_correlation_match_a_fine_grid(warp):
    mean, std, rho = np.array([0.3, -0.4]), np.array([0.8, 0.5]), 0.7
    z = np.linspace(-9, 9, 1801)
    weights = stats.norm.pdf(z) / stats.norm.pdf(z).sum()
    first = warp.backward(mean[0] + std[0] * z)
    second = warp.backward(mean[1] + std[1] * (rho * z[:, None] + np.sqrt(1 - rho**2) * z))
    middles = np.array([weights @ first, weights @ second @ weights])
    spreads = np.sqrt([weights @ first**2, weights @ second**2 @ weights] - middles**2)
    between = ((weights * first) @ second @ weights - middles.prod()) / spreads.prod()
    assert_allclose(warp.moments(mean, std), [middles, spreads], rtol=1e-4)
    shares = warp.shares(mean, std).prod(axis=0)
    assert shares @ rho ** np.arange(1, len(shares) + 1) == pytest.approx(between, abs=1e-3)


@pytest.mark.parametrize("warp", WARPS, ids=str)
def test_extreme_moments_are_finite_and_inside(warp):
    mean, std = np.meshgrid([-1e12, -700, 0, 1e-9, 700, 1e12], [0, 1e-200, 1e-9, 1, 50, 1e12])
    found = np.array(warp.moments(mean.ravel(), std.ravel()))
    assert np.isfinite(found).all()
    assert np.isfinite(warp.shares(mean.ravel(), std.ravel())).all()
    assert warp.low <= found[0].min() <= found[0].max() <= warp.high


def test_a_log_warp_is_the_lognormal_of_a_fit_to_logarithms():
    plain, model = PALMRegressor().fit(X, t), PALMRegressor(warp="log").fit(X, np.exp(t))
    (mean, std), limits = plain.predict(QUERIES, True), np.exp(NEW)
    law = stats.lognorm(std, scale=np.exp(mean))
    assert_allclose(model.predict(QUERIES, True), [law.mean(), law.std()], rtol=1e-4)
    assert_allclose(model.predict_quantiles(QUERIES, [0.1, 0.9]).T, law.ppf([[0.1], [0.9]]), 1e-4)
    assert_allclose(model.predict_exceedance(QUERIES, limits), law.sf(limits), atol=1e-4)
    latent = plain.predict(QUERIES, True, include_noise=False)[1]
    expected = law.mean(), law.mean() * np.sqrt(np.expm1(latent**2))
    assert_allclose(model.predict(QUERIES, True, include_noise=False), expected, rtol=1e-4)
    assert_array_equal(model.predict_exceedance(QUERIES[:2], [0, -5]), 1)


def test_quantiles_and_exceedance_without_a_warp_and_with_two_outputs():
    model = PALMRegressor().fit(X, np.c_[t, -t])
    law = stats.norm(*model.predict(QUERIES, True))
    assert_allclose(model.predict_quantiles(QUERIES, [0.2, 0.7])[:, :, 1], law.ppf(0.7))
    assert_allclose(model.predict_exceedance(QUERIES, 0.5), law.sf(0.5))
    for levels in ([0, 0.5], 95, [], [[0.5]], "median", [np.nan]):
        with pytest.raises(ValueError, match="levels must be probabilities"):
            model.predict_quantiles(QUERIES, levels)
    with pytest.raises(ValueError, match="threshold has NaN"):
        model.predict_exceedance(QUERIES, np.nan)


def test_means_quantiles_and_samples_stay_within_bounds():
    model = PALMRegressor(bounds=(0, 1)).fit(X, np.clip(t, 0, 1))
    queries = np.vstack([QUERIES[:200], 3 * QUERIES[:200] - 1])
    for found in (
        model.predict(queries),
        model.predict_quantiles(queries, [1e-9, 1 - 1e-9]),
        model.sample_y(queries, 20),
        model.sample_y(queries, 20, include_noise=True),
        model.leave_out()[0],
    ):
        assert 0 <= found.min() < found.max() <= 1
    assert_array_equal(model.predict_exceedance(queries[:2], [-0.1, 1]), [1, 0])
    assert model.summary()["bounds"] == (0, 1)
    assert coverage(model, QUERIES, np.clip(NEW, 0, 1)) > 0.9


@pytest.mark.parametrize(
    ("shape", "expected"),
    [
        (np.exp, "log"),
        (lambda t: (t + 3) ** 2, "sqrt"),
        (lambda t: t + 4, None),
        (np.asarray, None),
    ],
)
def test_auto_finds_the_warp_or_none(shape, expected):
    X, t = normal(900)
    assert PALMRegressor(warp="auto").fit(X, shape(t)).summary()["warp"] == expected


def test_auto_copes_with_zeros():
    rain, expected = np.maximum(t, 0) ** 2, np.maximum(NEW, 0) ** 2
    model = PALMRegressor(warp="auto").fit(X, rain)
    assert model.summary()["warp"] is not None
    assert model.predict(QUERIES).min() >= 0
    assert model.predict(QUERIES).mean() == pytest.approx(expected.mean(), rel=0.15)
    assert coverage(model, QUERIES, expected) > 0.9


def test_auto_takes_rows_later_that_its_warp_cannot():
    model = PALMRegressor(warp="auto").fit(X, np.exp(t))
    assert model.partial_fit(QUERIES[:2], [0, 1]).summary()["warp"] != "log"
    assert model.partial_fit(QUERIES[2:4], [-1, 1]).summary()["warp"] is None


@pytest.mark.parametrize(
    ("options", "value", "message"),
    [
        ({"warp": "log"}, 0, r"zero.*at row 17: 0\). Use the warp 'auto'"),
        ({"warp": "sqrt"}, -2, r"negative.*at row 17: -2\)"),
        ({"bounds": (0, None)}, -2, r"below its lower bound, 0 \(at row 17"),
    ],
)
def test_a_value_outside_is_refused_with_its_row(options, value, message):
    bad, model = np.where(np.arange(30) == 17, value, np.exp(t[:30])), PALMRegressor(**options)
    with pytest.raises(ValueError, match=message):
        model.fit(X[:30], bad)
    before = model.fit(X[30:60], np.exp(t[30:60])).predict(X)
    with pytest.raises(ValueError, match=message):
        model.partial_fit(X[:30], bad)
    assert_array_equal(model.predict(X), before)


def test_known_variances_are_in_the_users_units():
    y = np.exp(normal(300, noise=0.05)[1])
    found = PALMRegressor(warp="log").fit(X, y, (0.05 * y) ** 2).predict(QUERIES)
    assert_allclose(found, np.exp(normal(2000, 1, 0)[1]), rtol=0.15)
