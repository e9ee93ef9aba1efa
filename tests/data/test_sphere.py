"""Longitude and latitude."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import Matern

from palmgp import LocalGP, PALMRegressor, SequentialBooster, metrics
from palmgp.testing import assert_continuous


def in_space(X):
    lon, lat = np.radians(X[:, :2]).T
    return np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])


def surface(X):
    return np.sin(in_space(X) @ [[3, 1], [-2, 4], [1, 2]]).sum(axis=1)


def globe(rows, seed=0):
    rng = np.random.default_rng(seed)
    X = np.column_stack(
        [rng.uniform(-180, 180, rows), np.degrees(np.arcsin(rng.uniform(-1, 1, rows)))]
    )
    return X, rng.normal(surface(X), 0.05)


def test_one_expert_is_the_exact_gp_on_chords():
    (X, y), queries = globe(120), globe(40, 1)[0]
    model = PALMRegressor(LocalGP("matern32", lengthscale=40, noise=0.01), lonlat=(0, 1)).fit(X, y)
    amplitude = model._model.learner.covariance.weight(0) * y.var()
    kernel = amplitude * Matern(np.radians(40), nu=1.5) + 1e5
    exact = GaussianProcessRegressor(kernel, alpha=0.01, optimizer=None).fit(in_space(X), y)
    expected = exact.predict(in_space(queries), return_std=True)
    assert_allclose(model.predict(queries, True, include_noise=False), expected, atol=1e-5)
    assert_allclose(model.summary()["lengthscales"], [[40, 40]])


@pytest.mark.parametrize("recipe", ["auto", "paper"])
@pytest.mark.parametrize("expert", ["gp", "polynomial", "linear"])
def test_nothing_happens_at_the_date_line_or_the_poles(expert, recipe):
    model = PALMRegressor(expert, recipe=recipe, lonlat=(0, 1)).fit(*globe(2500))
    assert_continuous(model, [170, -30], [190, 40])
    assert_allclose(model.predict([[180, 9]], True), model.predict([[-180, 9]], True), atol=1e-9)
    for pole in (90, -90):
        around = np.column_stack([np.arange(0, 360, 30), np.full(12, pole * (1 - 1e-10))])
        assert np.ptp(model.predict(around, True), axis=1).max() < 1e-7
    queries = globe(500, 1)[0]
    assert metrics.rmse(surface(queries), model.predict(queries)) < (
        0.2 if expert == "linear" else 0.05
    )


@pytest.mark.parametrize("size", [1, 1e-4])
def test_both_conventions_of_longitude_give_one_model(size):
    X, y = globe(1500)
    X = size * X + [180, 0]
    signed = np.column_stack([(X[:, 0] + 180) % 360 - 180, X[:, 1]])
    one, other = (PALMRegressor(lonlat=(0, 1)).fit(rows, y) for rows in (X, signed))
    assert_allclose(one.predict(signed, True), other.predict(X, True), atol=1e-5)
    assert one.score(X, y) > 0.98


def test_the_sphere_works_beside_other_inputs():
    X, y = globe(2500)
    day = np.random.default_rng(0).uniform(0, 30, len(X))
    frame = pd.DataFrame({"lat": X[:, 1], "day": day, "lon": X[:, 0]})
    y = y * np.cos(day / 10)
    model = SequentialBooster(PALMRegressor(lonlat=("lon", "lat"), n_experts=40), max_experts=42)
    model = model.fit(frame[500:], y[500:]).estimator_
    assert model.kernel_.terms[0][0].inputs == ("lat", "day", "lon")
    assert np.abs(model.centers_[:, 0]).max() <= 90
    assert model.score(frame[:500], y[:500]) > 0.97


def test_gap_experts_lie_on_the_surface_and_intervals_are_honest_there():
    (X, y), (queries, truth) = globe(6000), globe(3000, 1)
    kept, inside = (
        np.abs(rows[:, 0] % 90 - 45) + np.abs(rows[:, 1] % 90 - 45) > 30 for rows in (X, queries)
    )
    model = PALMRegressor(lonlat=(0, 1)).fit(X[kept], y[kept])
    units, centers = model._model.units, model._model.ensemble.centers()
    assert_allclose(units.encode(model.centers_), centers, atol=1e-9)
    assert metrics.coverage(truth[~inside], *model.predict(queries[~inside], True)) > 0.9


def test_swapped_columns_are_pointed_out():
    X, y = globe(100)
    with pytest.raises(ValueError, match=r"beyond 90 degrees\. Are the columns swapped"):
        PALMRegressor(lonlat=(1, 0)).fit(X, y)
    with pytest.raises(ValueError, match="latitude is 91 at row 1"):
        PALMRegressor(lonlat=(0, 1)).fit(X, y).predict([[0, 0], [0, 91]])


@pytest.mark.parametrize("pair", [(0, 0), (0, 2), ("lon", "lat"), "01", (0,), True, (0.0, 1.0)])
def test_a_bad_pair_is_refused(pair):
    with pytest.raises(ValueError, match="lonlat must be two columns of X"):
        PALMRegressor(lonlat=pair).fit(*globe(20))


def test_global_carbon_dioxide_with_known_errors(shared):
    table = pd.read_csv(shared / "data/airs_co2.csv.gz").sample(frac=1, random_state=0)
    X, y, variances = table[["lon", "lat"]], table["co2avgret"], table["co2std"] ** 2
    model = PALMRegressor(lonlat=("lon", "lat")).fit(X[4000:], y[4000:], variances[4000:])
    mean, std = model.predict(X[:4000], True)
    assert metrics.rmse(y[:4000], mean) < 0.9 * y.std()
    assert 0.93 < metrics.coverage(y[:4000], mean, std) < 0.97


def test_ocean_temperatures_by_place_and_day(shared):
    with np.load(shared / "data/argo.npz") as argo:
        model = PALMRegressor(lonlat=(0, 1)).fit(argo["X_train"], argo["y_train"])
        y, (mean, std) = argo["y_test"], model.predict(argo["X_test"], True)
    assert metrics.rmse(y, mean) < 1
    assert 0.93 < metrics.coverage(y, mean, std) < 0.97


def test_a_regions_trend_is_no_bowl_that_rises_beyond_it():
    rng = np.random.default_rng(0)
    X = rng.uniform([7, -19], [13, -15], (150, 2))
    y = np.sin(X[:, 0] + 170) + np.cos(X[:, 1]) + rng.normal(0, 0.02, 150)
    mean, std = PALMRegressor(lonlat=(0, 1)).fit(X, y).predict([[30, -17], [70, -17]], True)
    assert (np.abs(mean) < 2 + 2 * std).all()
