"""Writes Parquet, which is GeoParquet if the table has shapes."""

from __future__ import annotations

import copy
import json
from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack
from typing import IO, Any

import numpy as np
import pandas as pd
import pyarrow as pa
import shapely
from pyarrow import parquet

from ...._base.types import Floats
from ...._data import earth
from ...messages import quoted
from .. import shapes
from ..table import Geometry, Shapes, Table
from .blocks import Block


def write(file: IO[bytes], table: Table, added: Sequence[str], blocks: Iterable[Block]) -> None:
    names = column_names([*table.header, *added], "Parquet")
    own, points = table.shapes, table.geometry
    # A layer's points were read as columns. They are given back as shapes too, after all others.
    if is_added := bool(points and points.is_derived and not own and "geometry" not in names):
        own, names = Shapes(len(names), points.crs if points else None), [*names, "geometry"]
    about = {"geo": json.dumps(_geo(table, own, names))} if own and own.encoding != "WKT" else None
    with ExitStack() as stack:
        writer = None
        for block in blocks:
            cells = arrays(table, block)
            if is_added:
                cells.append(pa.array(shapely.to_wkb(shapes_of(table, block, points)), pa.binary()))
            rows = pa.Table.from_arrays(cells, names, metadata=about)
            writer = writer or stack.enter_context(parquet.ParquetWriter(file, rows.schema))
            writer.write_table(rows)


def column_names(header: list[str], kind: str, same: Callable[[str], str] = str) -> list[str]:
    """`same` gives the form in which that `kind` of file compares two names."""
    forms = [same(name) for name in header]
    if repeated := [name for name in header if name and forms.count(same(name)) > 1]:
        raise ValueError(
            f"{kind} cannot hold two columns called {quoted(repeated[0])}. Rename one."
        )
    return [name or f"column_{position}" for position, name in enumerate(header, 1)]


def arrays(table: Table, block: Block) -> list[pa.Array]:
    from_text = table.dialect is not None
    own = [_arrow(block.cells[j], block.numbers.get(j), from_text) for j in block.cells]
    return [*own, *(pa.array(new, from_pandas=True) for new in block.added)]


def shapes_of(table: Table, block: Block, points: Geometry | None) -> Any:
    if table.shapes:
        return shapes.read(table, block.cells[table.shapes.column])
    assert points is not None
    columns = [j for j in (points.east, points.north, points.up) if j is not None]
    read = [block.numbers[j] if j in block.numbers else block.cells[j] for j in columns]
    places = np.column_stack([np.asarray(axis, np.float64) for axis in read])
    return np.where(np.isnan(places[:, :2]).any(axis=1), None, shapely.points(places))


def _geo(table: Table, own: Shapes, names: list[str]) -> dict[str, Any]:
    """GeoParquet's account of the shapes: the source's own, if it has one."""
    name = names[own.column]
    geo = copy.deepcopy(table.geo) or {
        "version": "1.0.0",
        "primary_column": name,
        "columns": {name: {"encoding": "WKB", "geometry_types": []}},
    }
    geo["columns"][name]["crs"] = own.crs and earth.system(own.crs).to_json_dict()
    return geo


def _arrow(cells: pd.Series, numbers: Floats | None, from_text: bool) -> pa.Array:
    if numbers is not None and (from_text or cells.dtype == object):
        return pa.array(numbers, from_pandas=True)
    if cells.dtype != object:
        return pa.array(cells)
    try:
        return pa.array(cells.tolist())
    except (pa.ArrowException, OverflowError):  # a sheet's column of mixed types
        return pa.array([None if cell is None else str(cell) for cell in cells])
