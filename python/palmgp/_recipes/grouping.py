"""Which rows belong together: the user's groups, or the stations or tracks that the rows show."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

import numpy as np

from .. import _core
from .._base.types import Indices
from .._data.observations import Observations
from .._data.stations import Network, find_network
from .._data.tracks import are_lines, find_tracks
from .._data.units import Units
from .learners import native_gp
from .options import Options

#: With more inputs, rows that differ in only one are a simulator's sweep, and not a station.
_MOST_AT_STATIONS = 4


@dataclass(frozen=True)
class Grouping:
    #: Each row's group, numbered from 0.
    numbers: Indices
    kind: Literal["groups", "stations", "sweeps", "tracks"]
    #: If the user gave the groups, their names.
    labels: tuple[str, ...] | None = None
    network: Network | None = None


def find_grouping(
    rows: Observations, units: Units, options: Options, job: _core.Job
) -> Grouping | None:
    if rows.groups is not None:
        names, first, numbers = np.unique(rows.groups, return_index=True, return_inverse=True)
        # In order of first appearance, so that the model does not depend on how they are spelt.
        order = np.argsort(first)
        given, labels = np.argsort(order)[numbers].astype(np.uint32), tuple(map(str, names[order]))
        network = None if units.categories else find_network(rows.X, units, given)
        if network is not None and np.array_equal(network.station, given):
            return Grouping(given, "stations", labels, network)
        kind: Literal["groups", "tracks"] = (
            "tracks" if are_lines(units.encode(rows.X), given, job) else "groups"
        )
        return Grouping(given, kind, labels, network)
    if not may_find_structure(options) or units.categories:
        return None
    if (network := find_network(rows.X, units)) is not None:
        is_map = units.dim - (units.sphere is not None) <= _MOST_AT_STATIONS
        return Grouping(network.station, "stations" if is_map else "sweeps", network=network)
    tracks = None if options.is_for_tiles else find_tracks(rows.X, units, job, rows.positions)
    return None if tracks is None else Grouping(tracks, "tracks")


def may_find_structure(options: Options) -> bool:
    """Only for the built-in GP, and not if the user has fixed its lengthscales."""
    gp = native_gp(options)
    return (
        options.finds_structure
        and options.recipe == "auto"
        and gp is not None
        and gp.lengthscale is None
    )
