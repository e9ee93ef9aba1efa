"""Opens a table in any format, which its first bytes tell more surely than its name."""

from __future__ import annotations

import shutil
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd
import pyarrow as pa
from pyarrow import parquet

from . import text, workbook
from .choices import Reading
from .table import CHUNK_ROWS, Table


@contextmanager
def open_table(path: Path, reading: Reading) -> Iterator[Table]:
    """The path "-" is standard input."""
    with ExitStack() as stack:
        piped = str(path) == "-"
        source = "The input" if piped else str(path)
        if piped and sys.stdin.isatty():
            raise ValueError("'-' reads a table from a pipe, and there is none. Name a file.")
        if piped or not path.is_file():
            # Finding the format and the encoding takes more passes than a pipe allows.
            stream = sys.stdin.buffer if piped else stack.enter_context(path.open("rb"))
            path = Path(stack.enter_context(TemporaryDirectory())) / "table"
            with path.open("wb") as copy:
                shutil.copyfileobj(stream, copy)
        with path.open("rb") as file:
            magic = file.read(4)
        if magic == b"\xd0\xcf\x11\xe0":
            raise ValueError(
                f"{source} is an old or password-protected workbook. Save it as plain xlsx or CSV."
            )
        if magic == b"PK\x03\x04":
            yield workbook.read(path, source, reading.sheet)
        elif magic == b"PAR1":
            with _damage_explained(source):
                file = stack.enter_context(parquet.ParquetFile(path, pre_buffer=False))
            yield Table(source, file.schema_arrow.names, _batches(file, source))
        else:
            yield text.read(path, source, reading.encoding)


def _batches(file: parquet.ParquetFile, source: str) -> Iterator[pd.DataFrame]:
    if not file.metadata.num_rows:
        raise ValueError(f"{source} has no rows of data.")
    first = 1
    with _damage_explained(source):
        for batch in file.iter_batches(CHUNK_ROWS):
            columns = dict(enumerate(map(pd.arrays.ArrowExtensionArray, batch.columns)))
            yield pd.DataFrame(columns, index=range(first, first + len(batch)))
            first += len(batch)


@contextmanager
def _damage_explained(source: str) -> Iterator[None]:
    try:
        yield
    except (pa.ArrowException, OSError) as error:
        raise ValueError(f"{source} is cut short or damaged ({error}). Copy it again.") from None
