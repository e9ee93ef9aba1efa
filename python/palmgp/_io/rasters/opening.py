"""Opens a raster in any format."""

from __future__ import annotations

import shutil
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

import netCDF4
import rasterio

from ..messages import listed
from ..netcdf_files import readable
from . import ascii, conventions, gdal, netcdf
from .choices import format_of, format_of_content, is_map, packed_in
from .raster import Raster, damage_explained

_MOST_SIDE = 2_000_000


def is_table(path: Path) -> bool:
    """Whether a file that looks like a raster holds stations or points, as NetCDF may."""
    with ExitStack() as stack:
        local = path
        if format_of(path) == "packed" and format_of_content(packed_in(path)[0]) == "netcdf":
            local = _unpacked(path, Path(stack.enter_context(TemporaryDirectory())))
        if format_of(local) != "netcdf":
            return False
        with readable(local) as source, damage_explained(path), netCDF4.Dataset(source) as file:
            return conventions.is_table(file)


@contextmanager
def open_raster(
    path: Path, chosen: str | None = None, cure: str | None = None, encoding: str | None = None
) -> Iterator[Raster]:
    """`chosen` names a band or a variable, and `cure` says how the user does that."""
    raster: Raster
    with ExitStack() as stack:

        def scratch() -> Path:
            return Path(stack.enter_context(TemporaryDirectory()))

        local = _unpacked(path, scratch()) if format_of(path) == "packed" else path
        if (kind := format_of(local)) == "unread":
            raise ValueError(f"{path} is HDF4 or GRIB. Convert it to GeoTIFF or NetCDF.")
        # GDAL would take a relative name such as s3:/a.tif for an address.
        source = stack.enter_context(readable(local)) if kind == "netcdf" else local.absolute()
        options = {}
        with damage_explained(path):
            if kind == "netcdf":
                file = stack.enter_context(netCDF4.Dataset(source))
                raster = netcdf.NetcdfRaster(path, file, netcdf.choose(path, file, chosen, cure))
            else:
                stack.enter_context(gdal.environment())
                if kind == "ascii":
                    source, options["DATATYPE"] = ascii.tidy(local, scratch(), encoding)
                else:
                    source = gdal.in_unicode(source, scratch(), encoding)
                file = stack.enter_context(rasterio.open(source, **options))
                raster = gdal.GdalRaster(path, local.stem, file, chosen, cure or "")
        if (side := max(raster.grid.shape)) > _MOST_SIDE:
            raise ValueError(f"{path} has {side:,} cells a side, over {_MOST_SIDE:,}. Split it.")
        yield raster


def _unpacked(path: Path, folder: Path) -> Path:
    """A raster is read in windows, so it must lie on disk, with the files that describe it."""
    first, *others = packed_in(path)
    if more := [item.name for item in others if is_map(item)]:
        raise ValueError(f"{path} holds {listed([first.name, *more])}. Unzip it, and name one.")
    stem = Path(first.name).stem
    if (beside := path.with_name(f"{stem}.prj")).is_file():
        shutil.copyfile(beside, folder / beside.name)
    for item in others:
        if item.name.startswith(stem):
            item.copy(folder / Path(item.name).name)
    return first.copy(folder / Path(first.name).name)
