"""The formats of rasters. The command line needs these before it has loaded any library."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Literal

Format = Literal["geotiff", "netcdf", "ascii", "other", "packed", "unread"]

WRITTEN: dict[str, Format] = {
    ".tif": "geotiff",
    ".tiff": "geotiff",
    ".nc": "netcdf",
    ".nc4": "netcdf",
    ".asc": "ascii",
}
SUFFIXES = tuple(WRITTEN)
#: GDAL reads these too.
_OTHERS = r"bil|bip|bsq|dem|flt|grd|hgt|img|jp2|jpe?g|png|rst|sdat|vrt"
_PACKED = r"\.(tiff?|nc4?|asc|hgt)\.(gz|xz|bz2)$|\.(tiff?|nc4?|hgt)\.zip$"
_ASCII_HEADER = re.compile(
    rb"\W*((ncols|nrows|[xy]llcorner|[xy]llcenter|cellsize)\W+\d[\d.,e+]*\W+){2}"
)


def written_as(path: Path | None) -> Format | None:
    return WRITTEN.get(path.suffix.lower()) if path else None


def format_of(path: Path) -> Format | None:
    """None for what is no raster. The first bytes tell more surely than the name."""
    if not path.is_file():
        return None
    with path.open("rb") as file:
        start = file.read(512)
    if start.startswith((b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")):
        return "geotiff"
    if start.startswith((b"CDF\1", b"CDF\2", b"CDF\5", b"\x89HDF")):
        return "netcdf"
    if _ASCII_HEADER.match(start.replace(b"\0", b"").lower()):
        return "ascii"
    if start.startswith((b"\x0e\x03\x13\x01", b"GRIB\0")):
        return "unread"
    if re.search(_PACKED, name := path.name.lower()):
        return "packed"
    # Tables too are named .asc.
    named = written_as(path) not in (None, "ascii") or re.search(rf"\.({_OTHERS})$", name)
    return "other" if named else None
