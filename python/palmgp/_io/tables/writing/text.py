"""Writes delimited text. Arrow formats, quotes and joins whole columns at once."""

from __future__ import annotations

import codecs
import datetime
from collections.abc import Iterable
from typing import IO, Any

import pandas as pd
import pyarrow as pa
from pyarrow import compute as pc

from ...._base.types import Floats
from ...messages import counted, quoted, say
from ...overlapping import behind
from .. import spelling
from ..table import Dialect
from .blocks import Block, python_values

#: A spreadsheet runs a cell that begins so, unless it is one of the harmless.
_FORMULA = r"^(?: *[-+=@]|[\t\r].*\S)"
_HARMLESS = (
    rf"(?i)^\s*(?:(?:{spelling.NUMBER['.']}|{spelling.NUMBER[',']}) ?%?|[-+]?(?:inf(?:inity)?|nan)"
    r"|[-+]+|[-+]?[0-9]+°[0-9.,'\"′″ ]*)\s*$"
)


def write(
    file: IO[bytes], header: list[str], blocks: Iterable[Block], dialect: Dialect, verbatim: bool
) -> None:
    writer = _Writer(dialect, verbatim, "".join(header))
    file.write(writer.lines([writer.safe(pa.array([name], pa.string())) for name in header]))
    for data in behind(writer.rows, blocks):
        file.write(data)
    if writer.disarmed:
        say(
            f"Put ' before {counted(writer.disarmed, 'cell')} that a spreadsheet would run as a "
            f"formula, such as {quoted(writer.example)}. --verbatim writes such text unchanged."
        )


class _Writer:
    def __init__(self, dialect: Dialect, verbatim: bool, names: str) -> None:
        self._dialect, self._verbatim = dialect, verbatim
        encoding = dialect.encoding
        try:
            names.encode(encoding)
        except UnicodeError:  # The model's target comes from another file.
            say(f"Writing UTF-8, since {encoding} cannot spell the names of the results.")
            encoding = "utf-8-sig"
        self._encoder = None if encoding == "utf-8" else codecs.getincrementalencoder(encoding)()
        self.disarmed, self.example = 0, ""

    def rows(self, block: Block) -> bytes:
        own = [self._own(block.cells[column]) for column in block.cells]
        return self.lines(own + [self._new(numbers, block.decimal) for numbers in block.added])

    def lines(self, columns: list[pa.Array]) -> bytes:
        *first, last = columns
        last = pc.binary_join_element_wise(last, self._dialect.newline, "")
        data = spelling.raw(pc.binary_join_element_wise(*first, last, self._dialect.delimiter))
        return self._encoder.encode(data.decode()) if self._encoder else data

    def _own(self, cells: pd.Series) -> pa.Array:
        kind = getattr(cells.dtype, "pyarrow_dtype", None)
        if cells.dtype.kind in "iuf":
            text = pa.array(cells, from_pandas=True).cast(pa.string())
            return spelling.joined(text).fill_null("")
        if kind in (pa.string(), pa.large_string()):
            return self.safe(spelling.joined(pa.array(cells).cast(pa.string())).fill_null(""))
        values = _without_midnights(python_values(cells))
        return self.safe(pa.array([_spelled(value) for value in values], pa.string()))

    def _new(self, numbers: Floats, decimal: str) -> pa.Array:
        text = pa.array(numbers, from_pandas=True).cast(pa.string()).fill_null("")
        return text if decimal == "." else self._quoted(pc.replace_substring(text, ".", decimal))

    def safe(self, text: pa.Array) -> pa.Array:
        data = spelling.raw(text)
        if not self._verbatim and any(mark in data for mark in b"-+=@\t\r") and not _numeric(text):
            risky = pc.and_not(
                pc.match_substring_regex(text, f"(?s){_FORMULA}"),
                pc.match_substring_regex(text, _HARMLESS),
            )
            if len(found := text.filter(risky)):
                self.disarmed += len(found)
                self.example = self.example or found[0].as_py()
                text = pc.if_else(risky, pc.binary_join_element_wise("'", text, ""), text)
        return self._quoted(text)

    def _quoted(self, text: pa.Array) -> pa.Array:
        marks, data = f'"\r\n{self._dialect.delimiter}', spelling.raw(text)
        if not any(mark in data for mark in marks.encode()):
            return text
        doubled = pc.binary_join_element_wise('"', pc.replace_substring(text, '"', '""'), '"', "")
        return pc.if_else(pc.match_substring_regex(text, f"[{marks}]"), doubled, text)


def _numeric(text: pa.Array) -> bool:
    """Whether all are plain numbers, which this tells faster than a pattern does."""
    try:
        for cells in (text[:50], text):
            cells.filter(pc.not_equal(cells, "")).cast(pa.float64())
    except pa.ArrowInvalid:
        return False
    return True


def _spelled(value: Any) -> str:
    return "" if value is None else value.hex() if isinstance(value, bytes) else str(value)


def _without_midnights(cells: list[Any]) -> list[Any]:
    """A workbook stores a plain date as its midnight."""
    moments = [cell for cell in cells if type(cell) is datetime.datetime]
    if not moments or any(cell.tzinfo or cell.time() != datetime.time() for cell in moments):
        return cells
    return [cell.date() if type(cell) is datetime.datetime else cell for cell in cells]
