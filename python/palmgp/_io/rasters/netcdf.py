"""Reads one variable of a NetCDF file, with north at the top however it is stored."""

from __future__ import annotations

import math
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from rasterio import Affine

from ..._base.types import Floats
from ..._data import earth
from ..messages import listed, quoted
from . import conventions
from .grid import Grid
from .raster import Band, Raster

_CACHE_BYTES = 256 * 2**20
MOST_BANDS = 100_000
#: These describe the stored numbers, and would be false of another file's.
STORAGE = frozenset(
    {"_FillValue", "_Unsigned", "missing_value", "scale_factor", "add_offset", "actual_range"}
    | {"valid_range", "valid_min", "valid_max", "coordinates", "grid_mapping"}
)


def choose(path: Path, file: Any, chosen: str | None, cure: str | None) -> Any:
    """The variable that was named, or the only one. With no `cure` to offer, any will do."""
    found, names = dict(conventions.variables(file)), conventions.data_names(file)
    if conventions.is_table(file):
        raise ValueError(f"{path} holds no grid of numbers, as a raster must. Give another file.")
    if file.data_model.startswith("NETCDF3"):
        _check_length(path, file)
    if chosen is None:
        names = [name for name in names if not conventions.has_classes(found[name])] or names
        if len(names) > 1 and cure:
            raise ValueError(f"{path} holds the variables {listed(names)}. Name one {cure}.")
        return found[names[0]]
    for same in (str, str.casefold, lambda name: name.casefold().rpartition("/")[2]):
        matches = [item for name, item in found.items() if same(name) == same(chosen)]
        if len(matches) == 1 and conventions.is_image(matches[0]):
            return matches[0]
    raise ValueError(f"{path} has no grid {quoted(chosen)}. Name one of {listed(names)} {cure}.")


def _check_length(path: Path, file: Any) -> None:
    """The library reads zeros beyond the end of a file in the classic format."""
    items = file.variables.values()
    needed = sum(math.prod(item.shape) * item.dtype.itemsize for item in items)
    # The header holds at least each attribute's name and value.
    for owner in (file, *items):
        for key, value in conventions.attributes(owner).items():
            needed += 12 + len(key) + (len(value) if isinstance(value, str) else value.nbytes)
    if Path(file.filepath()).stat().st_size < needed:
        raise ValueError(f"{path} is cut short. Copy it again.")


class NetcdfRaster(Raster):
    def __init__(self, path: Path, file: Any, variable: Any, name: str | None = None) -> None:
        self.path, self.file, self.variable = path, file, variable
        self.name = name or variable.name
        if 0 in variable.shape:
            raise ValueError(f"{quoted(self.name)} in {path} has no cells. Name another variable.")
        variable.set_auto_maskandscale(False)
        if file.data_model.startswith("NETCDF4"):
            variable.set_var_chunk_cache(_CACHE_BYTES, 100_003)
        roles = [conventions.role(variable, name) for name in variable.dimensions]
        #: The positions of the dimensions that run north and east, and of the others.
        self.plane = _plane(roles)
        if any(conventions.lists_places(variable, variable.dimensions[j]) for j in self.plane):
            raise ValueError(f"{quoted(self.name)} in {path} is no grid. Name another variable.")
        self._others = [axis for axis in range(variable.ndim) if axis not in self.plane]
        self._sizes = [variable.shape[axis] for axis in self._others]
        if (count := math.prod(self._sizes)) > MOST_BANDS:
            raise ValueError(f"{path} has {count:,} images, over {MOST_BANDS:,}. Split it.")
        self._reversed = (False, False)
        self.grid = self._grid()
        self.tags = _tags(file)
        self.taken = set(variable.group().variables)
        self.classes = conventions.has_classes(variable)

        labels, numbers = [], np.arange(count).reshape(self._sizes)
        self.stacks = [list(range(count))]
        for place, axis in enumerate(self._others):
            dim, size = variable.dimensions[axis], variable.shape[axis]
            item = conventions.coordinate(variable, dim)
            steps = np.arange(1.0, size + 1) if item is None else conventions.numbers(item)
            labels.append([f"{dim}={step:.10g}" for step in steps])
            if roles[axis] == "t" and size > 1 and self.times is None:
                self.stacks = np.moveaxis(numbers, place, -1).reshape(-1, size).tolist()
                self.times = steps
            if roles[axis] == "t" and item is not None:
                days, labels[-1] = conventions.dates(item)
                self.times = days if self.times is steps else self.times
        if self.times is not None and not np.isfinite(self.times).all():
            raise ValueError(f"A date is missing in {path}. Repair it, or drop that image.")
        packing, tags = conventions.packing(variable), _tags(variable)
        unit = tags.pop("units", "")
        self.bands = [
            Band(" ".join([self.name, *map(list.__getitem__, labels, at)]), packing, unit, tags)
            for at in np.ndindex(*self._sizes)
        ]

    def _grid(self) -> Grid:
        variable = self.variable
        north, east = (
            conventions.coordinate(variable, variable.dimensions[axis]) for axis in self.plane
        )
        if north is None or east is None:
            height, width = (variable.shape[axis] for axis in self.plane)
            return Grid(height, width, Affine.identity())
        crs, axes, slack = conventions.system(variable, east, north), [], 0.0
        for item in (east, north):
            centres = conventions.numbers(item) * conventions.unit(variable, item, crs)
            if item is east and earth.in_degrees(crs) and not _is_ordered(centres):
                centres = np.unwrap(centres, period=360)
            if not _is_ordered(centres):
                raise ValueError(
                    f"The coordinate {quoted(item.name)} of {self.path} has gaps or repeats, or is "
                    "out of order. Repair or sort it."
                )
            if item.dtype.itemsize == 4 and item.dtype.kind == "f":
                slack = max(slack, float(np.abs(centres).max()) * 2**-23)
            axes.append(centres)
        x, y = axes
        self._reversed = bool(y[0] < y[-1]), bool(x[0] > x[-1])
        return Grid.through(np.sort(x), np.sort(y)[::-1], crs, slack)

    def degrees(self, rows: slice, columns: slice) -> tuple[Floats, Floats] | None:
        if self.grid.crs or not (items := conventions.curved_axes(self.variable)):
            return None
        found = []
        for item in items:
            item.set_auto_maskandscale(False)
            own, cells = conventions.packing(item), item[(0,) * (item.ndim - 2) + (...,)]
            cells = self._flipped(cells.T if self.plane[0] > self.plane[1] else cells)
            if cells.shape != self.grid.shape:
                return None
            stored = cells[rows, columns].astype(own.dtype)
            found.append(own.unpack(stored, own.gaps(stored)).astype(np.float64))
        return found[0], found[1]

    def index(self, band: int, rows: slice, columns: slice) -> tuple[int | slice, ...]:
        """Where a window lies in the variable."""
        at: dict[int, int | slice] = dict(
            zip(self._others, map(int, np.unravel_index(band, self._sizes)), strict=True)
        )
        for axis, part, back in zip(self.plane, (rows, columns), self._reversed, strict=True):
            size = self.variable.shape[axis]
            at[axis] = slice(size - part.stop, size - part.start) if back else part
        return tuple(at[axis] for axis in sorted(at))

    def as_stored(self, cells: NDArray[Any]) -> NDArray[Any]:
        """A window turned to lie as it does in the variable."""
        cells = self._flipped(cells)
        return cells.T if self.plane[0] > self.plane[1] else cells

    def _flipped(self, cells: NDArray[Any]) -> NDArray[Any]:
        return np.flip(cells, tuple(np.flatnonzero(self._reversed)))

    def _stored(self, band: int, rows: slice, columns: slice) -> NDArray[Any]:
        cells = self.variable[self.index(band, rows, columns)]
        cells = self._flipped(cells.T if self.plane[0] > self.plane[1] else cells)
        return np.ascontiguousarray(cells, dtype=self.bands[band].packing.dtype)


def _plane(roles: list[str | None]) -> tuple[int, int]:
    """Dimensions that do not say what they are count from the last: east, and then north."""
    found = {role: roles.index(role) for role in ("y", "x") if role in roles}
    spare = [axis for axis in range(len(roles)) if axis not in found.values()]
    spare.sort(key=lambda axis: roles[axis] != "t")
    east = found["x"] if "x" in found else spare.pop()
    return found["y"] if "y" in found else spare.pop(), east


def _is_ordered(centres: NDArray[Any]) -> bool:
    steps = np.diff(centres)
    return bool(np.isfinite(centres).all() and ((steps > 0).all() or (steps < 0).all()))


def _tags(item: Any) -> dict[str, str]:
    given = conventions.attributes(item)
    return {key: str(value) for key, value in given.items() if key not in STORAGE}
