"""Has the core fill an image, window by window."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from .. import _core
from .._base.jobs import Progress
from .._base.types import Floats
from . import plate, windows
from .canvas import Canvas, Sheet
from .experts import Calibration, Experts
from .lattice import Lattice
from .survey import Survey, Wanted
from .trend import Trend, texture
from .windows import Area, Cells

#: A global image's first columns are filled a second time, as following its last ones. Over this
#: share of the canvas's margin, the one fill fades into the other.
_FADE = 1 / 4

#: Some places in a block, counted row by row, and the mean and standard deviation at each.
Found = tuple[NDArray[np.integer], Floats, Floats]


@dataclass(frozen=True)
class Plan:
    trend: Trend
    experts: Experts
    #: The most cells, or pools of cells, that an expert sees.
    size: int
    calibration: Calibration = field(default_factory=Calibration)
    #: The share of the image's detail that the trend leaves.
    unexplained: float = 1.0
    #: Whether a plate is drawn through the wide gaps.
    is_smoothed: bool = False


def krige(
    survey: Survey, lattice: Lattice, plan: Plan, wanted: Wanted | None, progress: Progress
) -> Iterator[tuple[Area, Found]]:
    """The wanted gaps of each block, in coded units."""
    canvas = Canvas(survey, lattice, (plan.trend, plan.experts, plan.size), progress.part(0, 0.1))
    drawn, start = None, 0.1
    if plan.is_smoothed:
        drawn, start = (
            plate.draw(canvas, plan.experts.covariance.nugget, progress.part(0.1, 0.5)),
            0.5,
        )
    areas = windows.blocks(survey.shape)
    counts = [canvas.pyramid.gaps(windows.ends(windows.moved(own, canvas.margin))) for own in areas]
    marks = start + (1 - start) * np.cumsum([0, *counts]) / max(sum(counts), 1)
    for done, area in enumerate(areas):
        asked = wanted(*area) if wanted and counts[done] else np.ones(windows.shape_of(area), bool)
        if not (counts[done] and asked.any()):
            yield area, (np.zeros(0, np.intp), np.zeros(0), np.zeros(0))
            continue
        part, own = progress.part(marks[done], marks[done + 1]), windows.moved(area, canvas.margin)
        outer, (values, _, explained) = around = canvas.around(own)
        places = np.flatnonzero(asked & np.isnan(values[windows.inside(own, outer)]))
        found = _estimates(canvas, drawn, around, windows.cells_at(places, own), part)
        del around
        if canvas.margin:
            _join_up(canvas, drawn, windows.cells_at(places, area), found, part.part(1, 1))
        rows, columns = (windows.cells_at(places, own) - windows.corner(outer)).T
        mean = found[:, 0] + explained[rows, columns]
        textures = texture(explained)[rows, columns] if plan.calibration.grain else 0 * mean
        std = plan.calibration.std(found, plan.trend.carried(area, places), textures)
        yield area, (places, mean, std)


def _estimates(
    canvas: Canvas,
    drawn: _core.Plate | None,
    around: tuple[Area, Sheet],
    cells: Cells,
    progress: Progress,
) -> Floats:
    """The mean, variance and amplitude of some gaps, which are in order row by row."""
    if not len(cells):
        return np.zeros((0, 3))
    claims = np.zeros((len(cells), 4))
    if drawn is not None:
        claims = drawn.at(progress.part(0, 0).job, cells.astype(np.float64))
    area, found, share = windows.holding(cells), np.zeros((len(cells), 3)), claims[:, 3:]
    asked = np.zeros(windows.shape_of(area), bool)
    asked[tuple((cells - windows.corner(area)).T)] = is_open = share[:, 0] < 1
    places, answers = canvas.ask(around, area, asked, progress.job)
    found[is_open] = answers[np.argsort(places, kind="stable")]
    found[:, 1:] **= 0.5
    found += share * (claims[:, :3] - found)
    found[:, 1:] **= 2
    return found


def _join_up(
    canvas: Canvas, drawn: _core.Plate | None, cells: Cells, found: Floats, progress: Progress
) -> None:
    """Mends what was `found` in the image's gaps in its first columns."""
    ahead = cells[:, 1] / (_FADE * min(canvas.margin, canvas.period))
    if not len(near := np.flatnonzero(ahead < 1)):
        return
    again: Cells = cells[near] + np.array([0, canvas.margin + canvas.period], np.intp)
    outer, (values, _, _) = around = canvas.around(windows.holding(again))
    # A last column that repeats the first may know what the first does not.
    is_gap = np.isnan(values[tuple((again - windows.corner(outer)).T)])
    near, other = near[is_gap], _estimates(canvas, drawn, around, again[is_gap], progress)
    found[near] += (1 + np.cos(np.pi * ahead[near, None])) / 2 * (other - found[near])
