"""Lengths in a map's own unit."""

from __future__ import annotations

import math

from pyproj import CRS

from ..._io.rasters import places
from .options import Length

_HALF_A_TURN = 180


def in_units(length: Length, crs: CRS | None, flag: str) -> float:
    """On the sphere the unit is a degree of arc."""
    degrees = places.in_degrees(crs)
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
    metres = places.METRES_PER_DEGREE if degrees else crs.axis_info[0].unit_conversion_factor
    return length.value / metres


def spelled(value: float, crs: CRS | None) -> str:
    if crs is None:
        return f"{value:.6g}"
    if places.in_degrees(crs):
        return f"{value:.6g} degree{'s' * (value != 1)}"
    return f"{value:.6g} {crs.axis_info[0].unit_name.replace('metre', 'm').replace('foot', 'feet')}"


def rounded(value: float) -> float:
    """The greatest 1, 2 or 5 times a power of ten that is not above it."""
    power = math.floor(math.log10(value) + 1e-9)
    return max(size for first in (1, 2, 5) if (size := float(f"{first}e{power}")) <= value * 1.001)
