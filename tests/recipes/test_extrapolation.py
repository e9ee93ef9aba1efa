"""Covariates beyond the range that was fitted, and effects that later rows change."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from palmgp import PALMRegressor


def houses(price):
    rng = np.random.default_rng(0)
    X = np.c_[rng.random((200, 2)), np.exp(rng.normal(4, 0.7, 200))]
    return X, rng.normal(price(X[:, 2]) + 0.2 * np.sin(4 * X[:, 0]), 0.05)


def test_a_power_law_is_followed_beyond_the_largest_row():
    X, y = houses(lambda area: 0.9 * np.log(area))
    model, area = PALMRegressor(covariates=[2], warp="log").fit(X, np.exp(y)), 2 * X[:, 2].max()
    assert model.predict([[0, 0.5, area]])[0] == pytest.approx(area**0.9, rel=0.1)
    effect = model.summary()["covariates"]["x2"]["effect"]
    assert effect == pytest.approx(np.mean(0.9 / X[:, 2]), rel=0.05)


def test_a_straight_line_in_a_skewed_covariate_stays_one():
    X, y = houses(lambda area: area / 100)
    area = 1.4 * X[:, 2].max()
    found = PALMRegressor(covariates=[2]).fit(X, y).predict([[0, 0.5, area]])[0]
    assert found == pytest.approx(area / 100, rel=0.03)


def test_under_a_logarithm_a_straight_line_is_bent_far_beyond_the_rows():
    X, y = houses(lambda area: area / 100)
    model = PALMRegressor(covariates=[2], warp="log").fit(X, np.exp(y))
    with pytest.warns(UserWarning, match="covariate 2 is far outside the range"):
        far = model.predict([[0, 0.5, 30 * X[:, 2].max()]])[0]
    assert np.exp(y).max() < far < 30 * np.exp(y).max()
    with warnings.catch_warnings(action="error"):
        assert_allclose(np.log(model.predict(X)), y, atol=0.2)


def test_a_mean_that_is_all_doubt_gets_a_warning():
    x = np.linspace(0, 1, 40)[:, None]
    model = PALMRegressor(warp="log").fit(x, np.exp(6 * np.sin(20 * x[:, 0])))
    with pytest.warns(UserWarning, match="over 20 times their median"):
        model.predict([[5.0]])


def test_partial_fit_updates_a_categorys_effect():
    rng = np.random.default_rng(0)
    rows = pd.DataFrame(rng.random((660, 2)), columns=["x", "y"])
    rows["kind"] = ["a", "b"] * 299 + ["rare"] * 62
    y = rng.normal(np.sin(4 * rows.x) + (rows.kind == "b") + 2 * (rows.index >= 600), 0.3)
    model = PALMRegressor(expert_size=60).fit(rows[:600], y[:600]).partial_fit(rows[600:], y[600:])
    rare, usual = (model.predict(rows.assign(kind=kind)).mean() for kind in ("rare", "a"))
    assert rare - usual == pytest.approx(2, abs=0.2)
