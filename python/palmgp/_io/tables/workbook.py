"""Reads one sheet of an xlsx workbook."""

from __future__ import annotations

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import openpyxl
from openpyxl.utils import get_column_letter

from ..messages import listed, quoted, say
from . import headers, layout, limits
from .spelling import folded
from .table import Row, Table

_SAMPLE_ROWS = 400


def read(path: Path, source: str, sheet: str | None, size: int) -> Table:
    """`size` is that of the workbook's files, unpacked."""
    cure = "Save the table as CSV."
    limits.check(source, size, limits.SHEET_BYTES, "bytes unpacked", cure)
    with _opened(path, source, values=True) as book:
        titles = [each.title for each in book.worksheets]
        sheets = [
            each for each in book.worksheets if not sheet or folded(each.title) == folded(sheet)
        ]
        chosen = next(filter(_holds_a_table, sheets), sheets[0] if sheets else None)
        rows, empty = _values(chosen) if chosen else ([], set())
    if chosen is None:
        raise ValueError(f"{source} has no sheet {quoted(sheet)}. It has {listed(titles)}.")
    if not sheet and len(titles) > 1:
        say(f"Reading the sheet {quoted(chosen.title)} of {listed(titles)}. --sheet names another.")
    if empty and (cell := _first_formula(path, source, chosen.title, empty)):
        raise ValueError(
            f"{source}, cell {cell}: the formula has no stored result. "
            "Open the workbook in a spreadsheet program and save it."
        )
    width = max((len(cells) for _, cells in rows), default=0)
    rows = [(number, cells) for number, cells in rows if cells]
    limits.check(source, width * len(rows), limits.SHEET_CELLS, "cells", cure)
    rows = [(number, cells + [None] * (width - len(cells))) for number, cells in rows]
    table, first = headers.read(source, rows[:_SAMPLE_ROWS])
    # One chunk lets a typed output see all of a column before it settles the column's type.
    table.chunks = layout.chunks(table, [first + rows[_SAMPLE_ROWS:]], None)
    return table


@contextmanager
def _opened(path: Path, source: str, *, values: bool) -> Iterator[Any]:
    with path.open("rb") as file, warnings.catch_warnings():
        # openpyxl warns of styles and extensions that have no bearing on values.
        warnings.simplefilter("ignore")
        try:
            book = openpyxl.load_workbook(file, read_only=True, data_only=values)
            for sheet in book.worksheets:
                # Some programs record the wrong size, which would hide rows.
                sheet.reset_dimensions()
            yield book
        # openpyxl passes on whatever its zip and XML parsers raise.
        except Exception as error:
            raise ValueError(
                f"{source} is not a readable xlsx workbook ({error}). Save it again as xlsx or CSV."
            ) from None


def _holds_a_table(sheet: Any) -> bool:
    rows = sheet.iter_rows(max_row=200, values_only=True)
    return sheet.sheet_state == "visible" and any(
        sum(cell is not None for cell in row) > 1 and any(type(c) in (int, float) for c in row)
        for row in rows
    )


def _values(sheet: Any) -> tuple[list[Row], set[tuple[int, int]]]:
    """The rows, and the cells that are stored with no value and so may be formulas."""
    rows, empty, count = [], set(), 0
    for number, row in enumerate(sheet.iter_rows(), 1):
        cells = [_shown(cell) for cell in row]
        empty |= {
            (number, cell.column)
            for cell in row
            if cell.value is None and cell.data_type == "n" and hasattr(cell, "column")
        }
        while cells and cells[-1] is None:
            cells.pop()
        rows.append((number, cells))
        if (count := count + len(cells)) > limits.SHEET_CELLS:
            break
    return rows, empty


def _shown(cell: Any) -> Any:
    """A code such as 00123 is stored as a number, with a format that restores its zeros."""
    if type(cell.value) is int and re.fullmatch("00+", cell.number_format or ""):
        return str(cell.value).zfill(len(cell.number_format))
    return cell.value


def _first_formula(path: Path, source: str, title: str, cells: set[tuple[int, int]]) -> str | None:
    with _opened(path, source, values=False) as book:
        for row in book[title].iter_rows():
            for cell in row:
                if cell.data_type == "f" and (cell.row, cell.column) in cells:
                    return f"{get_column_letter(cell.column)}{cell.row}"
    return None
