"""Opens a table in any format, which its first bytes tell more surely than its name."""

from __future__ import annotations

import re
import shutil
import sys
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path, PurePosixPath
from tempfile import TemporaryDirectory
from typing import Any

from ..messages import listed, quoted, say
from . import columnar, decoding, frames, points, stations, text, vectors
from .choices import NETCDF, Reading
from .packing import Content, damaged
from .spelling import folded
from .table import Table

_SHAPEFILE = b"\x00\x00\x27\x0a"
_SHAPEFILE_PARTS = (".shp", ".shx", ".dbf", ".prj", ".cpg")
#: In an archive, a file of an earlier kind is taken before any of a later one.
_MEMBERS = (
    r"(?i).*\.(shp|gpkg|geojson|csv|tsv|parquet|xlsx|xyz)(\.(gz|xz|bz2))?",
    r"(?i)(?!(.*/)?(read_?me|licen[sc]e|metadat)).*\.(txt|dat|json|tab|eas|gslib|prn)",
    r".*",
)


@contextmanager
def open_table(
    path: Path | Any, reading: Reading, target: str | Sequence[str] | None = None
) -> Iterator[Table]:
    """The path "-" is standard input. Anything but a path is a table in memory.

    NetCDF has a row for each value of the `target`.
    """
    reading = replace(
        reading,
        variables=(target, *target.split(",")) if isinstance(target, str) else (*(target or ()),),
    )
    if not isinstance(path, Path):
        is_labelled = hasattr(path, "dims")
        table = (
            stations.of(path, reading.variables) if is_labelled else frames.read(path, "The table")
        )
        yield points.located(table, reading.from_crs)
        return
    with ExitStack() as stack:
        piped = str(path) == "-"
        source = "The input" if piped else str(path)
        if piped and sys.stdin.isatty():
            raise ValueError("'-' reads a table from a pipe, and there is none. Name a file.")
        if piped or not path.is_file():
            # Finding the format and the encoding takes more passes than a pipe allows.
            stream = sys.stdin.buffer if piped else stack.enter_context(path.open("rb"))
            path = _scratch(stack) / "table"
            with path.open("wb") as copy:
                shutil.copyfileobj(stream, copy)
        yield points.located(_read(Content.of(path, source), reading, stack), reading.from_crs)


def _read(content: Content, reading: Reading, stack: ExitStack, nested: bool = False) -> Table:
    content = content.unpacked()
    source, start = content.source, content.start()
    if start.startswith(b"\xd0\xcf\x11\xe0"):
        raise ValueError(
            f"{source} is an old or password-protected workbook. Save it as plain xlsx or CSV."
        )
    if start.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return _zipped(replace(content, path=_on_disk(content, stack)), reading, stack, nested)
    if start.startswith(b"PAR1"):
        return columnar.read(_on_disk(content, stack), source, stack)
    if start.startswith(b"SQLite format 3\0"):
        return vectors.geopackage(_on_disk(content, stack, ".gpkg"), source, reading)
    if start.startswith(NETCDF):
        return stations.read(_on_disk(content, stack), source, reading.variables)
    if start.startswith(b"fgb\3"):
        return vectors.flatgeobuf(_on_disk(content, stack, ".fgb"), source)
    if start.startswith(_SHAPEFILE):
        return vectors.shapefile(_on_disk(content, stack, ".shp"), source, reading)
    opening = start.decode(decoding.marked(start) or "latin-1", "ignore")
    if re.match(r'[\s\x1e]*(\[\s*)?\{\s*"', opening):
        return vectors.geojson(content, _scratch(stack), reading)
    return text.read(content, reading.encoding, stack)


def _zipped(content: Content, reading: Reading, stack: ExitStack, nested: bool) -> Table:
    source = content.source
    try:
        members = content.members()
    except (zipfile.BadZipFile, NotImplementedError, OSError) as error:
        raise ValueError(
            f"{source} is not a readable xlsx workbook or zip archive ({error}). Copy it again."
        ) from None
    if "[Content_Types].xml" in members:
        from . import workbook  # openpyxl is slow to load.

        assert content.path
        size = sum(size for _, size in members.values())
        return workbook.read(content.path, source, reading.sheet, size)
    if "content.xml" in members and "mimetype" in members:
        raise ValueError(f"{source} is an OpenDocument file. Save it as xlsx or CSV.")
    if nested:
        raise ValueError(f"{source} is an archive within an archive. Unzip it first.")
    if not members:
        raise damaged(source, "it holds no file")
    name, reading = _member(source, list(members), reading)
    chosen = members[name][0]
    if name.lower().endswith(".shp"):
        folder = _scratch(stack)
        for other, (part, _) in members.items():
            if other[:-4] == name[:-4] and other[-4:].lower() in _SHAPEFILE_PARTS:
                part.copy(folder / f"table{other[-4:].lower()}")
        chosen = replace(chosen, path=folder / "table.shp")
    return _read(chosen, reading, stack, nested=True)


def _member(source: str, names: list[str], reading: Reading) -> tuple[str, Reading]:
    """The file to read. If --sheet does not name it, it is left to name a part of that file."""
    tables = next(filter(None, ([n for n in names if re.fullmatch(k, n)] for k in _MEMBERS)), names)
    for name in [*tables, *names] if reading.sheet else ():
        path = PurePosixPath(name)
        if folded(reading.sheet) in map(folded, (name, path.name, path.stem)):
            return name, replace(reading, sheet=None)
    if len(tables) > 1 or (reading.sheet and not tables[0].lower().endswith((".xlsx", ".gpkg"))):
        raise ValueError(f"{source} holds {listed(tables)}. Name one with --sheet.")
    if len({PurePosixPath(name).with_suffix("") for name in names}) > 1:
        say(f"Reading {quoted(tables[0])} in {source}. --sheet names another.")
    return tables[0], reading


def _on_disk(content: Content, stack: ExitStack, suffix: str = "") -> Path:
    if content.path and content.path.name.lower().endswith(suffix):
        return content.path
    return content.copy(_scratch(stack) / f"table{suffix}")


def _scratch(stack: ExitStack) -> Path:
    return Path(stack.enter_context(TemporaryDirectory()))
