"""What every format of raster gives."""

from __future__ import annotations

import re
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from rasterio._err import CPLE_BaseError
from rasterio.errors import RasterioError

from ..._base.types import Floats
from .grid import Grid
from .packing import Packing

#: What GDAL and the NetCDF library raise about a file.
FAILURES = (RasterioError, CPLE_BaseError, OSError, RuntimeError)
_TOLD = re.compile(r"(.*?)_(?:fill_)*(?:std|q[\d.e-]+|exceeds_[\d.e+-]+)")


@dataclass(frozen=True)
class Band:
    """One image: a band, or a variable at one date and level."""

    name: str
    packing: Packing
    unit: str = ""
    tags: dict[str, str] = field(default_factory=dict)


class Raster(ABC):
    path: Path
    grid: Grid
    #: What the bands are together.
    name: str
    bands: list[Band]
    tags: dict[str, str]
    #: The names of all of the file's bands or variables.
    taken: set[str]
    #: The numbers of the bands that belong together, and each one's date in days, if they have any.
    stacks: list[list[int]]
    times: Floats | None = None
    #: The band that the user named, if the file has others that belong with it.
    chosen: int | None = None
    #: Whether the numbers stand for classes.
    classes: bool = False

    @abstractmethod
    def _stored(self, band: int, rows: slice, columns: slice) -> NDArray[Any]: ...

    def _gaps(self, band: int, rows: slice, columns: slice, stored: Any) -> NDArray[np.bool_]:
        return self.bands[band].packing.gaps(stored)

    def stored(self, band: int, rows: slice, columns: slice) -> tuple[NDArray[Any], NDArray[Any]]:
        """The file's own numbers, and which of them are gaps."""
        with damage_explained(self.path):
            stored = self._stored(band, rows, columns)
            return stored, self._gaps(band, rows, columns, stored)

    def read(self, band: int, rows: slice, columns: slice) -> NDArray[Any]:
        """The values, with NaN in the gaps."""
        return self.bands[band].packing.unpack(*self.stored(band, rows, columns))

    def degrees(self, rows: slice, columns: slice) -> tuple[Floats, Floats] | None:
        """For a curved grid, which `grid` cannot place, each cell's longitude and latitude."""
        return None

    def quantities(self) -> list[int]:
        """Its bands, but for those that an earlier run made to tell of the others."""
        names = {band.name for band in self.bands}
        told = (_TOLD.fullmatch(band.name) for band in self.bands)
        return [band for band, match in enumerate(told) if not (match and match[1] in names)]

    def mark_gaps(self, codes: tuple[float, ...]) -> None:
        """Take these stored numbers for gaps too."""
        self.bands = [
            replace(band, packing=replace(band.packing, codes=(*band.packing.codes, *codes)))
            for band in self.bands
        ]


def cause(error: BaseException) -> str:
    """The first complaint, which later ones only refer to."""
    while error.__cause__:
        error = error.__cause__
    return (getattr(error, "strerror", None) or str(error)).strip(" .")


@contextmanager
def damage_explained(path: Path) -> Iterator[None]:
    try:
        yield
    except PermissionError:
        raise
    except FAILURES as error:
        raise ValueError(
            f"{path} is cut short, damaged or not a raster ({cause(error)}). Copy it again."
        ) from None
