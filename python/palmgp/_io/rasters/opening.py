"""Opens a raster in any format."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

import netCDF4
import rasterio

from . import ascii, gdal, netcdf
from .choices import format_of
from .raster import Raster, damage_explained

_MOST_SIDE = 2_000_000


@contextmanager
def open_raster(
    path: Path, chosen: str | None = None, cure: str | None = None, encoding: str | None = None
) -> Iterator[Raster]:
    """`chosen` names a band or a variable, and `cure` says how the user does that."""
    kind = format_of(path)
    if kind == "packed":
        raise ValueError(f"{path} is compressed, and a raster is read in windows. Unpack it.")
    if kind == "unread":
        raise ValueError(f"{path} is HDF4 or GRIB. Convert it to GeoTIFF or NetCDF.")
    raster: Raster
    with ExitStack() as stack:
        with damage_explained(path):
            if kind == "netcdf":
                file = stack.enter_context(netCDF4.Dataset(path.absolute()))
                raster = netcdf.NetcdfRaster(path, file, netcdf.choose(path, file, chosen, cure))
            else:
                stack.enter_context(gdal.environment())
                # Both libraries would take a relative name such as s3:/a.tif for an address.
                source, options = path.absolute(), {}
                if kind == "ascii":
                    folder = Path(stack.enter_context(TemporaryDirectory()))
                    source, options["DATATYPE"] = ascii.tidy(path, folder, encoding)
                file = stack.enter_context(rasterio.open(source, **options))
                raster = gdal.GdalRaster(path, file, chosen, cure or "")
        if (side := max(raster.grid.shape)) > _MOST_SIDE:
            raise ValueError(f"{path} has {side:,} cells a side, over {_MOST_SIDE:,}. Split it.")
        yield raster
