import re

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist

from palmgp import LocalGP, PALMRegressor, plot
from palmgp.plot._maps import spread_scale


def test_the_variogram_is_that_of_the_process():
    rng = np.random.default_rng(0)
    X = rng.uniform(0, 400, (900, 1))
    covariance = 4 * np.exp(-np.abs(X - X.T) / 3) + 0.25 * np.eye(900)
    model = PALMRegressor(LocalGP("matern12")).fit(
        X, np.linalg.cholesky(covariance) @ rng.normal(size=900)
    )
    data, fitted = plot.variogram(model, ax=Figure().add_subplot()).lines
    for distance, semivariance in (data.get_data(), fitted.get_data()):
        assert np.median(np.abs(semivariance / (4.25 - 4 * np.exp(-distance / 3)) - 1)) < 0.2


@pytest.mark.parametrize("inputs", [1, 2, 3])
@pytest.mark.parametrize("expert", ["gp", "linear"])
def test_residuals_are_those_left_out(inputs, expert):
    rng = np.random.default_rng(0)
    X = rng.random((60, inputs))
    y = np.sin(4 * X).sum(axis=1) + rng.normal(0, 0.1, 60)
    model = PALMRegressor(expert).fit(X, y)
    mean, std = model.leave_out()
    (dots,) = plot.residuals(model, ax=Figure().add_subplot()).collections
    drawn = dots.get_array() if inputs == 2 else dots.get_offsets()[:, 1]
    assert_allclose(np.sort(drawn), np.sort((y - mean) / std))
    assert len(plot.variogram(model, ax=Figure().add_subplot()).lines) == 1 + (expert == "gp")


def test_the_variogram_names_the_directions_that_differ_and_its_parts():
    rng = np.random.default_rng(0)
    X = rng.uniform(0, 100, (900, 2))
    # The long direction is 60° clockwise from north.
    placed = X @ np.array([[3**0.5, 1], [1, -(3**0.5)]]).T / 2 / [12, 3]
    covariance = 4 * np.exp(-cdist(placed, placed)) + 0.5 * np.eye(900)
    y = np.linalg.cholesky(covariance) @ rng.normal(size=900)
    model = PALMRegressor(LocalGP("matern12")).fit(pd.DataFrame(X[:, ::-1], columns=["y", "x"]), y)
    ax = plot.variogram(model, ax=Figure().add_subplot())
    legend = " ".join(text.get_text() for text in ax.get_legend().get_texts())
    (along, long), (across, short) = np.array(
        re.findall(r"(\d+)° from north: range (\S+)", legend), float
    )
    assert (along, across) == pytest.approx((60, 150), abs=10)
    assert (long, short) == pytest.approx((36, 9), rel=0.35)
    sill, nugget = (float(re.search(rf"{name} (\S+)", legend)[1]) for name in ("sill", "nugget"))
    assert (sill, nugget) == pytest.approx((4.5, 0.5), rel=0.25, abs=0.3)
    assert ax.get_xscale() == "linear"
    assert ax.lines[0].get_ydata()[1] < 0.8 * ax.lines[2].get_ydata()[1]


def test_predicted_stands_against_observed(wavy):
    model = PALMRegressor().fit(wavy[0][:60], wavy[1][:60])
    (dots,) = plot.predicted(model, ax=Figure().add_subplot()).collections
    assert_allclose(dots.get_offsets(), np.c_[wavy[1][:60], model.leave_out()[0]], atol=1e-12)


@pytest.mark.parametrize("peak", [4.4, 1e4])
def test_the_colours_of_uncertainty_span_its_bulk(peak):
    std = np.append(np.linspace(4, 4.4, 1000), [0, np.nan, peak])
    assert_allclose(spread_scale(std)([4.1, 4.3]), [0.25, 0.75], atol=0.03)
