"""Estimates an offset for each track, batch or station, from where they meet."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import cg

from ... import _core
from ..._base.covariance import Covariance
from ..._base.settings import Design, Free
from ..._base.types import Floats, Indices, Mask
from ..._data.tracks import links
from ..._data.units import sample_of
from ..._fitted.layers.offsets import Offsets
from ..kernels import Proposer
from ..rows import all_rows

#: Blocks of this many rows cover the data this many times.
_BLOCK, _OVERLAP = 96, 2
_SQUARES = 16
#: The least and the greatest width of a track's ridge, in steps along it.
_WIDTHS = (0.05, 0.5)
#: A new line's error holds its own drift, and about half of that of the lines beside it.
_DRIFTS = 1.5
#: Stands for y among the labels that the core returns.
_RESPONSE = 2**32 - 1
#: Offsets must pay for this many parameters, since a poor kernel can make them look useful.
_PRICE = 4
#: And other rows must find them again, to within this factor.
_REPLICATED = 0.7
#: The log reciprocal lengthscales that set labels apart, and that ignore an input.
_APART, _IGNORED = 5.0, -40.0


def estimate(proposer: Proposer, labels: Indices, job: _core.Job) -> tuple[Floats, float] | None:
    """The offsets and their variance, or None if the rows do not bear them out.

    The label is one more input, which the surface ignores and a second kernel alone sees.
    """
    data, fixed, rough, dim = proposer.data, proposer.fixed, proposer.rough, proposer.data.dim
    labelled = _labelled(data, labels)
    scales = np.exp([*[-_IGNORED] * dim, -_APART])
    second = Covariance.of("gaussian", scales, rough.nugget, 0.01)
    lengthscales = np.append(rough.lengthscales(0), math.exp(-_IGNORED))
    start = Covariance.of(rough.kernels[0], lengthscales, rough.nugget, rough.weight(0)).plus(
        second
    )
    at = start.weight_at(1)

    def search(start: Covariance, with_offsets: bool) -> tuple[Covariance, float]:
        free = [Free(0, -60, 15, 0, 5), Free(at, *((-20, 5) if with_offsets else (-60, -60)))]
        free += [Free(start.nugget_at, -70, 5, -5, 10)] * (fixed.nugget is None)
        free += [
            Free(i, -9, 18, 0, 4) for i in start.scales_at(0)[:dim] if fixed.lengthscales is None
        ]
        return proposer.learn(list(fixed.tie(free, start)), start, labelled, 2e-3)

    def borne_out(found: Covariance) -> Floats | None:
        lengthscales, variance = found.lengthscales(0)[:dim], found.weight(1)
        surface = Covariance.of(found.kernels[0], lengthscales, found.nugget, found.weight(0))
        halves = weigh(proposer.layout, data, labels, surface, job)
        if not _REPLICATED < _replication(halves, variance) < 1 / _REPLICATED:
            return None
        return (halves[0] + halves[1]).solve(variance)

    best, deviance = search(start, True)
    if (offsets := borne_out(best)) is None:
        return None
    for kernel in () if fixed.kernel else ("matern12", "matern52"):
        other, less = search(replace(best, kernels=(kernel, "gaussian")), True)
        if less < deviance:
            # A kernel of the wrong smoothness can make false offsets agree: try them again.
            best, deviance, offsets = other, less, borne_out(other)
            break
    if offsets is None or search(best, False)[1] - deviance < proposer.charge(_PRICE):
        return None
    return offsets, best.weight(1)


def beside_drift(proposer: Proposer, guide: Covariance, labels: Indices) -> Covariance:
    """The surface's kernel if each track also drifts in its own way, with that drift as noise."""
    data, fixed, dim = proposer.data, proposer.fixed, guide.dim
    metric = [*guide.metric(0)[:dim], _IGNORED, *guide.metric(0)[dim:], *[0.0] * dim]
    surface = Covariance(guide.kernels, dim + 1, (math.log(guide.weight(0)), *metric, 0))
    along = np.full(dim, np.exp(np.log(guide.lengthscales(0)).mean()))
    drift = Covariance.of("matern52", np.append(along, math.exp(-_APART)), guide.nugget, 0.02)
    start = surface.plus(drift)
    free = [Free(start.weight_at(t), -20, 15, 0, 5) for t in start.terms]
    free += [Free(start.nugget_at, -70, 5, -5, 10)]
    free += [Free(i, -9, 18, 0, 4) for i in start.scales_at(0)[:dim]]
    free = [*fixed.tie(free, start), Free(start.scales_at(1)[0], -9, 18, 0, 4, span=dim)]
    labelled = _labelled(data, labels)
    # Both have one smoothness, or the smoother would take all that varies along the tracks.
    kernels = sorted({guide.kernels[0], "matern52"})
    fits = (proposer.learn(free, replace(start, kernels=(k, k)), labelled, 5e-3) for k in kernels)
    found = min(fits, key=lambda fit: fit[1])[0]
    own = [
        *found.metric(0)[:dim],
        *guide.metric(0)[dim:],
        math.log(found.nugget + _DRIFTS * found.weight(1)),
    ]
    return Covariance(found.kernels[:1], dim, (found.parameters[0], *own))


def _labelled(data: _core.Dataset, labels: Indices) -> _core.Dataset:
    inputs = np.column_stack([data.x(), labels])
    return _core.Dataset(inputs, data.y(), data.noise(), data.features())


@dataclass(frozen=True)
class Evidence:
    """The normal equations for the offsets, from some blocks of rows."""

    matrix: sparse.csr_array
    right: Floats

    def __add__(self, other: Evidence) -> Evidence:
        return Evidence(self.matrix + other.matrix, self.right + other.right)

    def solve(self, variance: float) -> Floats:
        """Each group's offset by generalised least squares, under a normal prior."""
        matrix = self.matrix + sparse.csr_array(sparse.identity(len(self.right))) / variance
        scales = sparse.diags(1 / matrix.diagonal())
        # SciPy has renamed the relative tolerance, so a second solve mends what the first leaves.
        offsets: Floats = cg(matrix, self.right, M=scales, atol=0)[0]
        offsets += cg(matrix, self.right - matrix @ offsets, M=scales, atol=0)[0]
        return offsets


def weigh(
    layout: _core.Layout,
    data: _core.Dataset,
    labels: Indices,
    covariance: Covariance,
    job: _core.Job,
) -> tuple[Evidence, Evidence]:
    """That of two halves of the region, which interleave as a chequerboard does."""
    rows, count = len(data), int(labels.max()) + 1
    size = min(_BLOCK, rows // 2)
    centers = layout.cell_centers(job, all_rows(data), math.ceil(_OVERLAP * rows / size))
    blocks = layout.select(job, Design(size, size // 4), centers)
    # The centres come in the order of a k-d tree, so a run of them is compact.
    is_even = np.arange(len(centers)) * _SQUARES // len(centers) % 2 == 0

    def of(half: Mask) -> Evidence:
        own = blocks.take(np.flatnonzero(half).astype(np.uint32))
        first, second, values = _core.contrasts(job, covariance, data, own, labels)
        of_y, values = second == _RESPONSE, values / _OVERLAP
        matrix = sparse.csr_array(
            (values[~of_y], (first[~of_y], second[~of_y])), shape=(count, count)
        )
        return Evidence(matrix, np.bincount(first[of_y], values[of_y], count).astype(np.float64))

    return of(is_even), of(~is_even)


def _replication(halves: tuple[Evidence, Evidence], variance: float) -> float:
    """The share of the offsets from either half that the other half bears out.

    It is near one if tracks differ by a constant, and not if they only disagree here and there.
    """
    found = [(half.solve(variance), other) for half, other in (halves, halves[::-1])]
    agreed = sum(offsets @ other.right for offsets, other in found)
    claimed = sum(offsets @ (other.matrix @ offsets) for offsets, other in found)
    return float(agreed / claimed) if claimed > 0 else 1.0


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
