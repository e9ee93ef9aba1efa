"""Covariates: their effects, their doubt, their gaps, and finding them unasked."""

import numpy as np
import pandas as pd
import pytest
from dense import correlation
from numpy.testing import assert_allclose, assert_array_equal
from soils import SOILS, coverage, field, rmse, survey

from palmgp import LocalGP, PALMRegressor

BOTH = ["height", "soil"]
NEW = survey(1500, seed=1)


@pytest.fixture(scope="module", params=[150, 1500])
def fitted(request):
    return PALMRegressor(covariates=BOTH).fit(*survey(request.param))


def test_it_agrees_with_dense_universal_kriging():
    rng, R = np.random.default_rng(0), correlation("matern32", 0.25)
    X = np.c_[rng.random((400, 2)), rng.normal(size=(400, 2))]
    X[:, 2] = 0.3 * X[:, 2] + 2 * np.sin(3 * X[:, 0])
    X[300:, 2:] *= 3
    K = R(X[:, :2]) + 0.04 * np.eye(400)
    H = np.c_[np.ones(400), X[:, 2:]]
    y = np.linalg.cholesky(K) @ rng.normal(size=400) + H @ [5, 2, -1]
    system = np.block([[K[:200, :200], H[:200]], [H[:200].T, np.zeros((3, 3))]])
    right = np.vstack([K[:200, 200:], H[200:].T])
    solved, inverse = np.linalg.solve(system, right), np.linalg.inv(system)
    expected_std = np.sqrt(1.04 - np.sum(solved * right, axis=0))

    expert = LocalGP("matern32", lengthscale=0.25, noise=0.04)
    model = PALMRegressor(expert, covariates=[2, 3]).fit(X[:200], y[:200])
    mean, std = model.predict(X[200:], return_std=True)
    assert np.abs((mean - y[:200] @ solved[:200]) / expected_std).max() < 0.25
    assert_allclose(std, expected_std, rtol=0.15)
    report = pd.DataFrame(model.summary()["covariates"]).T
    errors = np.sqrt(-np.diag(inverse)[201:])
    assert np.all(np.abs(report.effect - inverse[201:, :200] @ y[:200]) < 0.5 * errors)
    assert_allclose(report.std_error.astype(float), errors, rtol=0.2)


def test_effects_are_reported_in_the_users_units(fitted):
    report = fitted.summary()["covariates"]
    assert abs(report["height"]["effect"] - 0.02) < 3 * report["height"]["std_error"] < 0.004
    contrast = report["soil=clay"]["effect"] - report["soil=sand"]["effect"]
    assert contrast == pytest.approx(2, abs=0.08)
    assert not any(entry["curved"] or entry["varies"] for entry in report.values())
    assert "height: 0.0" in repr(fitted.summary())


def test_new_rows_are_predicted_and_covered(fitted):
    assert rmse(fitted.predict(NEW[0]), NEW[1]) < 0.125
    assert 0.92 < coverage(fitted, *NEW) < 0.98


def test_doubt_grows_with_a_covariate_beyond_the_data(fitted):
    X = NEW[0][:20]
    usual, far = (fitted.predict(X.assign(height=h), True)[1] for h in (300, 10_300))
    error = fitted.summary()["covariates"]["height"]["std_error"]
    assert_allclose(far, np.hypot(usual, 1e4 * error), rtol=0.5)


def test_an_unseen_category_gets_the_average_and_a_wider_interval(fitted):
    X = NEW[0][:50]
    known = np.array([fitted.predict(X.assign(soil=soil), True) for soil in SOILS])
    for unseen in ("peat", None):
        mean, std = fitted.predict(X.assign(soil=unseen), True)
        assert_allclose(mean, known[:, 0].mean(axis=0), atol=0.1)
        assert np.all((std > 0.8) & (std < 2) & (std > 4 * known[:, 1].max(axis=0)))


def test_a_curved_effect_is_kept():
    def rows(count, seed):
        X, y = survey(count, seed)
        return X, y + np.sin((X.height - 300) / 15).to_numpy()

    model, (X, y) = PALMRegressor(covariates=BOTH).fit(*rows(600, 0)), rows(1000, 1)
    assert model.summary()["covariates"]["height"]["curved"]
    assert rmse(model.predict(X), y) < 0.125


@pytest.mark.parametrize("count", [500, 3000])
def test_a_slope_varies_over_the_map_if_the_rows_show_it(count):
    def rows(count, seed):
        X, y = survey(count, seed)
        return X, y + (0.03 * np.sin(X.north / 12) * (X.height - 300)).to_numpy()

    model, (X, y) = PALMRegressor(covariates=BOTH).fit(*rows(count, 0)), rows(1000, 1)
    assert model.summary()["covariates"]["height"]["varies"]
    assert rmse(model.predict_gradient(X)[:, 2], 0.02 + 0.03 * np.sin(X.north / 12)) < 0.004
    assert 0.91 < coverage(model, X, y) < 0.98


def test_useless_covariates_cost_little():
    (X, y), rng = survey(1100), np.random.default_rng(5)
    junk = pd.DataFrame(rng.normal(size=(1100, 12))).add_prefix("junk")
    many = X.join(junk)
    plain = PALMRegressor(covariates=BOTH).fit(X[:100], y[:100]).predict(X[100:])
    model = PALMRegressor(covariates=[*BOTH, *junk]).fit(many[:100], y[:100])
    assert rmse(model.predict(many[100:]), y[100:]) < 1.15 * rmse(plain, y[100:])
    assert coverage(model, many[100:], y[100:]) > 0.9


def test_a_covariate_measured_at_some_sites_helps_and_its_error_is_carried():
    (X, y), (queries, expected) = survey(600), NEW
    X.loc[X.index % 2 == 0, "height"] = np.nan
    model = PALMRegressor(covariates=BOTH).fit(X, y)
    assert model.summary()["covariates"]["height"]["effect"] == pytest.approx(0.02, abs=0.003)
    without = queries.assign(height=np.nan)
    assert rmse(model.predict(queries), expected) < 0.135
    assert rmse(model.predict(without), expected) < 0.25
    assert 0.91 < coverage(model, queries, expected) < 0.985
    assert 0.91 < coverage(model, without, expected) < 0.985


@pytest.mark.parametrize("origin", [0.0, -3.0])
def test_a_skewed_covariate_is_interpolated_within_its_range(origin):
    """Its effect is steep near its least value, so one below that would be far out."""
    rng, (X, _) = np.random.default_rng(0), survey(900)
    size = np.exp(np.sin(X.north / 9) + rng.normal(0, 1.2, len(X)))
    X = X[["east", "north"]].assign(size=size + origin)
    y = (field(X) + 0.5 * np.log(size)).to_numpy() + rng.normal(0, 0.1, len(X))
    model = PALMRegressor(covariates=["size"]).fit(X[:400], y[:400])
    mean, std = model.predict(X[400:].assign(size=np.nan), return_std=True)
    unknowable = np.hypot(0.5 * 1.2, 0.1)
    assert rmse(mean, y[400:]) < 1.1 * unknowable
    assert_allclose(np.quantile(std, [0.01, 0.99]), unknowable, rtol=0.3)


def test_a_covariate_that_is_extrapolated_beyond_its_range_is_not_certain():
    rng, (X, _) = np.random.default_rng(0), survey(150)
    X = X[["east", "north"]].assign(depth=X.east + rng.normal(0, 3, len(X)))
    model = PALMRegressor(covariates=["depth"]).fit(X, X.depth + rng.normal(0, 0.1, len(X)))
    asked = pd.DataFrame({"east": [40.0, 120.0], "north": 30.0, "depth": np.nan})
    among, beyond = model.predict(asked, return_std=True)[1]
    assert among == pytest.approx(3, rel=0.2)
    assert beyond > 3 * among


def test_a_gap_in_a_query_alone_is_interpolated_and_changes_no_other_row(fitted):
    X, y = NEW
    before = fitted.predict(X, True)
    gappy = X.assign(height=X.height.where(X.index % 2 == 0))
    assert_array_equal(np.array(fitted.predict(gappy, True))[:, ::2], np.array(before)[:, ::2])
    assert 0.9 < coverage(fitted, gappy[1::2], y[1::2]) < 0.99


def test_columns_that_only_shift_y_are_found_unasked():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.random((2000, 6)), columns=["a", "east", "b", "north", "c", "d"])
    y = field(X * 300) + X.a - X.b + X.c / 2 + X.d + rng.normal(0, 0.2, 2000)
    assert [*PALMRegressor().fit(X, y).summary()["covariates"]] == ["a", "b", "c", "d"]


def test_a_gain_that_a_few_rows_leave_in_doubt_is_settled_on_more(shared):
    with np.load(shared / "data/house_far.npz") as sales:
        model = PALMRegressor(random_state=3).fit(sales["X_train"], sales["y_train"])
    assert len(model.summary()["covariates"]) == 5


def test_the_coordinates_of_stations_stay_coordinates():
    rng, (station, day) = np.random.default_rng(0), np.divmod(np.arange(900), 150)
    X = np.c_[rng.random((6, 2))[station], day]
    y = rng.normal(size=6)[station] + rng.normal(size=150)[day] + rng.normal(0, 0.1, 900)
    summary = PALMRegressor().fit(X, y).summary()
    assert (summary["covariates"], summary["structure"][:10]) == (None, "6 stations")


@pytest.mark.parametrize("noise", [0, 0.1])
def test_a_simulator_keeps_every_input(noise):
    rng = np.random.default_rng(0)
    X = rng.random((500, 4))
    y = np.sin(3 * X @ [1, 0.7, -0.5, 0.3]) * np.cos(2 * X[:, 3]) + rng.normal(0, noise, 500)
    assert PALMRegressor().fit(X, y).summary()["covariates"] is None


@pytest.mark.parametrize("count", [1, 2, 3, 6, 12])
def test_a_handful_of_rows(count):
    mean, std = PALMRegressor(covariates=BOTH).fit(*survey(count)).predict(NEW[0], True)
    assert np.isfinite(mean).all()
    assert np.all((std > 0) & np.isfinite(std))
    assert count < 6 or np.mean(np.abs(mean - NEW[1]) < 2 * std) > 0.75


@pytest.mark.parametrize("count", [200, 1300])
def test_rows_without_noise_are_reproduced(count):
    X = survey(count + 200)[0]
    y = field(X) + 0.02 * X.height + X.soil.map(SOILS).astype(float)
    model = PALMRegressor(covariates=BOTH).fit(X[:count], y[:count])
    assert rmse(model.predict(X[count:]), y[count:]) < 2e-3


def test_constant_copied_and_exact_covariates():
    X, y = survey(120)
    X = X.assign(one=1.0, twin=X.height, also_east=X.east)
    model = PALMRegressor(covariates=[*BOTH, "one", "twin", "also_east"])
    assert rmse(model.fit(X, y).predict(X), y) < 0.11
    assert_allclose(model.fit(X, 3 * X.height).predict(X), 3 * X.height, rtol=1e-5)
    assert_allclose(model.fit(X, np.full(120, 7.0)).predict(X), 7, rtol=1e-9)


@pytest.mark.parametrize(("of_height", "of_y"), [(1e-120, 1e100), (1e150, 1e-100)])
def test_units_change_nothing_else(of_height, of_y):
    (X, y), queries = survey(150), NEW[0][:100]
    expected = PALMRegressor(covariates=BOTH).fit(X, y).predict(queries, True)
    other = PALMRegressor(covariates=BOTH).fit(X.assign(height=X.height * of_height), y * of_y)
    found = other.predict(queries.assign(height=queries.height * of_height), True)
    assert_allclose(np.array(found) / of_y, expected, atol=1e-4)


def test_a_wild_row_does_not_move_the_effects():
    X, y = survey(400)
    y[[3, 77]] = -9999
    with pytest.warns(UserWarning, match="set aside"):
        model = PALMRegressor(covariates=BOTH).fit(X, y)
    assert rmse(model.predict(NEW[0]), NEW[1]) < 0.12
