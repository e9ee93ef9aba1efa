"""Draws one plate through what the experts say of all the wide gaps of an image."""

from __future__ import annotations

import math

import numpy as np
from scipy.spatial import KDTree

from .. import _core
from .._base.jobs import Progress
from .._base.types import Floats
from . import windows
from .canvas import Canvas
from .windows import Cells


def draw(canvas: Canvas, nugget: float, progress: Progress) -> _core.Plate | None:
    """Of the mean, and of the square roots of the variance and the amplitude."""
    mesh = canvas.pyramid.mesh(progress.part(0, 0).job)
    nodes, last = mesh.nodes().astype(np.intp), np.subtract(canvas.shape, 1)
    if not mesh.has_gaps:
        return None
    # Beyond its edge the image is mirrored, and the mean is turned over too, to keep its slope.
    edges = np.clip(nodes, 0, last)
    mirrored, is_outside = np.clip(2 * edges - nodes, 0, last), np.any(nodes != edges, axis=1)
    found = _read(canvas, np.vstack([mirrored, edges[is_outside]]), progress)
    evidence, at_edges = found[: len(nodes)], found[len(nodes) :]
    evidence[is_outside, 0] = 2 * at_edges[:, 0] - evidence[is_outside, 0]
    if (is_known := np.isnan(evidence[:, 2])).all():
        return None
    nearest = KDTree(nodes[~is_known], balanced_tree=False).query(nodes[is_known])[1]
    evidence[is_known, 2] = evidence[~is_known, 2][nearest]
    evidence[is_known, 1] = math.sqrt(nugget)
    return mesh.draw(progress.part(1, 1).job, evidence)


def _read(canvas: Canvas, cells: Cells, progress: Progress) -> Floats:
    """A known cell has its own value, and NaN for the rest."""
    evidence, areas = np.full((len(cells), 3), np.nan), windows.blocks(canvas.shape)
    across = math.ceil(canvas.shape[1] / windows.SIDE)
    numbers, done = cells // windows.SIDE @ [across, 1], 0
    for number in np.unique(numbers):
        own, area = np.flatnonzero(numbers == number), areas[number]
        outer, sheet = around = canvas.around(area)
        evidence[own, 0] = sheet[0][tuple((cells[own] - windows.corner(outer)).T)]
        gaps = own[np.isnan(evidence[own, 0])]
        asked = np.zeros(windows.shape_of(area), bool)
        wanted = np.ravel_multi_index(tuple((cells[gaps] - windows.corner(area)).T), asked.shape)
        asked.flat[wanted] = True
        job = progress.part(done / len(cells), (done + len(own)) / len(cells)).job
        places, found = canvas.ask(around, area, asked, job)
        order = np.argsort(places)
        evidence[gaps] = found[order[np.searchsorted(places[order], wanted)]]
        done += len(own)
    evidence[:, 1:] **= 0.5
    return evidence
