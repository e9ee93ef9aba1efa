"""palmgp.grid, and the estimator with a column of points."""

import numpy as np
import pandas as pd
import pytest

pytest.importorskip("rioxarray", reason="needs the geo extra, geopandas and rioxarray")

import pickle
from pathlib import Path

import geopandas as gpd
import rioxarray
import scenes
import shapely
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from pyproj import CRS, Geod, Transformer
from scenes import EAST_OF, NORTH, NORTH_OF, ROUGH, TRUTH, UTM, WEST, bands, height, layer, survey

import palmgp
from palmgp import PALMRegressor, SequentialBooster
from palmgp._io.rasters.opening import open_raster
from palmgp._maps.wording import in_python

run = scenes.run
pytestmark = pytest.mark.filterwarnings("error::UserWarning")
ROWS = survey()


def test_it_is_the_commands_map_and_rioxarray_places_it(run):
    layer(ROWS).to_file("a.gpkg")
    run("grid a.gpkg --target z --cell 20 --quantiles 0.1 --exceeds 21 --warp log -o a.tif")
    for points in ("a.gpkg", Path("a.gpkg"), layer(ROWS)):
        found = palmgp.grid(points, "z", cell="20m", quantiles=0.1, exceeds=21, warp="log")
        assert list(found) == list(bands("a.tif")) == ["z", "z_std", "z_q0.1", "z_exceeds_21"]
        assert_array_equal(found.to_array(), list(bands("a.tif").values()))
    found.rio.to_raster("b.tif")
    found.to_netcdf("b.nc")
    with open_raster(Path("a.tif")) as first:
        for name in ("b.tif", "b.nc"):
            with open_raster(Path(name), "z") as second:
                assert first.grid.matches(second.grid)
                assert second.grid.crs.to_epsg() == 32632


def test_any_kind_of_table_will_do():
    polars = pytest.importorskip("polars")
    expected = palmgp.grid(ROWS, "z", cell=50)
    assert_allclose(expected["z"], height(expected.x, expected.y).T, atol=0.1)
    odd = ROWS.assign(
        kind=pd.Categorical(["a", "b"] * 60), mixed=[1, "a"] * 60, z=ROWS.z.astype("Float64")
    )
    for points in (ROWS.to_dict("list"), polars.from_pandas(ROWS), ROWS.set_index(["y", "x"]), odd):
        xr.testing.assert_allclose(palmgp.grid(points, "z", cell=50), expected)


@pytest.mark.parametrize(
    "turn", [lambda a: a, lambda a: a[::-1].T, lambda a: a.rename(x="e", y="n")]
)
def test_a_map_like_an_array_has_its_coordinates_and_may_borrow_from_it(run, turn):
    scenes.save("rough.tif", ROUGH)
    rough = turn(rioxarray.open_rasterio("rough.tif")[0])
    rows = pd.DataFrame({"x": EAST_OF.ravel(), "y": NORTH_OF.ravel(), "z": (TRUTH + ROUGH).ravel()})
    for covariates in (rough, ["rough.tif"], {"bumps": rough}):
        found = palmgp.grid(rows[::7], "z", like=rough, covariates=covariates)
        left = found["z"] - rough
        assert left.dims == rough.dims
        assert_allclose(left, turn(xr.DataArray(TRUTH, dims=("y", "x"))), atol=0.2)
    assert CRS(found.spatial_ref.crs_wkt).to_epsg() == 32632


def test_masks_of_every_kind(run):
    lake = shapely.Point(WEST + 150, NORTH - 120).buffer(80)
    inside, shapes = shapely.contains_xy(lake, EAST_OF, NORTH_OF), gpd.GeoSeries([lake], crs=UTM)
    scenes.save("inside.tif", inside)
    shapes.to_file("lake.gpkg")
    image = rioxarray.open_rasterio("inside.tif") > 0
    for mask in (
        lake,
        [lake],
        shapes.to_crs(4326),
        shapes.to_frame("geometry"),
        "lake.gpkg",
        image,
    ):
        found = palmgp.grid(layer(ROWS), "z", like="inside.tif", mask=mask)
        assert_array_equal(found["z"].notnull(), inside)


def test_an_extent_sets_the_edges_and_every_sample_is_otherwise_in_a_cell():
    edges = WEST - 15, NORTH - 200, WEST + 385, NORTH
    assert palmgp.grid(layer(ROWS), "z", cell=20, extent=edges).rio.bounds() == edges
    for cell in (10, 0.1):
        rows = ((ROWS - [NORTH, WEST, 0]).round(-1) * [cell / 10, cell / 10, 1]).assign(z=ROWS.z)
        found = palmgp.grid(rows, "z", cell=cell, verbose=False)
        west, south, east, north = found.rio.bounds()
        assert west - 1e-9 <= rows.x.min() < rows.x.max() < east - cell / 2
        assert south + cell / 2 < rows.y.min() < rows.y.max() <= north + 1e-9


def test_lengths_are_on_the_ground_in_web_mercator():
    points = layer(ROWS)
    found = palmgp.grid(points, "z", crs=3857, cell="10m", max_distance="15m")
    lon, lat = Transformer.from_crs(3857, 4326, always_xy=True).transform(
        *np.meshgrid(found.x, found.y)
    )
    step = Geod(ellps="WGS84").inv(lon[0, 0], lat[0, 0], lon[0, 1], lat[0, 1])[2]
    assert step == pytest.approx(10, rel=0.01)
    x, y = Transformer.from_crs(4326, UTM, always_xy=True).transform(lon, lat)
    nearest = np.hypot(x[..., None] - ROWS.x.values, y[..., None] - ROWS.y.values).min(axis=2)
    clear = np.abs(nearest - 15) > 0.1
    assert_array_equal(found["z"].notnull().values[clear], nearest[clear] < 15)


@pytest.mark.parametrize("crs", [UTM, "EPSG:3857"])
def test_degrees_are_not_taken_for_metres(crs):
    degrees = layer(ROWS).to_crs(4326).get_coordinates().assign(z=ROWS.z)
    with pytest.raises(ValueError, match=r"look like degrees.*`from_crs`"):
        palmgp.grid(degrees, "z", crs=crs)
    found = palmgp.grid(degrees, "z", crs=UTM, from_crs=4326, cell=50)
    assert_allclose(found["z"], height(found.x, found.y).T, atol=0.1)


def test_what_is_assumed_is_a_warning_in_pythons_words():
    with pytest.warns(UserWarning, match="Took -9999|Not fitting 1 row") as caught:
        palmgp.grid(ROWS.assign(z=ROWS.z.mask(ROWS.index == 5, -9999)), "z", cell=50)
    assert (caught[0].filename, str(caught[0].message)[-19:]) == (__file__, "give nodata='none'.")


def test_pooled_dates_and_depths_are_named():
    for name, values, one in (
        ("date", pd.to_datetime(["2024-01-01", "2024-03-01"]), "2024-03-01"),
        ("depth", [1, 5], 5),
    ):
        rows = pd.concat(
            [ROWS.assign(**{name: at, "z": ROWS.z + 3 * k}) for k, at in enumerate(values)]
        )
        rows = rows.rename(columns={"z": "salt"})
        with pytest.warns(
            UserWarning, match=f"pools all 2 values of '{name}'.*covariates={{'{name}'"
        ):
            palmgp.grid(rows, "salt", cell=50)
        found = palmgp.grid(rows, "salt", cell=50, covariates={name: values[1]})
        xr.testing.assert_equal(found, palmgp.grid(rows, "salt", cell=50, covariates={name: one}))
        assert_allclose(found["salt"], height(found.x, found.y).T + 3, atol=0.2)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"cel": 5}, TypeError, "no option 'cel'"),
        ({"seed": 5}, TypeError, "'random_state'"),
        ({"cell": -1}, ValueError, "positive length"),
        ({"cell": "5m"}, ValueError, "Give `cell` a plain number"),
        ({"extent": (0, 1, 2)}, ValueError, "west, south"),
        ({"extent": (0, 0, 9, 9)}, ValueError, "nowhere near the `extent`"),
        ({"like": np.zeros((3, 3))}, TypeError, "path or a DataArray"),
        ({"mask": "lost.gpkg"}, FileNotFoundError, "lost.gpkg"),
        ({"mask": 3}, TypeError, "shapely polygons"),
        ({"crs": "Mars"}, ValueError, "not a known coordinate system"),
        ({"quantiles": [2]}, ValueError, "between 0 and 1"),
        ({"exceeds": "much"}, ValueError, "must be a number"),
        ({"bounds": (3, 1)}, ValueError, "low below high"),
        ({"groups": ROWS.z}, TypeError, "must name a column"),
        ({"covariates": ["--cell"]}, ValueError, "no column '--cell'"),
    ],
)
def test_bad_options_are_explained(options, error, message):
    with pytest.raises(error, match=message):
        palmgp.grid(ROWS, "z", **options)


@pytest.mark.parametrize(
    ("flags", "keywords"),
    [
        ("Give --cell.", "Give `cell`."),
        ("give --nodata -9.5. If", "give nodata=-9.5. If"),
        ("with --bounds 0, or with --warp auto.", "with bounds=(0, None), or with warp='auto'."),
        ("Give --covariate date=2024-01-31 for", "Give covariates={'date': '2024-01-31'} for"),
        ("the map's --max-distance of a--b.csv", "the map's `max_distance` of a--b.csv"),
    ],
)
def test_flags_become_keywords(flags, keywords):
    assert in_python(flags) == keywords


@pytest.mark.parametrize("seed", range(8))
def test_options_work_together(seed):
    rng = np.random.default_rng(seed)
    rows = ROWS.assign(z=rng.normal(ROWS.z, 0.1), w=ROWS.z + 2, var=0.01, line=np.arange(120) % 9)
    every = {
        "crs": 3857,
        "mask": gpd.GeoSeries([shapely.box(WEST, NORTH - 200, WEST + 200, NORTH)], crs=UTM),
        "max_distance": "40m",
        "quantiles": [0.05, 0.95],
        "exceeds": 20,
        "include_noise": False,
        "warp": "sqrt",
        "bounds": (0, 40),
        "noise_var": "var",
        "groups": "line",
        "kernel": palmgp.kernels.Matern(2.5),
        "n_jobs": 1,
    }
    options = {name: value for name, value in every.items() if rng.random() < 0.5}
    found = palmgp.grid(layer(rows), ["z", "w"][: 1 + seed % 2], cell="25m", **options)
    x, y = Transformer.from_crs(found.rio.crs, UTM, always_xy=True).transform(
        *np.meshgrid(found.x, found.y)
    )
    assert np.nanmedian(np.abs(found["z"] - height(x, y))) < 0.1
    assert seed % 2 == 0 or np.nanmedian(np.abs(found["w"] - found["z"] - 2)) < 0.1
    if "quantiles" in options:
        assert not ((found["z"] <= found["z_q0.05"]) | (found["z"] >= found["z_q0.95"])).any()


@pytest.mark.parametrize("crs", [UTM, 4326])
def test_an_estimator_remembers_the_system_of_its_points(run, crs):
    points = layer(ROWS.assign(z=ROWS.z + (ROWS.index % 2), odd=ROWS.index % 2)).to_crs(crs)
    model = PALMRegressor(covariates=["odd"]).fit(points[["odd", "geometry"]][:90], points.z[:90])
    model.partial_fit(points[["geometry", "odd"]][90:100].to_crs(3857), points.z[90:100])
    model.save("a.palm")
    asked = points[["odd", "geometry"]][100:].to_crs(3035)
    for one in (model, palmgp.load("a.palm"), pickle.loads(pickle.dumps(model))):
        assert_allclose(one.predict(asked), points.z[100:], atol=0.1)
    assert (model._model.units.sphere is not None) == (crs == 4326)
    asked.to_file("asked.gpkg")
    run("predict a.palm asked.gpkg -o out.csv")
    assert_allclose(pd.read_csv("out.csv")["y_mean"], model.predict(asked), atol=1e-6)


def test_points_alone_a_booster_and_the_commands_model_take_them_too(run):
    points = layer(ROWS)
    points.to_file("a.gpkg")
    run("fit a.gpkg --target z -o a.palm")
    booster = SequentialBooster(max_experts=6).fit(points.geometry, points.z)
    for model in (booster, palmgp.load("a.palm")):
        assert_allclose(model.predict(points.geometry.to_crs(4326)), points.z, atol=0.1)
    with pytest.raises(ValueError, match=r"no point at row 0.*predict_average"):
        booster.predict(points.buffer(5))
