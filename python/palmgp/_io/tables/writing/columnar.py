"""Writes Parquet."""

from __future__ import annotations

from collections.abc import Iterable
from contextlib import ExitStack
from typing import IO

import pandas as pd
import pyarrow as pa
from pyarrow import parquet

from ...._base.types import Floats
from ...messages import quoted
from .blocks import Block


def write(file: IO[bytes], header: list[str], blocks: Iterable[Block], from_text: bool) -> None:
    if repeated := [name for name in header if name and header.count(name) > 1]:
        raise ValueError(
            f"Parquet cannot hold two columns called {quoted(repeated[0])}. Rename one."
        )
    names = [name or f"column_{position}" for position, name in enumerate(header, 1)]
    with ExitStack() as stack:
        writer = None
        for block in blocks:
            own = [
                _arrow(block.cells[column], block.numbers.get(column), from_text)
                for column in block.cells
            ]
            added = [pa.array(new, from_pandas=True) for new in block.added]
            rows = pa.Table.from_arrays([*own, *added], names)
            writer = writer or stack.enter_context(parquet.ParquetWriter(file, rows.schema))
            writer.write_table(rows)


def _arrow(cells: pd.Series, numbers: Floats | None, from_text: bool) -> pa.Array:
    if numbers is not None and (from_text or cells.dtype == object):
        return pa.array(numbers, from_pandas=True)
    if cells.dtype != object:
        return pa.array(cells)
    try:
        return pa.array(cells.tolist())
    except (pa.ArrowException, OverflowError):  # a sheet's column of mixed types
        return pa.array([None if cell is None else str(cell) for cell in cells])
