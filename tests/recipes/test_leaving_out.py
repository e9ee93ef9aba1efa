"""leave_out, against dense GPs that really go without the rows."""

import dense
import numpy as np
import pytest
from numpy.testing import assert_allclose
from surveys import flight_lines, gauges

from palmgp import LocalGP, PALMRegressor, metrics


@pytest.mark.parametrize("known", [False, True])
@pytest.mark.parametrize("repeats", [False, True])
@pytest.mark.parametrize("by_group", [False, True])
def test_one_expert_matches_refitting(by_group, repeats, known):
    rng = np.random.default_rng(0)
    X = rng.random((40, 2))[rng.integers(25, size=40) if repeats else slice(None)]
    y, groups = np.sin(4 * X).sum(axis=1) + rng.normal(0, 0.2, 40), rng.integers(6, size=40)
    noise_var = rng.uniform(0.02, 0.08, 40) if known else np.full(40, 0.04)
    expert = LocalGP("matern32", lengthscale=0.4, noise=0 if known else 0.04)
    model = PALMRegressor(expert).fit(X, y, noise_var if known else None)
    amplitude = model._model.learner.covariance.weight(0) * model._model.units.y_scale**2
    R, labels = dense.correlation("matern32", 0.4), groups if by_group else np.arange(40)
    expected = np.empty((2, 40))
    for label in set(labels):
        out = labels == label
        mean, latent = dense.kriging(R, amplitude, noise_var[~out], X[~out], y[~out], X[out])
        expected[:, out] = mean, np.sqrt(latent + noise_var[out])
    assert_allclose(model.leave_out(groups if by_group else None), expected, rtol=1e-6)


@pytest.mark.parametrize(
    "options",
    [{}, {"recipe": "paper", "n_experts": 40}, {"expert": "polynomial"}, {"trend": "gp"}],
    ids=str,
)
def test_an_ensemble_is_worse_without_a_whole_strip(wavy, options):
    X, y = wavy[0][:1200], wavy[1][:1200]
    model = PALMRegressor(**options).fit(X, y)
    near, far = model.leave_out(), model.leave_out((5 * X[:, 0]).astype(int))
    assert 0.049 < metrics.rmse(y, near[0]) < 0.07
    assert metrics.coverage(y, *near) > 0.88
    # A trend has seen the strip, and answers for it nearly as well.
    assert metrics.rmse(y, far[0]) > (1 if "trend" in options else 1.05) * metrics.rmse(y, near[0])


def test_rows_keep_their_order_through_outliers_updates_and_outputs(wavy):
    X, y = (part[:1500].copy() for part in wavy)
    X[20:40], y[20:40] = X[50:70], y[50:70] + 0.01
    Y = np.column_stack([y, -y])
    Y[[3, 1400], 0] = -9999
    model = PALMRegressor().fit(X[:1300], Y[:1300]).partial_fit(X[1300:], Y[1300:])
    mean, std = model.leave_out()
    assert mean.shape == std.shape == Y.shape
    assert np.abs(mean - np.column_stack([y, -y])).max() < 0.3


@pytest.mark.parametrize(("survey", "least"), [(flight_lines, 0.25), (gauges, 0.8)])
def test_a_whole_track_or_station_goes_without_its_own_level(survey, least):
    one = survey()
    model = PALMRegressor().fit(one.X, one.y)
    mean, std = model.leave_out(one.groups)
    assert metrics.rmse(one.y, model.leave_out()[0]) < least < metrics.rmse(one.y, mean)
    assert metrics.coverage(one.y, mean, std) > 0.8


def test_mistakes_are_explained(wavy):
    model = PALMRegressor().fit(wavy[0][:30], wavy[1][:30])
    with pytest.raises(ValueError, match="only one label"):
        model.leave_out(np.ones(30))
    with pytest.raises(ValueError, match="30 rows and groups has shape"):
        model.leave_out([1, 2])


@pytest.mark.parametrize("noise", [0.0, 0.1])
def test_the_formula_for_groups_matches_lone_experts_with_covariates(noise, monkeypatch):
    rng = np.random.default_rng(0)
    X = rng.random((300, 3))
    y = np.sin(4 * X[:, :2]).sum(axis=1) + 2 * X[:, 2] + rng.normal(0, noise, 300)
    model, strips = PALMRegressor(covariates=[2]).fit(X, y), (7 * X[:, 0]).astype(int)
    mean, std = model.leave_out(strips)
    monkeypatch.setattr("palmgp._validation.leaving_out._FEW_GROUPS", 7)
    expected = model.leave_out(strips)
    assert model.n_experts_ == 1
    assert np.abs((mean - expected[0]) / std).max() < 0.01
    assert_allclose(std, expected[1], rtol=0.01)
