"""What a user chooses about a map. Nothing here loads a library."""

from __future__ import annotations

import math
import os
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

_METRES = {"m": 1.0, "km": 1000.0, "ft": 0.3048, "mi": 1609.344}


@dataclass(frozen=True)
class Length:
    value: float
    #: Otherwise it is in the map's own unit.
    in_metres: bool = False

    @classmethod
    def of(cls, text: str, may_be_zero: bool = False) -> Length | None:
        """From text such as 500 or 2km. None if it is no length."""
        pattern = rf"(?s)^(.*?)\s*({'|'.join(_METRES)})?$"
        number, unit = re.findall(pattern, text.strip().lower())[0]
        try:
            value = float(number) * _METRES.get(unit, 1)
        except ValueError:
            return None
        is_sound = 1e-12 <= value <= 1e12 or (value == 0 and may_be_zero)
        return cls(value, bool(unit)) if is_sound else None


@dataclass(frozen=True)
class Source:
    """A file, perhaps one band, variable or layer of it, and perhaps the input that it gives."""

    path: Path
    part: str | None = None
    name: str | None = None
    #: A DataArray or some shapes. If there are such, `path` is only what messages call them.
    held: Any = field(default=None, compare=False)

    @classmethod
    def of(cls, text: str, name: str | None = None) -> Source | None:
        """From FILE or FILE:PART. None if there is no such file."""
        file, _, part = text.rpartition(":")
        if os.path.exists(text):
            return cls(Path(text), None, name)
        return cls(Path(file), part, name) if part and os.path.exists(file) else None


@dataclass(frozen=True)
class Constant:
    """An input that has one value over the whole map."""

    name: str
    text: str


def covariate(name: str, text: str) -> Source | Constant | None:
    """None if the text is empty, or looks like the name of a file that does not exist."""
    if found := Source.of(text, name):
        return found
    is_value = name and text and not re.search(r"\.[A-Za-z]\w+(:.*)?$", text)
    return Constant(name, text) if is_value else None


@dataclass(frozen=True)
class Area:
    """Which cells get a value, and what else is known there."""

    mask: Source | None = None
    max_distance: Length | None = None
    rasters: tuple[Source | Constant, ...] = ()
    #: In a fill, whether gaps that reach the raster's edge stay empty.
    holes_only: bool = False

    @property
    def files(self) -> list[Path | None]:
        return [item.path for item in (self.mask, *self.rasters) if isinstance(item, Source)]


@dataclass(frozen=True)
class Frame:
    """Where the cells of a new map lie."""

    cell: Length | None = None
    like: Source | None = None
    crs: str | None = None
    #: West, south, east and north, in the map's system.
    extent: tuple[float, float, float, float] | None = None

    @property
    def clash(self) -> str | None:
        if self.like and self.cell:
            return "--like sets the size of the cells, so leave out --cell."
        return (
            "--like sets the edges, so leave out --extent." if self.like and self.extent else None
        )


def extent(ends: Any) -> tuple[float, float, float, float] | None:
    """None if these are not four edges. West may exceed east, as it does across the date line."""
    try:
        west, south, east, north = map(float, ends)
    except (TypeError, ValueError):
        return None
    is_sound = math.isfinite(west + south + east + north) and south < north and west != east
    return (west, south, east, north) if is_sound else None
