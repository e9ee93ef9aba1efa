"""Turns the rows below a header into even chunks of data."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import compute as pc

from ..messages import counted, say
from . import footers
from .spelling import BLANKS, is_blank, is_comment, is_segment, is_value, is_word
from .table import SPACES, Row, Table


def frame(columns: Iterable[pa.Array], numbers: Sequence[int]) -> pd.DataFrame:
    cells = dict(enumerate(map(pd.arrays.ArrowExtensionArray, columns)))
    return pd.DataFrame(cells, index=numbers, copy=False)


def chunks(
    table: Table, batches: Iterable[list[Row] | pd.DataFrame], size: int | None
) -> Iterator[pd.DataFrame]:
    """A batch is either rows of any width, or a frame of the table's."""
    held, is_whole = None, True
    for more in _frames(table, batches):
        held = more if held is None else pd.concat([held, more])
        while size and len(held) >= size + footers.ROWS_NEEDED:
            yield held.iloc[:size]
            held, is_whole = held.iloc[size:], False
    if held is None or (held := footers.without(table, held, is_whole)).empty:
        raise ValueError(f"{table.source} has a header but no rows of data.")
    for start in range(0, len(held), size or len(held)):
        yield held.iloc[start : start + (size or len(held))]


def _frames(table: Table, batches: Iterable[list[Row] | pd.DataFrame]) -> Iterator[pd.DataFrame]:
    evener = _Evener(table)
    for batch in batches:
        if isinstance(batch, pd.DataFrame):
            if not evener.notes and _all_data(table, batch):
                yield batch
                continue
            batch = list(zip(batch.index, batch.to_numpy(object).tolist(), strict=True))
        if rows := [row for row in map(evener.even, batch) if row]:
            numbers, cells = zip(*rows, strict=True)
            if table.dialect:
                yield frame(map(pa.array, zip(*cells, strict=True)), list(numbers))
            else:
                yield pd.DataFrame(list(cells), index=list(numbers), dtype=object)
    for what, numbers_left in (("comment", evener.comments), ("closing note", evener.notes)):
        if numbers_left:
            first = table.place(numbers_left[0][0])
            say(f"Left out {counted(len(numbers_left), what)} (first at {first}).")


def _all_data(table: Table, cells: pd.DataFrame) -> bool:
    """Whether no row is blank or the header again."""
    blank, repeat = np.ones((2, len(cells)), dtype=bool)
    for column, name in enumerate(table.header):
        text = pa.array(cells[column])
        if blank.any():
            blank &= np.asarray(pc.equal(pc.utf8_trim(text, BLANKS), ""))
        if repeat.any():
            repeat &= np.asarray(pc.equal(text, name))
    return not (blank | repeat).any()


class _Evener:
    """Gives rows the header's width, and sets aside those that are not data."""

    def __init__(self, table: Table) -> None:
        self._table = table
        self._spaced = table.dialect is not None and table.dialect.delimiter == SPACES
        self.comments: list[Row] = []
        #: Prose or statistics that do not fit the columns. They may only close the table.
        self.notes: list[Row] = []

    def even(self, row: Row) -> Row | None:
        table, (number, cells), width = self._table, row, len(self._table.header)
        if all(map(is_blank, cells)):
            return None
        if self._is_remark(cells):
            self.comments.append(row)
            return None
        if not all(map(is_blank, cells[width:])) or (self._spaced and len(cells) < width):
            is_prose = sum(map(is_word, cells)) > 2 * sum(map(is_value, cells))
            if not is_prose and not footers.is_labelled(cells):
                raise self._uneven(row)
            self.notes.append(row)
            return None
        if self.notes and any(map(is_value, cells)):
            if not footers.is_labelled(cells):
                raise self._uneven(self.notes[0])
            self.notes.append(row)
            return None
        if len(cells) != width:
            cells = (cells + ["" if table.dialect else None] * width)[:width]
        if cells == table.header:
            say(f"Left out {table.place(number)}, which repeats the header.")
            return None
        return number, cells

    def _is_remark(self, cells: list[str]) -> bool:
        """A label such as #12 begins a row of data."""
        if is_comment(cells[0]) and not any(map(is_value, cells)):
            return True
        if self._spaced and (cells[0].startswith("# ") or is_segment(cells)):
            return True
        return len(cells) != len(self._table.header) and is_comment(cells[0])

    def _uneven(self, row: Row) -> ValueError:
        table, (number, cells) = self._table, row
        cure = "Name every column, and quote cells that hold the separator."
        if self._spaced:
            cure = "Write NaN in each gap, and quote cells that hold a space."
        return ValueError(
            f"{table.source}, {table.place(number)}: there are {len(cells)} cells, but the "
            f"table has {counted(len(table.header), 'column')}. {cure}"
        )
