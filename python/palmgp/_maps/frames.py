"""Chooses the coordinate system, the extent and the cells of a new map."""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace

import numpy as np
import shapely
from pyproj import CRS
from rasterio import Affine

from .._base.types import Floats
from .._data import earth
from .._io.messages import report, say
from .._io.rasters.grid import Box, Grid
from .._io.rasters.outlines import Outlines
from .._io.tables import axes
from .._tabular.notes import Notes
from . import lengths
from .choices import Frame
from .masks import Mask, raster_of

_MOST_CELLS, _MOST_SIDE = 10**9, 10**6
#: In metres.
_HALF_THE_EQUATOR = 2e7
#: By default a map has about this many cells for each sample, within these totals.
_CELLS_EACH, _FEWEST_CHOSEN, _MOST_CHOSEN = 4, 200**2, 2000**2


@dataclass(frozen=True)
class Systems:
    of_points: CRS | None
    of_map: CRS | None
    like: Grid | None
    #: Whether the file or the user said what the points' own system is.
    is_stated: bool


def systems(frame: Frame, notes: Notes) -> Systems:
    """--crs declares the points' system if it is unknown, and otherwise chooses the map's."""
    given = earth.system(frame.crs) if frame.crs else None
    if given is not None and not (given.is_projected or earth.in_degrees(given)):
        raise ValueError(f"--crs {frame.crs} is no system of maps. Give one such as EPSG:32632.")
    like = None
    if frame.like:
        with ExitStack() as stack:
            like = raster_of(frame.like, stack, with_values=False).grid
        if not like.placed:
            raise ValueError(f"{frame.like.path} has no plain coordinates. Give --cell instead.")
    own = earth.system(notes.crs) if notes.crs else None
    if own is None and notes.geographic:
        own = given if earth.in_degrees(given) else earth.WGS84
    liked = like.crs if like else None
    if own and frame.like and not (earth.alike(given, liked) or earth.alike(given, own)):
        raise ValueError(f"{frame.like.path} sets the map's coordinate system. Leave out --crs.")
    return Systems(own or given or liked, liked or given or own, like, own is not None)


def check_samples(samples: Floats, found: Systems) -> None:
    x, y = samples.T
    if earth.in_degrees(found.of_points) and (np.abs(samples).max(axis=0) > [360, 90]).any():
        raise ValueError(
            f"The points reach {np.abs(x).max():.6g} east and {np.abs(y).max():.6g} north, so they "
            "are not in degrees. Give their own system with --from-crs, such as EPSG:32632."
        )
    if (
        (crs := found.of_points)
        and crs.is_projected
        and earth.are_degrees(samples, crs, found.is_stated)
    ):
        raise ValueError(
            f"The points lie within {np.abs(samples).max():.4g} of 0, so they look like degrees, "
            f"and not like {earth.named(crs)}. Give their own system with --from-crs, such as "
            "EPSG:4326 for longitude and latitude."
        )


def choose(
    frame: Frame, found: Systems, samples: Floats, mask: Mask | None, counts: Sequence[int] = ()
) -> Grid:
    """The samples are in the map's system."""
    crs, samples = found.of_map, samples[~np.isnan(samples).any(axis=1)]
    if not len(samples):
        raise ValueError("The points lie outside the map's coordinate system. Check --crs.")
    x, y = samples.T
    x = earth.together(x) if earth.in_degrees(crs) else x
    if crs and crs.is_projected and np.diff(np.sort(x)).max(initial=0) > _HALF_THE_EQUATOR:
        say(
            "The points lie at both edges of the projection, so the map spans the world. Give a "
            "--crs that is centred on them, such as EPSG:3832 in the Pacific."
        )
    box: Box = x.min(), y.min(), x.max(), y.max()
    box = _edges(frame.extent, crs) if frame.extent else box
    if frame.like and found.like:
        grid = replace(found.like, crs=crs)
    elif counts:
        if len(counts) != 2 or min(counts) < 2 or box[0] == box[2] or box[1] == box[3]:
            raise ValueError("For a raster, --grid takes the columns and the rows, as in 500x300.")
        _check_size(*counts)
        across, down = np.linspace(*box[::2], counts[0]), np.linspace(*box[1::2], counts[1])
        grid = Grid.through(across, down[::-1], crs)
        if frame.extent:
            dx, dy = (box[2] - box[0]) / counts[0], (box[3] - box[1]) / counts[1]
            grid = replace(grid, transform=Affine(dx, 0, box[0], 0, -dy, box[3]))
    else:
        box = _widened(box, mask, crs) if isinstance(mask, Outlines) and not frame.extent else box
        if frame.cell:
            cell = lengths.in_units(frame.cell, crs, "--cell", box)
        else:
            cell = _round_cell(box, len(samples))
            report(f"Chose cells of {lengths.spelled(cell, crs)}. For others, give --cell.")
        grid = (Grid.within if frame.extent else Grid.covering)(box, cell, crs)
        if max(grid.shape) == 1:
            unit = f"For metres, write {cell:g}m" if grid.geographic else "Give a smaller one"
            raise ValueError(f"One cell of {lengths.spelled(cell, crs)} holds every point. {unit}.")
    _check_size(grid.width, grid.height)
    rows, columns = grid.locate(x, y, crs)
    # Samples all around a small map are as good as samples on it.
    if not grid.holds(*(np.clip(0, axis.min(), axis.max()) for axis in (rows, columns))):
        raise ValueError(
            f"The points lie nowhere near {frame.like.path if frame.like else 'the --extent'}. "
            "If their coordinate system is another, give it with --from-crs."
        )
    return grid


def _edges(extent: Box, crs: CRS | None) -> Box:
    west, south, east, north = extent
    if earth.in_degrees(crs):
        if not axes.in_degrees(np.array([west, east]), np.array([south, north])):
            raise ValueError("The map is in degrees, and --extent is not. Give it in degrees.")
        east += 360 * (east < west)
    if east <= west:
        raise ValueError("--extent takes the west edge first, and it must be below the east one.")
    return west, south, east, north


def _check_size(width: int, height: int) -> None:
    if width * height > _MOST_CELLS or max(width, height) > _MOST_SIDE:
        raise ValueError(
            f"The map would have {width:,} by {height:,} cells, and may have {_MOST_CELLS:,}, or "
            f"{_MOST_SIDE:,} a side. Give a larger --cell, and look for stray coordinates."
        )


def _round_cell(box: Box, samples: int) -> float:
    width, height = box[2] - box[0], box[3] - box[1]
    if not (longer := max(width, height)):
        raise ValueError("All the points lie at one place, so there is nothing to map.")
    cells = np.clip(_CELLS_EACH * samples, _FEWEST_CHOSEN, _MOST_CHOSEN)
    return lengths.rounded(math.sqrt(max(width * height, longer**2 / 100) / cells))


def _widened(box: Box, mask: Outlines, crs: CRS | None) -> Box:
    """To cover each polygon that meets the samples' box, unless it reaches far beyond it."""
    low, high = np.array(box[:2]), np.array(box[2:])
    reach, corners = (high - low).max(), [low, high]
    for polygon in mask.polygons:
        x, y = shapely.get_coordinates(polygon.exterior).T
        x, y = earth.moved(x, y, mask.crs, crs)
        x = earth.turned(x, (low[0] + high[0]) / 2) if earth.in_degrees(crs) else x
        first, last = np.array([x.min(), y.min()]), np.array([x.max(), y.max()])
        if (
            (low - reach <= first) & (first <= high) & (low <= last) & (last <= high + reach)
        ).all():
            corners += [first, last]
    (west, south), (east, north) = np.min(corners, axis=0), np.max(corners, axis=0)
    return west, south, east, north
