"""What `fill` and `fill_gaps` take for a gap, and which gaps they fill."""

import numpy as np
import pandas as pd
import pytest

pytest.importorskip("rioxarray", reason="needs the geo extra, geopandas and rioxarray")

from pathlib import Path

import rasterio
import rioxarray
import scenes
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scenes import (
    COLUMN,
    EAST_OF,
    HOLE,
    NORTH,
    NORTH_OF,
    ROUGH,
    ROW,
    TRUTH,
    UTM,
    WEST,
    bands,
    holed,
)
from scipy import ndimage

import palmgp
from palmgp import PALMRegressor
from palmgp._io.rasters.opening import open_raster
from palmgp._raster import windows

run = scenes.run
MARGIN = np.hypot(ROW - 11, COLUMN - 15) > 12


@pytest.mark.parametrize("dtype", ["int16", "float32"])
def test_an_array_that_rioxarray_opened_is_filled_and_can_be_written(run, dtype):
    scenes.save("a.tif", np.where(HOLE | MARGIN, 17, 100 * TRUTH), dtype, nodata=17)
    filled, std = palmgp.fill_gaps(rioxarray.open_rasterio("a.tif"), holes_only=True)
    filled.rio.to_raster("b.tif")
    assert_allclose(*bands("b.tif").values(), np.where(MARGIN, np.nan, 100 * TRUTH), atol=2)
    assert_array_equal(std[0].isnull(), MARGIN)


@pytest.mark.parametrize("labels", [[1, 2], ["red", "nir"]])
def test_bands_borrow_unasked(labels):
    dim = "band" if labels == [1, 2] else "colour"
    cube = xr.DataArray([holed(TRUTH + ROUGH), -ROUGH], {dim: labels}, (dim, "y", "x"))
    assert_allclose(palmgp.fill_gaps(cube)[0][0], TRUTH + ROUGH, atol=0.1)


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        ("--holes-only", {"holes_only": True}),
        ("--max-distance 25m", {"max_distance": "25m"}),
        ("--max-distance 25 --mask lake.geojson", {"max_distance": 25, "mask": "lake.geojson"}),
        ("--warp log", {"warp": "log"}),
        ("--warp auto --bounds 15,25", {"warp": "auto", "bounds": (15, 25)}),
    ],
)
@pytest.mark.parametrize("crs", [UTM, "EPSG:3857"])
def test_the_function_does_what_the_command_does(run, flags, options, crs):
    scenes.save("a.tif", np.where(HOLE | MARGIN, np.nan, TRUTH), crs=crs)
    scenes.outline("lake.geojson", scenes.box(WEST + 100, NORTH - 200, WEST + 400, NORTH), crs=crs)
    run(f"fill a.tif {flags} -o b.tif")
    expected, image = list(bands("b.tif").values()), rioxarray.open_rasterio("a.tif")[0]
    assert_allclose(palmgp.fill_gaps(image, **options), expected, atol=1e-4)
    turned = palmgp.fill_gaps(image[::-1].T, **options)[0]
    assert_array_equal(turned.T[::-1].isnull(), np.isnan(expected[0]))


def test_plain_arrays_of_any_size_take_a_mask_and_a_distance():
    for part in (np.s_[:, :], np.s_[4:13, 15:24]):
        cells, left = holed()[part], (COLUMN < 20)[part]
        deep = ndimage.distance_transform_edt(HOLE[part]) > 2
        filled, std = palmgp.fill_gaps(cells, mask=left, max_distance=2)
        assert_array_equal(np.isnan([filled, std]), [HOLE[part] & (deep | ~left)] * 2)
    series = np.array([np.nan, 1, 2, np.nan, 4, 5, 6, np.nan])
    assert np.flatnonzero(np.isnan(palmgp.fill_gaps(series, holes_only=True)[0])).tolist() == [0, 7]
    with pytest.raises(ValueError, match="mask has the shape"):
        palmgp.fill_gaps(holed(), mask=HOLE[1:])
    with pytest.raises(ValueError, match="must be a DataArray"):
        palmgp.fill_gaps(holed(), max_distance="5m")
    with pytest.raises(ValueError, match=r"row 1, column 1.*warp='log' cannot take"):
        palmgp.fill_gaps(-holed(), warp="log")


def test_holes_are_told_from_the_margin_across_windows(monkeypatch):
    from palmgp._raster.holes import Holes
    from palmgp._raster.scene import Scene

    monkeypatch.setattr(windows, "SIDE", 7)
    gaps = np.random.default_rng(0).random((40, 45)) < 0.55
    cells, found = np.where(gaps, np.nan, 1), np.zeros_like(gaps)
    holes = Holes(Scene([lambda *at: cells[at]], np.arange(40.0), np.arange(45.0)))
    for area in windows.blocks(gaps.shape):
        found[area] = holes(*area)
    assert_array_equal(found, ndimage.binary_fill_holes(~gaps))


@pytest.mark.parametrize("code", [-999.25, -8888, -99.99, 9999, -32767, 1e20, -9, 255])
def test_tables_rasters_arrays_and_fits_agree_on_a_code(run, code):
    cells = holed(mark=code)
    scenes.save("a.tif", cells)
    rows = pd.DataFrame({"x": EAST_OF.ravel(), "y": NORTH_OF.ravel(), "z": cells.ravel()})[::3]
    rows.to_csv("a.csv", index=False)
    assert "for a gap" in run("fill a.tif -o b.tif")
    assert "for a gap" in run("fill a.csv --target z -o b.csv")
    with pytest.warns(UserWarning, match=r"for a gap.*nodata='none'"):
        assert_allclose(palmgp.fill_gaps(cells)[0], TRUTH, atol=0.05)
    assert_allclose(bands("b.tif")["a"], TRUTH, atol=0.05)
    fitted = PALMRegressor().fit(rows[["x", "y"]], rows.z).predict(rows[["x", "y"]])
    assert_allclose([pd.read_csv("b.csv").z_mean, fitted], [TRUTH.ravel()[::3]] * 2, atol=0.05)
    assert_array_equal(palmgp.fill_gaps(cells, nodata="none")[0], cells)


def test_a_doubtful_code_in_a_raster_is_asked_about(run):
    scenes.save("a.tif", holed(mark=-200))
    assert "give --nodata -200" in run("fill a.tif -o b.tif", 1)
    with pytest.warns(UserWarning, match="repeats -200"):
        palmgp.fill_gaps(holed(mark=-200))
    assert_allclose(palmgp.fill_gaps(holed(mark=-200), nodata=-200)[0], TRUTH, atol=0.05)


def test_gdals_mark_for_all_bands_at_once(run):
    cells = np.array([holed(k * TRUTH, 0) for k in (1, 2)])
    cells[0, 0, 0] = 0
    scenes.save("a.tif", cells)
    with rasterio.open("a.tif", "r+") as file:
        file.update_tags(NODATA_VALUES="0 0")
    with open_raster(Path("a.tif")) as raster:
        assert_array_equal(np.isnan(raster.read(0, slice(0, 24), slice(0, 30))), HOLE)


def test_each_band_may_have_a_mask_of_its_own(run):
    scenes.save("a.tif", [TRUTH, TRUTH])
    scenes.save("a.tif.msk", 255 * ~np.array([HOLE, MARGIN]), "uint8")
    with rasterio.open("a.tif.msk", "r+") as file:
        file.update_tags(INTERNAL_MASK_FLAGS_1=0, INTERNAL_MASK_FLAGS_2=0)
    with open_raster(Path("a.tif")) as raster:
        found = [raster.read(band, slice(0, 24), slice(0, 30)) for band in (0, 1)]
    assert_array_equal(np.isnan(found), [HOLE, MARGIN])


def test_a_masks_own_gaps_are_outside_it(run):
    scenes.save("a.tif", holed())
    scenes.save("mask.tif", np.where(COLUMN < 20, 1, 255), "uint8", nodata=255)
    image, mask = map(rioxarray.open_rasterio, ("a.tif", "mask.tif"))
    for own in (mask, np.ma.masked_equal(mask[0].values, 255)):
        assert_array_equal(palmgp.fill_gaps(image, mask=own)[0][0].isnull(), HOLE & (COLUMN >= 20))


def test_a_sensors_limit_is_no_code_where_gaps_have_a_mark(run):
    cells = holed(TRUTH, 0).round()
    cells[20, :4] = 255
    scenes.save("a.tif", cells, "uint8", nodata=0)
    run("fill a.tif -o b.tif")
    assert_array_equal(bands("b.tif")["a"][20], cells[20])
