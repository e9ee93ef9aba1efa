"""Makes a raster of an xarray DataArray, which is read as the NetCDF file that it would make."""

from __future__ import annotations

import re
import secrets
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from numbers import Real
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np

from .netcdf import NetcdfRaster


@contextmanager
def opened(array: Any, label: Path, with_values: bool = True) -> Iterator[NetcdfRaster]:
    """`label` is what messages call it. Without its values, it gives only its grid."""
    if array.ndim < 2 or array.dtype.kind not in "biuf":
        raise ValueError(
            f"{label} must be an image of numbers; got the dimensions {list(array.dims)} and the "
            f"type {array.dtype}."
        )
    with netCDF4.Dataset(secrets.token_hex(8), "w", diskless=True) as file:
        dims = [str(dim).replace("/", "_") for dim in array.dims]
        for dim, name in zip(array.dims, dims, strict=True):
            file.createDimension(name, array.sizes[dim])
            if dim in array.coords and (own := array[dim]).dtype.kind in "iuf":
                _variable(file, name, own.dtype, [name], own.attrs)[:] = own.values
        attrs = dict(array.attrs)
        mapping = attrs.pop("grid_mapping", array.encoding.get("grid_mapping"))
        for own in [mapping, "spatial_ref", "crs"]:
            if own in array.coords and "grid_mapping" not in attrs:
                attrs["grid_mapping"] = _variable(file, "crs_", "i4", [], array[own].attrs).name
        if mapping and "grid_mapping" not in attrs:
            raise ValueError(
                f"{label} names the grid mapping {mapping!r}, which is not among its coordinates. "
                "Open its file with decode_coords='all'."
            )
        dtype = np.dtype("u1") if array.dtype.kind == "b" else array.dtype
        dtype = np.promote_types(dtype, "f4") if dtype.kind == "f" else dtype
        variable = _variable(file, "values_", dtype.newbyteorder("="), dims, attrs)
        if with_values:
            variable[...] = array.values.astype(dtype, copy=False)
        yield NetcdfRaster(label, file, variable, str(array.name or label))


def _variable(file: Any, name: str, dtype: Any, dims: list[str], attrs: Mapping[Any, Any]) -> Any:
    code = attrs.get("_FillValue", attrs.get("nodata"))
    is_held = code is not None and (np.dtype(dtype).kind == "f" or np.isfinite(code))
    variable = file.createVariable(name, dtype, dims, fill_value=code if is_held else None)
    variable.set_auto_maskandscale(False)
    for key, value in attrs.items():
        is_numbers = isinstance(value, Real) or (
            isinstance(value, list | tuple | np.ndarray)
            and np.ndim(value) == 1
            and len(value)
            and all(isinstance(one, Real) for one in value)
        )
        if re.fullmatch(r"[a-z]\w*", str(key)) and (isinstance(value, str) or is_numbers):
            variable.setncattr(key, value if isinstance(value, str) else np.asarray(value) + 0)
    return variable
