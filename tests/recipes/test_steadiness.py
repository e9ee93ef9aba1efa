"""No seed and no order of the rows gives a bad model."""

import numpy as np
import pandas as pd
import pytest
from fields import contour_lines, matern_field, revisited_sites
from numpy.testing import assert_allclose, assert_array_equal

from palmgp import LocalGP, PALMRegressor, metrics


@pytest.mark.parametrize("options", [{}, {"warp": "log"}, {"covariates": [2]}], ids=str)
def test_scattered_rows_in_any_order_give_one_model(wavy, options):
    rng = np.random.default_rng(0)
    X = np.column_stack([wavy[0][:1200], rng.integers(4, size=1200)])
    X[:50], y, order = X[50:100], np.exp(wavy[1][:1200]), rng.permutation(1200)
    first, second = (PALMRegressor(**options).fit(X[own], y[own]) for own in (slice(None), order))
    assert_array_equal(first.predict(X + 0.01, True), second.predict(X + 0.01, True))
    assert_allclose(np.array(first.leave_out())[:, order], second.leave_out(), rtol=1e-9)


@pytest.mark.parametrize("seed", range(3))
def test_the_heights_of_contours_are_not_taken_for_offsets(seed):
    X, y, queries, truth = contour_lines(np.random.default_rng(seed))
    model = PALMRegressor(random_state=seed).fit(X, y)
    assert "offsets" not in (model.summary()["structure"] or "")
    assert metrics.rmse(truth, model.predict(queries)) < np.diff(np.unique(y))[0] / 3


@pytest.mark.parametrize("seed", range(2))
def test_sites_that_recur_leave_the_intervals_sane(seed):
    X, y, queries, truth = revisited_sites(np.random.default_rng(seed))
    mean, std = PALMRegressor(random_state=seed).fit(X, y).predict(queries, True)
    assert std.max() < 1.5 * y.std()
    assert metrics.coverage(truth, mean, std) > 0.9


def test_nearly_the_same_rows_give_nearly_the_same_kernel():
    rng = np.random.default_rng(0)
    X = rng.random((3000, 2))
    y = rng.normal(matern_field(rng, [0.1, 0.2])(X), 0.1)
    kept = rng.random((3, len(X))) > 0.01
    models = [PALMRegressor(random_state=k).fit(X[own], y[own]) for k, own in enumerate(kept)]
    # A field this wide pins down the variogram's rise, and not its range and sill apart.
    steps = np.array([[0.01, 0], [0, 0.02], [0.03, 0], [0, 0.06]])
    r = np.sqrt(3) * np.linalg.norm(steps / [0.1, 0.2], axis=1)
    rises = []
    for model in models:
        kernel, units = model._model.typical_covariance(), model._model.units
        coded = kernel.semivariance(steps / units.used_scales) + kernel.nugget
        rises.append(coded * units.y_scale**2)
    # The first two steps are shorter than the rows are apart, so only agreement is asked there.
    truth = 0.1**2 + 1 - (1 + r[2:]) * np.exp(-r[2:])
    assert_allclose(np.array(rises)[:, 2:], [truth] * 3, rtol=0.25)
    assert_allclose(rises[1:], rises[:-1], rtol=0.15)


@pytest.mark.parametrize("place", [(10, 45), (179.8, -60)])
def test_the_sphere_keeps_a_regions_anisotropy(place):
    rng = np.random.default_rng(0)
    km = rng.uniform(0, 60, (900, 2))
    y = rng.normal(matern_field(rng, [30, 4])(km @ [[0.6, -0.8], [0.8, 0.6]]), 0.05)
    degrees = place + km / 111.2 / [np.cos(np.radians(place[1])), 1]
    flat = PALMRegressor().fit(km[:400], y[:400]).predict(km[400:])
    curved = PALMRegressor(lonlat=(0, 1)).fit(degrees[:400], y[:400]).predict(degrees[400:])
    assert metrics.rmse(y[400:], curved) < 1.05 * metrics.rmse(y[400:], flat)


def test_the_globe_has_a_lengthscale_along_its_axis():
    rng = np.random.default_rng(0)
    points = rng.normal(size=(400, 3))
    points /= np.linalg.norm(points, axis=1, keepdims=True)
    X = np.degrees([np.arctan2(points[:, 1], points[:, 0]), np.arcsin(points[:, 2])]).T
    y = rng.normal(matern_field(rng, [1.2, 1.2, 0.2], 2.5)(points), 0.05)
    across, along = PALMRegressor(LocalGP("matern52"), lonlat=(0, 1)).fit(X, y).kernel_.lengthscale
    assert across / along == pytest.approx(6, rel=0.3)


def mountain_stations(seed, stations=70, days=30):
    """Each day has its own weather, and its own fall of temperature with height."""
    rng = np.random.default_rng(seed)
    places, heights = rng.uniform(0, 100, (stations, 2)), rng.uniform(200, 2000, stations)
    station, day = np.divmod(np.arange(stations * days), days)
    weather = np.column_stack([matern_field(rng, [70, 70])(places) for _ in range(days)])
    y = weather.ravel() + rng.normal(-0.005, 0.003, days)[day] * heights[station]
    columns = {"east": places[station, 0], "north": places[station, 1], "day": day}
    return pd.DataFrame(columns | {"height": heights[station]}), rng.normal(y, 0.2), station < 50


def test_a_slope_may_change_each_day():
    X, y, seen = mountain_stations(0)
    model = PALMRegressor(covariates=["height"]).fit(X[seen], y[seen])
    assert "Slope('height')" in repr(model.kernel_)
    assert metrics.rmse(y[~seen], model.predict(X[~seen])) < 0.4
    again = PALMRegressor(LocalGP(model.kernel_)).fit(X[seen], y[seen])
    assert metrics.rmse(y[~seen], again.predict(X[~seen])) < 0.4


def test_a_stations_coordinate_is_never_a_covariate():
    X, y, seen = mountain_stations(1)
    assert PALMRegressor().fit(X[seen], (y + X.east / 10)[seen]).summary()["covariates"] is None
