from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.linear_model import BayesianRidge

from palmgp import fill_gaps
from palmgp._maps.arrays.labels import globe, positions, time_dimension

xr = pytest.importorskip("xarray")

DAYS = np.array([0, 1, 10, 400])
CENTURIES = np.array(["1700-01-01", "1701-01-01", "2200-01-01T12"], dtype="datetime64[ns]")
APART = [0, 365, 182_621.5]


def along(labels, name="t"):
    return xr.DataArray(np.zeros(len(labels)), coords={name: labels}, dims=name)


@pytest.mark.parametrize(
    ("labels", "expected"),
    [
        (pd.Index(DAYS, dtype="Int64"), DAYS),
        (pd.Index(DAYS / 4, dtype="Float32"), DAYS / 4),
        (pd.Index([0, 1.5, Decimal(10)], dtype=object), [0, 1.5, 10]),
        (pd.CategoricalIndex(DAYS), DAYS),
        (pd.IntervalIndex.from_breaks(DAYS), [0.5, 5.5, 205]),
        (pd.PeriodIndex([pd.Period("2024-02-20", "D") + day for day in DAYS]), DAYS),
        (pd.PeriodIndex(["2023-01", "2023-02", "2024-01"], freq="M"), [0, 29.5, 365]),
        (pd.PeriodIndex(["1500", "2500"], freq="Y"), [0, 365_243]),
        (CENTURIES, APART),
        (pd.DatetimeIndex(CENTURIES, tz="UTC"), APART),
        (pd.Index(list(pd.DatetimeIndex(CENTURIES)), dtype=object), APART),
        (CENTURIES - np.datetime64("1950-01-01", "ns"), APART),
        (pd.date_range("2024-03-30", periods=3, tz="Europe/Madrid"), [0, 1, 47 / 24]),
        (pd.Index(["7", "1", "30"], dtype=object), [0, 1, 2]),
    ],
)
def test_cells_lie_where_their_labels_say(labels, expected):
    assert_allclose(positions(along(labels), "t"), expected)


def test_a_climate_models_calendar_is_followed():
    pytest.importorskip("cftime")
    array = along(xr.date_range("2001", periods=3, freq="MS", calendar="360_day", use_cftime=True))
    assert_allclose(positions(array, "t"), [0, 30, 60])
    assert time_dimension(array) == "t"


@pytest.mark.parametrize(
    "labels",
    [
        pd.Index([1, None], dtype="Int64"),
        pd.Index([1, np.inf], dtype=object),
        pd.PeriodIndex(["2023", None], freq="Y"),
    ],
)
def test_a_missing_label_is_refused(labels):
    with pytest.raises(ValueError, match="'t' is missing or infinite at position 1"):
        positions(along(labels), "t")


def test_time_is_known_by_its_labels_or_its_name():
    assert time_dimension(along(CENTURIES)) == "t"
    assert time_dimension(along(pd.period_range("2020", periods=2, freq="M"))) == "t"
    assert time_dimension(along(DAYS, "Time")) == "Time"
    assert time_dimension(along(DAYS)) is None


@pytest.mark.parametrize(
    ("attrs", "encoding", "is_kept"),
    [
        ({"valid_range": np.int16([-99, 0])}, {"scale_factor": 0.5, "add_offset": 30}, False),
        ({"valid_max": np.int16(14)}, {"scale_factor": 0.5}, False),
        ({"valid_range": np.int16([0, 7])}, {}, False),
        ({"valid_range": np.int16([0, 100])}, {}, True),
    ],
)
def test_a_saved_result_reads_back_whole(tmp_path, attrs, encoding, is_kept):
    netCDF4 = pytest.importorskip("netCDF4")
    array = xr.DataArray([1, 3, np.nan, 7, np.nan], dims="x", name="depth", attrs=attrs)
    array.encoding = {"dtype": "int16", "_FillValue": -32768, **encoding}
    array.to_netcdf(tmp_path / "in.nc")

    filled, _ = fill_gaps(xr.load_dataarray(tmp_path / "in.nc"), estimator=BayesianRidge())
    filled.to_netcdf(tmp_path / "out.nc")

    assert bool(filled.attrs) == is_kept
    with netCDF4.Dataset(tmp_path / "out.nc") as saved:
        assert_allclose(saved["depth"][:].filled(np.nan), [1, 3, 5, 7, 9], atol=1e-3)


@pytest.mark.parametrize(
    ("lat", "lon", "axes"), [(90, 360, (0, 1)), (91, 10, None), (10, 500, None)]
)
def test_only_degrees_lie_on_the_globe(lat, lon, axes):
    assert globe(xr.DataArray(np.eye(2), {"lat": [0, lat], "lon": [0, lon]})) == axes
