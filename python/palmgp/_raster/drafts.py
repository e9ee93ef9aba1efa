"""Images whose gaps have been filled roughly, so that others can borrow from them."""

from __future__ import annotations

import math
import tempfile
import weakref
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base.types import Floats
from .scene import Image
from .survey import Survey
from .windows import Area, Shape

#: The bytes of drafts that stay in memory. The rest go to a temporary file.
_MEMORY = 256 << 20
_CELL = np.dtype([("value", np.float32), ("std", np.float32)])


@dataclass(frozen=True, eq=False)
class Draft:
    survey: Survey
    #: In the survey's coded units, with no gaps.
    values: Image
    #: None if the image had no gaps.
    std: Image | None = None
    #: The share of the image's detail that its filled cells lack.
    blindness: float = 0.0


class Store:
    """Holds a scene's drafts. The room of one that is no longer referred to is used again."""

    def __init__(self, shape: Shape) -> None:
        self._shape, self._bytes = shape, math.prod(shape) * _CELL.itemsize
        self._file: Any = None
        self._slots = 0
        self._free: list[NDArray[Any] | int] = []

    def keep(self, blocks: Iterable[tuple[Area, Floats, Floats]]) -> tuple[Image, Image]:
        """The values and the standard deviations of the `blocks`, as images."""
        slot = self._free.pop() if self._free else self._new_slot()
        for area, values, std in blocks:
            cells = self._rows(slot, area[0])[:, area[1]]
            cells["value"], cells["std"] = values, std

        def read(field: str, rows: slice, columns: slice) -> NDArray[Any]:
            return self._rows(slot, rows)[field][:, columns].astype(np.float64)

        weakref.finalize(read, self._free.append, slot)
        return lambda *area: read("value", *area), lambda *area: read("std", *area)

    def close(self) -> None:
        if self._file is not None:
            self._file.close()

    def _new_slot(self) -> NDArray[Any] | int:
        """An array, or an offset in the file."""
        self._slots += 1
        if self._slots * self._bytes <= _MEMORY:
            return np.empty(self._shape, _CELL)
        try:
            self._file = self._file or tempfile.TemporaryFile()  # noqa: SIM115
            offset: int = self._file.seek(0, 2)
            # A full disk is an error while writing, but a crash once the file is mapped.
            for done in range(0, self._bytes, 1 << 24):
                self._file.write(bytes(min(1 << 24, self._bytes - done)))
            self._file.flush()
        except OSError as error:
            raise OSError(
                f"Each image that is borrowed from needs {self._bytes / 1e6:,.0f} MB in "
                f"{tempfile.gettempdir()}: {error.strerror}. Set TMPDIR to a folder with more room."
            ) from error
        return offset

    def _rows(self, slot: NDArray[Any] | int, rows: slice) -> NDArray[Any]:
        """Rows of the file are mapped for a moment only, so they do not pile up in memory."""
        if not isinstance(slot, int):
            return slot[rows]
        width = self._shape[1]
        offset = slot + rows.start * width * _CELL.itemsize
        mapped = np.memmap(self._file, _CELL, "r+", offset, (rows.stop - rows.start, width))
        return np.asarray(mapped)
