"""Writes ESRI ASCII grids. Each holds one band, so the parts go in files beside the first."""

from __future__ import annotations

from collections.abc import Iterable
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import rasterio
import rasterio.shutil
from pyproj.enums import WktVersion
from rasterio.windows import Window

from ...._base.atomic import replacing
from .. import gdal
from ..ascii import MOST_CELLS
from ..packing import Packing
from . import geotiff
from .plan import Cells, Plan

_NODATA = -9999.0


def check(path: Path, plan: Plan) -> None:
    geotiff.check(path, plan)
    grid = plan.grid
    for refused, limit in (
        (len(plan.bands) > 1, f"one band, and there are {len(plan.bands)}"),
        (grid.height * grid.width > MOST_CELLS, f"at most {MOST_CELLS:,} cells"),
        (grid.rotated or grid.transform.a < 0 or grid.transform.e > 0, "a grid with north up"),
        (grid.geographic and grid.crs and grid.crs.is_derived, "no rotated pole"),
    ):
        if refused:
            raise ValueError(f"An ASCII grid such as {path} holds {limit}. Write a .tif file.")


def files(path: Path, plan: Plan) -> list[Path]:
    return [path, *(path.with_stem(f"{path.stem}_{part.suffix}") for part in plan.parts)]


def write(path: Path, plan: Plan, blocks: Iterable[Cells]) -> None:
    """The format has no scale, so it holds the values themselves."""
    (band,), crs = plan.bands, plan.grid.crs
    if band.packing.scaled:
        plan = replace(plan, bands=[replace(band, packing=Packing(np.dtype(float)))], source=None)
    with TemporaryDirectory(prefix=".", dir=path.parent) as folder, ExitStack() as outputs:
        # Blocks come as squares and text is written in rows, so a GeoTIFF stands between.
        geotiff.create(whole := Path(folder, "whole.tif"), plan, blocks, _NODATA)
        for index, name in enumerate(files(path, plan), 1):
            text = _as_text(whole, index)
            text.replace(outputs.enter_context(geotiff.replacing_with_notes(name)))
            if crs is not None:
                wkt = crs.to_wkt(WktVersion.WKT1_ESRI)
                outputs.enter_context(replacing(name.with_suffix(".prj"))).write_text(wkt, "utf-8")
    if crs is None:
        for name in files(path, plan):
            name.with_suffix(".prj").unlink(missing_ok=True)


def _as_text(whole: Path, index: int) -> Path:
    single, text = whole.with_name("band.tif"), whole.with_name("band.asc")
    with gdal.environment(), rasterio.open(whole) as file:
        with rasterio.open(single, "w", **file.profile | {"count": 1, "crs": None}) as band:
            for top in range(0, file.height, 256):
                window = Window(0, top, file.width, min(256, file.height - top))
                band.write(file.read(index, window=window), 1, window=window)
        digits = 7 if file.dtypes[0] == "float32" else 15
        rasterio.shutil.copy(single, text, driver="AAIGrid", significant_digits=digits)
    return text
