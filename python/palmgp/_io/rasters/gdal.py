"""Reads GeoTIFF, and whatever else GDAL knows."""

from __future__ import annotations

import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
import rasterio.shutil
from numpy.typing import NDArray
from pyproj import CRS
from rasterio.enums import ColorInterp, MaskFlags
from rasterio.errors import NotGeoreferencedWarning, RasterioIOError
from rasterio.windows import Window

from ..messages import counted, listed, quoted
from .grid import Grid
from .packing import Packing
from .raster import Band, Raster

_CACHE_BYTES = 256 * 2**20
_MOST_BLOCK_BYTES = 512 * 2**20
_COLOURS = [ColorInterp.red, ColorInterp.green, ColorInterp.blue]
_ARCHIVES = ("/vsizip/", "/vsigzip/", "/vsitar/")
#: A mosaic, or a file beside a raster, may name an address. These drivers would fetch it.
_FETCHING = "DAAS EEDA EEDAI GTI HTTP netCDF NGW OGCAPI PLMOSAIC STACIT STACTA WCS WMS WMTS"


@contextmanager
def environment() -> Iterator[None]:
    """GDAL loads its drivers once, so this must come before any other use of it."""
    settings = rasterio.Env(
        # It would otherwise grow to a twentieth of the machine's memory.
        GDAL_CACHEMAX=_CACHE_BYTES,
        GDAL_TIFF_INTERNAL_MASK=True,
        GDAL_SKIP=_FETCHING,
        CPL_VSIL_CURL_ALLOWED_FILENAME="none",
    )
    with settings, warnings.catch_warnings():
        warnings.simplefilter("ignore", NotGeoreferencedWarning)
        yield


def in_unicode(source: Path, folder: Path, encoding: str | None) -> Path:
    """The file, or a virtual copy if its names are in a code page, which rasterio cannot read."""
    if source.suffix.lower() == ".vrt":
        return source
    rasterio.shutil.copy(source, copy := folder / "recoded.vrt", driver="VRT")
    lines, found = [], source
    for line in copy.read_bytes().splitlines():
        try:
            lines.append(line.decode())
        except UnicodeDecodeError:
            lines.append(line.decode(encoding or "cp1252", "replace"))
            found = copy
    copy.write_text("\n".join(lines), "utf-8")
    return found


class GdalRaster(Raster):
    def __init__(self, path: Path, stem: str, file: Any, chosen: str | None, cure: str) -> None:
        self.path, self._stem, self.file = path, stem, file
        if not file.count:
            raise ValueError(f"{path} has no bands of its own. Save one layer as a GeoTIFF.")
        if file.driver == "VRT":
            _check_local(path, file.files)
        if any("complex" in dtype for dtype in file.dtypes):
            raise ValueError(f"{path} holds complex numbers. Save their amplitude or phase alone.")
        if file.transform.is_degenerate or not np.isfinite(file.transform[:6]).all():
            raise ValueError(f"The cells of {path} have no size. Repair its georeferencing.")
        down, across = file.block_shapes[0]
        if down * across * np.dtype(file.dtypes[0]).itemsize > _MOST_BLOCK_BYTES:
            raise ValueError(
                f"{path} is stored in pieces of over {_MOST_BLOCK_BYTES // 2**20} MB, which cannot "
                "be read in windows. Save it with tiles."
            )
        crs = CRS.from_wkt(file.crs.to_wkt(version="WKT2_2019")) if file.crs else None
        self.grid = Grid(file.height, file.width, file.transform, crs)

        kinds = dict(zip(file.indexes, file.colorinterp, strict=True))
        alphas = [i for i in kinds if kinds[i] == ColorInterp.alpha and i > 1]
        self._alphas = [index for index in alphas if _is_opacity(file, index)]
        kinds |= dict.fromkeys(alphas, ColorInterp.undefined)
        self._indexes = [index for index in kinds if index not in self._alphas]
        # A mask may be the file's, a band's own, or that of NODATA_VALUES. Others are found here.
        self._masked = [
            flags != {MaskFlags.nodata} and not flags & {MaskFlags.all_valid, MaskFlags.alpha}
            for flags in (set(file.mask_flag_enums[index - 1]) for index in self._indexes)
        ]
        self.colours = [kinds[index] for index in self._indexes]
        #: Whether it is an ordinary colour picture.
        self.photograph = self.colours == _COLOURS and file.dtypes[0] == "uint8"
        self.bands = [self._band(index) for index in self._indexes]
        self.name = self.bands[0].name if len(self.bands) == 1 else stem
        self.tags, self.taken = file.tags(), {band.name for band in self.bands}
        self.classes = self.colours[0] == ColorInterp.palette and not _is_grey(file.colormap(1))
        self.stacks = [list(range(len(self.bands)))]
        self.chosen = None if chosen is None else self._find(chosen, cure)

    def _band(self, index: int) -> Band:
        file, at = self.file, index - 1
        scale, offset, code = file.scales[at], file.offsets[at], file.nodatavals[at]
        if not (scale and np.isfinite([scale, offset]).all()):
            raise ValueError(f"{self.path} has the scale {scale} and offset {offset}. Repair them.")
        codes: tuple[float, ...] = () if code is None or np.isnan(code) else (code,)
        # A file that was converted from NetCDF or HDF may say so only in its notes.
        for key in ("_FillValue", "missing_value"):
            with suppress(KeyError, ValueError):
                if np.isfinite(noted := float(file.tags(index)[key])) and noted not in codes:
                    codes += (noted,)
        colour = file.colorinterp[at]
        fallback = colour.name if colour in _COLOURS else f"band_{index}"
        name = file.descriptions[at] or (fallback if len(self._indexes) > 1 else self._stem)
        packing = Packing(np.dtype(file.dtypes[at]), scale, offset, codes)
        return Band(name, packing, file.units[at] or "", file.tags(index))

    def _find(self, chosen: str, cure: str) -> int:
        names = [band.name for band in self.bands]
        if (folded := chosen.casefold()) in (lower := [name.casefold() for name in names]):
            return lower.index(folded)
        if chosen.isdecimal() and int(chosen) in self._indexes:
            return self._indexes.index(int(chosen))
        raise ValueError(
            f"{self.path} has no band {quoted(chosen)}. It has {counted(len(names), 'band')}: "
            f"{listed(names)}. Give a name or a number {cure}, or none for all."
        )

    def _stored(self, band: int, rows: slice, columns: slice) -> NDArray[Any]:
        window = Window.from_slices(rows, columns)
        stored: NDArray[Any] = self.file.read(self._indexes[band], window=window)
        return stored

    def _gaps(self, band: int, rows: slice, columns: slice, stored: Any) -> NDArray[np.bool_]:
        packing, window = self.bands[band].packing, Window.from_slices(rows, columns)
        gaps = packing.gaps(stored)
        if self.photograph and gaps.any():
            # Pure green has no red, and is no gap where black marks those.
            gaps &= packing.gaps(self.file.read(self._indexes, window=window)).all(axis=0)
        if self._masked[band]:
            gaps |= self.file.read_masks(self._indexes[band], window=window) == 0
        for alpha in self._alphas:
            gaps |= self.file.read(alpha, window=window) == 0
        return gaps


def _check_local(path: Path, names: list[str]) -> None:
    """Mosaics may be made of mosaics, and not every version of rasterio heeds GDAL_SKIP."""
    waiting, seen = list(names), set()
    while waiting:
        if not os.path.exists(name := waiting.pop()) and not name.startswith(_ARCHIVES):
            raise ValueError(
                f"{path} refers to {quoted(name)}, which is no file here, and nothing is "
                "fetched. Save the whole as a GeoTIFF."
            )
        if (whole := os.path.realpath(name)) not in seen:
            seen.add(whole)
            with suppress(RasterioIOError), rasterio.open(name, driver="VRT") as inner:
                waiting += inner.files


def _is_opacity(file: Any, index: int) -> bool:
    """Programs mark any fourth band as alpha, such as the infrared of an aerial photograph."""
    cells = file.read(index, out_shape=tuple(min(side, 256) for side in file.shape))
    seen = cells[cells > 0]
    return not len(seen) or bool(np.mean(seen == seen.max()) > 0.5)


def _is_grey(colours: dict[int, tuple[int, ...]]) -> bool:
    return all(red == green == blue for red, green, blue, *_ in colours.values())
