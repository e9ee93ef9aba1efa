"""The flags that describe a map. Nothing here loads a library."""

from __future__ import annotations

import math
import os
import re
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import click
from click.core import ParameterSource

from ..options import Decorator, _gathered

_METRES = {"m": 1.0, "km": 1000.0, "ft": 0.3048, "mi": 1609.344}


@dataclass(frozen=True)
class Length:
    value: float
    #: Otherwise it is in the map's own unit.
    in_metres: bool = False


@dataclass(frozen=True)
class Source:
    """A file, perhaps one band, variable or layer of it, and perhaps the input that it gives."""

    path: Path
    part: str | None = None
    name: str | None = None


@dataclass(frozen=True)
class Constant:
    """An input that has one value over the whole map."""

    name: str
    text: str


@dataclass(frozen=True)
class Area:
    """Which cells get a value, and what else is known there."""

    mask: Source | None
    max_distance: Length | None
    rasters: tuple[Source | Constant, ...]

    @property
    def files(self) -> list[Path | None]:
        return [item.path for item in (self.mask, *self.rasters) if isinstance(item, Source)]


@dataclass(frozen=True)
class Frame:
    """Where the cells of a new map lie."""

    cell: Length | None
    like: Source | None
    crs: str | None

    def __post_init__(self) -> None:
        if self.cell and self.like:
            raise click.UsageError("--like sets the size of the cells, so leave out --cell.")


def _length(_context: click.Context, option: click.Parameter, text: str | None) -> Length | None:
    if text is None:
        return None
    number, unit = re.findall(rf"(?s)^(.*?)\s*({'|'.join(_METRES)})?$", text.strip().lower())[0]
    try:
        value = float(number) * _METRES.get(unit, 1)
    except ValueError:
        value = math.nan
    if not (1e-12 <= value <= 1e12 or (value == 0 and option.name == "max_distance")):
        raise click.BadParameter("give a positive length, such as 500, 500m or 2km.")
    return Length(value, bool(unit))


def _found(text: str, name: str | None = None) -> Source | None:
    file, _, part = text.rpartition(":")
    if os.path.exists(text):
        return Source(Path(text), None, name)
    return Source(Path(file), part, name) if part and os.path.exists(file) else None


def _source(_context: click.Context, _option: click.Parameter, text: str | None) -> Source | None:
    if text is None or (found := _found(text)):
        return None if text is None else found
    raise click.BadParameter(f"the file {text!r} does not exist.")


def _covariates(_context: click.Context, _option: click.Parameter, texts: list[str]) -> Any:
    covariates = []
    for text in texts:
        name, _, value = text.partition("=")
        found = _found(text) or _found(value, name)
        if not found and (not (name and value) or re.search(r"\.[A-Za-z]\w+(:.*)?$", value)):
            raise click.BadParameter(f"the file {value or text!r} does not exist.")
        covariates.append(found or Constant(name, value))
    return tuple(covariates)


area: Decorator = _gathered(
    "area",
    Area,
    click.option(
        "--mask",
        metavar="FILE",
        callback=_source,
        help="Predict only inside these polygons, or where this raster is not 0.",
    ),
    click.option(
        "--max-distance",
        metavar="LENGTH",
        callback=_length,
        help="Leave cells empty that are further than this from the data, such as 500 or 2km.",
    ),
    click.option(
        "--covariate",
        "rasters",
        multiple=True,
        metavar="FILE",
        callback=_covariates,
        help="A raster that helps to predict, such as a terrain model. May be repeated.",
    ),
)

frame: Decorator = _gathered(
    "frame",
    Frame,
    click.option(
        "--cell",
        metavar="LENGTH",
        callback=_length,
        help="The side of a cell, in the map's unit or as 20m. Default: a round one.",
    ),
    click.option("--like", metavar="FILE", callback=_source, help="Take the cells of this raster."),
    click.option(
        "--crs",
        metavar="EPSG:N",
        help="The coordinate system of the points; or, if theirs is known, that of the map.",
    ),
)

AREA, FRAME = ("mask", "max_distance", "rasters"), ("cell", "like", "crs")


def refuse(reason: str, *, among: Iterable[str] = (), beyond: Iterable[str] = ()) -> None:
    """Stops at any flag that was given, and is `among` these or, if there are some, `beyond`."""
    context, among, beyond = click.get_current_context(), set(among), set(beyond)
    for option in context.command.params:
        name = option.name or ""
        given = context.get_parameter_source(name) is ParameterSource.COMMANDLINE
        if given and (name in among or (beyond and name not in beyond)):
            raise click.UsageError(f"{option.opts[-1]} {reason}")
