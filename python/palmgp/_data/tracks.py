"""Finds the lines along which rows were measured: flight lines, ship tracks, transects."""

from __future__ import annotations

import math

import numpy as np
from scipy import sparse
from scipy.ndimage import maximum_filter1d, minimum_filter1d
from scipy.sparse.csgraph import connected_components, minimum_spanning_tree
from scipy.spatial import KDTree

from .. import _core
from .._base.covariance import identity_metric
from .._base.types import Floats, Indices
from .units import Units, sample_of

#: A track has at least this many rows, and this share of all rows must lie on tracks.
_LEAST_ROWS, _LEAST_SHARE = 10, 0.8
#: The nearest rows of at least this share of all must lie on a line, whose width is so small a
#: share of its length. Scattered rows do so by chance up to a tenth of the time, and stop here.
_LINEAR_SHARE, _THIN = 0.15, 0.12
#: A step this many times as long as those around it begins a new track.
_JUMP = 5
#: A turn is judged by so many steps on either side.
_TURN = 4
#: A row's two neighbours on its track are sought among this many of the nearest.
_AROUND = 12
#: In radians, how far a track may bend at a row.
_BEND = 0.35
_PROBES, _SLABS, _BLOCK, _MOST_INPUTS = 300, 8, 1 << 14, 4


def find_tracks(
    X: Floats, units: Units, job: _core.Job, positions: np.ndarray | None = None
) -> Indices | None:
    """Each row's track, numbered from 0, or None if the rows do not lie on tracks.

    If the rows have been sorted, `positions` says where each stood in its file.
    """
    if not 2 <= units.dim <= _MOST_INPUTS or len(X) < 3 * _LEAST_ROWS:
        return None
    some = X
    if positions is not None and len(X) > 2 * _SLABS * _BLOCK:
        # Sorted rows that follow one another are a slab across the data, at its true density.
        some = np.vstack([own[-_BLOCK:] for own in np.array_split(X, 2 * _SLABS)[::2]])
    if not _lie_on_lines(units.encode(some), job) or _is_an_image(X):
        return None
    points = units.encode(X)
    positions = np.arange(len(X)) if positions is None else np.argsort(np.argsort(positions))
    in_file = _by_order(points[np.argsort(positions)])[positions]
    for is_shuffled in (False, True):
        labels = _by_geometry(points, job) if is_shuffled else in_file
        sizes = np.bincount(labels)
        long = sizes[sizes >= _LEAST_ROWS]
        if len(long) > 1 and long.sum() >= _LEAST_SHARE * len(points):
            return labels.astype(np.uint32)
    return None


def _is_an_image(X: Floats) -> bool:
    """A long, narrow raster looks like lines once it is coded, but its cells are nearly square."""
    levels = [own for column in X.T if len(own := np.unique(column)) > 1]
    steps = [np.median(np.diff(own)) for own in levels]
    return math.prod(map(len, levels)) <= 8 * len(X) and bool(max(steps) < 2.5 * min(steps))


def _lie_on_lines(points: Floats, job: _core.Job) -> bool:
    if len(points) < _LEAST_ROWS:
        return False
    probes = sample_of(points)[:: min(len(points), 20_000) // _PROBES + 1]
    around = points[_core.nearest(job, points, probes, 4)[0]]
    widths = np.linalg.svd(around - around.mean(axis=1, keepdims=True), compute_uv=False)
    return bool(np.mean(widths[:, 1] < _THIN * widths[:, 0] - 1e-9) >= _LINEAR_SHARE)


def _by_order(points: Floats) -> np.ndarray:
    """Runs of consecutive rows that take short steps, and mostly keep their direction."""
    steps = np.diff(points, axis=0)
    lengths = np.linalg.norm(steps, axis=1)
    onward = np.sum(steps[1:] * steps[:-1], axis=1) > 0.8 * lengths[1:] * lengths[:-1]
    if onward.mean() < 0.6:
        return np.arange(len(points))
    nearby = np.lib.stride_tricks.sliding_window_view(np.pad(lengths, 4, "reflect"), 9)
    jumps = lengths > _JUMP * np.median(nearby, axis=1) + 1e-9
    # So does the middle of a U-turn, where the steps before and after are most opposed.
    padded = np.pad(points, [(_TURN, _TURN), (0, 0)], "edge")
    before, after = points[:-1] - padded[: -2 * _TURN - 1], padded[2 * _TURN + 1 :] - points[1:]
    sizes = np.linalg.norm(before, axis=1) * np.linalg.norm(after, axis=1)
    cosines = (np.sum(before * after, axis=1) / (sizes + 1e-18)).round(9)
    turns = (cosines < -0.8) & (cosines == minimum_filter1d(cosines, 2 * _TURN + 1))
    turns &= ~maximum_filter1d(jumps, 2 * _TURN + 1)
    return np.concatenate([[0], np.cumsum(jumps | turns)])


def _by_geometry(points: Floats, job: _core.Job) -> np.ndarray:
    """Chains of rows that each lie between two others, joined where their ends line up."""
    sites, site = np.unique(points.round(9), axis=0, return_inverse=True)
    data = _core.Dataset(sites, np.zeros(len(sites)))
    layout = _core.Layout(job, data, identity_metric(data.dim), 0)
    blocks = np.array_split(sites, len(sites) // _BLOCK + 1)
    wavering = _wavering(sites, layout.nearest(job, sample_of(sites)[::10], 3)[0])
    sides = np.vstack(
        [_sides(sites, b, layout.nearest(job, b, _AROUND + 1)[0][:, 1:], wavering) for b in blocks]
    )
    rows, others = np.repeat(np.arange(len(sites)), 2), sides.ravel()
    mutual = (others >= 0) & (sides[others] == rows[:, None]).any(axis=1)
    pairs = np.column_stack([rows, others])[mutual]
    pairs = np.vstack([pairs, _bridges(sites, pairs)])
    labels = _components(pairs, len(sites))
    # The last row of a track lies between no others. It belongs with the row that counts on it.
    loose = (others >= 0) & (np.bincount(labels)[labels[others]] == 1)
    loose &= np.bincount(labels)[labels[rows]] > 1
    labels[others[loose]] = labels[rows[loose]]
    numbers: np.ndarray = np.unique(labels, return_inverse=True)[1][site.ravel()]
    return numbers


def _wavering(sites: Floats, triples: Indices) -> float:
    """The bend that a track's own jitter makes common, from some rows and their two nearest."""
    steps = sites[triples[:, 1:]] - sites[triples[:, :1]]
    steps /= np.maximum(np.linalg.norm(steps, axis=2, keepdims=True), 1e-12)
    bends = np.linalg.norm(steps.sum(axis=1), axis=1)
    return float(np.clip(2 * np.median(np.append(bends[bends < 1], 0)), 0.02, _BEND).round(6))


def _sides(sites: Floats, own: Floats, around: Indices, wavering: float) -> np.ndarray:
    """For each row, the two that it lies most evenly and closely between, or -1."""
    steps = sites[around] - own[:, None]
    lengths = np.maximum(np.linalg.norm(steps, axis=2), 1e-12)
    steps /= lengths[:, :, None]
    first, second = np.triu_indices(around.shape[1], 1)
    bends = np.linalg.norm(steps[:, first] + steps[:, second], axis=2)
    logs = np.log(lengths)
    costs = np.log(bends + wavering) + np.abs(logs[:, first] - logs[:, second])
    costs += np.maximum(logs[:, first], logs[:, second]) + np.where(
        bends < _BEND + wavering, 0, np.inf
    )
    best, rows = costs.argmin(axis=1), np.arange(len(own))
    chosen = np.column_stack([around[rows, first[best]], around[rows, second[best]]])
    return np.where(np.isfinite(costs[rows, best])[:, None], chosen.astype(np.intp), -1)


def _bridges(sites: Floats, pairs: np.ndarray) -> np.ndarray:
    """Links between ends of chains that point at each other, as they do across a crossing."""
    ends, inner = pairs[np.bincount(pairs[:, 0], minlength=len(sites))[pairs[:, 0]] == 1].T
    if len(ends) < 2:
        return pairs[:0]
    outward = sites[ends] - sites[inner]
    step = np.linalg.norm(outward, axis=1)
    outward /= step[:, None]
    lengths, near = KDTree(sites[ends]).query(sites[ends], list(range(2, min(len(ends), 25) + 1)))
    across = (sites[ends[near]] - sites[ends, None]) / lengths[:, :, None]
    bends = np.linalg.norm(across - outward[:, None], axis=2)
    bends += np.linalg.norm(across + outward[near], axis=2)
    steps = lengths / np.maximum(step[:, None], step[near])
    costs = np.where((bends < _BEND) & (steps < 4 * _JUMP), (bends + 0.02) * lengths, np.inf)
    best = near[np.arange(len(ends)), costs.argmin(axis=1)]
    agreed = np.isfinite(costs.min(axis=1)) & (best[best] == np.arange(len(ends)))
    bridges: np.ndarray = np.column_stack([ends, ends[best]])[agreed]
    return bridges


def _components(pairs: np.ndarray, count: int) -> np.ndarray:
    graph = sparse.coo_array((np.ones(len(pairs)), pairs.T.astype(np.int32)), shape=(count, count))
    labels: np.ndarray = connected_components(graph, directed=False)[1]
    return labels


def are_lines(points: Floats, labels: Indices, job: _core.Job) -> bool:
    """Whether each group's own rows lie along a line."""
    whole = labels < np.searchsorted(np.cumsum(np.bincount(labels)), 8 * _BLOCK) + 1
    return points.shape[1] > 1 and _lie_on_lines(_apart(points[whole], labels[whole]), job)


def links(points: Floats, labels: Indices) -> np.ndarray:
    """Pairs of rows that follow one another on a track: the shortest tree through each."""
    apart, rows = np.unique(_apart(points, labels), axis=0, return_index=True)
    ranks = list(range(2, _AROUND // 2 + 2))
    lengths, near = KDTree(apart).query(apart, ranks, distance_upper_bound=50)
    first, rank = np.nonzero(np.isfinite(lengths))
    ends = first.astype(np.int32), near[first, rank].astype(np.int32)
    graph = sparse.csr_array((lengths[first, rank] + 1e-12, ends), shape=(len(rows),) * 2)
    pairs: np.ndarray = rows[np.transpose(minimum_spanning_tree(graph).nonzero())]
    return pairs


def _apart(points: Floats, labels: Indices) -> Floats:
    """With a coordinate that keeps each track's rows away from those of the others."""
    return np.column_stack([np.clip(points, -9, 9), 99.0 * labels])
