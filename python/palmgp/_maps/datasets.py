"""Gathers the windows of a map into an xarray Dataset that rioxarray can place."""

from __future__ import annotations

from collections.abc import Iterable
from contextlib import ExitStack
from typing import Any

import numpy as np
import xarray as xr

from .._io.rasters.netcdf import NetcdfRaster
from .._io.rasters.writing.plan import Cells, Plan
from .choices import Source
from .gridding import Map
from .masks import raster_of

#: rioxarray's own name for the coordinate that holds the system.
_MAPPING = "spatial_ref"


def check(plan: Plan) -> None:
    if plan.grid.rotated:
        raise ValueError("The grid of --like is rotated, and a Dataset's cannot be. Give --cell.")


def of(maps: list[Map], like: Source | None) -> xr.Dataset:
    """North is up, unless it is `like` a DataArray: then it has that one's very coordinates."""
    found, *others = (_gathered(one.layout.plan, one.blocks(), like) for one in maps)
    for other in others:
        if shared := sorted(map(str, found.keys() & other.keys())):
            raise ValueError(f"Two of the results would be called {shared[0]!r}. Rename a target.")
        found.update(other)
    return found


def _gathered(plan: Plan, blocks: Iterable[Cells], like: Source | None) -> xr.Dataset:
    grid = plan.grid
    images = np.empty((1 + len(plan.parts), *grid.shape), plan.bands[0].packing.dtype)
    for cells in blocks:
        images[:, cells.rows, cells.columns] = [cells.values, *cells.parts]
    about = {facts.get("axis"): facts for facts in grid.crs.cs_to_cf()} if grid.crs else {}
    dims, (x, y) = ("y", "x"), grid.axes()
    coords: dict[Any, Any] = {
        name: (name, own, about.get(name.upper(), {"axis": name.upper()}))
        for name, own in zip(dims, (y, x), strict=True)
    }
    place = {"GeoTransform": " ".join(map(repr, map(float, grid.transform.to_gdal())))}
    crs = {} if grid.crs is None else grid.crs.to_cf() | {_MAPPING: grid.crs.to_wkt()}
    layers = list(images)
    if like is not None and like.held is not None:
        with ExitStack() as stack:
            raster = raster_of(like, stack, with_values=False)
            assert isinstance(raster, NetcdfRaster)
            layers = [raster.as_stored(image) for image in layers]
        first, second = (like.held.dims[axis] for axis in sorted(raster.plane))
        dims, coords = (first, second), {dim: like.held[dim].variable for dim in (first, second)}
        # The coordinates may be in another order or unit than the grid's.
        held = like.held.coords
        mapping = like.held.attrs.get("grid_mapping", like.held.encoding.get("grid_mapping"))
        crs, place = dict(held[mapping].attrs) if mapping in held else crs, {}
    if crs or place:
        coords[_MAPPING] = ((), 0, crs | place)

    name = plan.name + "_value" * (plan.name in coords)
    titles = {name: plan.name}
    titles |= {f"{name}_{part.suffix}": part.title.replace("{}", plan.name) for part in plan.parts}
    encoding = {"_FillValue": np.nan} | ({"grid_mapping": _MAPPING} if _MAPPING in coords else {})
    variables = {
        own: xr.Variable(dims, image, {"long_name": title}, dict(encoding))
        for (own, title), image in zip(titles.items(), layers, strict=True)
    }
    return xr.Dataset(variables, coords)
