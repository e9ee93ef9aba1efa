"""Averages over regions, against the dense covariance and against draws."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from palmgp import PALMRegressor

GRID = (np.indices((36, 36)).reshape(2, -1).T + 0.5) / 36
QUARTERS = (GRID > [0.5, 0.1]) @ [2, 1]


@pytest.fixture(scope="module")
def rows():
    rng = np.random.default_rng(0)
    X = rng.random((1800, 2))
    X = X[np.hypot(*(X - 0.5).T) > 0.2]
    waves = rng.standard_t(3, (2, 200)) * 8
    y = np.cos(X @ waves + rng.uniform(0, 7, 200)).sum(axis=1) / 10
    return X, rng.normal(y, 0.1)


def by_the_covariance(model, X, regions, weights):
    mean, cov = model.predict(X, return_cov=True, include_noise=False)
    shares = (regions == np.unique(regions)[:, None]) * weights
    shares /= shares.sum(axis=1, keepdims=True)
    return shares @ mean, np.sqrt(np.diag(shares @ cov @ shares.T))


@pytest.mark.parametrize(
    "options",
    [{}, {"n_experts": 1, "expert_size": 1500}, {"expert": "linear"}, {"recipe": "paper"}],
    ids=["default", "exact", "linear", "paper"],
)
def test_an_average_has_the_moments_that_the_covariance_gives(rows, options):
    count = 400 if "n_experts" in options else None
    model = PALMRegressor(**options).fit(rows[0][:count], rows[1][:count])
    weights = 1 + GRID[:, 0]
    mean, std = model.predict_average(GRID, QUARTERS, weights)
    expected = by_the_covariance(model, GRID, QUARTERS, weights)
    assert_allclose(mean, expected[0], atol=1e-12)
    assert_allclose(std, expected[1], rtol=0.1)


@pytest.mark.parametrize("options", [{"warp": "log"}, {"warp": "sqrt", "bounds": (0, 30)}])
def test_under_a_warp_it_is_in_the_units_of_y(rows, options):
    model = PALMRegressor(**options).fit(rows[0], np.exp(rows[1]).clip(max=30))
    mean, std = model.predict_average(GRID, QUARTERS)
    expected = by_the_covariance(model, GRID, QUARTERS, np.ones(len(GRID)))
    assert_allclose(mean, expected[0], rtol=1e-12)
    assert_allclose(std, expected[1], rtol=0.12)


def test_an_unknown_covariate_errs_alike_at_nearby_places(rows):
    X, rng = rows[0][:120], np.random.default_rng(1)
    drift = np.sin(9 * X[:, 0]) * np.cos(11 * X[:, 1]) + rows[1][:120] / 5
    model = PALMRegressor(covariates=[2]).fit(
        np.c_[X, drift], rng.normal(X[:, 0] - 2 * drift, 0.05)
    )
    asked = np.c_[0.5 + np.arange(20) / 1e4, np.full(20, 0.5), np.full(20, np.nan)]
    cov = model.predict(asked, return_cov=True, include_noise=False)[1]
    assert cov[0, -1] / cov[0, 0] > 0.95
    assert np.corrcoef(model.sample_y(asked, 300))[0, -1] > 0.93
    assert model.predict_average(asked)[1] == pytest.approx(cov.mean() ** 0.5, rel=0.02)


def test_a_new_stations_level_does_not_average_out_over_time():
    rng, (station, day) = np.random.default_rng(0), np.divmod(np.arange(40 * 30), 30)
    y = rng.normal(0, 2, 40)[station] + rng.normal(0, 1, 30)[day] + rng.normal(0, 0.2, len(day))
    model = PALMRegressor().fit(np.c_[rng.random((40, 2))[station], day], y)
    std = model.predict_average(np.c_[np.full((30, 2), 0.5), np.arange(30)])[1]
    assert std == pytest.approx(2, rel=0.3)


def test_labels_are_sorted_and_one_point_is_its_own_average(rows):
    X, y = rows[0][:80], rows[1][:80]
    model = PALMRegressor().fit(X, np.column_stack([y, -y]))
    expected = np.array(model.predict(GRID[[1, 2, 0]], True, include_noise=False))
    for labels in ([10.5, 2.5, 9], ["c", "a", "b"], pd.Series([30, 4, 5], index=[7, 8, 9])):
        assert_allclose(model.predict_average(GRID[:3], labels), expected)
    assert_allclose(model.predict_average(GRID[:3], weights=[0, 5, 0]), expected[:, :1])


@pytest.mark.parametrize(
    ("regions", "weights", "message"),
    [
        ([1, 2], None, "regions has shape"),
        ([1, np.nan, 2], None, "regions has no label"),
        (None, [1, -1, 1], "weights is -1 at row 1"),
        (None, [1, np.nan, 1], "weights has NaN"),
        (["a", "b", "b"], [1, 0, 0], "weights of the region b are zero"),
    ],
)
def test_bad_regions_and_weights_are_refused(rows, regions, weights, message):
    with pytest.raises(ValueError, match=message):
        PALMRegressor().fit(rows[0][:30], rows[1][:30]).predict_average(GRID[:3], regions, weights)
