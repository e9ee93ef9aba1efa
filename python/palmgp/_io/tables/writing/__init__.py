"""Writes the user's cells back, a chunk at a time, with new columns after them."""

from __future__ import annotations

import gzip
import sys
from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any

from ...._base.atomic import replacing
from ..table import SPACES, Dialect, Table
from . import columnar, text
from .blocks import Block

__all__ = ["Block", "write"]


def write(
    path: Path | None,
    table: Table,
    added: Sequence[str],
    blocks: Iterable[Block],
    verbatim: bool = False,
) -> None:
    """Without a path, this writes text to stdout."""
    blocks = (replace(block, cells=block.cells.iloc[:, : len(table.header)]) for block in blocks)
    # Taken first, so that an early mistake is reported before anything is written.
    blocks = chain([next(blocks)], blocks)
    header, dialect = [*table.header, *added], table.dialect or Dialect()
    name = path.name.lower() if path else ""
    dialect = replace(dialect, delimiter=_delimiter(name.removesuffix(".gz"), dialect.delimiter))
    if path is None:
        sys.stdout.flush()
        text.write(sys.stdout.buffer, header, blocks, Dialect(dialect.delimiter), verbatim)
        return
    with replacing(path) as temporary, ExitStack() as stack:
        file: Any = stack.enter_context(temporary.open("wb"))
        if name.endswith(".parquet"):
            columnar.write(file, header, blocks, table.dialect is not None)
        elif name.endswith(".xlsx"):
            from . import workbook  # openpyxl is slow to load.

            workbook.write(file, header, blocks, table.dialect is not None)
        else:
            if name.endswith(".gz"):
                file = stack.enter_context(gzip.GzipFile("", "wb", 6, file, mtime=0))
            text.write(file, header, blocks, dialect, verbatim)


def _delimiter(name: str, own: str) -> str:
    """Spaces could not show an empty cell."""
    if name.endswith(".tsv") or (own == SPACES and name.endswith(".txt")):
        return "\t"
    return "," if own == SPACES or (own == "\t" and name.endswith(".csv")) else own
