"""Writes an xlsx workbook of one sheet."""

from __future__ import annotations

import datetime
import math
import re
from collections.abc import Iterable
from decimal import Decimal
from typing import IO, Any

import openpyxl
from openpyxl.cell import WriteOnlyCell

from ...messages import quoted
from ..spelling import GAPS
from .blocks import Block, python_values

_SHEET_ROWS, _CELL_LENGTH = 1_048_576, 32_767
#: XML has no such characters. ECMA-376 spells them by their numbers, as in _xFFFF_.
_NOT_XML = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def write(file: IO[bytes], header: list[str], blocks: Iterable[Block], from_text: bool) -> None:
    book = openpyxl.Workbook(write_only=True)
    sheet, count = book.create_sheet("Sheet1"), 1
    try:
        sheet.append([_cell(sheet, name) for name in header])
        for block in blocks:
            if (count := count + len(block.cells)) > _SHEET_ROWS:
                raise ValueError(f"A sheet holds only {_SHEET_ROWS:,} rows. Write CSV or Parquet.")
            own = [python_values(block.cells[column]) for column in block.cells]
            if from_text:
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
                typed[row] = _number(sheet, typed[row])
                typed[row].number_format = "0." + "0" * len(match[1])
    return typed


def _cell(sheet: Any, value: Any) -> Any:
    if value is None or value == "":
        return None
    if isinstance(value, float) and math.isfinite(value) and float(f"{value:.16g}") != value:
        return _number(sheet, value)
    if hasattr(value, "number_format") or _fits_a_sheet(value):
        return value
    text = _NOT_XML.sub(lambda match: f"_x{ord(match[0]):04X}_", str(value))
    if len(text) > _CELL_LENGTH:
        raise ValueError(
            f"A sheet cannot hold {quoted(text)}, which is too long. Write CSV or Parquet."
        )
    cell = WriteOnlyCell(sheet, text)
    # Left alone, text that begins with "=" would become a formula.
    cell.data_type = "s"
    return cell


def _number(sheet: Any, value: float) -> Any:
    """openpyxl writes 16 digits, and a float may need 17."""
    cell = WriteOnlyCell(sheet, repr(value))
    cell.data_type = "n"
    return cell


def _fits_a_sheet(value: Any) -> bool:
    if isinstance(value, int):
        return abs(value) < 10**15
    if isinstance(value, float | Decimal):
        return math.isfinite(value)
    moment = isinstance(value, datetime.date | datetime.time | datetime.timedelta)
    return moment and getattr(value, "tzinfo", None) is None
