"""What is to be written, whatever the format."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...messages import counted, say
from ..grid import Grid
from ..packing import Packing
from ..raster import Band, Raster


@dataclass(frozen=True)
class Part:
    """Something that is told of each value, in a band or a variable of its own."""

    suffix: str
    #: With {} for the name of the values.
    title: str
    #: A "value" such as a quantile, a "spread" such as a standard deviation, or a "chance".
    kind: str = "value"

    def unit(self, band: Band) -> str:
        return "1" if self.kind == "chance" else band.unit


STD = Part("std", "standard deviation of {}", "spread")


class Cells(NamedTuple):
    """A window of one band and of its parts, with NaN where it is to be empty."""

    band: int
    rows: slice
    columns: slice
    values: NDArray[Any]
    parts: Sequence[NDArray[Any]]


@dataclass(frozen=True)
class Plan:
    grid: Grid
    name: str
    bands: Sequence[Band]
    parts: Sequence[Part]
    #: The raster that is being filled, whose metadata is kept, and the number there of each band.
    source: Raster | None = None
    origins: Sequence[int] = ()
    #: The least and the greatest of its known values.
    span: tuple[float, float] = (0, 0)

    def packed(self, cells: Cells, packing: Packing) -> NDArray[Any]:
        """Known cells get the very numbers that they had."""
        stored = packing.pack(cells.values)
        if self.source is None:
            return stored
        old, gaps = self.source.stored(self.origins[cells.band], cells.rows, cells.columns)
        np.copyto(stored, old, casting="unsafe", where=~gaps)
        return stored

    def held(
        self, blocks: Iterable[Cells], ranges: Sequence[tuple[float, float]]
    ) -> Iterator[Cells]:
        """The blocks with each band's values inside its range."""
        count, told = 0, ""
        for cells in blocks:
            low, high = map(np.float64, ranges[cells.band])
            if (beyond := (cells.values < low) | (cells.values > high)).any():
                # Beyond it by the rounding of its unpacking, a known cell has no spread.
                count += int(np.count_nonzero(beyond & (cells.parts[0] > 0)))
                told = f"{low:.6g} to {high:.6g}"
                cells = cells._replace(values=np.clip(cells.values, low, high))
            yield cells
        if count:
            say(f"Held {counted(count, 'filled cell')} to the file's range, {told}.")
