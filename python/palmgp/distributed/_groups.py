"""Stations' levels, and the offsets of tracks and batches, from all the rows.

A group may reach over many tiles. Each tile sets up the normal equations of its own rows, and their
sum is solved once.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._base.settings import GpLearner
from .._base.types import Floats
from .._data.stations import network_along
from .._fitted.layers.offsets import Offsets
from .._fitted.layers.outages import Outages
from .._fitted.model import Model, trend_at, weighed
from .._recipes import auto
from .._recipes.auto import levelling, offsets, stations
from .._recipes.grouping import Grouping
from .._recipes.options import Options
from . import _tiling
from ._learning import Template
from ._rows import TileRows

#: Fewer rows than this in a tile say nothing of the groups.
_LEAST_ROWS = 8


class Evidence(NamedTuple):
    #: For each of a tile's groups: its number or, of a station, its place.
    keys: np.ndarray
    equations: offsets.Equations


def has_any(template: Template) -> bool:
    return template.offsets is not None or template.records["levels"] is not None


def evidence(tile: TileRows, template: Template) -> Evidence | None:
    records, units, job = template.records, template.units, template.progress().job
    if len(rows := tile.own) < _LEAST_ROWS:
        return None
    if template.time_column is None:
        assert rows.groups is not None
        keys, numbers = np.unique(rows.groups, return_inverse=True)
    else:
        network = network_along(rows.X, units, template.time_column)
        keys, numbers = network.places, network.station.astype(np.intp)
    grouping = Grouping(numbers.astype(np.uint32), "groups")
    start = levelling.Levelling(grouping, _start(keys, template))
    kernel, seed = (records["learner"].covariance, records["structure"].metric), template.seed
    rows = weighed(rows, records["noise"], units)
    return Evidence(keys, levelling.equations(start, rows, units, kernel, seed, job))


def _start(keys: np.ndarray, template: Template) -> Floats:
    return np.zeros(len(keys)) + trend_at(template.records["levels"], keys, template.progress().job)


def solved(tiles: list[Evidence | None], template: Template, options: Options) -> Template:
    """With the levels or the offsets of all the rows, in place of the sample's."""
    found = [*filter(None, tiles)]
    keys, group = np.unique(
        np.concatenate([own.keys for own in found]), axis=0, return_inverse=True
    )
    merge = sparse.csr_array((np.ones(group.size), (np.arange(group.size), group.ravel())))
    apart = sparse.csr_array(sparse.block_diag([own.equations.matrix for own in found]))
    right = np.concatenate([own.equations.right for own in found])
    whole, sampled = offsets.Equations(merge.T @ apart @ merge, merge.T @ right), template.offsets
    start = _start(keys, template)
    values, std = levelling.solved(whole, start, sampled.std if sampled else 0.0, template.units)
    if sampled is None:
        levels = auto.of_levels(keys, values, template.inner(options), template.progress())
        return replace(template, records=template.records | {"levels": levels})
    layer = replace(sampled, values=values, std=std)
    layers = tuple(layer if own is sampled else own for own in template.records["layers"])
    return replace(template, records=template.records | {"layers": layers}, groups=keys)


def levelled(tile: TileRows, template: Template) -> TileRows:
    rows = tile.rows
    if template.offsets is not None:
        taken = _offsets(tile, template).of(rows)
    else:
        job = template.progress().job
        taken = replace(rows, y=rows.y - trend_at(template.records["levels"], rows.X, job))
    return replace(tile, rows=taken)


def _offsets(tile: TileRows, template: Template) -> levelling.Levelling:
    known, layer = template.groups, template.offsets
    assert known is not None
    assert layer is not None
    assert tile.rows.groups is not None
    keys, numbers = np.unique(tile.rows.groups, return_inverse=True)
    places = np.searchsorted(known[:-1], keys)
    grouping = Grouping(numbers.astype(np.uint32), "tracks" if len(layer.ridges) else "groups")
    values = np.where(known[places] == keys, layer.values[places], 0.0)
    return levelling.Levelling(grouping, values, layer.std)


def layers(bare: Model, tile: TileRows, template: Template) -> list[Offsets | Outages]:
    """The tile's own. Its rows are levelled, as the `bare` model of its experts is."""
    rows, units, job = tile.rows, template.units, template.progress().job
    if len(rows) < _LEAST_ROWS:
        none = np.empty((0, 2 * units.dim + 2))
        return [replace(template.offsets, ridges=none)] if template.offsets else []
    if template.offsets is not None:
        return [_offsets(tile, template).as_layer(rows, units)]
    if template.time_column is None or not isinstance(bare.learner, GpLearner):
        return []
    network = network_along(rows.X, units, template.time_column)
    if min(len(network.places), len(network.times)) < 2:
        return []
    return [*filter(None, [stations.own_covariance(bare, network, rows.y, job)])]


def joined(tiles: Sequence[Outages | None], cores: Sequence[Floats]) -> Outages | None:
    """One layer, with each missed time from the tile that it lies in."""
    found = [(own, core) for own, core in zip(tiles, cores, strict=True) if own is not None]
    if not found:
        return None
    places, station = _distinct([own.places for own, _ in found])
    times, step = _distinct([own.times for own, _ in found])
    parts = []
    for (own, core), stations_at, steps_at in zip(found, station, step, strict=True):
        where, when = np.divmod(own.cells[:, 0].astype(np.int64), len(own.times))
        points = np.insert(own.places[where], own.axis, own.times[when], axis=1)
        keys = stations_at[where] * len(times) + steps_at[when]
        parts.append(np.column_stack([keys, own.cells[:, 1:]])[_tiling.inside(points, core)])
    cells = np.vstack(parts)
    cells = cells[np.unique(cells[:, 0], return_index=True)[1]]
    return Outages(found[0][0].axis, places, times, cells) if len(cells) else None


def _distinct(parts: list[Floats]) -> tuple[Floats, list[np.ndarray]]:
    """The distinct entries but for rounding error, in order, and where each part's went."""
    every = np.concatenate(parts)
    _, first, which = np.unique(every.round(9), axis=0, return_index=True, return_inverse=True)
    return every[first], np.split(which.ravel(), np.cumsum([*map(len, parts)])[:-1])
