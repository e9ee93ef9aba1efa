"""Coordinate systems, lengths on the ground, and longitudes that go round. It needs pyproj."""

from __future__ import annotations

from functools import lru_cache
from typing import Any

import numpy as np
from pyproj import CRS, Transformer, network
from pyproj.exceptions import ProjError

from .._base.types import Floats

WGS84 = CRS.from_epsg(4326)
METRES_PER_DEGREE = 111_195.0


def system(text: Any) -> CRS:
    try:
        return CRS.from_user_input(text)
    except ProjError:
        raise ValueError(
            f"{text!r:.60} is not a known coordinate system. Give one such as EPSG:32632."
        ) from None


def named(crs: CRS) -> str:
    code = crs.to_authority(min_confidence=90)
    return ":".join(code) if code else repr(crs.name)


def in_degrees(crs: CRS | None) -> bool:
    return crs is not None and crs.is_geographic and "degree" in crs.axis_info[0].unit_name.lower()


def alike(first: CRS | None, second: CRS | None) -> bool:
    """Coordinates with no system are taken to be in the other one."""
    return first is None or second is None or first.equals(second, ignore_axis_order=True)


def moved(x: Floats, y: Floats, source: CRS | None, target: CRS | None) -> tuple[Floats, Floats]:
    """East and north in another system, or NaN where it has no such place."""
    if alike(source, target):
        return x, y
    if in_degrees(source):
        x = turned(x, 0)
    x, y = _transformer(source, target).transform(x, y)
    lost = ~(np.isfinite(x) & np.isfinite(y))
    return np.where(lost, np.nan, x), np.where(lost, np.nan, y)


@lru_cache(maxsize=16)
def _transformer(source: Any, target: Any) -> Transformer:
    # Some installations would download a grid of datum shifts.
    network.set_network_enabled(False)  # type: ignore[attr-defined]
    try:
        return Transformer.from_crs(source, target, always_xy=True)
    except ProjError:
        raise ValueError(
            f"There is no way from the coordinate system {named(source)} to {named(target)}. "
            "Give both files the same one."
        ) from None


def degrees(x: Floats, y: Floats, crs: CRS) -> tuple[Floats, Floats]:
    """Longitude and latitude on the body that the system is of."""
    return moved(x, y, crs, crs.geodetic_crs if in_degrees(crs.geodetic_crs) else WGS84)


def metres_per_unit(x: Floats, y: Floats, crs: CRS) -> Floats:
    """On the ground, along each axis of a projection: shape (2, ...). NaN off the Earth."""
    step, here = 1 / crs.axis_info[0].unit_conversion_factor, degrees(x, y, crs)
    ends = degrees(x + step, y, crs), degrees(x, y + step, crs)
    geod = crs.get_geod()
    assert geod is not None, "Every projection has an ellipsoid."
    return np.array([geod.inv(*here, *end)[2] / step for end in ends])


def turned(longitudes: Floats, middle: float) -> Floats:
    """Written within 180 degrees of `middle`."""
    return longitudes - 360 * np.round((longitudes - middle) / 360)


def together(longitudes: Floats) -> Floats:
    """As they are, unless that tears a region in two, at the date line or at Greenwich."""
    if np.ptp(longitudes) <= 180:
        return longitudes
    circle = np.unique(longitudes % 360)
    gaps = np.diff(circle, append=circle[0] + 360)
    middle = circle[gaps.argmax()] + gaps.max() / 2 - 180
    if 360 - gaps.max() < np.ptp(longitudes) - 30 or np.ptp(longitudes) > 360:
        return turned(longitudes, middle - 360 * (middle > 270))
    return longitudes


def are_degrees(samples: Floats, crs: CRS, is_stated: bool) -> bool:
    """Whether the points could be, and make no sense otherwise by the system's area of use."""
    if (
        not crs.is_projected
        or (np.abs(samples).max(axis=0) > [360, 90]).any()
        or crs.area_of_use is None
    ):
        return False
    west, south, east, north = crs.area_of_use.bounds

    def is_in_area(lon: Floats, lat: Floats) -> bool:
        across = (lon - west) % 360 <= ((east - west) % 360 or 360)
        return bool(np.any(across & (south <= lat) & (lat <= north)))

    x, y = samples.mean(axis=0)[:, None]
    return not is_in_area(*degrees(x, y, crs)) or (not is_stated and is_in_area(x, y))
