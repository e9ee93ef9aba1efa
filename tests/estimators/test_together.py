"""Covariates and a warp, with each of the other things that a model does."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import cross_val_score
from soils import SOILS, coverage, field, rmse, survey

import palmgp
from palmgp import LocalGP, PALMRegressor, SequentialBooster

ALL = {"covariates": ["height", "soil"], "warp": "log", "bounds": (None, 500)}


def rows(count, seed=0):
    X, y = survey(count, seed)
    return X, np.exp(y + 0.3 * np.sin((X.height - 300) / 15).to_numpy())


QUERIES, NEW = rows(600, seed=1)
MIXED = QUERIES[:12].assign(
    height=QUERIES.height[:12].where(np.arange(12) > 2), soil=["peat", *QUERIES.soil[1:12]]
)


def error(model, queries=QUERIES):
    return rmse(np.log(model.predict(queries)), np.log(NEW))


@pytest.fixture(scope="module", params=[200, 1200])
def model(request):
    X, y = rows(request.param)
    X.loc[::9, "height"] = np.nan
    return PALMRegressor(LocalGP("matern52"), **ALL).fit(X, y)


@pytest.mark.parametrize("include_noise", [True, False])
def test_gradients_match_differences(model, include_noise):
    found = np.array(model.predict_gradient(MIXED, True, include_noise=include_noise))
    for j, name in enumerate(["east", "north", "height"]):
        above, below = (
            model.predict(
                MIXED.assign(**{name: MIXED[name] + h}), True, include_noise=include_noise
            )
            for h in (1e-3, -1e-3)
        )
        assert_allclose(found[:, :, j], np.subtract(above, below) / 2e-3, rtol=2e-3, atol=2e-5)
    assert not found[:, :, 3].any()


@pytest.mark.parametrize("include_noise", [True, False])
def test_samples_have_the_predicted_moments(model, include_noise):
    X = pd.concat([MIXED[1:], MIXED[1:].assign(east=MIXED.east[1:] + 1)])
    mean, cov = model.predict(X, return_cov=True, include_noise=include_noise)
    std = model.predict(X, True, include_noise=include_noise)[1]
    assert_allclose(np.diag(cov), std**2)
    assert_array_equal(cov, cov.T)
    assert np.linalg.eigvalsh(cov / np.outer(std, std)).min() > -1e-9
    draws = model.sample_y(X, 4000, include_noise=include_noise)
    assert np.abs((draws.mean(axis=1) - mean) / std).max() < 0.07
    assert np.abs((np.cov(draws) - cov) / np.outer(std, std)).max() < 0.12


def test_it_is_stored_whole(model, tmp_path):
    model.save(tmp_path / "model")
    for again in (palmgp.load(tmp_path / "model"), pickle.loads(pickle.dumps(model))):
        assert_array_equal(again.predict(MIXED, True), model.predict(MIXED, True))
        assert_array_equal(again.leave_out(), model.leave_out())
        assert again.summary()["covariates"] == model.summary()["covariates"]
        assert clone(again).fit(*rows(30)).summary()["bounds"] == (0, 500)


def test_a_query_does_not_depend_on_its_batch_or_the_threads(model):
    together = np.array(model.predict(MIXED, True))
    for row in (0, 2, 7):
        assert_array_equal(model.predict(MIXED[row : row + 1], True), together[:, [row]])
    one, two = (PALMRegressor(**ALL, n_jobs=n).fit(*rows(700)) for n in (1, 3))
    assert_array_equal(one.predict(MIXED, True), two.predict(MIXED, True))


def test_rows_left_out_and_the_summary_are_in_the_users_units(model):
    mean, std = model.leave_out()
    y = rows(len(mean))[1]
    assert 0.8 < np.std((y - mean) / std) < 1.25
    assert model.summary()["held_out_rmse"] == pytest.approx(rmse(mean, y), rel=0.4)
    assert model.centers_.shape == (model.n_experts_, 4)
    assert_allclose(model.weights(MIXED).sum(axis=1), 1)


@pytest.mark.parametrize("first", [300, 1300])
def test_partial_fit_takes_new_places_categories_and_gaps(first):
    X, y = rows(first + 300)
    hole = (X.east > 70).to_numpy()
    model = PALMRegressor(**ALL).fit(X[~hole], y[~hole])
    before = error(model)
    assert error(model.partial_fit(X[hole], y[hole])) < min(before, 0.125)
    assert len(model.leave_out()[0]) == len(X)
    X, y = rows(40, seed=2)
    X, y = X[X.soil == "loam"].assign(soil="peat"), 5 * y[X.soil == "loam"]
    model.partial_fit(X.assign(height=[np.nan, *X.height[1:]]), y)
    peat, loam = (model.predict(QUERIES.assign(soil=soil)) for soil in ("peat", "loam"))
    assert_allclose(peat / loam, 5, rtol=0.12)


@pytest.mark.parametrize(
    "options",
    [
        {"expert": "polynomial"},
        {"expert": "linear"},
        {"expert": "inducing"},
        {"recipe": "paper", "n_experts": 20},
        {"trend": "gp"},
        {"trend": LinearRegression()},
        {"power": "tune", "n_experts": 10},
        {"expert": LocalGP(lengthscale=[30, 25, 1, 1])},
        {"expert": LocalGP(lengthscale=[30, 25])},
        {"expert": LocalGP(noise="varying")},
    ],
    ids=str,
)
def test_other_experts_and_options(options):
    model = PALMRegressor(**ALL, **options).fit(*rows(500))
    X, y = survey(500)
    told = (y - 0.02 * X.height - X.soil.map(SOILS)).astype(float)
    if "lengthscale" not in str(options):
        # As good as a model that is told the effects, and has only the field to find.
        plain = PALMRegressor(**options).fit(X[["east", "north"]], told)
        misses = plain.predict(QUERIES[["east", "north"]]) + 6 - field(QUERIES)
        assert error(model) < 1.15 * np.hypot(rmse(misses, 0), 0.1)
    else:
        assert error(model) < 0.125
    assert coverage(model, QUERIES, NEW) > 0.88


def test_on_the_sphere_across_the_date_line():
    def moved(X):
        return X.assign(east=(X.east + 320) % 360 - 180)[["soil", "north", "height", "east"]]

    X, y = rows(400)
    model = PALMRegressor(**ALL, lonlat=("east", "north")).fit(moved(X), y)
    assert error(model, moved(QUERIES)) < 0.135
    west, east = (model.predict(moved(MIXED).assign(east=lon)) for lon in (-180, 180))
    assert_allclose(west, east, rtol=1e-9)


def test_a_covariate_of_whole_groups_is_known_only_as_well_as_their_number_allows():
    rng, (X, y) = np.random.default_rng(0), survey(600)
    batch = rng.integers(0, 12, 600)
    X["dose"], y = rng.normal(size=12)[batch], y + rng.normal(0, 0.5, 12)[batch]
    model = PALMRegressor(covariates=["height", "soil", "dose"]).fit(X, y, groups=batch)
    dose = model.summary()["covariates"]["dose"]
    assert abs(dose["effect"]) < 3 * dose["std_error"]
    assert 0.05 < dose["std_error"] < 0.4
    assert model.summary()["covariates"]["height"]["effect"] == pytest.approx(0.02, abs=0.002)


def test_the_booster():
    start = PALMRegressor(**ALL, n_experts=3, expert_size=30)
    booster = SequentialBooster(start, max_experts=12).fit(*rows(500))
    assert error(booster) < min(error(clone(start).fit(*rows(500))), 0.15)
    assert_array_equal(pickle.loads(pickle.dumps(booster)).predict(MIXED), booster.predict(MIXED))


def test_two_outputs_and_cross_validation():
    X, y = rows(150)
    both = PALMRegressor(**ALL).fit(X, np.c_[y, 1 / y]).predict(MIXED)
    assert_array_equal(both[:, 0], PALMRegressor(**ALL).fit(X, y).predict(MIXED))
    assert cross_val_score(PALMRegressor(**ALL), X, y, cv=2).min() > 0.85
