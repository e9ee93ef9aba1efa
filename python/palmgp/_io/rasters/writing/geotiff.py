"""Writes a GeoTIFF: the bands of values, and then those of each part."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
from rasterio.enums import ColorInterp
from rasterio.windows import Window

from ...._base.atomic import replacing
from .. import conventions, gdal
from ..netcdf import NetcdfRaster
from ..packing import Packing
from .plan import Cells, Part, Plan

_MOST_BANDS = 65_535
_TILE = 256
#: GDAL keeps here the statistics, pyramids and mask of a file, which are false of a new one.
_STALE = (".aux.xml", ".ovr", ".msk")
_OF_THE_FILE = ("IMAGE_STRUCTURE", "DERIVED_SUBDATASETS", "SUBDATASETS", "RPC")


def check(path: Path, plan: Plan) -> None:
    if plan.grid.uneven or (isinstance(plan.source, NetcdfRaster) and _is_curved(plan.source)):
        raise ValueError(f"The grid is uneven or curved, and {path} cannot be. Write a .nc file.")
    if (count := len(plan.bands) * (1 + len(plan.parts))) > _MOST_BANDS:
        raise ValueError(f"{path} would have {count:,} bands, over {_MOST_BANDS:,}. Write a .nc.")


def _is_curved(source: NetcdfRaster) -> bool:
    return not source.grid.placed and conventions.curved_axes(source.variable) is not None


def write(path: Path, plan: Plan, blocks: Iterable[Cells]) -> None:
    with replacing_with_notes(path) as temporary:
        create(temporary, plan, blocks)


@contextmanager
def replacing_with_notes(path: Path) -> Iterator[Path]:
    """What a format cannot hold, such as a rotated pole, GDAL puts in a file beside it."""
    with replacing(path) as temporary:
        notes = Path(f"{temporary}.aux.xml")
        try:
            yield temporary
            for suffix in _STALE:
                Path(f"{path}{suffix}").unlink(missing_ok=True)
            if notes.exists():
                notes.replace(f"{path}.aux.xml")
        finally:
            notes.unlink(missing_ok=True)


def create(path: Path, plan: Plan, blocks: Iterable[Cells], code: float | None = None) -> None:
    """`code` marks empty cells if the source has none that will do."""
    grid, count, source = plan.grid, len(plan.bands), plan.source
    photograph = isinstance(source, gdal.GdalRaster) and source.photograph and count == 3
    photograph = photograph and all(part.kind != "chance" for part in plan.parts)
    # The bands share one type, and a standard deviation is no whole number.
    floats = np.result_type(*(band.packing.floats for band in plan.bands))
    dtype = np.dtype(np.uint8) if photograph else floats
    codes = () if photograph else _codes(plan, dtype, code)
    packings = [
        _packing(Packing(dtype, band.packing.scale, band.packing.offset, codes), part)
        for part in (None, *plan.parts)
        for band in plan.bands
    ]
    profile = {
        "driver": "GTiff",
        "height": grid.height,
        "width": grid.width,
        "count": len(packings),
        "dtype": dtype,
        "crs": grid.crs and grid.crs.to_wkt(),
        "transform": grid.transform if grid.placed else None,
        "nodata": None if photograph else (*codes, np.nan)[0],
        "photometric": "rgb" if photograph else "minisblack",
        "alpha": "unspecified",
        "interleave": "band",
        "compress": "deflate",
        "zlevel": 1,
        "bigtiff": "if_safer",
    }
    if max(grid.shape) > _TILE:
        profile |= {"tiled": True, "blockxsize": _TILE, "blockysize": _TILE}
    with gdal.environment():
        with rasterio.open(path, "w", **profile) as file:
            _describe(file, plan, packings)
            for cells in blocks:
                window = Window.from_slices(cells.rows, cells.columns)
                file.write(plan.packed(cells, packings[cells.band]), cells.band + 1, window=window)
                for number, (part, values) in enumerate(zip(plan.parts, cells.parts, strict=True)):
                    at = (number + 1) * count + cells.band
                    # Rounded up, so that only a known cell has a spread of 0.
                    own = np.ceil(values) if photograph and part.kind == "spread" else values
                    file.write(packings[at].pack(own), at + 1, window=window)
                if photograph and not cells.band:
                    file.write_mask(~np.isnan(cells.values), window=window)
        _check_whole(path)


def _codes(plan: Plan, dtype: np.dtype[Any], fallback: float | None) -> tuple[float, ...]:
    """The source's own, unless it could be a standard deviation or a chance."""
    own = {band.packing.codes[:1] for band in plan.bands}
    if len(own) == 1:
        for code in own.pop():
            if not 0 <= code <= 1 and abs(code) <= float(np.finfo(dtype).max):
                return (float(dtype.type(code)),)
    return () if fallback is None else (fallback,)


def _packing(own: Packing, part: Part | None) -> Packing:
    if part is None or part.kind == "value":
        return own
    return Packing(own.dtype, abs(own.scale) if part.kind == "spread" else 1.0, 0.0, own.codes)


def _describe(file: Any, plan: Plan, packings: list[Packing]) -> None:
    bands, source = plan.bands, plan.source
    parts = [(part, band) for part in plan.parts for band in bands]
    names = [f"{band.name}_{part.suffix}" for part, band in parts]
    file.descriptions = [band.name for band in bands] + names
    file.units = [band.unit for band in bands] + [part.unit(band) for part, band in parts]
    if any(packing.scaled for packing in packings):
        file.scales = [packing.scale for packing in packings]
        file.offsets = [packing.offset for packing in packings]
    for index, band in enumerate(bands, 1):
        file.update_tags(index, **_lasting(band.tags))
    if source is not None:
        file.update_tags(**_lasting(source.tags))
    if isinstance(source, gdal.GdalRaster):
        old = source.file
        for space in old.tag_namespaces():
            if space not in _OF_THE_FILE and not space.startswith(("xml:", "json:")):
                file.update_tags(ns=space, **_lasting(old.tags(ns=space)))
        if old.gcps[0]:
            file.gcps = old.gcps
        if old.rpcs:
            file.rpcs = old.rpcs
        if len(bands) == len(source.colours) > 2:
            file.colorinterp = source.colours + [ColorInterp.undefined] * len(parts)


def _lasting(tags: dict[str, str]) -> dict[str, str]:
    """Without what is no longer true, and the names that `update_tags` takes for itself."""
    dropped = ("bidx", "ns", "_FillValue", "missing_value", "NODATA_VALUES")
    return {
        key: value
        for key, value in tags.items()
        if key not in dropped and not key.startswith("STATISTICS_")
    }


def _check_whole(path: Path) -> None:
    """GDAL writes the last tiles as it closes the file, and rasterio drops any error there."""
    size = path.stat().st_size
    with rasterio.open(path) as file:
        for index in file.indexes:
            for (row, column), _ in file.block_windows(index):
                start, length = (
                    int(file.get_tag_item(f"BLOCK_{key}_{column}_{row}", "TIFF", index) or 0)
                    for key in ("OFFSET", "SIZE")
                )
                if not length or start + length > size:
                    raise OSError("some tiles are missing")
