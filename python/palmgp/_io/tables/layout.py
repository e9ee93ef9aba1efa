"""Finds the header and the data among the rows of a text file or a sheet."""

from __future__ import annotations

import statistics
from collections.abc import Iterator, Sequence
from itertools import chain, islice
from typing import Any

import pandas as pd

from ..messages import counted, quoted, say
from .spelling import folded, is_blank, is_value, is_word
from .table import Dialect, Table

#: A row's number in the file, and its cells.
Row = tuple[int, list[Any]]

_SAMPLE_ROWS = 200
_TOTALS = frozenset({"total", "totals", "grand total", "sum"})


def from_rows(
    source: str, rows: Iterator[Row], chunk_rows: int | None, dialect: Dialect | None = None
) -> Table:
    rows = (row for row in rows if not all(map(is_blank, row[1])))
    sample = list(islice(rows, _SAMPLE_ROWS))
    if not sample:
        raise ValueError(f"{source} is empty. It needs a row of column names, then the data.")
    at = _header_position([cells for _, cells in sample])
    number, cells = sample[at]
    header = ["" if cell is None else str(cell) for cell in cells]
    table = Table(source, header, iter(()), dialect)
    if not any(map(is_word, cells)):
        raise ValueError(
            f"{source} has no header: {table.place(number)} holds values. "
            "Add a row of column names above it."
        )
    if at:
        say(f"Left out {counted(at, 'row')} above the header, which is {table.place(number)}.")
    body = _without_totals(table, _even(table, chain(sample[at + 1 :], rows)))
    table.chunks = _chunks(body, chunk_rows)
    return table


def _header_position(rows: Sequence[list[Any]]) -> int:
    """The row with the most names, among those above the data."""
    filled = [sum(not is_blank(cell) for cell in row) for row in rows]
    usual, width = statistics.median_high(filled), statistics.mode(map(len, reversed(rows)))
    best, most = 0, 0.0
    for position, row in enumerate(rows):
        comment = str(row[0]).startswith("#")
        names = sum(map(is_word, row)) - 0.5 * comment
        full = filled[position] >= usual and not comment
        if position and full and any(map(is_value, row)) and filled[best] >= usual:
            break
        # A title is split at its commas too, and may then be wider than the table.
        if filled[position] > width and position + 1 < len(rows):
            following = rows[position + 1]
            if not any(map(is_value, following)):
                continue
        if names > most:
            best, most = position, names
    return best


def _even(table: Table, rows: Iterator[Row]) -> Iterator[Row]:
    """Rows of the header's width, without the repeats of it that joining files leaves."""
    width = len(table.header)
    for number, cells in rows:
        if len(cells) != width:
            if not all(map(is_blank, cells[width:])):
                raise ValueError(
                    f"{table.source}, {table.place(number)}: there are {len(cells)} cells, but the "
                    f"header has {width}. Name every column, and quote cells that hold the "
                    "separator."
                )
            cells = (cells + ["" if table.dialect else None] * width)[:width]
        if cells == table.header:
            say(f"Left out {table.place(number)}, which repeats the header.")
        else:
            yield number, cells


def _without_totals(table: Table, rows: Iterator[Row]) -> Iterator[Row]:
    """A closing row of sums would otherwise be fitted as one wild observation."""
    last = next(rows, None)
    if last is None:
        raise ValueError(f"{table.source} has a header but no rows of data.")
    for row in rows:
        yield last
        last = row
    label = next(cell for cell in last[1] if not is_blank(cell))
    if folded(label).rstrip(":") in _TOTALS:
        say(f"Left out {table.place(last[0])}, the closing {quoted(label)} row.")
    else:
        yield last


def _chunks(rows: Iterator[Row], size: int | None) -> Iterator[pd.DataFrame]:
    while chunk := list(islice(rows, size)):
        numbers, cells = zip(*chunk, strict=True)
        yield pd.DataFrame(list(cells), index=list(numbers), dtype=object)
