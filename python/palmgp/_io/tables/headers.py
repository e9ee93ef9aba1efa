"""Finds the names of the columns among a table's first rows, between titles and units."""

from __future__ import annotations

import re
import statistics
from collections.abc import Sequence
from typing import Any

from ..messages import counted, listed, say
from . import footers, limits
from .spelling import folded, is_blank, is_comment, is_segment, is_value, is_word
from .table import SPACES, Dialect, Row, Table

Cells = list[Any]

_MOST_UNIT_ROWS = 3
_UNIT = re.compile(
    r"#? ?(?:[(\[].*[)\]]|.*[/%°].*|[ckm]?m|ft|feet|met(?:er|re)s?|deg.*|pp[mbt]|[hk]?pa|sec|utc"
    r"|yr|mo|dy|hr|mn|[0-9]+[sdn])"
)
_RULE = re.compile(r"[#/]? ?[-=_+:]{2,}")


def read(
    source: str, rows: list[Row], dialect: Dialect | None = None, file_name: str = ""
) -> tuple[Table, list[Row]]:
    """A table that has no chunks yet, and those of the rows that are its data."""
    spaced = dialect is not None and dialect.delimiter == SPACES
    rows = [row for row in rows if not all(map(_is_decoration, row[1]))]
    rows = [row for row in rows if not (spaced and is_segment(row[1]))]
    if not rows:
        raise ValueError(f"{source} is empty. It needs a row of column names, then the data.")
    sample = [cells for _, cells in rows]
    sample = sample[: footers.above(sample)]
    limits.check_columns(source, max(map(len, sample)))
    shape = _Shape(sample, spaced)
    if shape.start and (names := _listed_in_comment(sample[shape.start - 1], shape.width)):
        sample[shape.start - 1] = names
    at = None if spaced else _most_names(sample)
    if at is None or is_comment(sample[at][0]) or len(sample[at]) == 1 < shape.width:
        at = shape.header_above_data()
    if at is None or shape.is_like_the_rest(at):
        start = shape.start if at is None else at
        table = Table(source, _made_up(shape.width, file_name), iter(()), dialect)
        table.headless = rows[start][0]
        say(f"{source} has no header, so its columns are called {listed(table.names)}.")
        if start:
            say(f"Left out {counted(start, 'row')} above the data.")
        return table, rows[start:]

    header = ["" if cell is None else str(cell) for cell in sample[at]]
    if spaced:
        header = [""] * (shape.width - len(header)) + [header[0].removeprefix("# "), *header[1:]]
    table = Table(source, header, iter(()), dialect)
    if at:
        say(f"Left out {counted(at, 'row')} above the header, which is {table.place(rows[at][0])}.")
    start = at + 1
    while start <= at + _MOST_UNIT_ROWS and shape.holds_units(start):
        say(f"Left out {table.place(rows[start][0])}, which holds units and no values.")
        start += 1
    return table, rows[start:]


def _listed_in_comment(row: Cells, width: int) -> Cells | None:
    """`numpy.savetxt` writes any header after a #, whatever separates the columns."""
    if not (is_comment(row[0]) and all(isinstance(cell, str) for cell in row)):
        return None
    text = " ".join(row).lstrip("#% ")
    names = [name.strip() for name in re.split("[,;]", text)]
    if len(names) == len(row) == 1:
        names = text.split()
    is_list = len(names) == width > 1 and all(map(is_word, names))
    return names if is_list and not _is_prose(" ".join(names).split()) else None


def _is_decoration(cell: object) -> bool:
    return is_blank(cell) or bool(_RULE.fullmatch(str(cell).strip()))


def _made_up(width: int, file_name: str) -> list[str]:
    names = [f"column_{position}" for position in range(1, width + 1)]
    if file_name.lower().endswith(".xyz") and width >= 2:
        names[:3] = "xyz"[:width]
    return names


def _most_names(rows: Sequence[Cells]) -> int:
    """The row with the most names, among those above the data."""
    filled = [sum(not is_blank(cell) for cell in row) for row in rows]
    body = [at for at, row in enumerate(rows) if not is_comment(row[0])] or [0]
    usual = statistics.median_high(filled[at] for at in body)
    width = statistics.mode(len(rows[at]) for at in reversed(body))
    best, most = 0, 0.0
    for position, row in enumerate(rows):
        comment = is_comment(row[0])
        names = sum(map(is_word, row)) - 0.5 * comment
        full = filled[position] >= usual and not comment
        # A column of row names has no name of its own.
        enough = filled[best] + is_blank(rows[best][0]) >= usual
        if position and full and any(map(is_value, row)) and enough:
            break
        # A title is split at its commas too, and may then be wider than the table.
        if filled[position] > width and position + 1 < len(rows):
            following = rows[position + 1]
            if not any(map(is_value, following)):
                continue
        if names > most:
            best, most = position, names
    return best


class _Shape:
    """What the rows of data look like, to tell them from those above."""

    def __init__(self, rows: Sequence[Cells], spaced: bool) -> None:
        self._rows, self._spaced = rows, spaced
        valued = [row for row in rows if any(map(is_value, row))]
        body = [row for row in valued if not is_comment(row[0])] or valued or rows
        body = body[len(body) // 2 :]
        self.width = statistics.mode(map(len, reversed(body)))
        self._body = [row for row in body if len(row) == self.width][-40:]
        self._numeric = [
            column
            for column, cells in enumerate(zip(*self._body, strict=True))
            if sum(map(is_value, cells)) > sum(map(is_word, cells))
        ]
        data = [self._is_data(row) for row in rows]
        firsts = (
            at for at, row in enumerate(rows) if len(row) == self.width and all(data[at : at + 2])
        )
        #: The first row of data.
        self.start = next(firsts, data.index(True) if any(data) else min(1, len(rows) - 1))
        while self.start and data[self.start - 1]:
            self.start -= 1

    def header_above_data(self) -> int | None:
        """The nearest row of names. Titles and comments may have any number of words."""
        found = None
        for at in reversed(range(self.start or not self._numeric)):
            row = self._rows[at]
            is_prose = self._spaced and is_comment(row[0]) and _is_prose(row)
            if self._fits(row) and 2 * sum(map(is_word, row)) > len(row) - 1 and not is_prose:
                found = at
                if not _looks_like_units(row):
                    break
            elif at < self.start - 1 - _MOST_UNIT_ROWS:
                break
        return found

    def is_like_the_rest(self, at: int) -> bool:
        """Whether a supposed header is just the first row, with its labels."""
        row = self._rows[at]
        words = [(column, cell) for column, cell in enumerate(row) if is_word(cell)]
        if not words:
            return True
        if len(row) != self.width or not any(map(is_value, row)):
            return False
        return all(
            column not in self._numeric
            and any(_form(other[column]) == _form(cell) for other in self._body if other is not row)
            for column, cell in words
        )

    def holds_units(self, at: int) -> bool:
        """Words stand where the later rows have numbers, and nowhere else in their columns."""
        if at + 1 >= len(self._rows):
            return False
        row = self._rows[at]
        if any(is_value(cell) and folded(cell) != "1" for cell in row):
            return False
        if {folded(cell) for cell in row} - {""} == {"-"}:
            return True
        words = [c for c in self._numeric if c < len(row) and is_word(row[c])]
        if len(row) != self.width:
            return _looks_like_units(row)
        later = [other for other in self._rows[at + 1 :] if any(map(is_value, other))]
        return bool(words) and not any(
            other[column] == row[column]
            for other in later
            if len(other) == len(row)
            for column in words
        )

    def _fits(self, row: Cells) -> bool:
        if len(row) == self.width:
            return True
        # R leaves its row names without a name.
        labels = [str(other[0]) for other in self._body]
        counts = all(map(str.isdecimal, labels)) and labels == sorted(set(labels), key=int)
        named = (counts or 0 not in self._numeric) and not is_comment(row[0])
        return self._spaced and named and 1 < len(row) == self.width - 1

    def _is_data(self, row: Cells) -> bool:
        cells = [row[column] for column in self._numeric if column < len(row)]
        enough = len(row) > 1 or self.width == 1
        return (
            enough
            and not is_comment(row[0])
            and sum(map(is_value, cells)) > sum(map(is_word, cells))
        )


def _is_prose(row: Cells) -> bool:
    """A sentence may have as many words as the table has columns."""
    return any(re.fullmatch("the|of|are|is|by|and|from|.+[,:]", folded(cell)) for cell in row)


def _form(cell: object) -> str:
    """A label with its digits made alike, so that P1 is like P27."""
    return re.sub("[0-9]+", "0", folded(cell))


def _looks_like_units(row: Cells) -> bool:
    cells = [folded(cell) for cell in row if not is_blank(cell)]
    return 2 * sum(bool(_UNIT.fullmatch(cell)) for cell in cells) >= len(cells)
