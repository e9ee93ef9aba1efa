"""Which cells of an array may be filled: by a mask, by distance, and by lying in a hole."""

from __future__ import annotations

import math
import os
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._base.extras import require_geo
from ..._base.types import Mask
from ..._raster import windows
from ..._raster.blocks import wanted_in
from ..._raster.reach import EARTH_RADIUS
from ..._raster.scene import Scene
from .. import keywords
from ..choices import Length
from .arguments import floats, is_labelled
from .stacks import Stacks

# Modules of the geo extra are imported where they are used: only what is placed on Earth needs it.


def wanted(
    array: Any,
    values: NDArray[Any],
    stacks: Stacks,
    mask: Any,
    distance: Length | None,
    holes_only: bool,
) -> Mask:
    """In the shape of `values`, which are those of the user's `array`."""
    found = np.ones(values.shape, bool)
    if mask is not None:
        found &= _inside(mask, array, values.shape, stacks)
    if distance is None and not holes_only:
        return found
    limit = {} if distance is None else _limit(distance, array, stacks)
    cells, kept = stacks.arranged(values), stacks.arranged(found)
    for at in np.ndindex(cells.shape[:-3]):
        scene: Scene = replace(stacks.scene(cells[at]), holes_only=holes_only, **limit)
        allowed = wanted_in(scene)
        assert allowed is not None
        for area in windows.blocks(scene.shape):
            kept[at][(slice(None), *stacks.where(*area))] &= allowed(*area)
    return found


def _inside(mask: Any, array: Any, shape: tuple[int, ...], stacks: Stacks) -> Mask:
    is_shapes = hasattr(mask, "geom_type") or (
        isinstance(mask, list | tuple) and any(hasattr(one, "geom_type") for one in mask[:1])
    )
    if is_shapes or isinstance(mask, str | os.PathLike):
        return _placed(mask, array, stacks)
    if is_labelled(mask) and is_labelled(array):
        mask = mask.squeeze(drop=True)
        is_alike = all(
            dim in array.dims and np.array_equal(mask[dim], array[dim]) for dim in mask.dims
        )
        if not is_alike:
            return _placed(mask, array, stacks)
        mask = type(array)(mask.variable.set_dims(dict(array.sizes)), attrs=mask.attrs)
    inside: Mask = np.abs(floats(mask, "mask", "none")) > 0
    if inside.shape == tuple(shape[axis] for axis in sorted(stacks.plane)):
        return inside.reshape([size if j in stacks.plane else 1 for j, size in enumerate(shape)])
    if inside.shape != shape:
        raise ValueError(
            f"mask has the shape {inside.shape}. Give it the array's, {shape}, or one image's."
        )
    return inside


def _raster(array: Any, stacks: Stacks, what: str, stack: ExitStack) -> Any:
    """One image of the array, for its grid."""
    if not (is_labelled(array) and len(stacks.plane) == 2):
        raise ValueError(
            f"For {what}, array must be a DataArray of images, whose coordinates place its cells."
        )
    require_geo()
    from ..._io.rasters import labelled

    image = array.isel({dim: 0 for j, dim in enumerate(array.dims) if j not in stacks.plane})
    return stack.enter_context(labelled.opened(image, Path("array"), with_values=False))


def _placed(mask: Any, array: Any, stacks: Stacks) -> Mask:
    with ExitStack() as stack:
        raster = _raster(array, stacks, "a mask that is no array of its shape", stack)
        from .. import masks

        source, grid = keywords.source("mask", mask), raster.grid
        assert source is not None
        cells_in = masks.cells_in(masks.open_mask(source, stack), source, grid)
        inside = np.empty(grid.shape, bool)
        for window in grid.windows():
            inside[window] = cells_in(*window)
    sizes = [size if j in stacks.plane else 1 for j, size in enumerate(array.shape)]
    return np.asarray(raster.as_stored(inside).reshape(sizes))


def _limit(distance: Length, array: Any, stacks: Stacks) -> dict[str, Any]:
    """The fields of a `Scene` that hold it."""
    if stacks.is_geographic:
        metres = math.radians(distance.value) * EARTH_RADIUS
        if not distance.in_metres and distance.value > 180:
            raise ValueError(
                f"max_distance={distance.value:g} is in degrees, as the array is. For metres, "
                f"write '{distance.value:g}m'."
            )
        return {"max_distance": distance.value if distance.in_metres else metres}
    if not distance.in_metres:
        return {"max_distance": distance.value}
    with ExitStack() as stack:
        raster = _raster(array, stacks, "a max_distance with a unit", stack)
    from ..lengths import Distance

    grid = raster.grid
    found, is_turned = (
        Distance.of(distance, grid, grid.geographic),
        raster.plane[0] > raster.plane[1],
    )
    # The array's coordinates may be in another unit than its system's.
    east = array[array.dims[stacks.plane[0 if is_turned else 1]]].values
    unit = float(np.ptp(grid.axes()[0]) / np.ptp(east))
    if (degrees := found.degrees) is None:
        return {"max_distance": found.value / unit}
    order = -1 if is_turned else 1
    return {
        "max_distance": found.value,
        "degrees": lambda x, y: degrees(*(unit * x, unit * y)[::order]),
    }
