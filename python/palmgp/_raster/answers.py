"""What the experts say of an image's gaps."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from .. import _core
from .._base.types import Floats
from . import windows
from .canvas import Around, Canvas
from .windows import Area, Cells

#: The answers for up to this many gaps are kept, in about 60 MB.
_MOST_KEPT = 1 << 21


class Answers:
    """A plate asks the experts first, and the fill asks again. Fitting them costs the most, so each
    block's are asked about all its gaps at once, if there is room to keep what they say."""

    def __init__(self, canvas: Canvas, is_asked_twice: bool) -> None:
        gaps = canvas.pyramid.gaps(windows.ends(windows.whole(canvas.shape)))
        self._canvas, self._keeps = canvas, is_asked_twice and gaps <= _MOST_KEPT
        self._kept: dict[tuple[int, int], tuple[NDArray[np.uint32], Floats]] = {}

    def at(self, cells: Cells, around: Around, job: _core.Job) -> Floats:
        """The mean, variance and amplitude of some gaps, which lie well inside `around`."""
        found = np.empty((len(cells), 3))
        if not len(cells):
            return found
        if not self._keeps:
            area = windows.holding(cells)
            wanted, asked = windows.places_of(cells, area), np.zeros(windows.shape_of(area), bool)
            asked.flat[wanted] = True
            places, answers = self._canvas.ask(around, area, asked, job)
            return answers[np.searchsorted(places, wanted)]
        for area, own in windows.by_blocks(cells, self._canvas.shape):
            places, answers = self._of_block(area, around, job)
            found[own] = answers[np.searchsorted(places, windows.places_of(cells[own], area))]
        return found

    def _of_block(
        self, area: Area, around: Around, job: _core.Job
    ) -> tuple[NDArray[np.uint32], Floats]:
        if (key := windows.corner(area)) not in self._kept:
            own = around if around[0] == self._canvas.outer(area) else self._canvas.around(area)
            self._kept[key] = self._canvas.ask(
                own, area, np.ones(windows.shape_of(area), bool), job
            )
        return self._kept[key]
