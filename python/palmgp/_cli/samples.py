"""The files that the demo leaves, for the commands in the manual to work on."""

from __future__ import annotations

from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.colors import LightSource
from scipy import ndimage

from .._base.atomic import replacing
from .._base.types import Floats
from .._io.messages import say
from . import terrain

# The north-west corner of the terrain, and the side of a cell, in degrees.
_WEST, _NORTH, _CELL = -84.41375, 36.7329167, 1 / 1200
_CLOUD_COVER = 0.15


def leave() -> None:
    """No file is replaced."""
    elevation = terrain.load_elevation()
    if _is_free(path := Path("survey.csv")):
        with replacing(path) as temporary:
            _survey(elevation).to_csv(temporary, index=False)
        say(f"Wrote {path}, a sample table with gaps in its column 'height'.")
    if not all(map(find_spec, ("rasterio", "pyproj", "netCDF4"))):
        say('For sample rasters too, run: pip install ".[geo]"')
        return
    if _is_free(path := Path("terrain.tif")):
        _write_raster(path, elevation, "height", "m")
        say(f"Wrote {path}, the terrain.")
    if _is_free(path := Path("cloudy.tif")):
        _write_raster(path, _cloudy(elevation), "temperature", "degC")
        say(f"Wrote {path}, a simulated image of its temperature, with gaps under cloud.")


def _is_free(path: Path) -> bool:
    if taken := path.exists() or path.is_symlink():
        say(f"Kept the {path} that is here, in place of the sample.")
    return not taken


def _survey(elevation: Floats) -> pd.DataFrame:
    """Every third cell, with no height in the holes."""
    heights = np.where(terrain.cut_holes(elevation.shape) > 0, np.nan, elevation)[::3, ::3]
    rows, columns = 3 * np.indices(heights.shape).reshape(2, -1) + 0.5
    table = pd.DataFrame({"lon": _WEST + _CELL * columns, "lat": _NORTH - _CELL * rows}).round(6)
    return table.assign(height=pd.array(heights.ravel(), dtype="Int64"))


def _cloudy(elevation: Floats) -> Floats:
    """It is cooler high up, and warmer on slopes that face the sun."""
    rng = np.random.default_rng(0)
    weather, clouds, edges = (
        (field := ndimage.gaussian_filter(rng.normal(size=elevation.shape), width)) / field.std()
        for width in (30, 12, 3)
    )
    sun = LightSource(160).hillshade(elevation, dx=terrain.CELL_WIDTH, dy=terrain.CELL_HEIGHT)
    heat = 26 - 0.0065 * elevation + sun + 0.4 * weather + rng.normal(0, 0.05, elevation.shape)
    clouds += 0.25 * edges
    return np.where(clouds > np.quantile(clouds, 1 - _CLOUD_COVER), np.nan, heat)


def _write_raster(path: Path, values: Floats, name: str, unit: str) -> None:
    from rasterio import Affine

    from .._data import earth
    from .._io.rasters import writing
    from .._io.rasters.grid import Grid
    from .._io.rasters.packing import Packing
    from .._io.rasters.raster import Band
    from .._io.rasters.writing.plan import Cells, Plan

    height, width = values.shape
    grid = Grid(height, width, Affine(_CELL, 0, _WEST, 0, -_CELL, _NORTH), earth.WGS84)
    band = Band(name, Packing(np.dtype(np.float32), codes=(-9999,)), unit)
    cells = Cells(0, slice(0, height), slice(0, width), values, [])
    writing.write(path, Plan(grid, name, [band], []), [cells])
