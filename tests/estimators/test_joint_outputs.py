"""Columns of y that inform one another."""

import copy
import pickle

import numpy as np
import pandas as pd
import pytest
from fields import matern_field
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.gaussian_process.kernels import Matern

import palmgp
from palmgp import LocalGP, PALMRegressor, metrics

DEAR, ROWS = 40, 340


def survey(seed=0):
    """A dear variable at a few sites, a cheap one at others, and both at some queries."""
    rng = np.random.default_rng(seed)
    X = rng.random((ROWS + 500, 2))
    cheap, own = (matern_field(rng, [length] * 2)(X) for length in (0.2, 0.6))
    Y = rng.normal(np.c_[0.3 * own - 2 * cheap, cheap], 0.05)
    is_dear = np.arange(ROWS) < DEAR
    return X[:ROWS], np.where(np.c_[is_dear, ~is_dear], Y[:ROWS], np.nan), X[ROWS:], Y[ROWS:]


X, Y, QUERIES, TRUTH = survey()


@pytest.fixture(scope="module")
def model():
    return PALMRegressor(outputs="joint").fit(X, Y)


def test_it_is_near_dense_cokriging_with_the_true_kernels(model):
    points, loadings = np.vstack([X, QUERIES]), np.r_[[-2] * DEAR, [1] * (ROWS - DEAR), [-2] * 500]
    K = np.outer(loadings, loadings) * Matern(0.2, nu=1.5)(points) + 0.05**2 * np.eye(len(points))
    K += 0.09 * np.outer(loadings < 0, loadings < 0) * Matern(0.6, nu=1.5)(points)
    weights = np.linalg.solve(K[:ROWS, :ROWS], K[:ROWS, ROWS:])
    right = np.nansum(Y, axis=1) @ weights
    spread = np.sqrt(K.diagonal()[ROWS:] - np.sum(weights * K[:ROWS, ROWS:], axis=0))
    mean, std = (part[:, 0] for part in model.predict(QUERIES, True))
    assert metrics.rmse(TRUTH[:, 0], mean) < 1.15 * metrics.rmse(TRUTH[:, 0], right)
    assert 0.8 < np.median(std / spread) < 1.3
    assert model.summary()[0]["covariates"]["y1"]["effect"] == pytest.approx(-2, abs=0.15)


def test_a_column_with_nothing_to_gain_is_as_it_is_alone(model):
    alone = PALMRegressor().fit(X[DEAR:], Y[DEAR:, 1])
    assert_array_equal(
        model._models[0].lenders[0].model.ensemble.data().y(), alone._model.ensemble.data().y()
    )
    noise = np.c_[Y[:, 0], np.random.default_rng(0).normal(Y[:, 1] * 0)]
    with pytest.warns(UserWarning, match="no better"):
        found = PALMRegressor(outputs="joint").fit(X, noise).predict(QUERIES)[:, 0]
    assert_array_equal(found, PALMRegressor().fit(X[:DEAR], Y[:DEAR, 0]).predict(QUERIES))


def test_a_fine_simulator_learns_from_a_coarse_one():
    x = np.linspace(0, 1, 201)[:, None]
    fine = (6 * x[:, 0] - 2) ** 2 * np.sin(12 * x[:, 0] - 4)
    both = np.c_[np.where(np.arange(201) % 40, np.nan, fine), fine / 2 + 10 * x[:, 0]][::10]
    joint = PALMRegressor(outputs="joint").fit(x[::10], both).predict(x)[:, 0]
    alone = PALMRegressor().fit(x[::40], fine[::40]).predict(x)
    assert metrics.rmse(fine, joint) < 0.3 * metrics.rmse(fine, alone)


def test_draws_share_the_lenders_error_and_have_the_predicted_covariance(model):
    near = QUERIES[0] + np.linspace(0, 0.1, 5)[:, None]
    draws, cov = (
        model.sample_y(near, 4000),
        model.predict(near, return_cov=True, include_noise=False)[1],
    )
    assert_allclose(np.cov(draws[:, 0]), cov[..., 0], atol=0.1 * cov[..., 0].max())
    assert np.corrcoef(draws[0])[0, 1] < -0.4
    assert_allclose(model.predict_average(near)[1][0, 0], cov[..., 0].mean() ** 0.5, rtol=0.02)


def test_gradients_match_differences(model):
    found = np.array(model.predict_gradient(QUERIES[:5], True))
    above, below = (model.predict(QUERIES[:5] + step, True) for step in ([0, 1e-5], [0, -1e-5]))
    assert_allclose(found[:, :, 1], np.subtract(above, below) / 2e-5, rtol=1e-3, atol=1e-4)


def test_it_is_stored_validated_and_updated(model, tmp_path):
    model.save(tmp_path / "model")
    for again in (palmgp.load(tmp_path / "model"), pickle.loads(pickle.dumps(model))):
        assert_array_equal(again.predict(QUERIES, True), model.predict(QUERIES, True))
    mean = again.leave_out(np.arange(ROWS) % 5)[0]
    assert_array_equal(np.isnan(mean), np.isnan(Y))
    assert np.nanmax(np.abs(mean - Y)) < 1.2
    grown = copy.copy(model).partial_fit(QUERIES[:300], np.c_[[np.nan] * 300, TRUTH[:300, 1]])
    errors = [metrics.rmse(TRUTH[300:, 0], m.predict(QUERIES[300:])[:, 0]) for m in (model, grown)]
    assert errors[1] < 0.9 * errors[0]
    assert grown.leave_out()[0].shape == (ROWS + 300, 2)


def test_with_covariates_a_warp_censoring_and_known_noise():
    rng = np.random.default_rng(0)
    rows, asked = (
        pd.DataFrame({"x": P[:, 0], "y": P[:, 1], "depth": rng.random(len(P))})
        for P in (X, QUERIES)
    )
    values = np.exp(Y + rows[["depth"]].to_numpy())
    limit = np.nanquantile(values, 0.2, axis=0)
    fitted = PALMRegressor(LocalGP("matern32"), covariates=["depth"], warp="log", outputs="joint")
    fitted.fit(rows, np.maximum(values, limit), values * 1e-6, censored=-1 * (values < limit))
    median = np.log(fitted.predict_quantiles(asked, [0.5])[:, 0, 0])
    assert metrics.rmse(TRUTH[:, 0] + asked.depth, median) < 0.35 * TRUTH[:, 0].std()
    assert np.isfinite(fitted.predict(asked[:3].assign(depth=np.nan), True)).all()


def test_errors_name_the_cure():
    with pytest.raises(ValueError, match=r"NaN in column 0.*outputs='joint'"):
        PALMRegressor().fit(X, Y)
    with pytest.raises(ValueError, match="Column 0 of y has 0 values"):
        PALMRegressor(outputs="joint").fit(X[DEAR:], Y[DEAR:])
    with pytest.raises(ValueError, match="outputs must be"):
        PALMRegressor(outputs="both").fit(X[:DEAR], Y[:DEAR, 0])
    with pytest.raises(ValueError, match=r"far below.*at row 50:"):
        PALMRegressor(outputs="joint", bounds=(-9, 9)).fit(
            X, Y - 99 * (np.arange(ROWS) == 50)[:, None]
        )


def test_a_code_in_the_borrower_does_no_harm_and_nan_is_not_scored(model):
    coded = Y.copy()
    coded[3, 0] = -9999
    fitted = PALMRegressor(outputs="joint").fit(X, coded)
    assert fitted.score(QUERIES, TRUTH) > model.score(QUERIES, TRUTH) - 0.01 > 0.9
    assert model.score(X, Y) > 0.95
