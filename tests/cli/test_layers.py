"""Polygons, GeoPackages, GeoParquet, and the systems of tables."""

import numpy as np
import pandas as pd
import pytest

pytest.importorskip("rioxarray", reason="needs the geo extra, geopandas and rioxarray")


import geopandas as gpd
import scenes
import shapely
from numpy.testing import assert_allclose
from scenes import NORTH, UTM, WEST, height, holed, layer, survey

import palmgp

run = scenes.run
ROWS = survey()
HOLED = ROWS.assign(z=ROWS.z.mask(ROWS.index % 10 == 0), fid=7)
CORNER = np.array([WEST, NORTH - 240])
FIELDS = [
    shapely.box(*CORNER + 20, *CORNER + 120),
    shapely.Point(CORNER + 150).buffer(70).difference(shapely.Point(CORNER + 150).buffer(40)),
    shapely.MultiPolygon([shapely.box(*CORNER + a, *CORNER + b) for a, b in ((0, 50), (200, 210))]),
]


def true_mean(shape):
    x, y = np.meshgrid(WEST + np.arange(0.25, 300, 0.5), NORTH - np.arange(0.25, 240, 0.5))
    return height(x, y)[shapely.contains_xy(shape, x, y)].mean()


@pytest.mark.parametrize("name", ["f.geojson", "f.gpkg", "f.parquet", "native.parquet", "f.csv"])
def test_polygons_get_their_averages(run, name):
    layer(ROWS).to_file("a.gpkg")
    run("fit a.gpkg --target z -o a.palm")
    fields = gpd.GeoDataFrame({"name": [*"abcd"]}, geometry=[*FIELDS, None], crs=UTM)
    if name.endswith(".parquet"):
        fields.to_crs(3857).to_parquet(
            name, geometry_encoding="geoarrow" if "native" in name else "WKB"
        )
    elif name.endswith(".csv"):
        fields.to_csv(name, index=False)
    else:
        fields.to_crs(4326).to_file(name)
    assert "No prediction for 1 row" in run(f"predict a.palm {name} -o out.gpkg")
    out = gpd.read_file("out.gpkg")
    assert list(out) == ["name", "z_mean", "z_std", "geometry"]
    assert_allclose(out.z_mean, [*map(true_mean, FIELDS), np.nan], atol=0.03)
    assert_allclose((out if out.crs is None else out.to_crs(UTM)).area[:3], shapely.area(FIELDS))
    run(f"predict a.palm {name} -o out.csv")
    assert shapely.from_wkt(pd.read_csv("out.csv").geometry[0]).area > 0
    assert "Leave out --quantiles" in run(f"predict a.palm {name} --exceeds 3", 1)


def test_polygons_that_carry_coordinates_are_fitted_by_those(run):
    plots = gpd.GeoDataFrame(HOLED.drop(columns="fid"), geometry=layer(ROWS).buffer(2).to_crs(4326))
    plots.to_file("a.gpkg")
    run("fill a.gpkg --target z -o out.parquet")
    out = gpd.read_parquet("out.parquet")
    assert_allclose(out.z_mean, ROWS.z, atol=0.05)
    assert out.geometry.geom_equals(plots.geometry).all()
    run("fit a.gpkg --target z -o a.palm")
    assert "Averaging" not in run("predict a.palm a.gpkg -o out.csv")
    plots.drop(columns="x").to_file("b.gpkg")
    assert "centroids" in run("fill b.gpkg --target z", 1)


@pytest.mark.parametrize("encoding", ["WKB", "geoarrow"])
def test_geoparquet_keeps_its_points(run, encoding):
    given = layer(HOLED).rename_geometry("where")
    given.to_parquet("a.parquet", geometry_encoding=encoding, write_covering_bbox=True)
    run("fill a.parquet --target z -o out.parquet")
    out = gpd.read_parquet("out.parquet")
    assert out.geometry.equals(given.geometry)
    assert out.crs == given.crs
    assert_allclose(out.z_mean, ROWS.z, atol=0.05)


@pytest.mark.parametrize("name", ["a.geojson", "a.csv"])
def test_points_are_written_as_a_geopackage(run, name):
    layer(HOLED).to_file("a.geojson")
    HOLED.to_csv("a.csv", index=False)
    run(f"fill {name} --target z --from-crs {UTM} -o out.gpkg")
    out = gpd.read_file("out.gpkg")
    assert (out.crs.to_epsg(), set(out.fid.astype(int))) == (32632, {7})
    assert_allclose(out.get_coordinates(), ROWS[["x", "y"]])
    assert_allclose(out.z_mean, ROWS.z, atol=0.05)
    assert ("x" in out) == (name == "a.csv")


def test_a_long_table_is_one_layer_and_may_be_in_another_system(run, monkeypatch):
    from palmgp._io.tables import text

    monkeypatch.setattr(text, "CHUNK_ROWS", 25)
    ROWS.to_csv("a.csv", index=False)
    layer(ROWS).to_crs(4326).get_coordinates().to_csv("b.csv", index=False)
    run(f"fit a.csv --target z --from-crs {UTM} -o a.palm")
    run("predict a.palm b.csv --from-crs EPSG:4326 -o out.gpkg")
    out = gpd.read_file("out.gpkg").to_crs(UTM)
    assert_allclose(out.z_mean, height(out.geometry.x, out.geometry.y), atol=0.05)
    assert len(out) == len(ROWS)
    run("fit a.csv --target z -o b.palm")
    assert "no coordinate system" in run("predict b.palm b.csv --from-crs EPSG:4326", 1)


def test_without_noise_the_error_is_the_surfaces_own(run):
    rows = ROWS.assign(z=np.random.default_rng(0).normal(ROWS.z, 1))
    rows.to_csv("a.csv", index=False)
    run("fit a.csv --target z -o a.palm")
    run("predict a.palm a.csv --no-noise --quantiles 0.975 -o out.csv")
    out = pd.read_csv("out.csv")
    std = palmgp.load("a.palm").predict(rows[["y", "x"]], True, include_noise=False)[1]
    assert_allclose([out.z_std, (out["z_q0.975"] - out.z_mean) / 1.959964], [std] * 2, rtol=1e-5)
    scenes.save("a.tif", holed())
    assert "--no-noise is for tables" in run("fill a.tif --no-noise -o b.tif", 2)


def test_degrees_are_moved_into_a_models_system_or_refused(run):
    ROWS.to_csv("a.csv", index=False)
    degrees = layer(ROWS).to_crs(4326).get_coordinates()
    degrees.set_axis(["lon", "lat"], axis=1).to_csv("b.csv", index=False)
    run(f"fit a.csv --target z --from-crs {UTM} -o a.palm")
    run("predict a.palm b.csv -o out.csv")
    assert_allclose(pd.read_csv("out.csv").z_mean, ROWS.z, atol=0.01)
    assert "look like degrees" in run("predict a.palm b.csv --inputs lon,lat", 1)
    with pytest.raises(ValueError, match="look like degrees"):
        palmgp.load("a.palm").predict(gpd.GeoSeries.from_xy(degrees.x, degrees.y))
    gpd.GeoSeries([shapely.box(178, 0, -179, 1)], crs=4326).to_file("torn.fgb")
    assert "cross the date line" in run("predict a.palm torn.fgb", 1)


def test_other_layers_stay_and_parquet_gets_a_layers_points(run):
    layer(HOLED.drop(columns="fid")).to_file("a.gpkg")
    layer(ROWS).to_file("out.gpkg", layer="wells")
    for name in ("out.gpkg", "out.gpkg", "out.parquet"):
        run(f"fill a.gpkg --target z -o {name}")
    assert [len(gpd.read_file("out.gpkg", layer=name)) for name in ("wells", "out")] == [120, 120]
    assert gpd.read_parquet("out.parquet").geometry.equals(layer(ROWS).geometry)


def test_the_estimators_errors_name_flags(run):
    ROWS.to_csv("a.csv", index=False)
    printed = run("fit a.csv --target z --n-experts 500 -o a.palm", 1)
    assert "--n-experts 500" in printed
    assert not {*"=X"} & {*printed}
