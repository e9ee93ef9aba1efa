"""Writes a GeoPackage of one layer, through GDAL."""

from __future__ import annotations

import shutil
import warnings
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import shapely

from ...._base.extras import require
from ...._data import earth
from ...messages import say
from ..packing import Content
from ..table import Geometry, Table
from . import columnar
from .blocks import Block


def keep_others(old: Path, new: Path) -> None:
    """One file may hold a whole project, of which only the layer of its own name is replaced."""
    if old.is_file() and Content.of(old, str(old)).start().startswith(b"SQLite format 3"):
        shutil.copyfile(old, new)


def write(
    path: Path,
    name: str,
    table: Table,
    added: Sequence[str],
    blocks: Iterable[Block],
    points: Geometry | None,
) -> None:
    """Its shapes are the table's, or else the `points`."""
    require("pyogrio", "geo")
    from pyogrio import raw

    if (own := table.shapes or points) is None:
        raise ValueError(
            f"{table.source} has no coordinates for a GeoPackage. Write CSV or Parquet."
        )
    crs = own.crs or ("EPSG:4326" if points and points.geographic else None)
    if crs is None:
        say("The layer has no coordinate system. For a GIS to place it, give --from-crs.")
    names = columnar.column_names([*table.header, *added], "A GeoPackage", str.casefold)
    kept = [j for j in range(len(names)) if j not in _of_shapes(table)]
    taken = {names[j].casefold() for j in kept}
    # A column of the user's that is called fid need not number the rows.
    key, column = (
        next(n for k in range(999) if (n := word + "_" * k) not in taken)
        for word in ("fid", "geom")
    )
    for count, block in enumerate(blocks):
        found, cells = columnar.shapes_of(table, block, points), columnar.arrays(table, block)
        rows = pa.table(
            [*(cells[j] for j in kept), pa.array(shapely.to_wkb(found), pa.binary())],
            [*(names[j] for j in kept), column],
        )
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                raw.write_arrow(
                    rows,
                    str(path),
                    layer=f"layer_{name}" if name.lower().startswith("gpkg") else name,
                    driver="GPKG",
                    geometry_name=column,
                    geometry_type=_kind(found) if points or len(found) == table.rows else "Unknown",
                    crs=crs and earth.system(crs).to_wkt(),
                    append=count > 0,
                    layer_options={"FID": key, "GEOMETRY_NAME": column},
                )
        except RuntimeError as error:
            raise ValueError(f"Could not write the GeoPackage ({error}). Write Parquet.") from None


def _of_shapes(table: Table) -> list[int | None]:
    """The columns that the shapes stand in for."""
    if table.shapes:
        return [table.shapes.column]
    own = table.geometry
    return [own.east, own.north, own.up] if own and own.is_derived else []


def _kind(found: Any) -> str:
    known = found[~shapely.is_missing(found)]
    if len(np.unique(shapely.get_type_id(known))) != 1:
        return "Unknown"
    return f"{known[0].geom_type}{' Z' * bool(shapely.has_z(known).any())}"
