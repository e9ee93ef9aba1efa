"""Withholds rows so that they lie as far from the rest as real questions do.

This follows nearest-neighbour distance matching (Milà, Mateu, Pebesma and Meyer, 2022). Likely
questions are the points of the ground that the data covers, or the missed times of a station.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.distance import cdist

from .._base.settings import Design
from .._base.types import Floats, Indices
from .._data.sphere import land
from .._data.units import sample_of
from .._learning.sites import Sites

_PROBES, _ANYWHERE, _LEAST_IN_GAPS = 320, 2000, 40
#: A probe asks about this many rows. A point is in a gap if it is further from the data than a
#: typical row is from so many others.
ASKED = 8
#: Empty ground is no gap but the world outside, if it has room for a ball with this share of the
#: data's width as its radius. No withheld hole is much wider.
_WIDEST = 1 / 8
#: Beside tracks, at least this share of the questions lie between them.
_BETWEEN_LINES = 0.9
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
    def on_tracks(self) -> bool:
        return self.tracks is not None

    @property
    def has_holes(self) -> bool:
        """The experts that answer in holes keep the global kernel."""
        return any(part.holes is not None for part in self.parts)

    @property
    def is_by_level(self) -> bool:
        return any(part.axis is not None for part in self.parts)


@dataclass(frozen=True)
class Lines:
    """Each site's track, station or sweep."""

    labels: Indices
    are_tracks: bool


def pose(sites: Sites, lines: Lines | None, low_dim: bool, whole: bool) -> Questions:
    """`whole` says that the model will be one expert of every row."""
    rng = sites.rng(14)
    if lines is None and (levels := _between_levels(sites, whole, rng)):
        return Questions(levels, 1.0)
    if lines is None and (not low_dim or sites.fixed.categories):
        return Questions()
    # Errors between tracks have long tails, which take more probes to measure.
    centers = _spread_out(sites, rng, _PROBES * (4 if lines and lines.are_tracks else 1))
    if lines is not None and not lines.are_tracks:
        return Questions((_along(sites, centers, lines.labels),), 0.5)
    found = _in_holes(sites, centers, rng)
    if lines is None:
        return found
    part = _along(sites, centers, lines.labels)
    if not found.parts or (holes := found.parts[0].holes) is None:
        return Questions((part,), _BETWEEN_LINES, tracks=lines.labels)
    # Withholding the line is enough, unless the gap that is copied is deeper than that.
    is_deep = found.depths > 1.5 * np.median(_clearances(sites, part))
    parts = (
        replace(part, holes=(holes[0], holes[1] * is_deep)),
        _near_other_lines(sites, lines, rng),
    )
    return Questions(parts, max(found.share, _BETWEEN_LINES), found.distinct, tracks=lines.labels)


def has_gaps(sites: Sites) -> bool:
    rng = sites.rng(14)
    return bool(_in_holes(sites, _spread_out(sites, rng), rng).parts)


def whole_groups(sites: Sites, labels: Indices) -> Questions:
    """Each probe goes without every row of its own group."""
    return Questions((_along(sites, _spread_out(sites, sites.rng(14)), labels),), 1.0)


def _near_other_lines(sites: Sites, lines: Lines, rng: np.random.Generator) -> Withheld:
    """A withheld line is twice as far from the rest as any point between lines.

    So rows are also chosen by their distance from other lines, as on a line that crosses them.
    """
    pool = rng.choice(sites.anchors, min(_ANYWHERE, len(sites.anchors)), replace=False)
    clearances = _clearances(sites, _along(sites, pool, lines.labels))
    order = np.argsort(clearances.round(7), kind="stable")
    wanted = sites.layout.nearest(sites.job, _covered(sites, rng)[0][:_PROBES], 1)[1][:, 0]
    # Each row is asked once, or the few that lie nearest to other lines would speak for all.
    ranks, count = np.sort(np.searchsorted(clearances[order], wanted)), np.arange(len(wanted))
    ranks = np.unique(np.minimum(np.maximum.accumulate(ranks - count) + count, len(pool) - 1))
    return _along(sites, pool[order[ranks]], lines.labels)


def _shores(sites: Sites, points: Floats) -> tuple[Floats, Floats]:
    """The site nearest to each point, and its distance."""
    nearest, depths = sites.layout.nearest(sites.job, points, 1)
    return sites.x[nearest[:, 0]], depths[:, 0]


def _covered(sites: Sites, rng: np.random.Generator) -> tuple[Floats, float]:
    """Random points of the ground that the data covers, and the radius of its widest gap."""
    sample, layout, job = sites.x[:: len(sites) // 5000 + 1], sites.layout, sites.job
    low, high = sample.min(axis=0), sample.max(axis=0)
    points = land(rng.uniform(low, high, (_ANYWHERE, len(low))), sites.fixed.globe)
    widest = _WIDEST * float(np.linalg.norm(sites.placed(high - low)))
    shores, depths = _shores(sites, points)
    outward = (points - shores) / np.maximum(depths, 1e-12)[:, None]
    further = layout.nearest(job, shores + widest * outward, 1)[1][:, 0]
    is_covered = (further < 0.9 * widest) & (depths < widest)
    return points[is_covered | (depths <= np.quantile(depths, 0.02))], widest


def _spread_out(sites: Sites, rng: np.random.Generator, most: int = _PROBES) -> Floats:
    """Rows chosen by the ground that they stand for, so that a crowd does not get every probe."""
    count = min(most, max(len(sites) // ASKED, 1))
    pool = rng.choice(sites.anchors, min(16 * count, len(sites.anchors)), replace=False)
    reach = sites.layout.nearest(sites.job, pool, ASKED + 1)[1][:, -1] + 1e-12
    area = np.minimum(reach, np.quantile(reach, 0.95)).round(7) ** 2 + 1e-30
    chosen: Floats = rng.choice(pool, count, replace=count > len(pool) // 2, p=area / area.sum())
    return chosen


def _in_holes(sites: Sites, centers: Floats, rng: np.random.Generator) -> Questions:
    """Each hole copies a real gap: how deep a point of it lies, and how wide it is there."""
    layout, job, (points, widest) = sites.layout, sites.job, _covered(sites, rng)
    around, distances = layout.nearest(job, centers, ASKED + 1)
    shores, depths = _shores(sites, points)
    # A sample is sparse but for its focus, and the ground between its rows is no gap.
    spacings = distances if sites.focus is None else layout.nearest(job, shores, ASKED + 1)[1]
    in_gaps = np.flatnonzero(depths > np.median(spacings[:, -1]))
    if len(in_gaps) < _LEAST_IN_GAPS:
        return Questions()
    chosen = rng.choice(in_gaps, len(centers))
    shore, depths = shores[chosen], depths[chosen]
    outward = (points[chosen] - shore) / depths[:, None]
    widening = np.ones(len(centers))
    for factor in _WIDENINGS:
        further = layout.nearest(job, shore + factor * depths[:, None] * outward, 1)[1][:, 0]
        widening[further > 0.9 * factor * depths] = factor
    depths = np.maximum(np.minimum(depths, widest), 1.01 * distances[:, -1])
    radii = np.maximum(np.minimum(widening * depths, 1.5 * widest), depths)
    holes = centers + (radii - depths)[:, None] * outward, radii
    placed = sites.placed(centers)
    distinct = float(np.sum(1 / np.sum(cdist(placed, placed) <= depths, axis=0)))
    part = Withheld(centers, around[:, :ASKED].copy(), holes)
    return Questions((part,), len(in_gaps) / len(points), distinct, depths)


def _along(sites: Sites, centers: Floats, labels: Indices) -> Withheld:
    """Each probe asks about the nearest rows of its own label, without any row of that label."""
    around = sites.layout.nearest(sites.job, centers, 4 * ASKED)[0]
    own = labels[around[:, 0]]
    is_own = labels[around] == own[:, None]
    ranks = np.argsort(~is_own, axis=1, kind="stable")
    ranks = np.take_along_axis(ranks, np.arange(ASKED) % is_own.sum(axis=1, keepdims=True), 1)
    return Withheld(centers, np.take_along_axis(around, ranks, 1), without=(labels, own))


def _clearances(sites: Sites, part: Withheld) -> Floats:
    rows = sites.layout.select(sites.job, Design(1), part.centers, without=part.without).arrays()[1]
    distances: Floats = np.linalg.norm(sites.placed(sites.x[rows] - part.centers), axis=1)
    return distances


def _between_levels(sites: Sites, whole: bool, rng: np.random.Generator) -> tuple[Withheld, ...]:
    """If most inputs have few values, one inner level of an input is withheld at a time."""
    x = sites.x[:, : sites.numeric]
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
            part = Withheld(sites.x[asked[:, 0]], asked.astype(np.uint32), without=(labels, own))
        else:
            part = _along(sites, sites.x[rng.choice(rows, _PROBES // len(inner) + 1)], labels)
        parts.append(replace(part, axis=axis))
    return tuple(parts)
