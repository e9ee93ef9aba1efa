"""Writes rasters in any format. A file appears only once it is complete."""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path

from ..choices import written_as
from ..raster import FAILURES, cause
from . import ascii, geotiff, netcdf
from .plan import Cells, Plan

_FORMATS = {"geotiff": geotiff, "netcdf": netcdf, "ascii": ascii}


def check(path: Path, plan: Plan) -> None:
    """Refuses, before any work, what the format cannot hold."""
    _FORMATS[written_as(path) or "geotiff"].check(path, plan)


def files(path: Path, plan: Plan) -> list[Path]:
    """The rasters that `write` makes."""
    return ascii.files(path, plan) if written_as(path) == "ascii" else [path]


def write(path: Path, plan: Plan, blocks: Iterable[Cells]) -> None:
    """The blocks hold every cell of every band once."""
    if plan.source is not None:
        blocks = plan.held(blocks, [band.packing.allowed for band in plan.bands])
    try:
        _FORMATS[written_as(path) or "geotiff"].write(path, plan, blocks)
    except FAILURES as error:
        raise ValueError(f"Could not write {path} ({cause(error)}). Is the disk full?") from None
