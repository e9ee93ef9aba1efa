"""The formats of rasters. The command line needs these before it has loaded any library."""

from __future__ import annotations

import re
import zipfile
from contextlib import suppress
from pathlib import Path
from typing import Literal

from ..tables.choices import NETCDF
from ..tables.packing import Content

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
_ASCII_HEADER = re.compile(
    rb"\W*((ncols|nrows|[xy]llcorner|[xy]llcenter|cellsize)\W+\d[\d.,e+]*\W+){2}"
)


def written_as(path: Path | None) -> Format | None:
    return WRITTEN.get(path.suffix.lower()) if path else None


def format_of(path: Path) -> Format | None:
    """None for what is no raster."""
    if not path.is_file():
        return None
    return "packed" if packed_in(path) else format_of_content(Content.of(path, str(path)))


def packed_in(path: Path) -> list[Content]:
    """The raster in a compressed file, if any. Of an archive, all the files, the largest first."""
    whole, found = Content.of(path, str(path)), []
    if path.suffix.lower() == ".zip" and zipfile.is_zipfile(path):
        with suppress(zipfile.BadZipFile):
            found = [item for item, _ in sorted(whole.members().values(), key=lambda m: -m[1])]
    elif not (inner := whole.unpacked()).path:
        found = [inner]
    return found if found and is_map(found[0]) else []


def is_map(content: Content) -> bool:
    """A picture in an archive only illustrates it, and pyramids and masks only serve a raster."""
    return not re.search(r"(?i)\.(jpe?g|png|ovr|msk)$", content.name) and bool(
        format_of_content(content)
    )


def format_of_content(content: Content) -> Format | None:
    """The first bytes tell more surely than the name."""
    start = content.start(512)
    if start.startswith((b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")):
        return "geotiff"
    if start.startswith(NETCDF):
        return "netcdf"
    if _ASCII_HEADER.match(start.replace(b"\0", b"").lower()):
        return "ascii"
    if start.startswith((b"\x0e\x03\x13\x01", b"GRIB\0")):
        return "unread"
    # Tables too are named .asc.
    return "other" if re.search(rf"(?i)\.(tiff?|nc4?|{_OTHERS})$", content.name) else None
