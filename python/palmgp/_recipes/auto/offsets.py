"""Estimates an offset for each track, batch or station, from where they meet."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import cg, spsolve

from ... import _core
from ..._base.covariance import Covariance
from ..._base.rows import all_rows
from ..._base.settings import Design, GpLearner
from ..._base.types import Floats, Indices
from ..._data.tracks import links
from ..._data.units import sample_of
from ..._fitted.layers.offsets import Offsets
from ..._learning.candidates import first_look
from ..._learning.sites import Sites
from ..._validation.questions import whole_groups
from ..._validation.selection import Saving
from ..._validation.trials import Trials

#: Blocks of this many rows cover the data this many times.
_BLOCK, _OVERLAP = 96, 2
#: Beyond this many groups, a direct solve could fill in, and conjugate gradients take over.
_MOST_DIRECT = 2000
#: The least and the greatest width of a track's ridge, in steps along it.
_WIDTHS = (0.05, 0.5)
#: Stands for y among the labels that the core returns.
_RESPONSE = 2**32 - 1
#: The rows of a lone expert that tries the offsets, and the share of its loss that they must save.
#: A small saving is what drift along the tracks gives, and the kernel can describe that itself.
_TRIED, _MARGIN = 96, 0.05


class Equations(NamedTuple):
    """The normal equations of the offsets, without their prior. Those of separate rows add up."""

    matrix: sparse.csr_array
    right: Floats


def estimate(sites: Sites, labels: Indices) -> tuple[Floats, float] | None:
    """The offsets and their variance, or None if they do not help to predict a withheld group.

    They are a category's term beside the surface's kernel. An expert sees too few of a group's
    rows to estimate that term, so it is solved for once, over all the rows.

    The surface is taken to be rough here. A smooth kernel finds offsets between groups that never
    meet, such as a shore and the lines that stop short of it, wherever the ground bends in between.
    """
    data, dim, quick = sites.data, sites.data.dim, first_look(sites, "matern12")
    plain = quick.likeliest
    without = quick.likelihood.fit(plain, haste=5)
    start = without.kernel.with_inputs(dim + 1).plus(Covariance.category(dim, dim + 1, 0.01))
    found = quick.likelihood.with_labels(labels).fit(start)
    if found.cost >= without.cost:
        return None
    surface = found.kernel.only(range(len(plain.factors))).with_inputs(dim)
    variance, sites = found.kernel.weight(len(plain.factors)), sites.near_by(surface)
    offsets = solve(equations(sites.layout, data, labels, surface, sites.job), variance)

    questions, design = whole_groups(sites, labels), Design(_TRIED, _TRIED // 8)
    before = Trials(sites, questions, True).in_gaps(GpLearner(without.kernel), design)
    levelled = _core.Dataset(sites.x, data.y() - offsets[labels], data.noise(), data.features())
    trials = Trials(sites.with_data(levelled), questions, True)
    after, asked = trials.in_gaps(GpLearner(surface), design), trials.asked_in_gaps
    if before is None or after is None or asked is None:
        return None
    # Neither variance is calibrated yet, so the errors are judged alone.
    errors = before.errors, after.errors + offsets[labels[asked]]
    saving = Saving.of((1, np.abs(errors[0]).mean(axis=1), np.abs(errors[1]).mean(axis=1)))
    return (offsets, variance) if saving.wins(_MARGIN) else None


def equations(
    layout: _core.Layout, data: _core.Dataset, labels: Indices, surface: Covariance, job: _core.Job
) -> Equations:
    """Of generalised least squares under the surface's kernel."""
    rows, count = len(data), int(labels.max()) + 1
    size = min(_BLOCK, rows // 2)
    centers = layout.cell_centers(job, all_rows(data), math.ceil(_OVERLAP * rows / size))
    blocks = layout.select(job, Design(size, size // 4), centers)
    first, second, values = _core.contrasts(job, surface, data, blocks, labels)
    of_y, values = second == _RESPONSE, values / _OVERLAP
    matrix = sparse.csr_array((values[~of_y], (first[~of_y], second[~of_y])), shape=(count, count))
    return Equations(matrix, np.bincount(first[of_y], values[of_y], count).astype(np.float64))


def solve(found: Equations, variance: float) -> Floats:
    """The offsets, given their prior variance."""
    count, right = len(found.right), found.right
    matrix = found.matrix + sparse.csr_array(sparse.identity(count)) / variance
    if count <= _MOST_DIRECT:
        return np.asarray(spsolve(sparse.csc_matrix(matrix), right), dtype=np.float64)
    scales = sparse.diags(1 / matrix.diagonal())
    # SciPy has renamed the relative tolerance, so a second solve mends what the first leaves.
    offsets: Floats = cg(matrix, right, M=scales, atol=0)[0]
    offsets += cg(matrix, right - matrix @ offsets, M=scales, atol=0)[0]
    return offsets


def as_layer(
    values: Floats, std: float, points: Floats, labels: Indices, on_lines: bool
) -> Offsets:
    """If the groups are lines, with a ridge along each, a few times as wide as they waver."""
    pairs = links(points, labels) if on_lines else np.empty((0, 2), dtype=int)
    starts, steps = points[pairs[:, 0]], points[pairs[:, 1]] - points[pairs[:, 0]]
    lengths = np.maximum(np.linalg.norm(steps, axis=1), 1e-9)
    # Pieces of about one length keep the search for those near a query short.
    longest = 2 * lengths.mean() if len(pairs) else 1.0
    counts = np.ceil(lengths / longest + 1e-9).astype(int)
    widths = np.minimum(np.clip(4 * _wavering(points, pairs), *_WIDTHS) * lengths, longest)
    link = np.repeat(np.arange(len(pairs)), counts)
    pieces, place = (
        steps[link] / counts[link, None],
        np.arange(len(link)) - (np.cumsum(counts) - counts)[link],
    )
    starts = starts[link] + pieces * place[:, None]
    ridges = np.column_stack(
        [starts, starts + pieces, widths[link], values[labels[pairs[link, 0]]]]
    )
    return Offsets(values, std, ridges)


def _wavering(points: Floats, pairs: np.ndarray) -> float:
    """How far all but a few rows lie from the line through their two neighbours, in its lengths."""
    both = np.vstack([pairs, pairs[:, ::-1]])
    both = both[np.argsort(both[:, 0], kind="stable")]
    at = sample_of(np.flatnonzero(both[1:, 0] == both[:-1, 0]))
    if not len(at):
        return 0.0
    away, chord = (points[row] - points[both[at, 1]] for row in (both[at, 0], both[at + 1, 1]))
    squares = np.maximum(np.sum(chord * chord, axis=1), 1e-100)
    away -= (np.sum(away * chord, axis=1) / squares)[:, None] * chord
    return float(np.quantile(np.sqrt(np.sum(away * away, axis=1) / squares), 0.95))
