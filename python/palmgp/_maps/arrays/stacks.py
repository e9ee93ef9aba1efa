"""Sees an array of any dimensions as stacks of images, whose rows and columns are in order."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._base.types import Floats
from ..._raster.scene import Image, Scene


class Stacks:
    def __init__(
        self, axes: list[Floats], axis: int | None, plane: tuple[int, ...], is_geographic: bool
    ) -> None:
        """`axis` is that of the layers, and `plane` the one or two of an image."""
        self.plane, self.is_geographic, new = plane, is_geographic, len(axes)
        # Two axes of length 1 stand in for the layers and the rows, where there are none.
        self._inner = [new if axis is None else axis, *([new + 1, *plane][-2:])]
        self._times, y, x = ([*axes, np.zeros(1), np.zeros(1)][each] for each in self._inner)
        x = np.unwrap(x, period=360) if is_geographic else x
        self._down, self._across = _order(y), _order(x)
        self._y, self._x = y[self._down], x[self._across]

    def arranged(self, array: NDArray[Any]) -> NDArray[Any]:
        """A view whose last axes are the layers, the rows and the columns."""
        return np.moveaxis(array[..., None, None], self._inner, [-3, -2, -1])

    def image(self, cells: NDArray[Any]) -> Image:
        cells = cells[self._down][:, self._across]
        return lambda rows, columns: cells[rows, columns]

    def scene(self, layers: NDArray[Any]) -> Scene:
        images = [*map(self.image, layers)]
        return Scene(images, self._y, self._x, self.is_geographic, times=self._times)

    def where(self, rows: slice, columns: slice) -> Any:
        """Where a window of a scene lies in an image of the array."""
        if isinstance(self._down, slice) and isinstance(self._across, slice):
            return rows, columns
        down, across = np.arange(len(self._y))[self._down], np.arange(len(self._x))[self._across]
        return np.ix_(down[rows], across[columns])


def _order(places: Floats) -> Any:
    """An index that puts them in rising or falling order."""
    steps = np.diff(places)
    return slice(None) if (steps >= 0).all() or (steps <= 0).all() else np.argsort(places)
