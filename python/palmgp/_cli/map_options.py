"""The flags that describe a map. Nothing here loads a library."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import click
from click.core import ParameterSource

from .._maps import choices
from .._maps.choices import Area, Frame, Length, Source
from .options import Decorator, _gathered


def _length(_context: click.Context, option: click.Parameter, text: str | None) -> Length | None:
    if text is None or (found := Length.of(text, option.name == "max_distance")):
        return None if text is None else found
    raise click.BadParameter("give a positive length, such as 500, 500m or 2km.")


def _extent(_context: click.Context, _option: click.Parameter, text: str | None) -> Any:
    if text is None or (found := choices.extent(text.split(","))):
        return None if text is None else found
    raise click.BadParameter("give the west, south, east and north edges, such as 0,0,900,500.")


def _source(_context: click.Context, _option: click.Parameter, text: str | None) -> Source | None:
    if text is None or (found := Source.of(text)):
        return None if text is None else found
    raise click.BadParameter(f"the file {text!r} does not exist.")


def _covariates(_context: click.Context, _option: click.Parameter, texts: list[str]) -> Any:
    covariates = []
    for text in texts:
        name, _, value = text.partition("=")
        if not (found := Source.of(text) or choices.covariate(name, value)):
            raise click.BadParameter(f"the file {value or text!r} does not exist.")
        covariates.append(found)
    return tuple(covariates)


_mask = click.option(
    "--mask",
    metavar="FILE",
    callback=_source,
    help="Predict only inside these polygons, or where this raster is not 0.",
)
_max_distance = click.option(
    "--max-distance",
    metavar="LENGTH",
    callback=_length,
    help="Leave cells empty that are further than this from the data, such as 500 or 2km.",
)
_rasters = click.option(
    "--covariate",
    "rasters",
    multiple=True,
    metavar="FILE",
    callback=_covariates,
    help="A raster that helps to predict, such as a terrain model. May be repeated.",
)
_holes_only = click.option(
    "--holes-only", is_flag=True, help="Leave the gaps empty that reach the raster's edge."
)

area: Decorator = _gathered("area", Area, _mask, _max_distance, _rasters)
area_to_fill: Decorator = _gathered("area", Area, _mask, _max_distance, _holes_only, _rasters)
covariates: Decorator = _gathered("area", Area, _rasters)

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
        "--extent",
        metavar="W,S,E,N",
        callback=_extent,
        help="The map's edges, in its own system. Default: around the points.",
    ),
    click.option(
        "--crs",
        metavar="EPSG:N",
        help="The coordinate system of the points; or, if theirs is known, that of the map.",
    ),
)

AREA, FRAME = ("mask", "max_distance", "holes_only", "rasters"), ("cell", "like", "extent", "crs")


def refuse(reason: str, *, among: Iterable[str] = (), beyond: Iterable[str] = ()) -> None:
    """Stops at any flag that was given, and is `among` these or, if there are some, `beyond`."""
    context, among, beyond = click.get_current_context(), set(among), set(beyond)
    for option in context.command.params:
        name = option.name or ""
        given = context.get_parameter_source(name) is ParameterSource.COMMANDLINE
        if given and (name in among or (beyond and name not in beyond)):
            raise click.UsageError(f"{option.opts[-1]} {reason}")
