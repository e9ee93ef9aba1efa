"""Reads NetCDF that holds stations, profiles, tracks or points, with a row for each reading.

These are the discrete sampling geometries of the CF conventions, chapter 9. xarray decodes them.
"""

from __future__ import annotations

import math
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..._base.extras import require
from . import frames, limits
from .packing import damaged
from .table import Geometry, Table


def read(path: Path, source: str) -> Table:
    for module in ("netCDF4", "xarray"):
        require(module, "geo")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            rows, degrees = _rows(path, source)
    except (IndexError, KeyError, OSError, OverflowError, RuntimeError, TypeError) as error:
        raise damaged(source, error) from None
    table = frames.read(rows, source)
    table.chunks = iter([table.peek().set_axis(range(1, len(rows) + 1))])
    if degrees:
        east, north = map(table.header.index, degrees)
        table.geometry = Geometry(east, north, True, None)
    return table


def _rows(path: Path, source: str) -> tuple[pd.DataFrame, list[str]]:
    """With the names of the longitude and the latitude, if it marks them."""
    import xarray as xr

    with xr.open_dataset(path.absolute(), engine="netcdf4", decode_cf=False) as stored:
        _check_length(path, source, stored)
        for item in stored.variables.values():
            _mark_unwritten(item)
        try:
            data = xr.decode_cf(stored, decode_timedelta=False, decode_coords=False)
        except ValueError:  # Such as "months since 1990", which then stay numbers.
            data = xr.decode_cf(stored, decode_times=False, decode_coords=False)
        bounds = [item.attrs.get("bounds") for item in data.variables.values()]
        data = data.drop_vars([name for name in bounds if name], errors="ignore")
        if not any(item.ndim for item in data.variables.values()):
            raise ValueError(f"{source} has no rows of data.")
        _check_size(source, max(item.size for item in data.variables.values()), data)
        data = _unragged(data, source)
        dims = max(data.variables.values(), key=lambda item: (item.size, item.ndim)).dims
        kept = {
            str(name): item
            for name, item in data.variables.items()
            if {*item.dims} <= {*dims} and "grid_mapping_name" not in item.attrs
        }
        sizes = {dim: data.sizes[dim] for dim in dims}
        _check_size(source, math.prod(sizes.values()), data)
        rows = pd.DataFrame({name: _flat(item, sizes) for name, item in kept.items()})
    # Where stations have unequal numbers of readings, the shorter series are padded.
    full = [name for name, item in kept.items() if item.dims == dims]
    is_padded = any(rows[name].dtype.kind == "M" for name in full)
    rows = rows.dropna(how="all", subset=full) if is_padded else rows
    return rows, _degrees(kept)


def _check_length(path: Path, source: str, stored: Any) -> None:
    """The library reads zeros beyond the end of a file in the classic format."""
    with path.open("rb") as file:
        is_classic = file.read(3) == b"CDF"
    if is_classic and path.stat().st_size < stored.nbytes + 32 * len(stored.variables):
        raise ValueError(f"{source} is cut short. Copy it again.")


def _check_size(source: str, rows: int, data: Any) -> None:
    cells = rows * len(data.variables)
    limits.check(source, cells, limits.LAYER_CELLS, "cells", "Save a part of it.")


def _mark_unwritten(item: Any) -> None:
    """xarray does not take the library's own fill value for a gap."""
    import netCDF4

    if item.dtype.kind in "if" and item.dtype.itemsize > 1 and item.ndim:
        is_count = {"sample_dimension", "instance_dimension"} & item.attrs.keys()
        if not is_count and not {"_FillValue", "missing_value"} & item.attrs.keys():
            item.attrs["_FillValue"] = netCDF4.default_fillvals[item.dtype.str[1:]]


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
    elif values.dtype.kind in "iuf" and not item.encoding.keys() & {"scale_factor", "add_offset"}:
        low, high = np.ravel(item.attrs.get("valid_range", [-np.inf, np.inf]))[[0, -1]]
        low, high = (
            float(item.attrs.get("valid_min", low)),
            float(item.attrs.get("valid_max", high)),
        )
        item = item.where((item >= low) & (item <= high)) if low < high else item
    return item.set_dims(sizes).values.ravel()


def _degrees(variables: Any) -> list[str]:
    found = [
        next((name for name, item in variables.items() if _is_marked(item, *marks)), "")
        for marks in (("longitude", "east"), ("latitude", "north"))
    ]
    return found if all(found) else []


def _is_marked(item: Any, name: str, way: str) -> bool:
    marks = {str(item.attrs.get(key)) for key in ("standard_name", "units")}
    return bool(marks & {name, f"degrees_{way}"})
