"""Reads NetCDF that holds stations, profiles, tracks or points, with a row for each reading.

These are the discrete sampling geometries of the CF conventions, chapter 9. xarray decodes them.
"""

from __future__ import annotations

import re
import warnings
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pyproj import CRS
from pyproj.exceptions import ProjError

from ..._base.extras import require
from ..messages import say
from ..netcdf_files import readable
from . import frames, limits
from .packing import damaged
from .spelling import folded
from .table import Geometry, Table

#: What marks longitude and latitude, and then projected coordinates.
_MARKS = (
    ({"longitude", "degrees_east", "lon"}, {"latitude", "degrees_north", "lat"}),
    ({"projection_x_coordinate", "x"}, {"projection_y_coordinate", "y"}),
)


def read(path: Path, source: str, wanted: Sequence[str]) -> Table:
    for module in ("netCDF4", "xarray"):
        require(module, "geo")
    import xarray as xr

    try:
        with readable(path) as name, warnings.catch_warnings():
            warnings.simplefilter("ignore")
            with xr.open_dataset(name, engine="netcdf4", decode_cf=False) as stored:
                _check_length(path, source, stored)
                _check_size(
                    source, max((v.size for v in stored.variables.values()), default=0), stored
                )
                for item in stored.variables.values():
                    _mark_gaps(item)
                try:
                    data = xr.decode_cf(stored, decode_timedelta=False, decode_coords=False)
                except ValueError:  # Such as "months since 1990", which then stay numbers.
                    data = xr.decode_cf(stored, decode_times=False, decode_coords=False)
                table = of(data, wanted, source)
    except (IndexError, KeyError, OSError, OverflowError, RuntimeError, TypeError) as error:
        raise damaged(source, error) from None
    table.chunks = iter([table.peek().set_axis(range(1, table.rows + 1))])
    return table


def lists_places(data: Any) -> bool:
    """Whether a Dataset's or a DataArray's east and north vary along one and the same dimension."""
    variables = getattr(data, "variables", data.coords)
    pairs = [[variables[name].dims for name in own] for own in _pairs(variables) if own]
    return bool(pairs) and all(east == north and len(east) == 1 for east, north in pairs)


def of(data: Any, wanted: Sequence[str], source: str = "The table") -> Table:
    """A row for each value of the first variable that is `wanted`, or else of the largest."""
    data = data if hasattr(data, "data_vars") else data.to_dataset(name=data.name or "value")
    bounds = [item.attrs.get("bounds") for item in data.variables.values()]
    data = data.drop_vars([name for name in bounds if name], errors="ignore")
    if not any(item.ndim for item in data.variables.values()):
        raise ValueError(f"{source} has no rows of data.")
    data = _unragged(data, source)
    named = [v for w in wanted for n, v in data.variables.items() if folded(n) == folded(w)]
    main = max(named[:1] or data.variables.values(), key=lambda item: (item.size, item.ndim))
    mappings = {n: v.attrs for n, v in data.variables.items() if "grid_mapping_name" in v.attrs}
    kept = {
        str(name): item
        for name, item in data.variables.items()
        if {*item.dims} <= {*main.dims} and name not in mappings
    }
    rows = pd.DataFrame({name: _flat(item, dict(main.sizes)) for name, item in kept.items()})
    # Where stations have unequal numbers of readings, the shorter series are padded.
    full = [name for name, item in kept.items() if item.dims == main.dims]
    if any(rows[name].dtype.kind == "M" for name in full):
        rows = rows.dropna(how="all", subset=full)
    table, (degrees, projected) = frames.read(rows, source), _pairs(kept)
    mapping = mappings.get(main.attrs.get("grid_mapping", main.encoding.get("grid_mapping")))
    if degrees:
        table.geometry = Geometry(*_columns(table, degrees), True, None)
    elif projected and mapping:
        crs = _system(mapping, str(kept[projected[0]].attrs.get("units", "m")), source)
        table.geometry = Geometry(*_columns(table, projected), False, crs)
    return table


def _columns(table: Table, names: list[str]) -> tuple[int, int]:
    return table.header.index(names[0]), table.header.index(names[1])


def _system(mapping: dict[str, Any], unit: str, source: str) -> str | None:
    with suppress(KeyError, ProjError, TypeError, ValueError):
        crs = CRS.from_cf(mapping)
        if re.fullmatch("m|met(er|re)s?", unit) and crs.axis_info[0].unit_conversion_factor == 1:
            return crs.to_wkt()
    say(f"The grid mapping of {source} is not one in metres, and is not used. Give --from-crs.")
    return None


def _pairs(variables: Any) -> list[list[str]]:
    """For each kind of `_MARKS`, the names of east and north, or none."""

    def marked(marks: set[str]) -> str | None:
        for name, item in variables.items():
            if marks & {name, *(str(item.attrs.get(key)) for key in ("standard_name", "units"))}:
                return str(name)
        return None

    found = [[*filter(None, map(marked, pair))] for pair in _MARKS]
    return [pair if len(pair) == 2 else [] for pair in found]


def _check_length(path: Path, source: str, stored: Any) -> None:
    """The library reads zeros beyond the end of a file in the classic format."""
    with path.open("rb") as file:
        is_classic = file.read(3) == b"CDF"
    if is_classic and path.stat().st_size < stored.nbytes + 32 * len(stored.variables):
        raise ValueError(f"{source} is cut short. Copy it again.")


def _check_size(source: str, rows: int, data: Any) -> None:
    cells = rows * len(data.variables)
    limits.check(source, cells, limits.LAYER_CELLS, "cells", "Save a part of it.")


def _mark_gaps(item: Any) -> None:
    """xarray does not take the library's own fill value for a gap, nor heed a valid range."""
    import netCDF4

    attrs, kind = item.attrs, item.dtype.kind
    if kind not in "iuf" or {"sample_dimension", "instance_dimension"} & attrs.keys():
        return
    code = attrs.get("_FillValue", attrs.get("missing_value"))
    if code is None and item.dtype.itemsize > 1 and item.ndim:
        code = attrs["_FillValue"] = netCDF4.default_fillvals[item.dtype.str[1:]]
    low, high = np.ravel(attrs.get("valid_range", [-np.inf, np.inf]))[[0, -1]]
    ends = [attrs.get("valid_min", low), attrs.get("valid_max", high)]
    low, high = map(float, ends)
    if (
        code is not None
        and low < high
        and np.isfinite([low, high]).any()
        and not hasattr(item, "level_names")
    ):
        values = item.values
        # Against the conventions, but common: a range of the values once they are unpacked.
        if kind != "f" and all(np.asarray(end).dtype.kind == "f" for end in ends):
            values = values * attrs.get("scale_factor", 1) + attrs.get("add_offset", 0)
        item.values = np.where(
            (values < low) | (values > high), np.ravel(code)[0], item.values
        ).astype(item.dtype)


def _unragged(data: Any, source: str) -> Any:
    """With what belongs to a station or a profile repeated for each of its readings."""
    import xarray as xr

    for key in ("sample_dimension", "instance_dimension"):
        for name in [name for name in data.variables if key in data[name].attrs]:
            item, data = data[name], data.drop_vars(name)
            numbers, (own,), other = item.fillna(0).values.astype(int), item.dims, item.attrs[key]
            if key == "instance_dimension":
                data = data.isel({other: xr.Variable(own, numbers)})
            elif numbers.min(initial=0) < 0 or numbers.sum() > data.sizes[other]:
                raise damaged(source, f"the counts in {name!r} do not match its readings")
            else:
                owners = np.repeat(np.arange(len(numbers)), numbers)
                data = data.isel({other: slice(len(owners))}).isel(
                    {own: xr.Variable(other, owners)}
                )
    return data


def _flat(item: Any, sizes: dict[Any, int]) -> Any:
    values = item.values
    if values.dtype.kind in "SO":
        texts = [
            one.decode(errors="replace") if isinstance(one, bytes) else str(one)
            for one in values.flat
        ]
        item = item.copy(data=np.array(texts, dtype=object).reshape(values.shape))
    return item.set_dims(sizes).values.ravel()
