"""Finds a network of stations: places that are measured again and again along one other input."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from .._base.types import Floats, Indices
from .units import Units, sample_of

_LEAST_STATIONS, _LEAST_VISITS = 3, 8
#: Places on a lattice are stations only if there are this many times more times than its side.
_LONGER = 3


@dataclass(frozen=True)
class Network:
    #: The user's column that varies at a station, and its place among the coded inputs.
    column: int
    axis: int
    #: For each row, numbered from 0.
    station: Indices
    step: Indices
    #: A row of X for each station, with 0 for the time, and the time of each step.
    places: Floats
    times: Floats

    @property
    def shares_steps(self) -> bool:
        """Whether the stations mostly report at the same times."""
        return len(self.step) >= 2 * len(self.times)


def find_network(X: Floats, units: Units, groups: Indices | None = None) -> Network | None:
    """The `groups` are stations if just one input varies within them."""
    used = _used(units)
    is_plausible = len(used) >= 3 or (groups is not None and len(used) > 1)
    if not is_plausible or len(X) < _LEAST_STATIONS * _LEAST_VISITS:
        return None
    column = None if groups is None else _varying_within(_snapped(X, units), used, groups)
    if column is None and len(used) >= 3:
        column = _time_column(_snapped(sample_of(X), units), used)
    if column is None or column not in [own for _, own in units.plain_axes()]:
        return None
    network = network_along(X, units, column)
    station, steps = network.station.astype(np.int64), len(network.times)
    visits = np.bincount(np.unique(station * steps + network.step) // steps)
    if len(visits) < _LEAST_STATIONS or np.median(visits[station]) < _LEAST_VISITS:
        return None
    return network


def network_along(X: Floats, units: Units, column: int) -> Network:
    """With that column as time, however few the visits."""
    axes = {column: axis for axis, column in units.plain_axes()}
    others, snapped = [other for other in _used(units) if other != column], _snapped(X, units)
    station = _numbered(snapped[:, others])
    _, first, step = np.unique(snapped[:, column], return_index=True, return_inverse=True)
    places = np.zeros((station.max() + 1, X.shape[1]))
    places[:, others] = X[np.unique(station, return_index=True)[1]][:, others]
    numbers = station.astype(np.uint32), step.astype(np.uint32)
    return Network(column, axes[column], *numbers, places, X[first, column])


def _used(units: Units) -> list[int]:
    used: list[int] = np.flatnonzero(np.isfinite(units.user_lengths(np.ones(units.dim)))).tolist()
    return used


def _varying_within(X: Floats, used: list[int], groups: Indices) -> int | None:
    member = np.unique(groups, return_index=True)[1][groups]
    varying = [column for column in used if np.any(X[:, column] != X[member, column])]
    return varying[0] if len(varying) == 1 else None


def _time_column(sample: Floats, used: list[int]) -> int | None:
    """The input without which the rows fall on few places, which are not a plain grid."""
    counts = {column: len(np.unique(sample[:, column])) for column in used}
    if len(used) > 4 and sum(count > len(sample) / 4 for count in counts.values()) > 1:
        return None
    for column in sorted(used, key=lambda column: -counts[column]):
        sides = [counts[other] for other in used if other != column]
        if max(sides) > 0.8 * len(sample) or counts[column] < _LEAST_VISITS:
            continue
        places = int(_numbered(sample[:, [other for other in used if other != column]]).max()) + 1
        is_lattice = places > 2 * max(sides) or math.prod(sides) <= 2 * places
        if places <= 0.8 * len(sample) and not (
            is_lattice and counts[column] < _LONGER * max(sides)
        ):
            return column
    return None


def _snapped(X: Floats, units: Units) -> Floats:
    """Without the last digits, in which rows that were coded and decoded differ from new ones."""
    away = X - X[0]
    if units.sphere is not None:
        away[:, units.sphere.columns[0]] = (away[:, units.sphere.columns[0]] + 180.3) % 360
    snapped: Floats = np.round(away / units.widths, 9)
    return snapped


def _numbered(table: Floats) -> np.ndarray:
    """The same number for equal rows, in order of first appearance."""
    numbers = np.zeros(len(table), dtype=np.int64)
    for column in table.T:
        numbers = numbers * len(table) + np.unique(column, return_inverse=True)[1]
        _, first, numbers = np.unique(numbers, return_index=True, return_inverse=True)
    ranks: np.ndarray = np.argsort(np.argsort(first))[numbers]
    return ranks
