"""palmgp fill, on NetCDF files."""

import gzip
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

pytest.importorskip("rasterio", reason="needs the geo extra")

import netCDF4
import rasterio
import scenes
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scenes import COLUMN, HOLE, ROUGH, TRUTH, bands, holed

from palmgp._cli import pictures

run, untuned = scenes.run, scenes.untuned
pytestmark = pytest.mark.usefixtures("untuned")
#: South first, and east of 180.
LAT, LON = 40 + np.arange(24) / 10, 350 + np.arange(30) / 10


def image(values, **attributes):
    return xr.DataArray(values, {"lat": LAT, "lon": LON}, name="sst", attrs=attributes)


def test_a_packed_variable_is_filled_in_a_copy_of_its_file(run):
    sst = image(holed(), units="degC", valid_range=np.int16([-1000, 0]))
    old = xr.Dataset({"sst": sst, "ship": ("n", ["Ægir", "Tethys"])}, attrs={"title": "A sea"})
    packing = {"dtype": "int16", "scale_factor": 0.02, "add_offset": 30, "_FillValue": -32768}
    old.to_netcdf("a.nc", encoding={"sst": packing})
    run("fill a.nc -o b.nc")
    old, new = xr.load_dataset("a.nc"), xr.load_dataset("b.nc")
    xr.testing.assert_identical(new[["ship", "lat", "lon"]], old[["ship", "lat", "lon"]])
    assert packing.items() <= new["sst"].encoding.items()
    assert_array_equal(new["sst"].values[~HOLE], old["sst"].values[~HOLE])
    assert_array_equal(new["sst_std"] > 0, HOLE)
    assert (new["sst_std"].units, new["sst"].ancillary_variables) == ("degC", "sst_std")
    with netCDF4.Dataset("b.nc") as file:
        assert_allclose(file["sst"][:].filled(np.nan), TRUTH, atol=0.15)


def test_a_scale_that_just_fits_the_known_cells_does_not_cut_off_a_peak(run):
    peak = 100 - ((scenes.ROW - 8) ** 2 + (COLUMN - 19) ** 2) / 6
    low, high = peak[~HOLE].min(), peak[~HOLE].max()
    packing = {"scale_factor": (high - low) / 65532, "add_offset": (high + low) / 2}
    packing |= {"dtype": "int16", "_FillValue": -32767}
    image(holed(peak)).to_netcdf("a.nc", encoding={"sst": packing})
    run("fill a.nc -o b.nc")
    assert_allclose(xr.load_dataset("b.nc")["sst"], peak, atol=0.5)


@pytest.mark.parametrize("order", [("lat", "lon"), ("lon", "lat")])
def test_a_geotiff_made_from_it_has_north_up(run, order):
    image(holed()).transpose(*order).to_netcdf("a.nc", format="NETCDF3_CLASSIC")
    run("fill a.nc -o b.tif")
    assert_allclose(bands("b.tif")["sst"], TRUTH[::-1], atol=0.1)
    assert_allclose(scenes.centres("b.tif"), np.meshgrid(LON, LAT[::-1]))


def test_a_geotiff_becomes_netcdf_that_gdal_places(run):
    scenes.save("a.tif", holed())
    run("fill a.tif -o b.nc")
    new = xr.load_dataset("b.nc")
    assert_allclose(new["a"], scenes.height(new["x"], new["y"]).T, atol=0.1)
    assert rasterio.CRS.from_wkt(new[new["a"].grid_mapping].crs_wkt).to_epsg() == 32632


def test_dates_borrow_from_one_another_and_the_land_can_stay_empty(run):
    land = COLUMN < 4
    days = np.where(land, np.nan, [TRUTH + ROUGH, holed(TRUTH + ROUGH + 1), TRUTH + ROUGH + 3])
    when = pd.Index(pd.to_datetime(["2024-01-01", "2024-01-02", "2024-01-05"]), name="time")
    xr.concat(map(image, days), when).expand_dims(depth=[5.0], axis=1).to_netcdf("a.nc")
    run("fill a.nc --max-distance 0 -o b.tif")
    found = bands("b.tif")["sst 2024-01-02 depth=5"][::-1]
    assert_allclose(found, np.where(land, np.nan, TRUTH + ROUGH + 1), atol=0.4)


def test_one_variable_among_several_is_named_and_may_borrow_from_another(run):
    xr.Dataset({"sst": image(holed(TRUTH + ROUGH)), "wind": image(ROUGH)}).to_netcdf("a.nc")
    assert "'sst', 'wind'. Name one with --target" in run("fill a.nc -o b.nc", 1)
    run("fill a.nc --target SST --covariates wind -o b.nc")
    new = xr.load_dataset("b.nc")
    assert_allclose(new["sst"], TRUTH + ROUGH, atol=0.4)
    assert_array_equal(new["wind"], ROUGH)


def test_a_mask_from_minus_180_suits_a_grid_from_0(run):
    image(holed()).to_netcdf("a.nc")
    scenes.outline("m.geojson", scenes.box(-11, 39, -8.15, 44), crs=None)
    run("fill a.nc --mask m.geojson -o b.nc")
    assert_array_equal(xr.load_dataset("b.nc")["sst"].isnull(), HOLE & (COLUMN >= 19))


def test_unmarked_bounds_and_palettes_are_no_data_and_a_system_may_be_a_note(run):
    axes = {"x": scenes.EAST_OF[0], "y": scenes.NORTH_OF[:, 0]}
    others = {"palette": (("rgb", "code"), np.eye(3)), "x_ends": (("x", "end"), TRUTH.T[:, :2])}
    old = xr.Dataset({**others, "z": (("y", "x"), TRUTH)}, axes, {"crs": scenes.UTM})
    old.to_netcdf("a.nc", format="NETCDF3_CLASSIC")
    Path("a.nc.gz").write_bytes(gzip.compress(Path("a.nc").read_bytes()))
    run("fill a.nc.gz -o b.tif")
    assert_array_equal(bands("b.tif")["z"], TRUTH)
    with rasterio.open("b.tif") as file:
        assert (file.crs.to_epsg(), file.transform) == (32632, scenes.PLACE)


def test_a_curved_grid_over_the_date_line_is_drawn_with_north_up(run, monkeypatch):
    monkeypatch.setattr(pictures, "save", lambda figure, _: figures.append(figure))
    figures, lon, lat = [], 179 + COLUMN / 10 - scenes.ROW / 50, 59 + scenes.ROW / 10
    images = {"sst": holed(), "lon": (lon + 180) % 360 - 180, "lat": lat}
    xr.Dataset({name: (("j", "i"), cells) for name, cells in images.items()}).to_netcdf("a.nc")
    assert "curved" in run("fill a.nc -o b.tif", 1)
    run("fill a.nc -o b.nc --plot b.png")
    assert_allclose(xr.load_dataset("b.nc")["sst"], TRUTH, atol=0.1)
    axes = figures[0].axes[1]
    assert_allclose([axes.get_xlim(), axes.get_ylim()], [(lon.min(), lon.max()), (59, 61.3)])
    assert_allclose(axes.get_aspect(), 1 / np.cos(np.radians(60.15)))


def test_refusals(run):
    image(holed()).to_netcdf("a.nc", format="NETCDF3_CLASSIC")
    Path("cut.nc").write_bytes(Path("a.nc").read_bytes()[:3000])
    assert "cut short" in run("fill cut.nc -o b.nc", 1)
    image(holed()).assign_coords(lat=np.geomspace(1, 60, 24)).to_netcdf("uneven.nc")
    assert "Write a .nc" in run("fill uneven.nc -o b.tif", 1)
    places = {"lon": ("site", LON), "lat": ("site", LON - 300)}
    xr.DataArray(holed(), places, ("time", "site"), "rain").to_netcdf("sites.nc")
    assert "stations" in run("fill sites.nc -o b.nc", 2)
