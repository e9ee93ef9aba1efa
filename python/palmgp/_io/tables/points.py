"""Turns a column of points, in WKT or WKB, into columns of coordinates."""

from __future__ import annotations

import math
import re
import struct
from collections.abc import Iterator
from importlib.util import find_spec

import numpy as np
import pandas as pd

from ..._base.types import Floats, Mask
from . import axes, spelling
from .table import Geometry, Table

_NUMBER = r"[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:e[-+]?[0-9]+)?"
_START = r"(?:srid=(?P<srid>[0-9]+); ?)?(?:multi)?point *(?P<with>z?m?) *"
_POINT = (
    rf"{_START}\([ (]*(?P<x>{_NUMBER}) +(?P<y>{_NUMBER})"
    rf"(?: +(?P<z>{_NUMBER}|nan)(?: +{_NUMBER})?)?[ )]*\)"
)
_OPENING = re.compile(rf"\s*{_START}\(", re.IGNORECASE)
_CURE = "is not a single point. Give points, such as the centroids that a GIS can make."


def located(table: Table) -> Table:
    """With coordinates from its first column of WKT points, if it has one."""
    if table.geometry:
        return table
    first = table.peek()
    for column in first:
        for cell in first[column].head(200).tolist():
            if isinstance(cell, str) and (match := _OPENING.match(cell)):
                srid = int(match["srid"] or 0)
                return from_column(table, column, f"EPSG:{srid}" if srid else None)
    return table


def from_column(table: Table, column: int, crs: str | None, replace: bool = False) -> Table:
    """With `replace`, the coordinates take the place of that column, which must be the last."""
    found = _coordinates(table, table.peek()[column])
    geographic = _is_geographic(crs)
    if geographic and not axes.in_degrees(found[:, 0], found[:, 1]):
        # GeoJSON that names no system is in degrees by its standard, but not always in fact.
        crs, geographic = None, False
    names = ["lon", "lat", "z"] if geographic else ["x", "y", "z"]
    names = names[: 2 if np.isnan(found[:, 2]).all() else 3]
    while any(map(table.matches, names)):
        names = [f"point_{name}" for name in names]
    first = column if replace else len(table.names)

    def extended(chunks: Iterator[pd.DataFrame]) -> Iterator[pd.DataFrame]:
        for chunk in chunks:
            own = _coordinates(table, chunk[column])[:, : len(names)]
            added = pd.DataFrame(own, chunk.index, range(first, first + len(names)))
            yield pd.concat([chunk.iloc[:, :first], added], axis=1)

    table.chunks, table.geometry = (
        extended(table.chunks),
        Geometry(first, first + 1, geographic, crs, None if replace else column),
    )
    table.names[first:] = names
    if replace:
        table.header[first:] = names
    return table


def moved(east: Floats, north: Floats, source: str, target: str) -> tuple[Floats, Floats]:
    """Into another reference system. A point that has no place there becomes NaN."""
    if not find_spec("pyproj"):
        raise ImportError("The points are in another system than the model's. Install pyproj.")
    from pyproj import Transformer

    x, y = Transformer.from_crs(source, target, always_xy=True).transform(east, north)
    return np.where(np.isinf(x), np.nan, x), np.where(np.isinf(y), np.nan, y)


def _is_geographic(crs: str | None) -> bool:
    if crs is None or not find_spec("pyproj"):
        return crs == "EPSG:4326"
    from pyproj import CRS

    try:
        system = CRS(crs)
    except RuntimeError:
        return False
    return system.is_geographic and "degree" in system.axis_info[0].unit_name.lower()


def _coordinates(table: Table, cells: pd.Series) -> Floats:
    """Shape (rows, 3), with NaN for what a point lacks."""
    is_binary = "binary" in str(cells.dtype)
    found, bad = _from_wkb(cells) if is_binary else _from_wkt(cells)
    if bad.any():
        if is_binary:
            place = table.place(cells.index[bad.argmax()])
            raise ValueError(f"{table.source}, {place}: the shape {_CURE}")
        table.refuse(cells, bad, _CURE)
    return found


def _from_wkt(cells: pd.Series) -> tuple[Floats, Mask]:
    text, found = spelling.plain(cells), np.full((len(cells), 3), np.nan)
    good, parts = spelling.parts(text, _POINT)
    found[good] = np.column_stack([spelling.numbers(parts[axis], np.nan) for axis in "xyz"])
    found[np.flatnonzero(good)[np.array(parts["with"]) == "m"], 2] = np.nan
    return found, ~good & spelling.filled(text) & ~spelling.matches(text, ".* empty")


def _from_wkb(cells: pd.Series) -> tuple[Floats, Mask]:
    found, bad = np.full((len(cells), 3), np.nan), np.zeros(len(cells), dtype=bool)
    for row, shape in enumerate(cells.tolist()):
        try:
            if isinstance(shape, bytes):
                found[row] = _point(shape)
        except (ValueError, struct.error):
            bad[row] = True
    return found, bad


def _point(shape: bytes) -> tuple[float, ...]:
    order = "<" if shape[:1] == b"\1" else ">"
    code, count = struct.unpack_from(f"{order}II", shape, 1)
    # ISO adds thousands to the type for each extra dimension, and GDAL may set its highest bit.
    extra, kind = divmod(code & 0xFFFF, 1000)
    if kind == 1:
        has_z = extra in (1, 3) or code >> 31
        return (*struct.unpack_from(f"{order}{3 if has_z else 2}d", shape, 5), math.nan)[:3]
    if kind in (4, 7) and not count:
        return (math.nan,) * 3
    if kind == 4 and count == 1 and shape[10:14].strip(b"\0") != b"\4":
        return _point(shape[9:])
    raise ValueError
