"""Draws one plate through what the experts say of all the wide gaps of an image."""

from __future__ import annotations

import math

import numpy as np
from scipy.spatial import KDTree

from .. import _core
from .._base.jobs import Progress
from .._base.types import Floats
from . import windows
from .answers import Answers
from .canvas import Canvas
from .windows import Cells


def draw(
    canvas: Canvas, answers: Answers, mesh: _core.Mesh, nugget: float, progress: Progress
) -> _core.Plate | None:
    """Of the mean, and of the square roots of the variance and the amplitude."""
    nodes, last = mesh.nodes().astype(np.intp), np.subtract(canvas.shape, 1)
    # Beyond its edge the image is mirrored, and the mean is turned over too, to keep its slope.
    edges = np.clip(nodes, 0, last)
    mirrored, is_outside = np.clip(2 * edges - nodes, 0, last), np.any(nodes != edges, axis=1)
    found = _read(canvas, answers, np.vstack([mirrored, edges[is_outside]]), progress)
    evidence, at_edges = found[: len(nodes)], found[len(nodes) :]
    evidence[is_outside, 0] = 2 * at_edges[:, 0] - evidence[is_outside, 0]
    if (is_known := np.isnan(evidence[:, 2])).all():
        return None
    nearest = KDTree(nodes[~is_known], balanced_tree=False).query(nodes[is_known])[1]
    evidence[is_known, 2] = evidence[~is_known, 2][nearest]
    evidence[is_known, 1] = math.sqrt(nugget)
    return mesh.draw(progress.part(1, 1).job, evidence)


def _read(canvas: Canvas, answers: Answers, cells: Cells, progress: Progress) -> Floats:
    """A known cell has its own value, and NaN for the rest."""
    evidence, done = np.full((len(cells), 3), np.nan), 0
    for area, own in windows.by_blocks(cells, canvas.shape):
        outer, sheet = around = canvas.around(area)
        evidence[own, 0] = sheet[0][tuple((cells[own] - windows.corner(outer)).T)]
        gaps = own[np.isnan(evidence[own, 0])]
        job = progress.part(done / len(cells), (done + len(own)) / len(cells)).job
        evidence[gaps] = answers.at(cells[gaps], around, job)
        done += len(own)
    evidence[:, 1:] **= 0.5
    return evidence
