"""What a model says of itself is true of new rows."""

import numpy as np
import pandas as pd
import pytest
from fields import matern_field
from numpy.testing import assert_allclose
from sklearn.ensemble import ExtraTreesRegressor
from sklearn.linear_model import LinearRegression

from palmgp import LocalGP, PALMRegressor, metrics
from palmgp._validation.categories import relearned
from palmgp._validation.selection import Saving, in_rounds


def test_a_challenger_must_save_its_margin_and_more_than_chance():
    before = np.full(400, 2.0)
    steady, erratic = before * 0.98, before * 0.98 + np.resize([0.5, -0.5], 400)
    assert Saving.of((1, before, steady)).mean == pytest.approx(0.02)
    assert Saving.of((1, before, steady)).wins(0.01)
    assert not Saving.of((1, before, steady)).wins(0.03)
    assert not Saving.of((1, before, erratic)).wins(0.01)
    assert Saving.of((1, before, erratic)).wins(0.01, is_likelier=True)
    assert Saving(-0.001, 0.001).wins(-0.01)
    assert not Saving(-0.001, 0.01).wins(-0.01)


def test_more_questions_are_asked_only_while_the_verdict_is_open():
    plain, doubtful, last = Saving(0.5, 0.01), Saving(0.02, 0.01), Saving(0.0, 0.001)
    assert in_rounds([lambda: plain, lambda: last], 0.01) is plain
    assert in_rounds([lambda: doubtful, lambda: last], 0.01) is last


def test_a_trend_that_learns_its_rows_by_heart_does_not_flatter(wavy):
    X, y = wavy
    model = PALMRegressor(trend=ExtraTreesRegressor(20, random_state=0)).fit(X[:1500], y[:1500])
    mean, std = model.predict(X[1500:], True)
    error = metrics.rmse(y[1500:], mean)
    assert metrics.coverage(y[1500:], mean, std) > 0.92
    assert model.summary()["held_out_rmse"] == pytest.approx(error, rel=0.15)
    assert metrics.rmse(y[:1500], model.leave_out()[0]) == pytest.approx(error, rel=0.15)


@pytest.mark.parametrize("west", [-130, 165, 230])
def test_a_trend_sees_one_convention_of_longitude(west):
    rng = np.random.default_rng(0)
    X = rng.random((150, 2)) * [30, 10] + [west, 20]
    y = rng.normal(X[:, 0] - west, 0.1)
    signed = np.column_stack([(X[:, 0] + 180) % 360 - 180, X[:, 1]])
    model = PALMRegressor(lonlat=(0, 1), trend=LinearRegression()).fit(signed, y)
    assert metrics.rmse(y, model.predict(X + np.array([360, 0]))) < 0.12
    assert metrics.rmse(y, model.leave_out()[0]) < 0.12


def test_a_row_that_is_left_out_takes_its_part_of_its_categorys_effect_along():
    rng = np.random.default_rng(0)
    places, seller = rng.random((1400, 2)), rng.integers(200, size=1400)
    y = rng.normal(np.sin(4 * places).sum(axis=1) + rng.normal(0, 0.6, 200)[seller], 0.3)
    X = pd.DataFrame(places, columns=["a", "b"]).assign(seller=pd.Categorical(seller))
    model = PALMRegressor().fit(X[:800], y[:800])
    known = metrics.rmse(y[800:], model.predict(X[800:]))
    new = metrics.rmse(y[800:], model.predict(X[800:].assign(seller="another")))
    assert model.summary()["held_out_rmse"] == pytest.approx(known, rel=0.1)
    for groups, error in ((None, known), (seller[:800], new)):
        mean, std = model.leave_out(groups)
        assert metrics.rmse(y[:800], mean) == pytest.approx(error, rel=0.1)
        assert 0.9 < metrics.coverage(y[:800], mean, std) < 0.99


def test_an_effect_without_a_row_is_the_shrunken_mean_of_the_others():
    rng, category = np.random.default_rng(0), np.arange(4000) // 4
    values = rng.normal(rng.normal(0, 2, 1000)[category], 1)
    effects = np.bincount(category, values) / (4 + 1 / 4)
    errors = values - effects[category]
    change, _ = relearned(category, effects, errors, np.arange(4000))
    others = np.bincount(category, values)[category] - values
    assert_allclose(errors + change, values - others / (3 + 1 / 4), atol=0.05)


def test_sweeps_are_withheld_whole():
    rng = np.random.default_rng(0)
    X, queries = rng.random((30, 5)).repeat(12, axis=0), rng.random((1000, 5))
    X[:, 2], simulator = np.tile(np.linspace(0, 1, 12), 30), matern_field(rng, [1.5] * 5, np.inf)
    model = PALMRegressor().fit(X, simulator(X))
    mean, std = model.predict(queries, True)
    assert model.summary()["structure"] == "30 sweeps"
    assert 0.4 < model.summary()["gap_rmse"] / metrics.rmse(simulator(queries), mean) < 2.5
    assert metrics.coverage(simulator(queries), mean, std) > 0.85


def test_the_ocean_in_the_bounding_box_is_no_gap():
    rng = np.random.default_rng(0)
    X, field = rng.random((5000, 2)), matern_field(rng, [0.1, 0.1])
    X = X[np.abs(X[:, 0] - X[:, 1]) < 0.25]
    y = rng.normal(field(X), 0.05)
    model = PALMRegressor().fit(X[500:], y[500:])
    error = metrics.rmse(y[:500], model.predict(X[:500]))
    assert model.summary()["gap_rmse"] == pytest.approx(error, rel=0.2)


def test_one_exact_gp_is_calibrated_on_errors_with_long_tails():
    rng = np.random.default_rng(0)
    X = rng.random((4300, 2))
    y = np.sin(3 * X).sum(axis=1) + 0.1 * rng.normal(size=4300) * rng.choice([1] * 6 + [8], 4300)
    model = PALMRegressor(LocalGP(noise="constant"), n_experts=1).fit(X[:300], y[:300])
    assert model.summary()["held_out_coverage"] > 0.93
    assert metrics.coverage(y[300:], *model.predict(X[300:], True)) > 0.92


def test_intervals_that_miss_badly_get_a_warning():
    rng = np.random.default_rng(0)
    X = rng.random((75, 2)).repeat(2, axis=0) + rng.normal(0, 1e-7, (150, 2))
    y = rng.normal(np.sin(5 * X).sum(axis=1), 0.3)
    with pytest.warns(UserWarning, match=r"cover only \d+% of the rows left out"):
        PALMRegressor(LocalGP("gaussian", noise=1e-4)).fit(X, y)
