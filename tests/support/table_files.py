"""Small tables in each format, and what palmgp reads from them."""

import io
import zipfile

import numpy as np
import openpyxl
import pyarrow as pa
from pyarrow import parquet

from palmgp._io.tables import writing
from palmgp._io.tables.choices import Reading
from palmgp._io.tables.opening import open_table
from palmgp._io.tables.values import Values


def column(path, name, method="numbers", **reading):
    with open_table(path, Reading(**reading)) as table:
        read = getattr(Values(table, Reading(**reading)), method)
        return np.concatenate([read(chunk, table.find(name)) for chunk in table.chunks])


def workbook(rows, before=None):
    book, saved = openpyxl.Workbook(), io.BytesIO()
    for row in rows:
        book.active.append(row)
    if before:
        book.create_sheet("About", 0).append(before)
    book.save(saved)
    return saved.getvalue()


def parquet_bytes(columns):
    saved = io.BytesIO()
    parquet.write_table(pa.table(columns), saved)
    return saved.getvalue()


def copy(source, destination, verbatim=False):
    with open_table(source, Reading()) as table:
        blocks = (writing.Block(c, {}, [np.full(len(c), 0.5)]) for c in table.chunks)
        writing.write(destination, table, ["new"], blocks, verbatim)
    return destination


def zipped(**files):
    """An underscore in a name stands for its dot."""
    saved = io.BytesIO()
    with zipfile.ZipFile(saved, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name.replace("_", "."), content)
    return saved.getvalue()
