"""Reads delimited text, working out its encoding and its separator."""

from __future__ import annotations

import codecs
import csv
import gzip
import io
import zlib
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ..messages import say
from . import layout
from .table import CHUNK_ROWS, Dialect, Table

# UTF-32 is first because its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
# The comma is last, so that it loses a tie: it may be the decimal mark.
_DELIMITERS = "\t;|,"
_NOT_A_TABLE = "is not a table. Give a CSV, TSV, Parquet or xlsx file."
_BLOCK = 1 << 16
#: Outlines of regions make cells far longer than the csv module allows by default.
_LONGEST_CELL = 1 << 26


def read(path: Path, source: str, encoding: str | None) -> Table:
    csv.field_size_limit(_LONGEST_CELL)
    encoding = _encoding(path, source, encoding)
    with _text(path, source, encoding) as text:
        sample = text.readlines(_BLOCK)
    if any("\0" in line for line in sample):
        raise ValueError(f"{source} {_NOT_A_TABLE}")
    newline = "\r\n" if sample and sample[0].endswith("\r\n") else "\n"
    dialect = Dialect(max(_DELIMITERS, key=lambda d: _evenness(sample, d)), encoding, newline)
    return layout.from_rows(source, _rows(path, source, dialect), CHUNK_ROWS, dialect)


@contextmanager
def _bytes(path: Path, source: str) -> Iterator[io.BufferedReader | gzip.GzipFile]:
    with path.open("rb") as file:
        try:
            yield gzip.GzipFile(fileobj=file) if file.peek(2)[:2] == b"\x1f\x8b" else file
        except (EOFError, gzip.BadGzipFile, zlib.error) as error:
            raise ValueError(
                f"{source} is cut short or damaged ({error}). Copy it again."
            ) from None


@contextmanager
def _text(path: Path, source: str, encoding: str) -> Iterator[io.TextIOWrapper]:
    with _bytes(path, source) as file, io.TextIOWrapper(file, encoding, newline="") as text:
        try:
            yield text
        except UnicodeError:
            raise ValueError(
                f"{source} is not valid {encoding}. Name its encoding with --encoding."
            ) from None


def _encoding(path: Path, source: str, given: str | None) -> str:
    with _bytes(path, source) as file:
        start = file.read(1024)
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    if given:
        return given
    # Digits in UTF-16 are every other byte, between zeros.
    even, odd = start[::2].count(0), start[1::2].count(0)
    if abs(even - odd) > len(start) / 4:
        return "utf-16-le" if odd > even else "utf-16-be"
    if _decodes(path, source, "utf-8"):
        return "utf-8"
    if b"\0" in start:
        raise ValueError(f"{source} {_NOT_A_TABLE}")
    # Files are written back in the same code page, so a wrong guess does not alter their text.
    encoding = "cp1252" if _decodes(path, source, "cp1252") else "latin-1"
    say(f"{source} is not UTF-8, so it is read as {encoding}. --encoding names another.")
    return encoding


def _decodes(path: Path, source: str, encoding: str) -> bool:
    with _bytes(path, source) as file:
        try:
            for _ in codecs.iterdecode(iter(lambda: file.read(_BLOCK), b""), encoding):
                pass
        except UnicodeError:
            return False
    return True


def _evenness(sample: list[str], delimiter: str) -> int:
    """How many rows the delimiter splits into the same number of cells."""
    widths = Counter(len(row) for row in csv.reader(sample, delimiter=delimiter) if len(row) > 1)
    return max(widths.values(), default=0 if delimiter == "," else -1)


def _rows(path: Path, source: str, dialect: Dialect) -> Iterator[layout.Row]:
    with _text(path, source, dialect.encoding) as text:
        # Unless it is strict, the reader lets an unclosed quote swallow the rest of the file.
        reader, line = csv.reader(text, delimiter=dialect.delimiter, strict=True), 1
        try:
            for cells in reader:
                yield line, cells
                line = reader.line_num + 1
        except csv.Error as error:
            raise ValueError(
                f"{source}, line {line}: a quoted cell does not end properly ({error}). "
                'Close it just before the separator, and write a quote inside it as "".'
            ) from None
