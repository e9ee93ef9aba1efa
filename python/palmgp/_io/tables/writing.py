"""Writes the user's cells back, a chunk at a time, with new columns after them."""

from __future__ import annotations

import csv
import datetime
import gzip
import io
import math
import re
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from decimal import Decimal
from itertools import chain
from pathlib import Path
from typing import IO, Any

import openpyxl
import pandas as pd
import pyarrow as pa
from openpyxl.cell import WriteOnlyCell
from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE
from pyarrow import parquet

from ..._base.atomic import replacing
from ..._base.types import Floats
from ..messages import quoted
from .spelling import GAPS
from .table import Dialect, Table

_SHEET_ROWS, _CELL_LENGTH = 1_048_576, 32_767


@dataclass(frozen=True)
class Block:
    """Rows to write: the user's cells, those of their columns read as numbers, and new columns."""

    cells: pd.DataFrame
    numbers: dict[int, Floats]
    added: Sequence[Floats]
    decimal: str = "."


def write(path: Path | None, table: Table, added: Sequence[str], blocks: Iterable[Block]) -> None:
    """Without a path, this writes text to stdout."""
    # Taken first, so that an early mistake is reported before anything is written.
    blocks = iter(blocks)
    blocks = chain([next(blocks)], blocks)
    header, dialect = [*table.header, *added], table.dialect or Dialect()
    if path is None:
        sys.stdout.flush()
        _text(sys.stdout.buffer, header, blocks, Dialect(dialect.delimiter))
        return
    name = path.name.lower()
    with replacing(path) as temporary, ExitStack() as stack:
        file: Any = stack.enter_context(temporary.open("wb"))
        if name.endswith(".parquet"):
            _parquet(file, header, blocks)
        elif name.endswith(".xlsx"):
            _workbook(file, header, blocks, table)
        else:
            if name.endswith(".gz"):
                file = stack.enter_context(gzip.GzipFile("", "wb", 6, file, mtime=0))
            if name.removesuffix(".gz").endswith(".tsv"):
                dialect = replace(dialect, delimiter="\t")
            elif name.removesuffix(".gz").endswith(".csv") and dialect.delimiter == "\t":
                dialect = replace(dialect, delimiter=",")
            _text(file, header, blocks, dialect)


def _own(cells: pd.Series) -> list[Any]:
    """Cells as Python values, with None for a null."""
    if cells.dtype == pd.ArrowDtype(pa.float32()):
        # Widened directly, 0.1 would come back as 0.10000000149011612.
        cells = pa.array(cells).cast(pa.string()).cast(pa.float64())
        return list(cells.to_pylist())
    values: list[Any] = cells.tolist() if cells.dtype == object else pa.array(cells).to_pylist()
    return values


def _without_midnights(cells: list[Any]) -> list[Any]:
    """A workbook stores a plain date as its midnight."""
    moments = [cell for cell in cells if type(cell) is datetime.datetime]
    if not moments or any(cell.tzinfo or cell.time() != datetime.time() for cell in moments):
        return cells
    return [cell.date() if type(cell) is datetime.datetime else cell for cell in cells]


def _text(file: IO[bytes], header: list[str], blocks: Iterator[Block], dialect: Dialect) -> None:
    # Detached at the end, or collecting the wrapper would close stdout.
    text = io.TextIOWrapper(file, dialect.encoding, newline="")
    try:
        writer = csv.writer(text, delimiter=dialect.delimiter, lineterminator=dialect.newline)
        writer.writerow(header)
        for block in blocks:
            own = [_without_midnights(_own(block.cells[column])) for column in block.cells]
            added = [
                ["" if math.isnan(v) else repr(v).replace(".", block.decimal) for v in new.tolist()]
                for new in block.added
            ]
            writer.writerows(zip(*own, *added, strict=True))
    finally:
        text.detach()


def _parquet(file: IO[bytes], header: list[str], blocks: Iterator[Block]) -> None:
    if repeated := [name for name in header if name and header.count(name) > 1]:
        raise ValueError(
            f"Parquet cannot hold two columns called {quoted(repeated[0])}. Rename one."
        )
    names = [name or f"column_{position}" for position, name in enumerate(header, 1)]
    with ExitStack() as stack:
        writer = None
        for block in blocks:
            own = [_arrow(block.cells[column], block.numbers.get(column)) for column in block.cells]
            added = [pa.array(new, from_pandas=True) for new in block.added]
            rows = pa.Table.from_arrays([*own, *added], names)
            writer = writer or stack.enter_context(parquet.ParquetWriter(file, rows.schema))
            writer.write_table(rows)


def _arrow(cells: pd.Series, numbers: Floats | None) -> pa.Array:
    if cells.dtype != object:
        return pa.array(cells)
    if numbers is not None:
        return pa.array(numbers, from_pandas=True)
    try:
        return pa.array(cells.tolist())
    except (pa.ArrowException, OverflowError):  # a sheet's column of mixed types
        return pa.array([None if cell is None else str(cell) for cell in cells])


def _workbook(file: IO[bytes], header: list[str], blocks: Iterator[Block], table: Table) -> None:
    book = openpyxl.Workbook(write_only=True)
    sheet, count = book.create_sheet("Sheet1"), 1
    try:
        sheet.append([_cell(sheet, name) for name in header])
        for block in blocks:
            if (count := count + len(block.cells)) > _SHEET_ROWS:
                raise ValueError(f"A sheet holds only {_SHEET_ROWS:,} rows. Write CSV or Parquet.")
            own = [_own(block.cells[column]) for column in block.cells]
            if table.dialect:
                own = [_typed(sheet, cells, block.decimal) for cells in own]
            added = [[None if math.isnan(v) else v for v in new.tolist()] for new in block.added]
            for row in zip(*own, *added, strict=True):
                sheet.append([_cell(sheet, value) for value in row])
    except BaseException:
        # An unfinished sheet prints a traceback when it is collected.
        sheet.close()
        raise
    book.save(file)


def _typed(sheet: Any, cells: list[str], mark: str) -> list[Any]:
    """A column of text as numbers, unless that would drop leading zeros or the digits of a code."""
    number = re.compile(rf"-?(?:0|[1-9][0-9]{{0,14}})(?:[{mark}]([0-9]+)([eE][+-]?[0-9]{{1,2}})?)?")
    matches = [number.fullmatch(cell.strip()) for cell in cells]
    if not all(m or cell.strip().lower() in GAPS for m, cell in zip(matches, cells, strict=True)):
        return cells
    typed: list[Any] = list(cells)
    for row, match in enumerate(matches):
        if match:
            typed[row] = float(match[0].replace(",", "."))
            if match[1] and match[1].endswith("0") and not match[2]:
                typed[row] = WriteOnlyCell(sheet, typed[row])
                typed[row].number_format = "0." + "0" * len(match[1])
    return typed


def _cell(sheet: Any, value: Any) -> Any:
    if value is None or value == "":
        return None
    if hasattr(value, "number_format") or _fits_a_sheet(value):
        return value
    text = str(value)
    if len(text) > _CELL_LENGTH or ILLEGAL_CHARACTERS_RE.search(text):
        raise ValueError(
            f"A sheet cannot hold {quoted(text)}, which is too long or has a control character. "
            "Write CSV or Parquet."
        )
    cell = WriteOnlyCell(sheet, text)
    # Left alone, text that begins with "=" would become a formula.
    cell.data_type = "s"
    return cell


def _fits_a_sheet(value: Any) -> bool:
    if isinstance(value, int):
        return abs(value) < 10**15
    if isinstance(value, float | Decimal):
        return math.isfinite(value)
    moment = isinstance(value, datetime.date | datetime.time | datetime.timedelta)
    return moment and getattr(value, "tzinfo", None) is None
