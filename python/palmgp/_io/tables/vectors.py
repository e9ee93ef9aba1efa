"""Reads the shapes of GeoJSON, a GeoPackage, FlatGeobuf or a shapefile, through GDAL."""

from __future__ import annotations

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import pyarrow as pa

from ..._base.extras import require
from ..messages import counted, listed, quoted, say
from . import decoding, layout, limits
from .choices import Reading
from .packing import Content
from .spelling import folded
from .table import Shapes, Table

_CURE = "Save it as Parquet or CSV."
#: GDAL would fetch such a system from its address.
_LINKED_CRS = re.compile(r'(?i)"crs"(?=\s*:\s*\{(?:[^{}]|\{[^{}]*\})*?"(?:link|url)")')
#: In GDAL's errors: the path, which may be that of a temporary copy, and advice for programmers.
_NEEDLESS = re.compile(r"(GeoJSON:)?(\b[A-Za-z]:)?[/\\]\S+|; It might help.*")


def geojson(content: Content, scratch: Path, reading: Reading) -> Table:
    path = tidy_geojson(content, scratch, reading.encoding)
    table = _layer(path, content.source, None, DATE_AS_STRING="YES")
    # GDAL passes over what is not marked as a feature, and says nothing.
    text = Path(path.partition(":")[2]).read_bytes()
    if (lost := min(map(text.count, (b'"geometry"', b'"properties"'))) - table.rows) > 0:
        say(f'Left out up to {counted(lost, "item")} of {table.source} with no "type": "Feature".')
    return table


def tidy_geojson(content: Content, scratch: Path, encoding: str | None) -> str:
    """What GDAL calls a copy that it can read, in the folder `scratch`."""
    source = content.source
    limits.check(source, content.stored, limits.GEOJSON_BYTES, "bytes", _CURE)
    encoding = decoding.encoding_of(content, encoding)
    with decoding.opened(content, encoding, lines=False) as file:
        # One read up to the limit would allocate all of it, which Windows charges for at once.
        blocks, size = [], 0
        while block := file.read(limits.MIB):
            limits.check(source, size := size + len(block), limits.GEOJSON_BYTES, "bytes", _CURE)
            blocks.append(block)
    text = "".join(blocks).strip()
    blocks.clear()
    if not any(f'"{key}"' in text for key in ("geometry", "features", "coordinates")):
        raise ValueError(f"{source} is JSON, but not GeoJSON. Save it as GeoJSON or CSV.")
    if re.search(r"\}[ \t]*[\r\n][\s\x1e]*\{", text[: limits.MIB]):  # a feature on each line
        features = filter(str.strip, re.split(r"[\r\n\x1e]+", text))
        text = f"[{','.join(features)}]"
    if text.startswith("["):
        text = f'{{"type": "FeatureCollection", "features": {text}}}'
    text = _LINKED_CRS.sub('"linked_crs"', text)
    # GDAL reads only UTF-8.
    (path := scratch / "table.geojson").write_bytes(text.encode(errors="replace"))
    return f"GeoJSON:{path}"


def geopackage(path: Path, source: str, reading: Reading) -> Table:
    with _explained(source):
        from pyogrio import list_layers

        layers = {str(name): str(kind) for name, kind in list_layers(path.resolve())}
    names = [name for name in layers if folded(name) == folded(reading.sheet or name)]
    if not names:
        raise ValueError(
            f"{source} has no layer {quoted(reading.sheet)}. It has {listed([*layers])}."
        )
    name = next((name for name in names if "Point" in layers[name]), names[0])
    if len(names) > 1:
        say(f"Reading the layer {quoted(name)} of {listed(names)}. --sheet names another.")
    return _layer(path.resolve(), source, name)


def shapefile(path: Path, source: str, reading: Reading) -> Table:
    for suffix in (".shx", ".dbf"):
        if not any(path.with_suffix(own).exists() for own in (suffix, suffix.upper())):
            raise ValueError(
                f"{source} needs its {suffix} file beside it. Copy all the files of that name."
            )
    options = {"ENCODING": reading.encoding} if reading.encoding else {}
    try:
        return _layer(path.resolve(), source, None, **options)
    except _NotUnicode:
        decoding.say_guessed(source, "cp1252")
        return _layer(path.resolve(), source, None, ENCODING="CP1252")


def flatgeobuf(path: Path, source: str) -> Table:
    return _layer(path.resolve(), source, None)


class _NotUnicode(ValueError):
    pass


def _layer(path: Path | str, source: str, layer: str | None, **options: str) -> Table:
    with _explained(source):
        from pyogrio import raw, read_info

        about = read_info(path, layer, **options)
    limits.check_columns(source, width := len(about["fields"]) + 2)
    limits.check(source, about["features"] * width, limits.LAYER_CELLS, "cells", _CURE)
    with _explained(source):
        meta, rows = raw.read_arrow(path, layer, **options)
        rows.validate(full=True)
    if not len(rows):
        raise ValueError(f"{source} has no rows of data.")
    if len(rows) < about["features"] and about["driver"] != "ESRI Shapefile":
        raise ValueError(f"{source} is cut short or damaged. Copy it again.")
    shapes = meta["geometry_type"] is not None
    columns = [
        column.cast(pa.binary()) if shapes and at == rows.num_columns - 1 else column
        for at, column in enumerate(rows.columns)
    ]
    chunk = layout.frame(columns, range(1, len(rows) + 1))
    table = Table(source, rows.column_names, iter([chunk]), rows=len(rows))
    crs = None if "undefined" in str(meta["crs"])[:40].lower() else meta["crs"]
    if shapes:
        table.shapes = Shapes(len(columns) - 1, crs, is_layer=True)
        if "geometry" not in map(folded, table.header[:-1]):
            table.header[-1] = table.names[-1] = "geometry"
    return table


@contextmanager
def _explained(source: str) -> Iterator[None]:
    require("pyogrio", "geo")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    # pyogrio's own errors are all RuntimeError.
    except (RuntimeError, OSError, ValueError, pa.ArrowException) as error:
        if isinstance(error, UnicodeError) or "UTF8" in str(error):
            raise _NotUnicode(
                f"{source} is not UTF-8. Name its encoding with --encoding."
            ) from None
        reason = _NEEDLESS.sub("", str(error)).strip()
        raise ValueError(
            f"{source} is damaged, or is no layer of shapes ({reason}). Export it again."
        ) from None
