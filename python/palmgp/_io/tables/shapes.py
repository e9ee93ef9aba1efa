"""Reads a column of shapes in WKT, WKB or GeoArrow, through shapely."""

from __future__ import annotations

import struct
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import shapely
from numpy.typing import NDArray

from ..._base.types import Mask
from . import spelling
from .table import Table

#: GEOS reads collections by recursion, and enough of them inside one another crash it.
_DEEPEST = 100
#: The fewest bytes that one more level of WKB takes.
_LEVEL_BYTES = 9


def read(table: Table, cells: pd.Series) -> NDArray[Any]:
    """A shapely geometry for each of a chunk's cells, or None where it is empty."""
    assert table.shapes is not None
    if (encoding := table.shapes.encoding) == "WKT":
        text = spelling.plain(cells).str.replace(r"^srid=[0-9]+; ?", "", regex=True)
        given, is_safe = spelling.filled(text), text.str.count("collection") <= _DEEPEST
        with np.errstate(invalid="ignore"):
            shapes = shapely.from_wkt(text.where(is_safe, "").to_numpy(object), on_invalid="fix")
    else:
        given, stored = ~np.asarray(cells.isna()), spelling.joined(pa.array(cells))
        stored = getattr(stored, "storage", stored)
        try:
            shapes = _from_wkb(stored) if encoding == "WKB" else _from_geoarrow(stored, encoding)
        except (AttributeError, KeyError, TypeError, ValueError, shapely.errors.ShapelyError):
            raise ValueError(
                f"The shapes of {table.source} are not {encoding!r:.30}. Export it again."
            ) from None
    refuse(table, cells, given & shapely.is_missing(shapes), "cannot be read. Correct or drop it.")
    shapes[~given | shapely.is_empty(shapes)] = None
    return np.asarray(shapes)


def refuse(table: Table, cells: pd.Series, bad: Mask, reason: str) -> None:
    """Stops at the first that is bad, if any is."""
    if bad.any():
        place = table.place(cells.index[bad.argmax()])
        raise ValueError(f"{table.source}, {place}: the shape {reason}")


def _from_wkb(stored: pa.Array) -> NDArray[Any]:
    cells = np.array(stored.to_numpy(zero_copy_only=False))
    for row, cell in enumerate(cells):
        if cell and len(cell) > _LEVEL_BYTES * _DEEPEST and not _is_shallow(cell):
            cells[row] = None
    with np.errstate(invalid="ignore"):
        return np.asarray(shapely.from_wkb(cells, on_invalid="fix"))


def _is_shallow(shape: bytes) -> bool:
    """Walks over the headers of WKB, which it takes to be the simple features of OGC 06-103."""
    at, waiting = 0, [1]
    try:
        while waiting and len(waiting) <= _DEEPEST:
            waiting[-1] -= 1
            number = struct.Struct("<I" if shape[at] else ">I").unpack_from
            (code,) = number(shape, at + 1)
            # ISO adds thousands to the type for z and m. PostGIS sets high bits, for a SRID too.
            extra, kind = divmod(code & 0xFFFF, 1000)
            size = 8 * (2 + (extra in (1, 3) or code >> 31) + (extra > 1 or code >> 30 & 1))
            at += 5 + 4 * (code >> 29 & 1)
            if kind == 1:
                at += size
            elif kind in (2, 3):
                rings, at = (1, at) if kind == 2 else (number(shape, at)[0], at + 4)
                for _ in range(rings):
                    at += 4 + size * number(shape, at)[0]
            elif 4 <= kind <= 7:
                waiting.append(number(shape, at)[0])
                at += 4
            else:
                return False
            while waiting and not waiting[-1]:
                waiting.pop()
    except (IndexError, struct.error):
        return False
    return not waiting


def _from_geoarrow(stored: pa.Array, encoding: str) -> NDArray[Any]:
    offsets: list[NDArray[Any]] = []
    while not pa.types.is_struct(stored.type):
        lengths = stored.value_lengths().fill_null(0).to_numpy()
        offsets.insert(0, np.append(0, np.cumsum(lengths)))
        stored = stored.flatten()
    axes = [axis.to_numpy(zero_copy_only=False) for axis in stored.flatten()[:3]]
    kind = shapely.GeometryType[encoding.upper()]
    return np.asarray(shapely.from_ragged_array(kind, np.column_stack(axes), offsets or None))
