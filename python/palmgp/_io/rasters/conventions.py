"""What the CF conventions say about a NetCDF variable: its axes, dates, place and packing."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import product
from typing import Any

import netCDF4
import numpy as np
from pyproj import CRS
from pyproj.exceptions import ProjError

from ..._base.types import Floats
from ..._data import earth
from .packing import Packing

_DEGREES = {"x": r"degrees?_?e(ast)?|lon(gitude)?s?", "y": r"degrees?_?n(orth)?|lat(itude)?s?"}
_AXES = {
    "x": rf"{_DEGREES['x']}|x[cs]?|x_?dim|east(ing)?|projection_x_.*|grid_longitude|rlon",
    "y": rf"{_DEGREES['y']}|y[cs]?|y_?dim|north(ing)?|projection_y_.*|grid_latitude|rlat",
    "t": r"t|time|date|\w+ since .*",
}
_METRES = {
    "m|met(er|re)s?": 1.0,
    "km|kilomet(er|re)s?": 1000.0,
    "ft|(international[_ ])?f(oo|ee)t": 0.3048,
    "us-ft|ftus|us[_ ]survey[_ ]f(oo|ee)t|foot_us": 1200 / 3937,
    "mi|miles?": 1609.344,
}
#: No false easting or northing is this many metres.
_FARTHEST = 1e8
#: Where files that do not follow the conventions keep their coordinate system.
_SYSTEM_KEYS = ("crs", "esri_pe_string", "proj4", "proj4_string", "proj4text", "epsg_code")
#: Attributes that name other variables, which are then no data of their own.
_REFERENCES = ("coordinates", "bounds", "climatology", "ancillary_variables", "cell_measures")


def attributes(item: Any) -> dict[str, Any]:
    return {key: item.getncattr(key) for key in item.ncattrs()}


def text(item: Any, key: str) -> str:
    return str(item.getncattr(key)).strip() if key in item.ncattrs() else ""


def variables(group: Any, prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, variable in group.variables.items():
        yield prefix + name, variable
    for name, inner in group.groups.items():
        yield from variables(inner, f"{prefix}{name}/")


def is_image(variable: Any) -> bool:
    datatype = variable.datatype
    return variable.ndim >= 2 and isinstance(datatype, np.dtype) and datatype.kind in "iuf"


def data_names(file: Any) -> list[str]:
    """The images that are not another variable's coordinates, bounds or errors."""
    found = dict(variables(file))
    owners = [file, *found.values()]
    named = {word for item in owners for key in _REFERENCES for word in text(item, key).split()}
    images = {name: item for name, item in found.items() if is_image(item)}
    # A role marks the tables that join the nodes of a mesh.
    names = [n for n, it in images.items() if it.name not in named and not text(it, "cf_role")]
    # Many files do not mark their latitudes, their bounds or a palette as such.
    names = [name for name in names if not _says(images[name], _DEGREES)] or names
    return [name for name in names if _is_placed(images[name])] or names


def _is_placed(variable: Any) -> bool:
    return {"x", "y"} <= {role(variable, name) for name in variable.dimensions}


def curved_axes(variable: Any) -> tuple[Any, Any] | None:
    """The longitude and the latitude of each cell, if the file has them as images."""
    found: dict[str | None, Any] = {}
    for item in variable.group().variables.values():
        own = item.dimensions
        if is_image(item) and own[-2:] == variable.dimensions[-2:] and item is not variable:
            found.setdefault(_says(item, _DEGREES), item)
    return (found["x"], found["y"]) if {"x", "y"} <= set(found) else None


def has_classes(variable: Any) -> bool:
    return bool({"flag_values", "flag_masks"} & set(variable.ncattrs())) and not text(
        variable, "units"
    ).strip("1")


def visible(variable: Any, name: str) -> Any:
    """The variable at that path, or else of that name in the same group or one around it."""
    group, (*steps, last) = variable.group(), name.split("/")
    for step in steps:
        while not step and group.parent is not None:
            group = group.parent
        if step not in ("", "."):
            group = group.parent if step == ".." else group.groups.get(step)
        if group is None:
            return None
    while not steps and group.parent is not None and last not in group.variables:
        group = group.parent
    return group.variables.get(last)


def coordinate(variable: Any, dimension: str) -> Any:
    """The numbers along a dimension: its namesake, or else the only axis that it has."""
    others = [item for item in variable.group().variables.values() if _says(item, _AXES)]
    # A satellite's longitude at each time is no axis of the images that it took.
    taken = {_named_role(variable, name) for name in variable.dimensions if name != dimension}
    taken |= {"x", "y"} if lists_places(variable, dimension) else set()
    others = [item for item in others if _says(item, _AXES) not in taken]
    for item in (visible(variable, dimension), *others):
        if item is not None and item.dimensions == (dimension,) and item.dtype is not str:
            return item if item.dtype.kind in "iuf" else None
    return None


def _named_role(variable: Any, dimension: str) -> str | None:
    return None if (item := visible(variable, dimension)) is None else _says(item, _AXES)


def lists_places(variable: Any, dimension: str) -> bool:
    """Whether east and north both vary along a dimension, as they do along one of stations."""
    items = variable.group().variables.values()
    along = [item for item in items if item.dimensions == (dimension,)]
    return {"x", "y"} <= {_says(item, _AXES) for item in along}


def is_table(file: Any) -> bool:
    """Whether it holds stations, tracks or points, and no grid."""
    found = dict(variables(file))
    images = [found[name] for name in data_names(file)]
    if text(file, "featureType").lower() not in ("", "grid") or not images:
        return True
    if any(_is_placed(item) or curved_axes(item) for item in images):
        return False
    return any(
        lists_places(item, name) and (item.ndim == 2 or role(item, name) != "t")
        for item in images
        for name in item.dimensions
    )


def _says(item: Any, patterns: dict[str, str]) -> str | None:
    for word in (*(text(item, key) for key in ("axis", "standard_name", "units")), item.name):
        for role, pattern in patterns.items():
            if re.fullmatch(pattern, word, re.IGNORECASE):
                return role
    return None


def role(variable: Any, dimension: str) -> str | None:
    """Which of the axes x, y and t it is, if any."""
    if (item := coordinate(variable, dimension)) is not None and (found := _says(item, _AXES)):
        return found
    return next((key for key in _AXES if re.fullmatch(_AXES[key], dimension, re.IGNORECASE)), None)


def numbers(item: Any) -> Floats:
    own = packing(item)
    item.set_auto_maskandscale(False)
    stored = np.asarray(item[:]).astype(own.dtype)
    return np.asarray(stored * np.float64(own.scale) + own.offset, dtype=np.float64)


def dates(item: Any) -> tuple[Floats, list[str]]:
    """Days since the first, and labels. Both are the file's numbers if its units are unknown."""
    values = numbers(item)
    try:
        calendar: Any = text(item, "calendar") or "standard"
        found: Any = netCDF4.num2date(values, text(item, "units"), calendar)
        days = np.array([(date - found[0]).total_seconds() / 86400 for date in found])
        return days, [date.isoformat().removesuffix("T00:00:00") for date in found]
    except (AttributeError, OverflowError, TypeError, ValueError):
        return values, [f"{item.name}={value:.10g}" for value in values]


def mapping(variable: Any, x: Any) -> Any:
    """Of several, as in "wgs: lat lon crs: x y", the one that is for the coordinate `x`."""
    words = text(variable, "grid_mapping")
    pairs = re.findall(r"(\S+):\s*((?:[^\s:]+(?:\s+|$))*)", words) or [(words, x.name)]
    for name, coordinates in pairs:
        if x.name in [path.rpartition("/")[2] for path in coordinates.split()] or not coordinates:
            return visible(variable, name)
    return None


def system(variable: Any, x: Any, y: Any) -> CRS | None:
    if (found := mapping(variable, x)) is None:
        found = visible(variable, "spatial_ref")
    if found is not None:
        with suppress(KeyError, ProjError, TypeError, ValueError):
            return CRS.from_cf(_for_pyproj(attributes(found), _metres(x) or 1))
    if (_says(x, _DEGREES), _says(y, _DEGREES)) == ("x", "y"):
        return earth.WGS84 if np.abs(numbers(y)).max() <= 90.001 else None
    for owner, key in product((found, variable, variable.group()), _SYSTEM_KEYS):
        if owner is not None and (words := text(owner, key)):
            with suppress(ProjError):
                return CRS.from_user_input(words)
    return None


def _for_pyproj(given: dict[str, Any], metres: float) -> dict[str, Any]:
    """A grid mapping of coordinates whose unit is so many `metres`, where pyproj misreads one."""
    for key in {"false_easting", "false_northing"} & given.keys():
        # CF gives it in the coordinates' unit. Some files give metres, which no Earth could hold.
        if abs(scaled := float(given[key]) * metres) < _FARTHEST:
            given[key] = scaled
    parallels = np.ravel(given.get("standard_parallel", []))
    if given.get("grid_mapping_name") == "lambert_conformal_conic" and len(parallels) == 1:
        # With one parallel, pyproj would put the origin on it.
        parallel = float(parallels[0])
        if float(given.get("latitude_of_projection_origin", parallel)) != parallel:
            given["standard_parallel"] = [parallel, parallel]
    return given


def _metres(item: Any) -> float | None:
    """In a coordinate's unit, such as km or "100 m"."""
    count, word = re.findall(r"(?s)^(\d+\.?\d*|) *(.*)", text(item, "units").lower())[0]
    found = (size for pattern, size in _METRES.items() if re.fullmatch(pattern, word))
    return next((size * float(count or 1) for size in found), None)


def unit(variable: Any, item: Any, crs: CRS | None) -> float:
    """The size of a coordinate's unit in that of the system."""
    if crs is None or not crs.is_projected:
        return 1.0
    is_angle = text(item, "units").lower() in ("rad", "radian", "radians")
    if is_angle and (found := mapping(variable, item)) is not None:
        # A geostationary satellite's angles of view.
        return float(attributes(found).get("perspective_point_height", 1))
    ratio = (_metres(item) or math.nan) / crs.axis_info[0].unit_conversion_factor
    # A system in survey feet often calls its coordinates plain feet.
    return float(ratio) if abs(ratio - 1) > 1e-5 else 1.0


def packing(variable: Any) -> Packing:
    given, own = attributes(variable), variable.dtype.newbyteorder("=")
    unsigned = own.kind == "i" and text(variable, "_Unsigned").lower() == "true"
    dtype = np.dtype(f"u{own.itemsize}") if unsigned else own

    def read(key: str) -> list[float]:
        try:
            values = np.ravel(given.get(key, []))
            if unsigned and values.dtype == own:
                values = values.astype(dtype)
            return [float(value) for value in values]
        except ValueError:
            return []

    (scale, *_), (offset, *_) = read("scale_factor") or [1.0], read("add_offset") or [0.0]
    if not (scale and math.isfinite(scale + offset)):
        raise ValueError(f"{variable.name} has the scale {scale} and offset {offset}. Repair them.")
    codes = read("_FillValue") + read("missing_value")
    if "_FillValue" not in given and own.itemsize > 1 and not unsigned:
        codes.append(float(netCDF4.default_fillvals[own.str[1:]]))

    keys = ("valid_range", "valid_min", "valid_max")
    ends = [*(read(keys[1]) or [-math.inf])[:1], *(read(keys[2]) or [math.inf])[:1]]
    low, high = read(keys[0]) if len(read(keys[0])) == 2 else ends
    kinds = {np.asarray(given[key]).dtype.kind for key in keys if key in given}
    if dtype.kind != "f" and "f" in kinds:
        # Against the conventions, but common: the range of the values once they are unpacked.
        first, last = sorted((end - offset) / scale for end in (low, high))
        low, high = first - 0.5, last + 0.5
    elif dtype.kind == "f":
        with np.errstate(over="ignore"):
            low, high = (float(dtype.type(end)) for end in (low, high))
    valid = (low, high) if low < high else (-math.inf, math.inf)
    return Packing(dtype, scale, offset, tuple(code for code in codes if code == code), valid)
