"""Reads Parquet, a batch at a time."""

from __future__ import annotations

import json
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import pandas as pd
import pyarrow as pa
from pyarrow import parquet

from . import layout, limits
from .packing import damaged
from .table import CHUNK_ROWS, Shapes, Table


def read(path: Path, source: str, stack: ExitStack) -> Table:
    with _damage_explained(source):
        file = stack.enter_context(parquet.ParquetFile(path, pre_buffer=False))
    names, rows = file.schema_arrow.names, file.metadata.num_rows
    limits.check_columns(source, len(names))
    if not rows:
        raise ValueError(f"{source} has no rows of data.")
    table = Table(source, names, _batches(file, source), rows=rows)
    try:
        about = json.loads((file.schema_arrow.metadata or {})[b"geo"])
        column = names.index(about["primary_column"])
        shapes = about["columns"][about["primary_column"]]
        crs, encoding = shapes.get("crs", "EPSG:4326"), str(shapes["encoding"])
    except (AttributeError, KeyError, TypeError, ValueError):  # It is not GeoParquet.
        return table
    crs = json.dumps(crs) if isinstance(crs, dict) else crs and str(crs)
    table.shapes, table.geo = Shapes(column, crs, encoding), about
    return table


def _batches(file: parquet.ParquetFile, source: str) -> Iterator[pd.DataFrame]:
    first = 1
    with _damage_explained(source):
        for batch in file.iter_batches(CHUNK_ROWS):
            yield layout.frame(batch.columns, range(first, first + len(batch)))
            first += len(batch)


@contextmanager
def _damage_explained(source: str) -> Iterator[None]:
    try:
        yield
    except (pa.ArrowException, OSError) as error:
        raise damaged(source, error) from None
