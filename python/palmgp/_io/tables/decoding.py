"""Works out the encoding of a text file."""

from __future__ import annotations

import codecs
import io
from collections.abc import Iterator
from contextlib import contextmanager

from ..messages import say
from . import limits
from .packing import Content

# UTF-32 is first because its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}


def not_a_table(source: str) -> ValueError:
    return ValueError(
        f"{source} is not a table. Give text in columns, Parquet, xlsx, GeoJSON, a GeoPackage "
        "or a shapefile."
    )


def marked(start: bytes) -> str | None:
    """The encoding that a file's first bytes show, if they show one."""
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    # Digits in UTF-16 are every other byte, between zeros.
    even, odd = start[::2].count(0), start[1::2].count(0)
    if abs(even - odd) > len(start) / 4:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def encoding_of(content: Content, given: str | None) -> str:
    start = content.start()
    if known := marked(start) or given:
        return known
    if start.count(0) > 1:
        raise not_a_table(content.source)
    if _decodes(content, "utf-8"):
        return "utf-8"
    # Files are written back in the same code page, so a wrong guess does not alter their text.
    encoding = "cp1252" if _decodes(content, "cp1252") else "latin-1"
    say_guessed(content.source, encoding)
    return encoding


def say_guessed(source: str, encoding: str) -> None:
    say(f"{source} is not UTF-8, so it is read as {encoding}. --encoding names another.")


@contextmanager
def opened(content: Content, encoding: str, *, lines: bool = True) -> Iterator[io.TextIOWrapper]:
    with content.open(lines=lines) as file, io.TextIOWrapper(file, encoding, newline="") as text:
        try:
            yield text
        except UnicodeError:
            raise ValueError(
                f"{content.source} is not valid {encoding}. Name its encoding with --encoding."
            ) from None


def _decodes(content: Content, encoding: str) -> bool:
    """A huge file is judged by its start, so that it can be refused or streamed without delay."""
    decoder = codecs.getincrementaldecoder(encoding)()
    with content.open() as file:
        try:
            for _ in range(1024):
                block = file.read(limits.MIB)
                decoder.decode(block, final=not block)
                if not block:
                    break
        except UnicodeError:
            return False
    return True
