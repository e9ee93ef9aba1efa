"""Has the core fill an image, window by window."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial

import numpy as np
from numpy.typing import NDArray

from .. import _core
from .._base.jobs import Progress
from .._base.types import Floats
from . import plate, windows
from .answers import Answers
from .canvas import Around, Canvas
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
    mesh = canvas.pyramid.mesh(progress.part(0.1, 0.1).job) if plan.is_smoothed else None
    mesh = mesh if mesh is not None and mesh.has_gaps else None
    answers, drawn, start = Answers(canvas, mesh is not None), None, 0.1
    if mesh is not None:
        nugget, start = plan.experts.covariance.nugget, 0.6
        drawn = plate.draw(canvas, answers, mesh, nugget, progress.part(0.1, start))
    estimate = partial(_estimates, answers, drawn)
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
        cells = windows.cells_at(places, own)
        found = estimate(cells, around, part)
        del around
        if canvas.margin:
            _join_up(canvas, estimate, windows.cells_at(places, area), found, part.part(1, 1))
        rows, columns = (cells - windows.corner(outer)).T
        mean = found[:, 0] + explained[rows, columns]
        textures = texture(explained)[rows, columns] if plan.calibration.grain else 0 * mean
        std = plan.calibration.std(found, plan.trend.carried(area, places), textures)
        yield area, (places, mean, std)


def _estimates(
    answers: Answers, drawn: _core.Plate | None, cells: Cells, around: Around, progress: Progress
) -> Floats:
    """The mean, variance and amplitude of some gaps."""
    if drawn is None or not len(cells):
        return answers.at(cells, around, progress.job)
    claims = drawn.at(progress.part(0, 0).job, cells.astype(np.float64))
    found, share = np.zeros((len(cells), 3)), claims[:, 3:]
    is_open = share[:, 0] < 1
    found[is_open] = answers.at(cells[is_open], around, progress.job)
    found[:, 1:] **= 0.5
    found += share * (claims[:, :3] - found)
    found[:, 1:] **= 2
    return found


def _join_up(
    canvas: Canvas,
    estimate: Callable[[Cells, Around, Progress], Floats],
    cells: Cells,
    found: Floats,
    progress: Progress,
) -> None:
    """Mends what was `found` in the image's gaps in its first columns."""
    ahead = cells[:, 1] / (_FADE * min(canvas.margin, canvas.period))
    if not len(near := np.flatnonzero(ahead < 1)):
        return
    again: Cells = cells[near] + np.array([0, canvas.margin + canvas.period], np.intp)
    outer, (values, _, _) = around = canvas.around(windows.holding(again))
    # A last column that repeats the first may know what the first does not.
    is_gap = np.isnan(values[tuple((again - windows.corner(outer)).T)])
    near, other = near[is_gap], estimate(again[is_gap], around, progress)
    found[near] += (1 + np.cos(np.pi * ahead[near, None])) / 2 * (other - found[near])
