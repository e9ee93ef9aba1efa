"""Polygons from a vector file, and the cells that lie inside them."""

from __future__ import annotations

import re
import warnings
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pyogrio
import shapely
from numpy.typing import NDArray
from pyogrio import raw
from pyogrio.errors import DataLayerError, DataSourceError
from pyproj import CRS
from rasterio import Affine, features

from ..._base.types import Floats
from ..._data import earth
from ..messages import listed, quoted
from ..tables.packing import Content
from ..tables.vectors import tidy_geojson
from . import gdal
from .grid import Grid

_MOST_BYTES = 200 * 2**20
#: The first bytes of a shapefile, a GeoPackage and a FlatGeobuf.
_BINARY = (b"\0\0\x27\x0a", b"SQLite format 3", b"fgb\3")
_PIECE = 128


@dataclass(frozen=True)
class Outlines:
    #: Of shapely, each in one piece.
    polygons: NDArray[Any]
    crs: CRS | None

    @classmethod
    def of(cls, shapes: Any, system: Any, source: object) -> Outlines:
        """The polygons among any shapes. `source` is what messages call them."""
        parts = shapely.get_parts(np.array(shapes, dtype=object))
        while (shapely.get_type_id(parts) > shapely.GeometryType.POLYGON).any():
            parts = shapely.get_parts(parts)
        if not len(
            polygons := parts[(shapely.get_dimensions(parts) == 2) & ~shapely.is_empty(parts)]
        ):
            raise ValueError(
                f"{source} has no polygons. A mask is an area, and not points or lines."
            )
        crs = earth.system(system) if system else None
        # GeoJSON is in degrees unless it says otherwise, but many such files are in metres.
        beyond = (np.abs(shapely.total_bounds(polygons)) > [361, 91, 361, 91]).any()
        unknown = crs is not None and (crs.is_engineering or (earth.in_degrees(crs) and beyond))
        return cls(polygons, None if unknown else crs)

    @cached_property
    def _tree(self) -> Any:
        shapely.prepare(self.polygons)
        return shapely.STRtree(self.polygons)

    def _near(self, x: Floats, y: Floats) -> NDArray[Any]:
        box = shapely.box(x.min(), y.min(), x.max(), y.max())
        return self.polygons.take(np.asarray(self._tree.query(box)))

    def inside(self, grid: Grid, rows: slice, columns: slice) -> NDArray[np.bool_]:
        """Whether the centre of each cell is in a polygon."""
        shape = rows.stop - rows.start, columns.stop - columns.start
        wraps = earth.in_degrees(self.crs or grid.crs) and grid.crs is not None
        inside, turns = np.zeros(shape, dtype=bool), (0, -360, 360) if wraps else (0,)
        if earth.alike(self.crs, grid.crs) and not grid.uneven:
            a, b, c, d, e, f = grid.transform[:6]
            c, f = c + a * columns.start + b * rows.start, f + d * columns.start + e * rows.start
            for turn in turns:
                inside |= self._drawn(Grid(*shape, Affine(a, b, c + turn, d, e, f)))
            return inside
        # The cells are moved, and not the polygons: a continent has no shape in a town's system.
        x, y = earth.moved(*grid.centres(rows, columns), grid.crs, self.crs)
        for piece in Grid(*shape, Affine.identity()).windows(_PIECE):
            found = ~np.isnan(x[piece])
            for turn in turns if found.any() else ():
                inside[piece][found] |= self._holds(x[piece][found] + turn, y[piece][found])
        return inside

    def _holds(self, x: Floats, y: Floats) -> NDArray[np.bool_]:
        held = np.zeros(len(x), dtype=bool)
        for polygon in self._near(x, y):
            west, south, east, north = polygon.bounds
            near = (west <= x) & (x <= east) & (south <= y) & (y <= north) & ~held
            held[near] = shapely.intersects_xy(polygon, x[near], y[near])
        return held

    def _drawn(self, grid: Grid) -> NDArray[np.bool_]:
        if not len(near := self._near(*grid.corners().T)):
            return np.zeros(grid.shape, dtype=bool)
        with gdal.environment():
            drawn = features.rasterize(near, grid.shape, transform=grid.transform, dtype="uint8")
        return np.asarray(drawn > 0)


def read(path: Path, layer: str | None) -> Outlines:
    if path.stat().st_size > _MOST_BYTES:
        raise ValueError(
            f"{path} is over {_MOST_BYTES // 2**20} MB. Clip or simplify it, or give a raster."
        )
    try:
        with warnings.catch_warnings(), TemporaryDirectory() as folder:
            warnings.simplefilter("ignore")
            shapes, system = _geometries(_source(path, Path(folder)), path, layer)
    except (DataLayerError, DataSourceError) as error:
        raise ValueError(
            f"{path} cannot be read as polygons or as a raster ({str(error).partition(';')[0]}). "
            "Give GeoJSON, a GeoPackage, a shapefile with its other files, or a GeoTIFF."
        ) from None
    return Outlines.of(shapes, system, path)


def _source(path: Path, scratch: Path) -> str:
    """What GDAL is to open. Left to itself, it would take files that fetch their shapes."""
    content = Content.of(path, str(path))
    if (start := content.start()).startswith(_BINARY):
        return str(path.absolute())
    if start.startswith(b"PK"):
        shapes = [name for name in content.members() if name.lower().endswith(".shp")]
        if len(shapes) != 1 or not content.members()[shapes[0]][0].start().startswith(_BINARY):
            raise ValueError(f"{path} does not hold just one shapefile. Unzip it, and name one.")
        return f"/vsizip/{{{path.absolute()}}}/{shapes[0]}"
    if re.match(rb"\W*[{[]", content.unpacked().start()):
        return tidy_geojson(content.unpacked(), scratch, None)
    raise DataSourceError("its format is unknown")


def _geometries(source: str, path: Path, layer: str | None) -> tuple[Any, str | None]:
    kinds = {name: kind or "" for name, kind in pyogrio.list_layers(source)}
    areas = [name for name, kind in kinds.items() if not ("Point" in kind or "Line" in kind)]
    areas = [name for name in areas if kinds[name]]
    if (layer is None and len(areas) > 1) or (layer is not None and layer not in kinds):
        raise ValueError(
            f"{path} has the layers {listed(areas)}. Name one, as in {quoted(f'{path}:NAME')}."
        )
    if not areas:
        return [], None
    facts, _, shapes, _ = raw.read(source, layer=layer or areas[0], columns=[], force_2d=True)
    return [] if shapes is None else shapely.from_wkb(shapes, on_invalid="fix"), facts["crs"]
