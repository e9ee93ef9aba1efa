"""A raster that is read a window at a time, and the blocks that come back filled."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._base.types import Floats

#: Gives the cells in some rows and columns, as floats with NaN in the gaps. The slices lie inside
#: the raster and have no step. What it returns is never written to.
Image = Callable[[slice, slice], NDArray[Any]]


@dataclass(frozen=True)
class Scene:
    #: The dates or bands to fill. Each borrows from the others.
    layers: Sequence[Image]
    #: Where the centres of the rows and of the columns lie, in rising or falling order.
    y: Floats
    x: Floats
    #: Whether those are degrees of latitude and longitude.
    geographic: bool = False
    #: Images on the same grid, which every layer borrows from. They may have gaps.
    covariates: Sequence[Image] = ()
    #: When each layer was seen. Without it, they are evenly spaced.
    times: Floats | None = None
    #: True where a gap is to be filled. Known cells are used wherever they lie.
    wanted: Callable[[slice, slice], NDArray[np.bool_]] | None = None
    #: Gaps further than this from a known cell stay empty. In the units of x and y, or in metres
    #: if those are degrees. In a stack, a cell that any layer knows counts as known.
    max_distance: float | None = None
    #: For a projection that stretches distances, the longitude and latitude of any x and y. Then
    #: `max_distance` is in metres.
    degrees: Callable[[Floats, Floats], tuple[Floats, Floats]] | None = None
    #: Whether the gaps stay empty that no layer knows and that reach the raster's edge.
    holes_only: bool = False
    #: If given, for each layer the covariates that are its alone.
    companions: Sequence[Sequence[Image]] = ()

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.y), len(self.x)

    def unseen(self, rows: slice, columns: slice) -> NDArray[np.bool_]:
        """The cells that no layer knows."""
        missing: NDArray[np.bool_] = np.isnan(self.layers[0](rows, columns))
        for image in self.layers[1:]:
            if not missing.any():
                break
            missing &= np.isnan(image(rows, columns))
        return missing


class Block(NamedTuple):
    """Known cells keep their values and have a `std` of 0. Gaps left empty are NaN in both."""

    layer: int
    rows: slice
    columns: slice
    values: NDArray[Any]
    std: NDArray[Any]
