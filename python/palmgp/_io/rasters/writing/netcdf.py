"""Writes NetCDF: a copy of the file that is being filled, or else a new one after CF."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np

from ...._base.atomic import replacing
from ...netcdf_files import writable
from .. import conventions
from ..netcdf import NetcdfRaster
from ..packing import Packing
from .plan import Cells, Plan

_CHUNK = 512
_PLACING = ("coordinates", "grid_mapping")
_COPIED_CELLS = 2**23
_COMPRESSION = {"zlib": True, "complevel": 1, "shuffle": True}
#: Packed integers are widened unless this share of the known range fits on either side of it.
_ROOM = 0.25


def check(path: Path, plan: Plan) -> None:
    if plan.grid.rotated:
        raise ValueError(f"The grid is rotated, and {path} cannot be. Write a .tif file.")


def write(path: Path, plan: Plan, blocks: Iterable[Cells]) -> None:
    with replacing(path) as new, writable(new) as name, netCDF4.Dataset(name, "w") as file:
        if isinstance(plan.source, NetcdfRaster):
            _write_copy(file, plan, plan.source, blocks)
        else:
            _write_new(file, plan, blocks)


def _write_copy(file: Any, plan: Plan, source: NetcdfRaster, blocks: Iterable[Cells]) -> None:
    old, packing = source.variable, _roomy(plan, source.variable)
    variable = _copy(source.file, file, source, packing)
    shared = {key: old.getncattr(key) for key in old.ncattrs() if key in _PLACING}
    parts = _parts(variable, plan, shared)
    if packing.scaled:
        blocks = plan.held(blocks, [packing.values(packing.limits)] * len(plan.bands))
    for cells in blocks:
        at = source.index(cells.band, cells.rows, cells.columns)
        variable[at] = source.as_stored(plan.packed(cells, packing)).astype(variable.dtype)
        for part, values in zip(parts, cells.parts, strict=True):
            part[at] = source.as_stored(values)


def _roomy(plan: Plan, variable: Any) -> Packing:
    """The source's packing, in a wider type if the values or a mark for gaps may not fit."""
    own = plan.bands[0].packing
    if own.dtype.kind == "f":
        return replace(own, codes=()) if np.isnan(getattr(variable, "_FillValue", 0)) else own
    info = np.iinfo(own.dtype)
    own = replace(own, codes=tuple(c for c in own.codes if info.min <= c <= info.max))
    first, last = sorted((end - own.offset) / own.scale for end in plan.span)
    room, (low, high) = _ROOM * (last - first), own.limits
    below = first - room < low and own.valid[0] < info.min and (own.offset or info.min)
    above = last + room > high and own.valid[1] > info.max
    if (own.codes and not (own.scaled and (below or above))) or own.dtype.itemsize > 4:
        return own
    wider = np.dtype(f"i{2 * own.dtype.itemsize}")
    return replace(own, dtype=wider, codes=(float(np.iinfo(wider).min),))


def _copy(old: Any, new: Any, source: NetcdfRaster, packing: Packing) -> Any:
    """Copies a group but for the cells of the source's variable, whose empty copy is returned."""
    new.setncatts(conventions.attributes(old))
    for name, dimension in old.dimensions.items():
        new.createDimension(name, None if dimension.isunlimited() else len(dimension))
    found = None
    for name, item in old.variables.items():
        given = conventions.attributes(item)
        if item is source.variable:
            found = _emptied(new, source, packing)
            continue
        options = _COMPRESSION if conventions.is_image(item) else {}
        code = given.pop("_FillValue", None)
        copy = new.createVariable(
            name, _datatype(item, new), item.dimensions, fill_value=code, **options
        )
        copy.setncatts(given)
        for side in (item, copy):
            side.set_auto_maskandscale(False)
            side.set_auto_chartostring(False)
        _copy_cells(item, copy)
    for name, inner in old.groups.items():
        own = _copy(inner, new.createGroup(name), source, packing)
        found = found if own is None else own
    return found


def _datatype(item: Any, group: Any) -> Any:
    kind = item.datatype
    if isinstance(kind, np.dtype):
        return kind.newbyteorder("=")
    if item.dtype is str:
        return str
    if made := (group.enumtypes | group.vltypes | group.cmptypes).get(kind.name):
        return made
    if isinstance(kind, netCDF4.EnumType):
        return group.createEnumType(kind.dtype, kind.name, kind.enum_dict)
    make = group.createVLType if isinstance(kind, netCDF4.VLType) else group.createCompoundType
    return make(kind.dtype, kind.name)


def _copy_cells(old: Any, new: Any, at: tuple[int, ...] = ()) -> None:
    if not old.shape:
        new[...] = old[...]
    elif (rest := math.prod(old.shape[len(at) + 1 :])) > _COPIED_CELLS:
        for index in range(old.shape[len(at)]):
            _copy_cells(old, new, (*at, index))
    elif rest:
        size, step = old.shape[len(at)], _COPIED_CELLS // rest
        for start in range(0, size, step):
            part = (*at, slice(start, min(start + step, size)))
            new[part] = old[part]


def _emptied(group: Any, source: NetcdfRaster, packing: Packing) -> Any:
    old = source.variable
    given = conventions.attributes(old)
    given.pop("actual_range", None)
    dtype = old.dtype.newbyteorder("=")
    if packing.dtype.itemsize > dtype.itemsize:
        dtype = packing.dtype
        for key in ("_Unsigned", "_FillValue", "missing_value", "valid_min", "valid_max"):
            given.pop(key, None)
        if given.pop("valid_range", None) is not None or np.isfinite(packing.valid).any():
            given["valid_range"] = np.array(packing.limits, dtype)
    code = given.pop("_FillValue", None)
    if packing.codes:
        code = np.array(packing.codes[0]).astype(packing.dtype).astype(dtype)
    chunks = [min(n, _CHUNK) if axis in source.plane else 1 for axis, n in enumerate(old.shape)]
    return _variable(group, old.name, dtype, old.dimensions, chunks, code, given)


def _write_new(file: Any, plan: Plan, blocks: Iterable[Cells]) -> None:
    grid, stacked = plan.grid, len(plan.bands) > 1
    tags = {_legal(key): value for key, value in (plan.source.tags if plan.source else {}).items()}
    file.setncatts(tags | {"Conventions": "CF-1.8"})
    names = (
        ("lat", "lon") if grid.crs and grid.geographic and not grid.crs.is_derived else ("y", "x")
    )
    about = {facts.get("axis"): facts for facts in grid.crs.cs_to_cf()} if grid.crs else {}
    for name, axis, centres in zip(names, "YX", grid.axes()[::-1], strict=True):
        file.createDimension(name, len(centres))
        file.createVariable(name, "f8", (name,)).setncatts(about.get(axis, {"axis": axis}))
        file[name][:] = centres
    shared = {}
    if grid.crs:
        file.createVariable("crs", "i4").setncatts(grid.crs.to_cf())
        shared["grid_mapping"] = "crs"
    if stacked:
        file.createDimension("band", len(plan.bands))
        file.createVariable("band", "i4", ("band",))[:] = np.arange(len(plan.bands)) + 1
        labels = np.array([band.name for band in plan.bands], dtype=object)
        file.createVariable("band_name", str, ("band",))[:] = labels
        shared["coordinates"] = "band_name"

    name = _legal(plan.name)
    dtype = np.result_type(*(band.packing.floats for band in plan.bands))
    given = {"long_name": plan.name, **shared} | ({"units": unit} if (unit := _unit(plan)) else {})
    variable = _variable(
        file,
        f"{name}_value" if name in file.variables else name,
        dtype,
        ("band",) * stacked + names,
        [1] * stacked + [min(size, _CHUNK) for size in grid.shape],
        np.nan,
        given,
    )
    variables = [variable, *_parts(variable, plan, shared)]
    for cells in blocks:
        for own, values in zip(variables, (cells.values, *cells.parts), strict=True):
            own[(cells.band,) * stacked + (cells.rows, cells.columns)] = values


def _unit(plan: Plan) -> str:
    return plan.bands[0].unit if len({band.unit for band in plan.bands}) == 1 else ""


def _parts(variable: Any, plan: Plan, shared: dict[str, Any]) -> list[Any]:
    dtype, made = plan.bands[0].packing.floats, []
    for part in plan.parts:
        given = {"long_name": part.title.replace("{}", plan.name), **shared}
        if unit := part.unit(replace(plan.bands[0], unit=_unit(plan))):
            given["units"] = unit
        layout = variable.dimensions, variable.chunking()
        name = f"{variable.name}_{part.suffix}"
        made.append(_variable(variable.group(), name, dtype, *layout, np.nan, given))
    linked = [conventions.text(variable, "ancillary_variables"), *(item.name for item in made)]
    variable.ancillary_variables = " ".join(linked).strip()
    return made


def _variable(
    group: Any, name: str, dtype: Any, dimensions: Any, chunks: Any, code: Any, given: Any
) -> Any:
    variable = group.createVariable(
        name, dtype, dimensions, chunksizes=chunks, fill_value=code, **_COMPRESSION
    )
    variable.setncatts(given)
    variable.set_auto_maskandscale(False)
    return variable


def _legal(name: str) -> str:
    """A slash would make a group, and the library refuses some other characters."""
    return re.sub(r"[^\w.+-]+", "_", name).strip("_.+-")[:60] or "value"
