"""Where CF puts a grid, and how it lists stations."""

import numpy as np
import pandas as pd
import pytest

pytest.importorskip("netCDF4", reason="needs the geo extra")

import warnings
from pathlib import Path

import netCDF4
import scenes
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from pyproj import Transformer
from scenes import COLUMN, EAST_OF, NORTH_OF, ROW, TRUTH, UTM, holed, survey

import palmgp
from palmgp._io.rasters.opening import open_raster

run = scenes.run
MERCATOR = {
    "grid_mapping_name": "transverse_mercator",
    "longitude_of_central_meridian": 9.0,
    "latitude_of_projection_origin": 0.0,
    "scale_factor_at_central_meridian": 0.9996,
    "false_easting": 5e5,
    "false_northing": 0.0,
}


def saved(mapping, named="crs", unit="m", metres=1, home="/"):
    with netCDF4.Dataset("a.nc", "w") as file:
        for name, own in (("x", EAST_OF[0]), ("y", NORTH_OF[:, 0])):
            file.createDimension(name, len(own))
            file.createVariable(name, "f8", (name,)).units = unit
            file[name][:] = own / metres
        file.createVariable("wgs", "i4").grid_mapping_name = "latitude_longitude"
        file.createVariable(f"{home}crs", "i4").setncatts(mapping)
        file.createVariable("/data/z", "f8", ("y", "x")).grid_mapping = named


def check_place(crs):
    with open_raster(Path("a.nc")) as raster:
        grid = raster.grid
    found = Transformer.from_crs(grid.crs, 4326).transform(*grid.centres(slice(1), slice(1)))
    expected = Transformer.from_crs(crs, 4326).transform(EAST_OF[0, 0], NORTH_OF[0, 0])
    assert_allclose(np.ravel(found), expected, atol=1e-6, rtol=0)


@pytest.mark.parametrize(
    ("unit", "metres"),
    [("km", 1000), ("ft", 0.3048), ("US_survey_foot", 1200 / 3937), ("100 m", 100)],
)
def test_a_false_easting_is_in_the_unit_of_the_coordinates(run, unit, metres):
    saved(MERCATOR | {"false_easting": 5e5 / metres}, unit=unit, metres=metres)
    check_place(UTM)


def test_one_that_only_metres_make_sense_of_is_in_metres(run):
    saved(MERCATOR, unit="km", metres=1000)
    check_place(UTM)


@pytest.mark.parametrize(
    ("named", "home"),
    [
        ("wgs: lat lon crs: x y", "/"),
        ("crs: x y wgs: lat lon", "/"),
        ("/about/crs", "/about/"),
        ("../about/crs", "/about/"),
    ],
)
def test_a_mapping_may_be_one_of_several_or_have_a_path(run, named, home):
    saved(MERCATOR, named, home=home)
    check_place(UTM)


def test_a_cone_with_one_parallel_keeps_its_origin(run):
    cone = {"grid_mapping_name": "lambert_conformal_conic", "standard_parallel": 25.0}
    saved(cone | {"longitude_of_central_meridian": -95.0, "latitude_of_projection_origin": 10.0})
    check_place("+proj=lcc +lat_1=25 +lat_2=25 +lat_0=10 +lon_0=-95 +datum=WGS84")


@pytest.mark.parametrize("names", [["sat_lon"], ["sat_lon", "sat_lat"]])
@pytest.mark.parametrize("dim", ["time", "scan"])
def test_a_satellites_own_position_does_not_unmake_a_grid(run, names, dim):
    units = {"sat_lon": "degrees_east", "sat_lat": "degrees_north"}
    data = xr.Dataset({name: (dim, [3.0, 4], {"units": units[name]}) for name in names})
    data["z"] = xr.DataArray([holed(), TRUTH + 1], dims=(dim, "lat", "lon"))
    data.assign_coords(lat=50 - ROW[:, 0] / 100, lon=COLUMN[0] / 100).to_netcdf("a.nc")
    run("fill a.nc -o b.nc")
    assert_allclose(xr.load_dataset("b.nc")["z"][0], TRUTH, atol=0.05)


LON, LAT, DAYS = (
    np.array([8.0, 9, 10]),
    np.array([47.0, 48, 47.5]),
    pd.date_range("2024-01-01", periods=4),
)
RAIN = np.arange(12.0).reshape(3, 4)


def stations(layout):
    data = xr.Dataset(
        {
            "where_e": ("station", LON, {"units": "degrees_east"}),
            "where_n": ("station", LAT, {"units": "degrees_north"}),
            "name": ("station", np.array([b"007", b"Bern", "Zürich".encode()])),
        },
        attrs={"featureType": "timeSeries"},
    )
    flat = {"rain": ("obs", RAIN.ravel()), "time": ("obs", np.tile(DAYS, 3))}
    if layout == "orthogonal":
        return data.assign(rain=(("time", "station"), RAIN.T), time=DAYS)
    if layout == "padded":
        rain, time = (
            np.c_[RAIN, [np.nan] * 3],
            np.tile(DAYS.append(pd.DatetimeIndex([None])), (3, 1)),
        )
        return data.assign(rain=(("station", "obs"), rain), time=(("station", "obs"), time))
    if layout == "contiguous":
        return data.assign(**flat, size=("station", [4, 4, 4], {"sample_dimension": "obs"}))
    return data.assign(
        **flat, at=("obs", np.repeat([0, 1, 2], 4), {"instance_dimension": "station"})
    )


@pytest.mark.parametrize("layout", ["orthogonal", "padded", "contiguous", "indexed"])
def test_stations_are_a_table(run, layout):
    stations(layout).to_netcdf("a.nc")
    assert "(on the sphere)" in run("fill a.nc --target rain -o out.csv")
    out = pd.read_csv("out.csv", dtype={"name": str}, parse_dates=["time"]).sort_values("rain")
    assert_array_equal(out.rain_mean, RAIN.ravel())
    assert_array_equal(out.where_e, LON.repeat(4))
    assert_array_equal(out.time, np.tile(DAYS, 3))
    assert out.name.unique().tolist() == ["007", "Bern", "Zürich"]


def test_damaged_stations_are_refused(run):
    data = stations("contiguous")
    data.assign(size=data["size"] + 1).assign(
        size=lambda d: d["size"].assign_attrs(sample_dimension="obs")
    ).to_netcdf("a.nc")
    assert "do not match" in run("fill a.nc --target rain", 1)
    data.to_netcdf("b.nc")
    Path("b.nc").write_bytes(Path("b.nc").read_bytes()[:900])
    assert "cut short" in run("fill b.nc --target rain", 1)


def test_the_target_sets_the_rows_and_its_range_and_mapping_are_heeded(run):
    rows = survey(60)
    packed = np.where(rows.index == 7, 9000, 100 * rows.z).astype("i2")
    about = {"scale_factor": 0.01, "valid_range": np.array([0, 5000], "i2"), "grid_mapping": "crs"}
    data = xr.Dataset(
        {"x": ("obs", rows.x), "y": ("obs", rows.y), "z": ("obs", packed, about)},
        attrs={"featureType": "point"},
    )
    data.assign(spectrum=(("obs", "colour"), np.ones((60, 4))), crs=((), 0, MERCATOR)).to_netcdf(
        "a.nc"
    )
    assert "Filled 1 gap, and wrote 60 rows" in run("fill a.nc --target z -o out.csv")
    for points in ("a.nc", xr.load_dataset("a.nc").drop_isel(obs=7)):
        with warnings.catch_warnings(action="ignore"):
            found = palmgp.grid(points, "z", crs=4326, cell=0.001)
        assert_allclose(found.x.mean(), 8.06, atol=0.01)
