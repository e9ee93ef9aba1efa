"""Polygons from a vector file, and the cells that lie inside them."""

from __future__ import annotations

import io
import json
import re
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pyogrio
from numpy.typing import NDArray
from pyogrio import raw
from pyogrio.errors import DataLayerError, DataSourceError
from pyproj import CRS
from rasterio import Affine, features

from ..._base.types import Floats
from ..messages import listed, quoted
from ..tables.packing import Content
from ..tables.vectors import tidy_geojson
from . import gdal, places
from .grid import Grid

_MOST_BYTES = 200 * 2**20
#: The first bytes of a shapefile, a GeoPackage and a FlatGeobuf.
_BINARY = (b"\0\0\x27\x0a", b"SQLite format 3", b"fgb\3")
#: In another system, cells are looked up in a drawing with so many pixels a side for each.
_FINENESS = 8
_PIECE = 256


@dataclass(frozen=True)
class Outlines:
    #: Each is its outer ring and then its holes, and each ring has shape (vertices, 2).
    polygons: list[list[Floats]]
    #: West, south, east and north of each.
    boxes: Floats
    crs: CRS | None

    def inside(self, grid: Grid, rows: slice, columns: slice) -> NDArray[np.bool_]:
        """Whether the centre of each cell is in a polygon."""
        shape = rows.stop - rows.start, columns.stop - columns.start
        wraps = places.in_degrees(self.crs or grid.crs) and grid.crs is not None
        if places.alike(self.crs, grid.crs) and not grid.uneven:
            a, b, c, d, e, f = grid.transform[:6]
            c, f = c + a * columns.start + b * rows.start, f + d * columns.start + e * rows.start
            return self._drawn(shape, Affine(a, b, c, d, e, f), wraps)
        # The cells are moved, and not the polygons: a continent has no shape in a town's system.
        x, y = places.moved(*grid.centres(rows, columns), grid.crs, self.crs)
        inside = np.zeros(shape, dtype=bool)
        for piece in Grid(*shape, Affine.identity()).windows(_PIECE):
            found = ~np.isnan(x[piece])
            if found.any():
                inside[piece][found] = self._holds(x[piece][found], y[piece][found], wraps)
        return inside

    def _holds(self, x: Floats, y: Floats, wraps: bool) -> NDArray[np.bool_]:
        x = places.together(x) if wraps else x
        side = _FINENESS * _PIECE
        dx, dy = (float(np.ptp(axis)) / (side - 1) or 1e-6 for axis in (x, y))
        transform = Affine(dx, 0, x.min() - dx / 2, 0, dy, y.min() - dy / 2)
        at = np.rint([(y - y.min()) / dy, (x - x.min()) / dx]).astype(int)
        held: NDArray[np.bool_] = self._drawn((side, side), transform, wraps)[tuple(at)]
        return held

    def _drawn(self, shape: tuple[int, int], transform: Affine, wraps: bool) -> NDArray[np.bool_]:
        a, b, c, d, e, f = transform[:6]
        across, down = np.array([0, shape[1]]), np.array([[0], [shape[0]]])
        x, y = c + a * across + b * down, f + d * across + e * down
        west, south, east, north = self.boxes.T
        shapes = []
        for turn in (0, -360, 360) if wraps else (0,):
            near = (west + turn <= x.max()) & (east + turn >= x.min())
            for number in np.flatnonzero(near & (south <= y.max()) & (north >= y.min())):
                rings = [np.add(ring, (turn, 0)).tolist() for ring in self.polygons[number]]
                shapes.append({"type": "Polygon", "coordinates": rings})
        if not shapes:
            return np.zeros(shape, dtype=bool)
        with gdal.environment():
            drawn = features.rasterize(shapes, shape, transform=transform, dtype="uint8")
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
    polygons = [
        [np.array(ring, dtype=np.float64)[:, :2] for ring in rings if len(ring) > 3]
        for rings in _polygons(shapes)
        if rings and len(rings[0]) > 3
    ]
    if not polygons:
        raise ValueError(f"{path} has no polygons. A mask is an area, and not points or lines.")
    boxes = np.array([[*rings[0].min(axis=0), *rings[0].max(axis=0)] for rings in polygons])
    crs = places.system(system) if system else None
    # GeoJSON is in degrees unless it says otherwise, but many such files are in metres.
    beyond = (np.abs(boxes).max(axis=0) > [361, 91, 361, 91]).any()
    unknown = crs is not None and (crs.is_engineering or (places.in_degrees(crs) and beyond))
    return Outlines(polygons, boxes, None if unknown else crs)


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


def _geometries(source: str, path: Path, layer: str | None) -> tuple[list[Any], str | None]:
    """As GeoJSON, which is the form that rasterio draws."""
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
    if shapes is None or not len(shapes):
        return [], None
    text = io.BytesIO()
    raw.write(text, shapes, [], [], driver="GeoJSON", geometry_type="Unknown")
    return [item["geometry"] for item in json.loads(text.getvalue())["features"]], facts["crs"]


def _polygons(shapes: list[Any]) -> Iterator[list[Any]]:
    for shape in filter(None, shapes):
        if shape["type"] == "Polygon":
            yield shape["coordinates"]
        elif shape["type"] == "MultiPolygon":
            yield from shape["coordinates"]
        elif shape["type"] == "GeometryCollection":
            yield from _polygons(shape["geometries"])
