"""Reads text in columns, working out what separates them."""

from __future__ import annotations

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from itertools import chain, islice
from typing import IO

import pandas as pd
import pyarrow as pa
from pyarrow import compute as pc
from pyarrow import csv as arrow_csv

from . import decoding, geoeas, headers, layout, limits
from .packing import Content
from .spaced import Spacing
from .spelling import is_comment, is_value
from .table import CHUNK_ROWS, SPACES, Dialect, Row, Table

# The comma is last, so that it loses a tie: it may be the decimal mark.
_DELIMITERS = "\t;|,"
_SAMPLE_LINES, _MOST_COMMENTS = 400, 20_000
_BLOCK = 2 * limits.MIB
#: Grids, XML and web pages are text, but not tables.
_OTHER = re.compile(r"(?i)\s*(ncols\s+\d+\s+nrows|DSAA\s|<(\?xml|!doctype|html|kml|gpx)\b)")


def read(content: Content, encoding: str | None, stack: ExitStack) -> Table:
    csv.field_size_limit(limits.LINE_BYTES)
    source, encoding = content.source, decoding.encoding_of(content, encoding)
    text = stack.enter_context(decoding.opened(content, encoding))
    sample = _sample(text)
    if _OTHER.match("".join(sample[:2])):
        raise decoding.not_a_table(source)
    if nul := next((number for number, line in enumerate(sample, 1) if "\0" in line), None):
        raise ValueError(f"{source} is not a table, or is damaged: line {nul} holds a NUL byte.")
    newline = "\r\n" if sample and sample[0].endswith("\r\n") else "\n"
    names, skipped = geoeas.head(sample)
    sample = sample[skipped:]
    dialect = Dialect(_delimiter(sample), encoding, newline)
    spacing = Spacing(sample) if dialect.delimiter == SPACES else None
    reader = _Reader(source, text, dialect.delimiter, spacing, skipped)
    reader.is_padded = _is_padded(sample, dialect.delimiter)
    rows = reader.split(sample)
    if names:
        table = Table(source, names, iter(()), dialect)
    else:
        table, rows = headers.read(source, rows, dialect, content.name)
    table.chunks = layout.chunks(table, chain([rows], reader.rest(len(table.header))), CHUNK_ROWS)
    table.text_bytes = content.stored
    return table


def _sample(lines: Iterable[str]) -> list[str]:
    sample, count, size = [], 0, 0
    for line in islice(lines, _MOST_COMMENTS):
        sample.append(line)
        count += bool(line.strip()) and not is_comment(line)
        size += len(line)
        if count >= _SAMPLE_LINES or (count > 4 and size > limits.MIB):
            break
    return sample


def _delimiter(sample: list[str]) -> str:
    lines = [line for line in sample if line.strip() and not is_comment(line)] or sample
    even = {mark: _evenness(csv.reader(lines, delimiter=mark)) for mark in _DELIMITERS}
    best = max(even, key=lambda mark: even[mark] or (0 if mark == "," else -1))
    words = [line.split() for line in lines]
    if best == ",":
        # In "1,5  2,25", the commas are decimal marks.
        even[best] -= sum(
            sum(map(is_value, row)) > 1
            and "," in "".join(row)
            and all(is_value(word) and word[-1] != "," for word in row if "," in word)
            for row in words
        )
    if best == "\t" or not even[best]:
        return SPACES if _evenness(words) > even[best] else best
    return SPACES if _evenness(words) > 2 * even[best] else best


def _is_padded(sample: list[str], mark: str) -> bool:
    """Whether spaces stand before quoted cells that hold the separator, as in: 1, "a, b"."""
    plain, padded = (csv.reader(sample, delimiter=mark, skipinitialspace=s) for s in (False, True))
    return mark != SPACES and _evenness(padded) > _evenness(plain)


def _evenness(rows: Iterable[list[str]]) -> int:
    """How many rows have the same number of cells."""
    return max(Counter(len(row) for row in rows if len(row) > 1).values(), default=0)


class _Reader:
    """Arrow splits the blocks of lines that are regular. Others are split a row at a time."""

    def __init__(
        self, source: str, text: IO[str], mark: str, spacing: Spacing | None, done: int
    ) -> None:
        self._source, self._text, self._mark, self._spacing = source, text, mark, spacing
        self._done, self.is_padded = done, False

    def rest(self, width: int) -> Iterator[list[Row] | pd.DataFrame]:
        while block := self._text.read(_BLOCK):
            block += self._text.readline()
            columns = self._regular(block, width)
            if columns is None:
                yield self.split(io.StringIO(block, newline="").readlines())
            else:
                first, self._done = self._done + 1, self._done + len(columns[0])
                yield layout.frame(columns, range(first, self._done + 1))

    def split(self, lines: list[str]) -> list[Row]:
        first = self._done + 1
        if self._spacing:
            self._done += len(lines)
            return list(enumerate(map(self._spacing.split, lines), first))
        # Unless it is strict, the reader lets an unclosed quote swallow the rest of the file.
        source, padded = chain(lines, self._text), self.is_padded
        reader = csv.reader(source, delimiter=self._mark, skipinitialspace=padded, strict=True)
        rows: list[Row] = []
        while (at := reader.line_num) < len(lines):
            try:
                rows.append((first + at, next(reader)))
            except csv.Error as error:
                if not is_comment(lines[at]) or reader.line_num > at + 1:
                    raise ValueError(
                        f"{self._source}, line {first + at}: a quoted cell does not end properly "
                        f"({error}). Close it just before the separator, and write a quote inside "
                        'it as "".'
                    ) from None
                rows.append((first + at, [lines[at]]))
        self._done += reader.line_num
        return rows

    def _regular(self, block: str, width: int) -> list[pa.Array] | None:
        """The columns, if each line is a row of the table's width."""
        if "\r" in block:
            block = block.replace("\r\n", "\n").replace("\r", "\n")
        block, mark = block.removesuffix("\n"), self._mark
        if self._spacing:
            return self._spacing.columns(block, width)
        if '"' in block:
            cell = f'(?:"(?:[^"\n]|"")*"|[^"\n{mark}]*)'
            if not pc.match_substring_regex(block, f"^{cell}(?:[\n{mark}]{cell})*$").as_py():
                return None
        names = [str(column) for column in range(width)]
        try:
            rows = arrow_csv.read_csv(
                io.BytesIO(block.encode()),
                arrow_csv.ReadOptions(use_threads=False, block_size=1 << 30, column_names=names),
                arrow_csv.ParseOptions(delimiter=mark),
                arrow_csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
            )
        except pa.ArrowInvalid:
            return None
        return list(rows.columns) if len(rows) == block.count("\n") + 1 else None
