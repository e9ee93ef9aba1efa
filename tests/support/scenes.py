"""A smooth made-up terrain, as points, rasters and outlines."""

import json
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import rasterio
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import Matern
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from palmgp._cli import main
from palmgp._io.rasters import gdal
from palmgp._maps import filling

WEST, NORTH, CELL, SHAPE = 431_000, 5_402_240, 10, (24, 30)
UTM = "EPSG:32632"
PLACE = rasterio.Affine(CELL, 0, WEST, 0, -CELL, NORTH)


def height(east, north):
    return 20 + 5 * np.sin((east - WEST) / 90) * np.cos((north - NORTH) / 130)


ROW, COLUMN = np.indices(SHAPE)
EAST_OF, NORTH_OF = WEST + CELL * (COLUMN + 0.5), NORTH - CELL * (ROW + 0.5)
TRUTH = height(EAST_OF, NORTH_OF)
HOLE = np.hypot(ROW - 8, COLUMN - 19) < 3.5
#: No interpolation can foresee this.
ROUGH = np.random.default_rng(0).normal(size=SHAPE)


def holed(values=TRUTH, mark=np.nan):
    return np.where(HOLE, mark, values)


def save(
    name, cells, dtype="float32", *, place=PLACE, crs=UTM, nodata=None, driver="GTiff", **more
):
    """`more` sets attributes of the file."""
    cells = np.array(cells, ndmin=3).astype(dtype)
    with (
        gdal.environment(),
        rasterio.open(name, "w", driver, *cells.shape[::-1], crs, place, dtype, nodata) as file,
    ):
        for key, value in more.items():
            setattr(file, key, value)
        file.write(cells)


def bands(name):
    """Each band's values by its name, with NaN in the gaps."""
    with gdal.environment(), rasterio.open(name) as file:
        cells = file.read(masked=True).astype(float).filled(np.nan)
        values = [a * b + c for a, b, c in zip(cells, file.scales, file.offsets, strict=True)]
        return dict(zip(file.descriptions, values, strict=True))


def centres(name):
    with rasterio.open(name) as file:
        return np.reshape(file.xy(*np.indices(file.shape).reshape(2, -1)), (2, *file.shape))


def survey(rows=120):
    east, north = np.random.default_rng(0).random((2, rows)) * [[300], [-240]] + [[WEST], [NORTH]]
    return pd.DataFrame({"y": north, "x": east, "z": height(east, north)})


def layer(table):
    """With its x and y as the points of a GeoDataFrame."""
    import geopandas as gpd

    points = gpd.points_from_xy(table["x"], table["y"])
    return gpd.GeoDataFrame(table.drop(columns=["x", "y"]), geometry=points, crs=UTM)


def outline(name, *rings, crs=UTM, encoding="utf-8"):
    rings = [np.vstack([ring, ring[:1]]).tolist() for ring in map(np.array, rings)]
    shape = {"type": "Polygon", "coordinates": rings}
    feature = {"type": "Feature", "properties": {"name": "Léman"}, "geometry": shape}
    content = {"type": "FeatureCollection", "features": [feature]}
    if crs:
        content["crs"] = (
            crs if isinstance(crs, dict) else {"type": "name", "properties": {"name": crs}}
        )
    Path(name).write_text(json.dumps(content, ensure_ascii=False), encoding)


def box(west, south, east, north):
    return [(west, south), (east, south), (east, north), (west, north)]


@pytest.fixture
def untuned(monkeypatch):
    """A lone small image gets a GP with a fixed kernel. Tests of files need not wait for tuning."""
    fixed = GaussianProcessRegressor(Matern(3, nu=2.5), optimizer=None, normalize_y=True)
    fill_blocks = filling.fill_blocks

    def fit(X, y, _):
        return make_pipeline(StandardScaler(), fixed).fit(X, y)

    def fill(scene, progress):
        is_lone = len(scene.layers) == 1 and not scene.covariates and scene.shape == SHAPE
        return fill_blocks(scene, progress, fit if is_lone else None)

    monkeypatch.setattr(filling, "fill_blocks", fill)


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Runs a command in an empty folder, and returns what it said. A failure must leave nothing."""
    monkeypatch.chdir(tmp_path)

    def run(command, status=0):
        before = set(tmp_path.iterdir())
        found, printed = main(shlex.split(command)), capsys.readouterr()
        assert found == status, printed.err
        assert not status or set(tmp_path.iterdir()) == before
        return printed.err + printed.out

    return run
