"""Withholds rows so that they lie as far from the rest as real questions do.

This follows nearest-neighbour distance matching (Milà, Mateu, Pebesma and Meyer, 2022). Likely
questions are the points of the data's bounding box, or the missed times of a station.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.distance import cdist

from ... import _core
from ..._base.covariance import metric_matrix
from ..._base.settings import Design
from ..._base.types import Floats, Indices
from ..._data.sphere import land
from ..._data.units import sample_of
from ..kernels import WIDEST_HOLE, Proposer

_PROBES, _ANYWHERE, _LEAST_IN_GAPS = 320, 2000, 40
#: A probe asks about this many rows. A point is in a gap if it is further from the data than a
#: typical row is from so many others.
ASKED = 8
#: A gap may be this many times as wide as a question in it is deep.
_WIDENINGS = (1.5, 2.2, 3.3)
#: An input with no more values than this is asked about between them.
_FEW_LEVELS = 10
#: One exact GP is fitted again for no more than this many withheld levels.
_MOST_REFITS = 12


@dataclass(frozen=True)
class Withheld:
    """Probes, each with a row in every array."""

    centers: Floats
    asked: Indices
    #: The centre and radius of each one's hole.
    holes: tuple[Floats, Floats] | None = None
    #: Each site's label, and the one that each probe goes without.
    without: tuple[Indices, Indices] | None = None
    #: The input whose levels the labels are.
    axis: int | None = None


@dataclass(frozen=True)
class Questions:
    parts: tuple[Withheld, ...] = ()
    #: The share of likely questions that lie in gaps.
    share: float = 0.0
    #: How many probes there are, counting those that overlap as one.
    distinct: float = np.inf
    #: How deep in its hole each probe lies.
    depths: Floats | float = 0.0
    #: Each site's track, if the rows lie on tracks.
    tracks: Indices | None = None

    @property
    def is_by_level(self) -> bool:
        return any(part.axis is not None for part in self.parts)


@dataclass(frozen=True)
class Lines:
    """Each site's track or station."""

    labels: Indices
    are_stations: bool


def pose(
    proposer: Proposer, lines: Lines | None, low_dim: bool, whole: bool, seed: int, job: _core.Job
) -> Questions:
    """`whole` says that the model will be one expert of every row."""
    rng = np.random.default_rng([seed, 14])
    if lines is None and (levels := _between_levels(proposer, whole, rng, job)):
        return Questions(levels, 1.0)
    if not low_dim and lines is None:
        return Questions()
    count = min(_PROBES, max(len(proposer.x) // ASKED, 1))
    centers = _spread_out(proposer, count, rng, job)
    found = Questions() if lines and lines.are_stations else _in_holes(proposer, centers, rng, job)
    if lines is None:
        return found
    part = _along(proposer, centers, lines.labels, job)
    if not found.parts or (holes := found.parts[0].holes) is None:
        return Questions((part,), 0.5, tracks=None if lines.are_stations else lines.labels)
    # Withholding the line is enough, unless the gap that is copied is deeper than that.
    is_deep = found.depths > 1.5 * np.median(_clearances(proposer, part, job))
    parts = (
        replace(part, holes=(holes[0], holes[1] * is_deep)),
        _near_other_lines(proposer, lines, rng, job),
    )
    return Questions(parts, max(found.share, 0.5), found.distinct, tracks=lines.labels)


def _near_other_lines(
    proposer: Proposer, lines: Lines, rng: np.random.Generator, job: _core.Job
) -> Withheld:
    """A withheld line is twice as far from the rest as any point between lines.

    So rows are also chosen by their distance from other lines, as on a line that crosses them.
    """
    pool = rng.choice(proposer.anchors, min(_ANYWHERE, len(proposer.anchors)), replace=False)
    clearances = _clearances(proposer, _along(proposer, pool, lines.labels, job), job)
    order = np.argsort(clearances.round(7), kind="stable")
    wanted = proposer.layout.nearest(job, _anywhere(proposer, rng)[: _PROBES // 2], 1)[1][:, 0]
    ranks = np.minimum(np.searchsorted(clearances[order], wanted), len(pool) - 1)
    return _along(proposer, pool[order[ranks]], lines.labels, job)


def _anywhere(proposer: Proposer, rng: np.random.Generator) -> Floats:
    sample = proposer.x[:: len(proposer.x) // 5000 + 1]
    box = rng.uniform(sample.min(axis=0), sample.max(axis=0), (_ANYWHERE, sample.shape[1]))
    return land(box, proposer.fixed.globe)


def _spread_out(proposer: Proposer, count: int, rng: np.random.Generator, job: _core.Job) -> Floats:
    """Rows chosen by the ground that they stand for, so that a crowd does not get every probe."""
    pool = rng.choice(proposer.anchors, min(16 * count, len(proposer.anchors)), replace=False)
    reach = proposer.layout.nearest(job, pool, ASKED + 1)[1][:, -1] + 1e-12
    area = np.minimum(reach, np.quantile(reach, 0.95)).round(7) ** 2 + 1e-30
    chosen: Floats = rng.choice(pool, count, replace=count > len(pool) // 2, p=area / area.sum())
    return chosen


def _in_holes(
    proposer: Proposer, centers: Floats, rng: np.random.Generator, job: _core.Job
) -> Questions:
    """Each hole copies a real gap: how deep a point of it lies, and how wide it is there."""
    layout, x = proposer.layout, proposer.x
    around, distances = layout.nearest(job, centers, ASKED + 1)
    anywhere = _anywhere(proposer, rng)
    nearest, depths = (part[:, 0] for part in layout.nearest(job, anywhere, 1))
    in_gaps = np.flatnonzero(depths > np.median(distances[:, -1]))
    if len(in_gaps) < _LEAST_IN_GAPS:
        return Questions()
    chosen = rng.choice(in_gaps, len(centers))
    shore, depths = x[nearest[chosen]], depths[chosen]
    outward = (anywhere[chosen] - shore) / depths[:, None]
    widening = np.ones(len(centers))
    for factor in _WIDENINGS:
        further = layout.nearest(job, shore + factor * depths[:, None] * outward, 1)[1][:, 0]
        widening[further > 0.9 * factor * depths] = factor
    # Short of swallowing most of the rows.
    widest = WIDEST_HOLE * layout.spacings(job, np.quantile(anywhere, [0, 1], axis=0))[0]
    depths = np.maximum(np.minimum(depths, widest), 1.01 * distances[:, -1])
    radii = np.maximum(np.minimum(widening * depths, 1.5 * widest), depths)
    holes = centers + (radii - depths)[:, None] * outward, radii
    placed = centers @ metric_matrix(proposer.metric, x.shape[1]).T
    distinct = float(np.sum(1 / np.sum(cdist(placed, placed) <= depths, axis=0)))
    part = Withheld(centers, around[:, :ASKED].copy(), holes)
    return Questions((part,), len(in_gaps) / _ANYWHERE, distinct, depths=depths)


def _along(proposer: Proposer, centers: Floats, labels: Indices, job: _core.Job) -> Withheld:
    """Each probe asks about the nearest rows of its own label, without any row of that label."""
    around = proposer.layout.nearest(job, centers, 4 * ASKED)[0]
    own = labels[around[:, 0]]
    is_own = labels[around] == own[:, None]
    ranks = np.argsort(~is_own, axis=1, kind="stable")
    ranks = np.take_along_axis(ranks, np.arange(ASKED) % is_own.sum(axis=1, keepdims=True), 1)
    return Withheld(centers, np.take_along_axis(around, ranks, 1), without=(labels, own))


def _clearances(proposer: Proposer, part: Withheld, job: _core.Job) -> Floats:
    rows = proposer.layout.select(job, Design(1), part.centers, without=part.without).arrays()[1]
    metric = metric_matrix(proposer.metric, proposer.data.dim)
    distances: Floats = np.linalg.norm((proposer.x[rows] - part.centers) @ metric.T, axis=1)
    return distances


def _between_levels(
    proposer: Proposer, whole: bool, rng: np.random.Generator, job: _core.Job
) -> tuple[Withheld, ...]:
    """If most inputs have few values, one inner level of an input is withheld at a time."""
    x = proposer.x
    counts = [len(np.unique(column)) for column in sample_of(x)[::7].T] if len(x) > 5000 else [0]
    if 2 * sum(count <= _FEW_LEVELS for count in counts) < len(counts):
        return ()
    coded = [np.unique(column, return_inverse=True)[1].astype(np.uint32) for column in x.T]
    few = [
        axis for axis, labels in enumerate(coded) if labels.max() < min(_FEW_LEVELS, len(x) // 3)
    ]
    inner = [axis for axis in few if coded[axis].max() >= 2] if 2 * len(few) > len(coded) else []
    parts = []
    for axis in inner:
        labels = coded[axis]
        rows = np.flatnonzero((labels > 0) & (labels < labels.max()))
        if whole:
            own = rng.permutation(np.unique(labels[rows]))[: max(_MOST_REFITS // len(inner), 1)]
            asked = np.array([rng.choice(np.flatnonzero(labels == one), 4 * ASKED) for one in own])
            part = Withheld(x[asked[:, 0]], asked.astype(np.uint32), without=(labels, own))
        else:
            part = _along(proposer, x[rng.choice(rows, _PROBES // len(inner) + 1)], labels, job)
        parts.append(replace(part, axis=axis))
    return tuple(parts)
