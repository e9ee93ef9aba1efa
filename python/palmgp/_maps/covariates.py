"""Opens the rasters that --covariate names."""

from __future__ import annotations

from contextlib import ExitStack

from .._io.messages import say
from .._io.rasters.grid import Grid
from .._io.rasters.raster import Raster
from .._io.rasters.resampling import Resampled
from .._raster.scene import Image
from . import census, masks
from .choices import Constant, Source

_MOST_IMAGES = 400
#: A larger covariate may be a mosaic of the world, and is not searched for marks of gaps.
_MOST_SEARCHED = 10**8


def bands_of(source: Source, stack: ExitStack) -> tuple[Raster, list[int]]:
    raster = masks.raster_of(source, stack)
    bands = raster.quantities() if raster.chosen is None else [raster.chosen]
    if len(bands) > _MOST_IMAGES:
        raise ValueError(f"{source.path} has {len(bands):,} images, over {_MOST_IMAGES}. Thin it.")
    is_searched = raster.grid.height * raster.grid.width * len(raster.bands) <= _MOST_SEARCHED
    if is_searched and (code := census.take(raster).doubtful) is not None:
        say(
            f"{source.path} repeats {code:.8g}, which looks like a code, and is read as a "
            "value. If it marks gaps, make it the file's no-data value."
        )
    return raster, bands


def images(source: Source | Constant, grid: Grid, stack: ExitStack) -> list[Image]:
    """For a fill."""
    if isinstance(source, Constant):
        raise ValueError(f"There is no file {source.text}. Give --covariate a raster.")
    raster, bands = bands_of(source, stack)
    if raster.classes and source.part is None:
        raise ValueError(
            f"{source.path} seems to hold classes, and a fill borrows only from quantities. "
            f"If it holds one, give it as {source.path}:{raster.name}."
        )
    return [Resampled(raster, band, grid) for band in bands]
