"""Writes the user's cells back, a chunk at a time, with new columns after them."""

from __future__ import annotations

import gzip
import sys
from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import shapely

from ...._base.atomic import replacing
from .. import shapes
from ..table import SPACES, Dialect, Geometry, Table
from . import columnar, layers, text
from .blocks import Block

__all__ = ["Block", "write"]


def write(
    path: Path | None,
    table: Table,
    added: Sequence[str],
    blocks: Iterable[Block],
    verbatim: bool = False,
    points: Geometry | None = None,
) -> None:
    """Without a path, this writes text to stdout.

    `points` are the coordinates of a table with no shapes, among the numbers of each block.
    """
    name = path.name.lower() if path else ""
    blocks = (replace(block, cells=block.cells.iloc[:, : len(table.header)]) for block in blocks)
    if table.shapes and table.shapes.encoding != "WKT" and not name.endswith((".parquet", ".gpkg")):
        blocks = (_with_wkt(table, table.shapes.column, block) for block in blocks)
    # Taken first, so that an early mistake is reported before anything is written.
    blocks = chain([next(blocks)], blocks)
    header, dialect = [*table.header, *added], table.dialect or Dialect()
    dialect = replace(dialect, delimiter=_delimiter(name.removesuffix(".gz"), dialect.delimiter))
    if path is None:
        sys.stdout.flush()
        text.write(sys.stdout.buffer, header, blocks, Dialect(dialect.delimiter), verbatim)
        return
    if name.endswith(".gpkg"):
        with replacing(path) as temporary:
            layers.keep_others(path, temporary)
            layers.write(temporary, path.stem, table, added, blocks, table.geometry or points)
        return
    with replacing(path) as temporary, ExitStack() as stack:
        file: Any = stack.enter_context(temporary.open("wb"))
        if name.endswith(".parquet"):
            columnar.write(file, table, added, blocks)
        elif name.endswith(".xlsx"):
            from . import workbook  # openpyxl is slow to load.

            workbook.write(file, header, blocks, table.dialect is not None)
        else:
            if name.endswith(".gz"):
                file = stack.enter_context(gzip.GzipFile("", "wb", 6, file, mtime=0))
            text.write(file, header, blocks, dialect, verbatim)


def _with_wkt(table: Table, column: int, block: Block) -> Block:
    spelled = shapely.to_wkt(shapes.read(table, block.cells[column]), rounding_precision=-1)
    cells = block.cells.copy(deep=False)
    cells[column] = pd.arrays.ArrowExtensionArray(pa.array(spelled, pa.string()))
    return replace(block, cells=cells)


def _delimiter(name: str, own: str) -> str:
    """Spaces could not show an empty cell."""
    if name.endswith(".tsv") or (own == SPACES and name.endswith(".txt")):
        return "\t"
    return "," if own == SPACES or (own == "\t" and name.endswith(".csv")) else own
