"""palmgp grid, and palmgp predict to a raster."""

import json
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

pytest.importorskip("rasterio", reason="needs the geo extra")

import rasterio
import scenes
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from pyogrio import raw
from pyproj import Transformer
from scenes import COLUMN, EAST_OF, NORTH, NORTH_OF, ROUGH, ROW, TRUTH, UTM, WEST, bands, centres
from scipy.spatial.distance import cdist

import palmgp
from palmgp._cli import pictures

run = scenes.run
GRID = f"grid a.csv --target z --crs {UTM} -o b.tif"


@pytest.fixture(autouse=True)
def files(run):
    scenes.survey().assign(note="dry", ph=np.arange(120) % 7).to_csv("a.csv", index=False)
    scenes.save("rough.tif", ROUGH)


def at_cells(**columns):
    """A table of every seventh cell."""
    columns = {"x": EAST_OF, "y": NORTH_OF, **columns}
    return pd.DataFrame({name: cells.ravel()[::7] for name, cells in columns.items()})


def test_each_cell_holds_the_value_at_its_centre(run):
    report = run(f"{GRID} --cell 20 --json")
    assert json.loads(report[report.index("{") :])["cell"] == [20, 20]
    with rasterio.open("b.tif") as file:
        assert file.bounds == (WEST, NORTH - 240, WEST + 300, NORTH)
        assert (file.crs.to_epsg(), file.descriptions) == (32632, ("z", "z_std"))
    assert_allclose(bands("b.tif")["z"], scenes.height(*centres("b.tif")), atol=0.05)


def test_a_round_cell_is_chosen_and_announced(run):
    assert "Chose cells of 1 m." in run(f"grid a.csv --target z --crs {UTM} -o b.nc")
    found = xr.load_dataset("b.nc")
    assert_allclose(np.diff(found["x"]), 1)
    assert_allclose(found["z"], scenes.height(found["x"], found["y"]).T, atol=0.2)


def test_points_in_degrees_go_onto_a_projected_raster(run):
    table = scenes.survey()
    lon, lat = Transformer.from_crs(UTM, 4326, always_xy=True).transform(table["x"], table["y"])
    pd.DataFrame({"Lat": lat, "Lon": lon, "z": table["z"]}).to_csv("a.csv", index=False)
    run("grid a.csv --target z --like rough.tif -o b.tif")
    assert_allclose(bands("b.tif")["z"], TRUTH, atol=0.1)
    assert "For metres, write 500m" in run("grid a.csv --target z --cell 500 -o c.tif", 1)


def test_a_map_over_the_date_line_is_in_one_piece(run):
    lon, lat = np.random.default_rng(0).uniform(-5, 5, (2, 60))
    table = pd.DataFrame({"lon": lon % 360 - 180, "lat": lat, "z": lon + lat})
    table.to_csv("a.csv", index=False)
    run("grid a.csv --target z --cell 1 -o b.tif")
    x, y = centres("b.tif")
    assert x.shape == (10, 10)
    assert_allclose(bands("b.tif")["z"], x - 180 + y, atol=0.05)


@pytest.mark.parametrize("mask", ["m.geojson", "m.gpkg", "m.zip"])
def test_a_mask_with_an_island_in_another_system(run, mask):
    outer = scenes.box(WEST + 20, NORTH - 200, WEST + 250, NORTH - 10)
    island = scenes.box(WEST + 100, NORTH - 100, WEST + 150, NORTH - 50)
    move = Transformer.from_crs(UTM, 4326, always_xy=True).itransform
    scenes.outline("m.geojson", list(move(outer)), list(move(island)), crs=None)
    for name in ("m.gpkg", "m.shp"):
        raw.write(name, raw.read("m.geojson")[2], [], [], geometry_type="Polygon", crs="EPSG:4326")
    with zipfile.ZipFile("m.zip", "w") as archive:
        for end in ("shp", "shx", "dbf", "prj"):
            archive.write(f"m.{end}", f"lake/m.{end}")
    run(f"{GRID} --cell 10 --mask {mask}")
    inside = (COLUMN >= 2) & (COLUMN < 25) & (ROW >= 1) & (ROW < 20)
    inside &= ~((COLUMN >= 10) & (COLUMN < 15) & (ROW >= 5) & (ROW < 10))
    assert_array_equal(~np.isnan(bands("b.tif")["z_std"]), inside)


def test_a_saved_model_gives_the_map_that_python_does(run):
    table = scenes.survey()
    model = palmgp.PALMRegressor(warp="log").fit(table[["y", "x"]], table["z"] + ROUGH.flat[:120])
    model.save("a.palm")
    asked = "--quantiles 0.1 --exceeds 21 --max-distance 15"
    run(f"predict a.palm --like rough.tif {asked} -o b.tif")
    cells = pd.DataFrame({"y": NORTH_OF.ravel(), "x": EAST_OF.ravel()})
    expected = np.array([
        *model.predict(cells, return_std=True),
        model.predict_quantiles(cells, 0.1)[:, 0],
        model.predict_exceedance(cells, 21),
    ])  # fmt: skip
    expected[:, cdist(cells, table[["y", "x"]]).min(axis=1) > 15] = np.nan
    found = bands("b.tif")
    assert list(found) == ["y", "y_std", "y_q0.1", "y_exceeds_21"]
    assert_allclose(np.reshape([*found.values()], (4, -1)), expected, rtol=1e-6, atol=1e-9)


def test_a_raster_is_read_at_the_points_and_so_becomes_a_covariate(run):
    at_cells(z=TRUTH + 2 * ROUGH).to_csv("a.csv", index=False)
    run(f"{GRID} --like rough.tif --covariate rough.tif")
    assert np.std(bands("b.tif")["z"] - TRUTH - 2 * ROUGH) < 0.3


def test_a_raster_of_classes_is_a_category(run):
    codes = np.array([2, 10, 30])[np.digitize(ROUGH, [-0.4, 0.4])]
    scenes.save("use.tif", codes, "uint8")
    with rasterio.open("use.tif", "r+") as file:
        file.write_colormap(1, {2: (255, 0, 0), 10: (0, 255, 0), 30: (0, 0, 255)})
    at_cells(z=TRUTH + 5 * (codes == 10)).to_csv("a.csv", index=False)
    run(f"{GRID} --like use.tif --covariate use.tif")
    assert np.std(bands("b.tif")["z"] - TRUTH - 5 * (codes == 10)) < 0.3


def test_a_saved_model_s_covariates_come_from_rasters_or_values_or_are_estimated(run):
    soil = np.where(ROUGH[::-1] > 0, "clay", "sand")
    at_cells(z=TRUTH + 2 * ROUGH + 3 * (soil == "clay"), wet=ROUGH, soil=soil).to_csv("a.csv")
    run("fit a.csv --target z --covariates wet,soil -o a.palm")
    predict = "predict a.palm --like rough.tif -o b.tif"
    run(f"{predict} --covariate wet=rough.tif --covariate soil=clay")
    assert np.sqrt(np.mean((bands("b.tif")["z"] - TRUTH - 2 * ROUGH - 3) ** 2)) < 0.3
    assert "'wet', 'soil'" in run(predict)
    assert np.median(bands("b.tif")["z_std"]) > 1
    assert "one of 'clay', 'sand'" in run(f"{predict} --covariate soil=peat", 1)
    assert "no further input 'dry'" in run(f"{predict} --covariate dry=1", 1)


def test_a_column_and_a_raster_in_different_units_are_noticed(run):
    at_cells(z=TRUTH, rough=ROUGH + 273).to_csv("a.csv", index=False)
    assert "by -273 on" in run(f"{GRID} --cell 50 --covariates rough --covariate rough.tif")


def test_one_date_of_a_table_of_several(run):
    table = scenes.survey(40)
    days = (table.assign(date=f"2024-01-0{day}", z=table["z"] + day) for day in (1, 2, 3))
    pd.concat(days).to_csv("a.csv", index=False)
    run(f"{GRID} --like rough.tif --covariate date=2024-01-03")
    assert np.median(bands("b.tif")["z"] - TRUTH) == pytest.approx(3, abs=0.1)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--crs EPSG:4326", "not in degrees"),
        ("--crs EPSG:1", "not a known"),
        ("--cell 0.0001", "larger --cell"),
        ("--cell 20m", "unit is unknown"),
        ("--mask a.csv", "cannot be read as polygons"),
        ("--crs EPSG:32633 --like rough.tif", "nowhere near"),
        ("--crs EPSG:32633 --mask rough.tif", "covers none"),
    ],
)
def test_a_map_that_cannot_be_made_is_refused_before_the_fit(run, flags, cause):
    said = run(f"grid a.csv --target z {flags} -o b.tif", 1)
    assert cause in said
    assert "Fitting" not in said


@pytest.mark.parametrize(
    "command",
    [
        f"{GRID} --cell 20 --mask m.tif",
        "fit a.csv --target z --covariates ph -o a.palm",
        "fill holed.tif -o b.tif",
    ],
)
def test_pictures_are_maps_to_scale_with_named_bars(run, monkeypatch, command):
    figures = []
    monkeypatch.setattr(pictures, "save", lambda figure, _: figures.append(figure))
    scenes.save("m.tif", COLUMN < 20, "uint8")
    scenes.save("holed.tif", scenes.holed(), descriptions=["z"])
    run(f"{command} --plot b.png")
    maps = [axes for axes in figures[0].axes if axes.images]
    for axes in maps:
        assert axes.get_aspect() == 1
        assert_allclose(axes.get_xlim(), (WEST, WEST + 300), atol=10)
        assert_allclose(axes.get_ylim(), (NORTH - 240, NORTH), atol=10)
    names = [axes.child_axes[0].get_ylabel() for axes in maps]
    assert names[-2:] == ["z", "standard deviation of z"]
    assert not Path("b.png").exists()
