"""Maps are to scale, and every picture takes covariates, dates, a warp and bounds."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

from palmgp import PALMRegressor, plot
from palmgp.plot import _canvas, _maps


def axes(count=None):
    return Figure().subplots(1, count or 1)


@pytest.fixture(scope="module")
def soil():
    """Covariates come first, and latitude before longitude."""
    rng = np.random.default_rng(0)
    lat, lon, clay = rng.random((3, 90)) + np.array([[59.5], [10], [0]])
    kind = rng.choice(["loam", "peat", "$and$"], 90)
    y = np.exp(2 * (lat - 60) + clay + (kind == "peat") + rng.normal(0, 0.3, 90))
    X = pd.DataFrame({"kind": kind, "clay": np.where(clay < 0.1, np.nan, clay)})
    X = X.assign(lat=lat, lon=lon)
    model = PALMRegressor(covariates=["kind", "clay"], lonlat=("lon", "lat"), warp="log")
    return model.fit(X, y), X, y


@pytest.fixture(scope="module")
def river():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"rain": rng.random(60), "day": pd.date_range("2024-01-01", periods=60)})
    y = np.maximum(np.sin(np.arange(60) / 6) + X["rain"] + rng.normal(0, 0.1, 60), 0)
    return PALMRegressor(covariates=["rain"], bounds=(0, None)).fit(X, y), X, y


@pytest.mark.parametrize("draw", [plot.surface, plot.experts, plot.residuals])
def test_north_is_up_and_a_degree_east_is_shortened(soil, draw):
    ax = draw(soil[0], ax=axes())
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("lon", "lat")
    assert ax.get_aspect() == pytest.approx(2, rel=0.02)
    assert ax.get_ylim()[0] < 60 < ax.get_ylim()[1]


def test_a_surface_interpolates_the_covariates_and_shows_the_samples(soil):
    model, X, _ = soil
    ax = plot.surface(model, resolution=3, ax=axes())
    corner = X[:1].assign(kind=None, clay=np.nan, lat=X["lat"].max(), lon=X["lon"].min())
    assert ax.images[0].get_array()[-1, 0] == pytest.approx(model.predict(corner)[0])
    assert_allclose(ax.collections[0].get_offsets(), X[["lon", "lat"]])
    assert ax.child_axes[0].get_ylabel() == "predicted mean"


def test_a_slice_of_categories_has_a_bar_between_the_quantiles_of_each(soil):
    model, X, _ = soil
    at = {"kind": "peat", "clay": 0.5, "lat": 60, "lon": 10.5}
    panels = plot.slices(model, at=at, ax=axes(4))
    panels[0].figure.draw_without_rendering()
    rows = pd.DataFrame(at | {"kind": sorted(set(X["kind"]))})
    assert [text.get_text() for text in panels[0].get_xticklabels()] == [r"\$and\$", "loam", "peat"]
    bars = np.array(panels[0].collections[1].get_segments())[:, :, 1]
    assert_allclose(bars, model.predict_quantiles(rows, [0.025, 0.975]))
    assert_allclose(panels[0].lines[0].get_ydata(), model.predict(rows))


@pytest.mark.parametrize("case", ["soil", "river"])
def test_calibration_counts_rows_between_the_quantiles(case, request):
    model, X, y = request.getfixturevalue(case)
    low, high = model.predict_quantiles(X, [0.25, 0.75]).T
    levels, shares = plot.calibration(model, X, y, ax=axes()).lines[0].get_data()
    assert shares[levels == 0.5] == np.mean((low <= y) & (y <= high))


def test_residuals_and_the_variogram_are_on_the_warped_scale(soil):
    scores = plot.residuals(soil[0], ax=axes()).collections[0].get_array()
    assert 0.7 < scores.std() < 1.3
    ax = plot.variogram(soil[0], ax=axes())
    assert ax.get_ylabel() == "semivariance of log y"
    assert ax.lines[1].get_ydata()[0] == pytest.approx(0.3**2, rel=0.5)


def test_a_band_keeps_within_the_bounds(river):
    ax = plot.band(*river, ax=axes())
    assert min(band.get_paths()[0].vertices[:, 1].min() for band in ax.collections[:2]) == 0


@pytest.mark.parametrize("draw", [plot.band, plot.experts, plot.residuals])
def test_dates_are_written_as_dates(river, draw):
    ax = draw(river[0], ax=axes())
    ax.figure.draw_without_rendering()
    assert ax.get_xlabel() == "day"
    assert "Feb" in [text.get_text() for text in ax.get_xticklabels()]


def test_a_slice_may_pass_through_a_date(river):
    model, X, _ = river
    panels = plot.slices(model, at={"day": X["day"][9]}, ax=axes(2))
    rain, mean = panels[0].lines[0].get_data()
    assert_allclose(mean, model.predict(pd.DataFrame({"rain": rain, "day": X["day"][9]})))


def test_a_station_is_one_dot():
    _maps.draw_samples(ax := axes(), np.tile([[3.0, 1.0], [0.0, 2.0]], (500, 1)))
    assert_allclose(ax.collections[0].get_offsets(), [[3, 1], [0, 2]])


def test_a_great_many_values_are_drawn_as_one_image():
    points = np.random.default_rng(0).random((2 * _canvas.MOST_DOTS, 2))
    ax = axes()
    image = _maps.draw_values(ax, points, points[:, 1]).get_array()
    assert not ax.collections
    assert_allclose(image.mean(axis=1), np.linspace(0, 1, len(image)), atol=0.01)
