import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

from palmgp import LocalGP, PALMRegressor, plot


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
