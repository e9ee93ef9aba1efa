"""Finds the columns that say where a row is."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from .._io.messages import quoted, say
from .._io.tables import axes
from .columns import Column, Columns


@dataclass(frozen=True)
class Place:
    east: Column
    north: Column
    geographic: bool
    crs: str | None = None

    @property
    def columns(self) -> list[Column]:
        return [self.east, self.north]


def pairs(columns: Columns, names: Mapping[int, str]) -> list[axes.Pair]:
    """A file's own points come first."""
    own = columns.table.geometry
    found = axes.pairs({c: name for c, name in names.items() if columns.kind(c) == "number"})
    if own and {own.east, own.north} <= names.keys():
        found.insert(0, axes.Pair(own.east, own.north, own.geographic))
    return found


def find(
    columns: Columns, names: Mapping[int, str], read: Callable[[int], Column], lonlat: Sequence[str]
) -> Place | None:
    """Among the columns of `names`. Of several pairs, the surest that is nearly the fullest."""
    if lonlat:
        named = [columns.table.find(name) for name in lonlat]
        if unused := [columns.table.names[column] for column in named if column not in names]:
            raise ValueError(f"--lonlat names {quoted(unused[0])}. Add it to --inputs.")
        east, north = map(read, named)
        _check_order(east, north)
        return _placed(columns, east, north, True)
    best, most = None, 0.0
    for pair in pairs(columns, names):
        east, north = read(pair.east), read(pair.north)
        if (share := float((east.known & north.known).mean())) > most + 0.1:
            best, most = (east, north, pair.degrees), share
        if most > 0.9:
            break
    if best is None:
        return None
    east, north, degrees = best
    if degrees and not axes.in_degrees(east.values, north.values):
        if axes.in_degrees(north.values, east.values):
            columns.table.refuse(
                columns.cells[north.sources[0]],
                np.abs(north.values) > 90,
                "is no latitude. Correct it or, if the columns are swapped, give --lonlat "
                f"{north.name},{east.name}.",
            )
        say(f"{quoted(east.name)} and {quoted(north.name)} are not degrees, so the map is flat.")
        degrees = False
    return _placed(columns, east, north, degrees)


def _placed(columns: Columns, east: Column, north: Column, geographic: bool) -> Place:
    if geographic and (bad := np.abs(north.values) > 90).any():
        reason = "is no latitude. --lonlat takes degrees, longitude first."
        columns.table.refuse(columns.cells[north.sources[0]], bad, reason)
    own = columns.table.geometry
    is_own = own and [own.east, own.north] == [*east.sources, *north.sources]
    return Place(east, north, geographic, own.crs if own and is_own else None)


def _check_order(east: Column, north: Column) -> None:
    """The names may be the wrong way round in the file, if its values prove that."""
    if east.sources == north.sources:
        raise ValueError("--lonlat takes two different columns, longitude first.")
    is_swapped = axes.degrees_of(east.name) == 1 or axes.degrees_of(north.name) == 0
    if is_swapped and axes.in_degrees(north.values, east.values):
        raise ValueError(
            f"--lonlat takes the longitude first. Give --lonlat {north.name},{east.name}."
        )
