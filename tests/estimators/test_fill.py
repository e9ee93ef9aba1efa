import datetime

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.compose import make_column_transformer
from sklearn.linear_model import BayesianRidge, LinearRegression
from sklearn.pipeline import make_pipeline

from palmgp import PALMRegressor, fill_gaps, metrics


@pytest.fixture
def xr():
    return pytest.importorskip("xarray")


def test_gaps_are_filled_accurately_and_the_rest_is_untouched():
    rng = np.random.default_rng(0)
    rows, columns = np.indices((36, 50))
    truth = np.sin(rows / 6) * np.cos(columns / 9) + rng.normal(0, 0.02, rows.shape)
    gaps = (np.hypot(rows - 15, columns - 30) < 5) | (rng.random(rows.shape) < 0.2)
    array = np.where(gaps, np.nan, truth)

    filled, std = fill_gaps(array)

    assert_array_equal(np.isnan(array), gaps)
    assert_array_equal(filled[~gaps], truth[~gaps])
    assert_array_equal(std > 0, gaps)
    assert metrics.rmse(truth[gaps], filled[gaps]) < 0.03
    assert 0.9 < metrics.coverage(truth[gaps], filled[gaps], std[gaps]) < 0.99


@pytest.mark.parametrize("shape", [(30,), (1, 30), (4, 3, 5)])
def test_the_result_is_the_estimators_prediction_at_the_cells_positions(shape):
    cells = np.indices(shape).reshape(len(shape), -1).T
    y = np.sin(cells.sum(axis=1) / 3)
    gaps = np.arange(len(y)) % 7 == 3
    estimator = PALMRegressor("linear", n_experts=2, expert_size=15)

    array = np.asfortranarray(np.where(gaps, np.nan, y).reshape(shape))
    filled, std = fill_gaps(array, estimator=estimator)

    assert not hasattr(estimator, "n_features_in_")
    expected = estimator.fit(cells[~gaps], y[~gaps]).predict(cells[gaps], return_std=True)
    assert_allclose([filled.ravel()[gaps], std.ravel()[gaps]], expected)


@pytest.mark.parametrize(("given", "returned"), [("int16", "float64"), ("float32", "float32")])
def test_masked_cells_are_gaps(given, returned):
    array = np.ma.masked_equal(np.array([0, 2, 4, -9999, 8, 10, 12], dtype=given), -9999)
    filled, std = fill_gaps(array)
    assert type(filled) is np.ndarray
    assert filled.dtype == std.dtype == returned
    assert_allclose(filled, np.arange(0, 14, 2), atol=0.05)
    assert array.mask[3]
    assert array.data[3] == -9999


def test_an_array_without_gaps_is_copied():
    array = np.ones((2, 3))
    filled, std = fill_gaps(array)
    assert not np.shares_memory(filled, array)
    assert_array_equal([filled, std], [array, 0 * array])


DAYS = np.array([0, 1, 2, 10, 11, 30, 31, 35])


@pytest.mark.parametrize(
    "labels",
    [
        DAYS,
        1e6 - DAYS / 2,
        DAYS.astype("timedelta64[D]").astype("timedelta64[ns]"),
        (np.datetime64("2024-02-20") + DAYS).astype("datetime64[ns]"),
        [datetime.date(2024, 2, 20) + datetime.timedelta(int(day)) for day in DAYS],
    ],
)
def test_uneven_coordinates_are_the_inputs(xr, labels):
    truth = DAYS[:, None] + 5.0 * np.arange(3) + 7.0 * np.arange(2)[:, None, None]
    array = xr.DataArray(
        truth.copy(), dims=("band", "time", "x"), coords={"time": labels, "band": ["red", "blue"]}
    )
    array[:, 4] = np.nan
    assert_allclose(fill_gaps(array, estimator=BayesianRidge())[0], truth, atol=1e-3)


def test_a_data_array_keeps_its_labels(xr):
    array = xr.DataArray(
        [[1, 2, np.nan, 8], [1, np.nan, 4, 8]],
        dims=("y", "x"),
        coords={"x": ("x", [1, 2, 4, 8], {"units": "km"}), "run": 3, "site": ("y", ["a", "b"])},
        name="heat",
        attrs={"units": "K", "valid_min": 1},
    )
    array.encoding = {"dtype": "int8", "scale_factor": 0.1, "zlib": True}
    before = array.copy(deep=True)
    by_name = make_pipeline(make_column_transformer(("passthrough", ["x"])), BayesianRidge())

    filled, std = fill_gaps(array, estimator=by_name)

    xr.testing.assert_identical(array, before)
    xr.testing.assert_equal(filled.round(3), array.copy(data=[[1.0, 2, 4, 8]] * 2))
    assert (filled.name, filled.attrs, filled.x.attrs) == ("heat", {"units": "K"}, {"units": "km"})
    xr.testing.assert_identical(std.coords.to_dataset(), array.coords.to_dataset())
    assert (std.name, std.attrs, std.encoding) == ("heat_std", {"units": "K"}, {})
    assert (filled.encoding, array.encoding) == ({"zlib": True}, before.encoding)


@pytest.mark.parametrize(
    ("array", "error", "message"),
    [
        (np.full((2, 2), np.nan), ValueError, "All 4 cells"),
        (np.ma.masked_all(3), ValueError, "All 3 cells"),
        ([[1, np.nan], [np.inf, 2]], ValueError, r"infinity \(1 of 4 cells, first at \[1, 0\]"),
        (np.nan, ValueError, "single number"),
        (["1", ""], TypeError, "real numbers"),
        ([1j, np.nan], TypeError, "real numbers; got dtype complex"),
        ([1, None], TypeError, "NaN in the gaps"),
    ],
)
def test_a_bad_array_is_explained(array, error, message):
    with pytest.raises(error, match=message):
        fill_gaps(array)


@pytest.mark.parametrize("estimator", ["gp", LinearRegression()])
def test_the_estimator_must_give_a_std(estimator):
    with pytest.raises(TypeError, match="predict takes return_std"):
        fill_gaps([1, np.nan, 3], estimator=estimator)


def test_bad_labels_are_explained(xr):
    array = xr.DataArray([[1, np.nan], [3, 4]], dims=("t", "x"), name="heat")
    with pytest.raises(TypeError, match=r"Dataset, of \['heat'\]"):
        fill_gaps(array.to_dataset())
    with pytest.raises(ValueError, match=r"unstack\('cell'\)"):
        fill_gaps(array.stack(cell=("t", "x")))
    for labels in ([0, np.nan], np.array(["2024-01-01", "NaT"], dtype="datetime64[ns]")):
        with pytest.raises(ValueError, match="'t' is missing or infinite at position 1"):
            fill_gaps(array.assign_coords(t=labels))
