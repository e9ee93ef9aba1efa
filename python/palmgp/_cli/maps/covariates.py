"""What --covariate gives: images for a fill, and a model's other inputs over a map."""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import ExitStack
from datetime import UTC, datetime

import numpy as np

from ..._base.types import Floats
from ..._estimators.filling.scene import Image
from ..._io.messages import listed, quoted, say
from ..._io.rasters.grid import Grid
from ..._io.rasters.raster import Raster
from ..._io.rasters.resampling import Resampled, check_overlap, sample
from ..._io.tables import spelling
from ..notes import Notes
from . import census, masks
from .options import Constant, Source

_MOST_IMAGES = 400
#: A larger covariate may be a mosaic of the world, and is not searched for marks of gaps.
_MOST_SEARCHED = 10**8


def _open(source: Source, stack: ExitStack) -> tuple[Raster, list[int]]:
    """A raster and the bands to use: all, but for the standard deviations of an earlier run."""
    raster = masks.raster_of(source, stack)
    if raster.classes and source.part is None:
        raise ValueError(
            f"{source.path} seems to hold classes, and a covariate raster is a quantity. "
            f"If it is one, give it as {source.path}:{raster.name}."
        )
    if raster.grid.height * raster.grid.width * len(raster.bands) <= _MOST_SEARCHED:
        census.take(raster)
    if raster.chosen is not None:
        return raster, [raster.chosen]
    spreads = {f"{band.name}_std" for band in raster.bands}
    return raster, [i for i, band in enumerate(raster.bands) if band.name not in spreads]


def images(source: Source | Constant, grid: Grid, stack: ExitStack) -> list[Image]:
    if isinstance(source, Constant):
        raise ValueError(f"There is no file {source.text}. Give --covariate a raster.")
    raster, bands = _open(source, stack)
    if len(bands) > _MOST_IMAGES:
        raise ValueError(f"{source.path} has {len(bands):,} images, over {_MOST_IMAGES}. Thin it.")
    return [Resampled(raster, band, grid) for band in bands]


class Inputs:
    """A model's inputs beside its coordinates, each from a raster or the same everywhere."""

    def __init__(
        self,
        inputs: list[str],
        notes: Notes,
        given: Sequence[Source | Constant],
        grid: Grid,
        stack: ExitStack,
    ) -> None:
        self._width, self._crs = len(inputs), grid.crs
        self._rasters: dict[int, tuple[Raster, int]] = {}
        self._constants: dict[int, float] = {}
        wanted = [name for name in inputs if name not in notes.coordinates]
        for item in given:
            if isinstance(item, Constant):
                name = _match(item.name, wanted)
                self._constants[inputs.index(name)] = _number(item, name in notes.dates)
            else:
                raster, band = _one_band(item, grid, stack)
                name = _match(item.name or raster.bands[band].name, wanted, item)
                self._rasters[inputs.index(name)] = raster, band
            wanted.remove(name)
        if wanted:
            raise ValueError(
                f"The model also needs {listed(wanted)} in each cell. "
                f"Give --covariate {wanted[0]}=FILE, or {wanted[0]}=VALUE for one value everywhere."
            )

    def at(self, x: Floats, y: Floats) -> Floats:
        """Rows for the model, with NaN in place of the coordinates."""
        X = np.full((len(x), self._width), np.nan)
        for column, value in self._constants.items():
            X[:, column] = value
        for column, (raster, band) in self._rasters.items():
            X[:, column] = sample(raster, band, x, y, self._crs)
        return X


def _one_band(source: Source, grid: Grid, stack: ExitStack) -> tuple[Raster, int]:
    raster, bands = _open(source, stack)
    if len(bands) > 1:
        raise ValueError(
            f"{source.path} has {len(bands)} images. Save one alone, or name a band, as in "
            f"{source.path}:1."
        )
    if not raster.grid.placed:
        raise ValueError(f"{source.path} has no plain coordinates. Give a georeferenced raster.")
    check_overlap(raster, grid)
    return raster, bands[0]


def _match(name: str, wanted: list[str], source: Source | None = None) -> str:
    for own in (name, *([source.path.stem] if source and not source.name else [])):
        for candidate in wanted:
            if spelling.folded(candidate) == spelling.folded(own):
                return candidate
    if source and not source.name and len(wanted) == 1:
        say(f"Taking {quoted(wanted[0])} from {source.path}.")
        return wanted[0]
    cure = (
        f"Write --covariate NAME=FILE, with one of {listed(wanted)}" if wanted else "Leave it out"
    )
    raise ValueError(f"The model has no further input {quoted(name)}. {cure}.")


def _number(item: Constant, is_date: bool) -> float:
    try:
        if is_date:
            when = datetime.fromisoformat(item.text)
            return when.replace(tzinfo=when.tzinfo or UTC).timestamp() / 86400
        if math.isfinite(number := float(item.text)):
            return number
    except ValueError:
        pass
    kind = "a date such as 2024-01-31" if is_date else "a number"
    raise ValueError(f"--covariate {item.name}={item.text} needs {kind}, or a file that exists.")
