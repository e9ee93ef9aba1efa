"""Finds a table's shapes and, if they are points, gives it columns of their coordinates."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd
import shapely

from ..._base.types import Floats
from ..._data import earth
from . import axes, shapes
from .table import Geometry, Shapes, Table

_WKT = re.compile(r"(?i)\s*(?:srid=([0-9]+); ?)?(?:multi)?(point|polygon) *z?m? *\(")
CURE = "Give points, such as the centroids that a GIS can make."


def located(table: Table, crs: str | None) -> Table:
    """`crs` is the system that the user has named, in place of the file's."""
    if not (own := table.shapes or _in_text(table)):
        return table
    table.shapes = own = replace(own, crs=crs or own.crs)
    if own.are_polygons:
        # They may be only a column of text beside the coordinates, so they are read when needed.
        return table
    first = shapes.read(table, table.peek()[own.column])
    if (first := first[~shapely.is_missing(first)]).size:
        # One stray point does not unmake the system.
        typical = np.quantile(
            np.abs(shapely.get_coordinates(first)), [0.5], axis=0, method="higher"
        )
        if _is_geographic(own.crs) and not crs and not axes.in_degrees(*typical.T):
            # GeoJSON that names no system is in degrees by its standard, but not always in fact.
            table.shapes = replace(own, crs=None)
    if not first.size or (shapely.get_dimensions(first) == 0).any():
        _add_coordinates(table, table.shapes, bool(shapely.has_z(first).any()))
    return table


def _in_text(table: Table) -> Shapes | None:
    """The first column of points in WKT, or else the first of polygons."""
    first, found = table.peek(), dict[str, Shapes]()
    for column in first:
        for cell in first[column].head(200).tolist():
            if isinstance(cell, str) and (match := _WKT.match(cell)):
                crs = f"EPSG:{srid}" if (srid := int(match[1] or 0)) else None
                found.setdefault(
                    match[2].lower(),
                    Shapes(column, crs, "WKT", are_polygons=match[2].lower() == "polygon"),
                )
                break
    return found.get("point") or found.get("polygon")


def _add_coordinates(table: Table, own: Shapes, has_z: bool) -> None:
    geographic = _is_geographic(own.crs)
    names = (["lon", "lat"] if geographic else ["x", "y"]) + ["z"] * has_z
    while any(map(table.matches, names)):
        names = [f"point_{name}" for name in names]
    first, source = own.column if own.is_layer else len(table.names), replace(table)

    def extended(chunks: Iterator[pd.DataFrame]) -> Iterator[pd.DataFrame]:
        for chunk in chunks:
            found = _coordinates(source, chunk[own.column])[:, : len(names)]
            added = pd.DataFrame(found, chunk.index, range(first, first + len(names)))
            yield pd.concat([chunk.iloc[:, :first], added], axis=1)

    table.chunks, up = extended(table.chunks), first + 2 if has_z else None
    table.geometry = Geometry(first, first + 1, geographic, own.crs, up, is_derived=True)
    table.names[first:] = names
    if own.is_layer:
        table.header[first:], table.shapes = names, None


def _is_geographic(crs: str | None) -> bool:
    with suppress(ValueError):
        return crs is not None and earth.in_degrees(earth.system(crs))
    return False


def _coordinates(table: Table, cells: pd.Series) -> Floats:
    """Shape (rows, 3), with NaN for what a point lacks."""
    given = shapes.read(table, cells)
    is_point = (shapely.get_dimensions(given) == 0) & (shapely.get_num_coordinates(given) == 1)
    bad = ~is_point & ~shapely.is_missing(given)
    shapes.refuse(table, cells, bad, f"is not a single point. {CURE}")
    found = np.full((len(cells), 3), np.nan)
    found[is_point] = shapely.get_coordinates(given[is_point], include_z=True)
    return found
