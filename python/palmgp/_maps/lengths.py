"""Lengths in a map's own unit."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from pyproj import CRS

from .._base.types import Floats
from .._data import earth
from .._io.rasters.grid import Box, Grid
from .choices import Length

_HALF_A_TURN = 180
#: Metres are the map's own if it is true to scale within this, as UTM and national grids are.
_TRUE_TO_SCALE = 0.01


def in_units(length: Length, crs: CRS | None, flag: str, box: Box | None = None) -> float:
    """On the sphere the unit is a degree of arc. Metres are those on the ground amid the `box`."""
    degrees = earth.in_degrees(crs)
    if not length.in_metres:
        if degrees and length.value > _HALF_A_TURN:
            raise ValueError(
                f"{flag} {length.value:g} is in degrees, as the map is. "
                f"For metres, write {length.value:g}m."
            )
        return length.value
    if crs is None:
        raise ValueError(
            f"The map has no coordinate system, so its unit is unknown. Give {flag} a plain number."
        )
    if degrees:
        return length.value / earth.METRES_PER_DEGREE
    scale = math.sqrt(_scales(crs, box)[:, 1, 1].prod()) if box else 1
    scale = scale if abs(scale - 1) > _TRUE_TO_SCALE else 1
    return float(length.value / (scale * crs.axis_info[0].unit_conversion_factor))


def _scales(crs: CRS, box: Box) -> Floats:
    """Lengths on the ground over those on the map: for each axis, at three by three places."""
    x, y = np.meshgrid(np.linspace(*box[::2], 3), np.linspace(*box[1::2], 3))
    if not crs.is_projected:
        return np.ones((2, 3, 3))
    found = earth.metres_per_unit(x, y, crs) / crs.axis_info[0].unit_conversion_factor
    return np.asarray(np.nan_to_num(found, nan=1))


@dataclass(frozen=True)
class Distance:
    """How far from the data a cell may lie."""

    #: In the map's unit or, if there is a way to `degrees`, in metres.
    value: float
    #: Where distance is measured on the sphere, it gives any point's longitude and latitude.
    degrees: Callable[[Floats, Floats], tuple[Floats, Floats]] | None
    spelled: str

    @classmethod
    def of(cls, length: Length, grid: Grid, geographic: bool) -> Distance:
        crs, value = grid.crs, in_units(length, grid.crs, "--max-distance")
        if geographic:
            return cls(value * earth.METRES_PER_DEGREE, lambda x, y: (x, y), spelled(value, crs))
        corners = grid.corners()
        (west, south), (east, north) = corners.min(axis=0), corners.max(axis=0)
        box = west, south, east, north
        if crs and length.in_metres and np.abs(_scales(crs, box) - 1).max() > _TRUE_TO_SCALE:
            words = f"{length.value:.6g} m on the ground"
            return cls(length.value, partial(earth.degrees, crs=crs), words)
        return cls(value, None, spelled(value, crs))


def spelled(value: float, crs: CRS | None) -> str:
    if crs is None:
        return f"{value:.6g}"
    if earth.in_degrees(crs):
        return f"{value:.6g} degree{'s' * (value != 1)}"
    return f"{value:.6g} {crs.axis_info[0].unit_name.replace('metre', 'm').replace('foot', 'feet')}"


def rounded(value: float) -> float:
    """The greatest 1, 2 or 5 times a power of ten that is not above it."""
    power = math.floor(math.log10(value) + 1e-9)
    return max(size for first in (1, 2, 5) if (size := float(f"{first}e{power}")) <= value * 1.001)
