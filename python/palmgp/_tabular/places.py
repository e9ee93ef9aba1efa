"""Finds the columns that say where a row is."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._data import earth
from .._io.messages import counted, quoted, say
from .._io.tables import axes
from .._io.tables.table import Geometry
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

    @property
    def geometry(self) -> Geometry:
        return Geometry(self.east.sources[0], self.north.sources[0], self.geographic, self.crs)


def pairs(columns: Columns, names: Mapping[int, str]) -> list[axes.Pair]:
    """A file's own points come first."""
    own = columns.table.geometry
    found = axes.pairs({c: name for c, name in names.items() if columns.kind(c) == "number"})
    zones = (c for c, name in names.items() if axes.words(name) in (["zone"], ["utm", "zone"]))
    if any(len(columns.category(column).labels) > 1 for column in zones):
        # Eastings begin again in each zone.
        found.sort(key=lambda pair: not pair.degrees)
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
    if degrees:
        _check_minutes(columns, names, north)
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


def of_two(columns: Columns, near: Sequence[Column]) -> Place:
    """For --from-crs, where no names tell the coordinates."""
    if len(pair := [column for column in near if column.kind == "number"]) != 2:
        raise ValueError(
            f"--from-crs needs two coordinates, and {columns.table.source} has no such names as x "
            "and y. Name them, east first, with --inputs."
        )
    say(f"Taking {quoted(pair[0].name)} to run east, and {quoted(pair[1].name)} north.")
    return _placed(columns, pair[0], pair[1], False)


def _placed(columns: Columns, east: Column, north: Column, geographic: bool) -> Place:
    if named := columns.values.reading.from_crs:
        geographic = earth.in_degrees(earth.system(named))
    if geographic and (bad := np.abs(north.values) > 90).any():
        reason = "is no latitude. --lonlat takes degrees, longitude first."
        reason = "is no latitude, and --from-crs is in degrees. Check it." if named else reason
        columns.table.refuse(columns.cells[north.sources[0]], bad, reason)
    if geographic:
        _mind_hemisphere(east, "w|west", "west")
        _mind_hemisphere(north, "s|south", "south")
    east, north = _without_origin(columns, east, north)
    own = columns.table.geometry
    is_own = own and [own.east, own.north] == [*east.sources, *north.sources]
    return Place(east, north, geographic, named or (own.crs if own and is_own else None))


def _check_minutes(columns: Columns, names: Mapping[int, str], north: Column) -> None:
    for name in names.values():
        is_minutes = axes.degrees_of(name) == 1 and {"min", "minutes"} & {*axes.words(name)}
        if is_minutes and name != north.name and not (north.values[north.known] % 1).any():
            raise ValueError(
                f"{columns.table.source} has degrees and minutes apart, in {quoted(north.name)} "
                f"and {quoted(name)}. Make one column of each coordinate, like 47.25 or 47 15 N, "
                "or choose the columns with --inputs and --lonlat."
            )


def _mind_hemisphere(column: Column, letters: str, side: str) -> None:
    is_named = re.search(rf"(?<![^\W_])(?:{letters})(?![^\W_])", column.name, re.IGNORECASE)
    if is_named and not (column.values < 0).any():
        say(
            f"{quoted(column.name)} is read as it stands, and degrees {side} should be negative. "
            "Change its sign, or maps will be mirrored."
        )


def _without_origin(columns: Columns, east: Column, north: Column) -> tuple[Column, Column]:
    """Receivers and databases write 0, 0 for a place that is not known."""
    rows = (east.values == 0) & (north.values == 0)
    rest = np.column_stack([east.values, north.values])[east.known & north.known & ~rows]
    if not columns.values.reading.guesses_codes or not rows.any() or len(rest) < 10:
        return east, north
    if np.hypot(*rest.T).min() <= 3 * np.hypot(*np.ptp(rest, axis=0)):
        return east, north
    east, north = (replace(own, values=np.where(rows, np.nan, own.values)) for own in (east, north))
    say(
        f"Took 0, 0 for an unknown place ({counted(rows.sum(), 'row')}, first at "
        f"{columns.place(rows)}). To keep it, give --nodata none."
    )
    return east, north


def _check_order(east: Column, north: Column) -> None:
    """The names may be the wrong way round in the file, if its values prove that."""
    if east.sources == north.sources:
        raise ValueError("--lonlat takes two different columns, longitude first.")
    is_swapped = axes.degrees_of(east.name) == 1 or axes.degrees_of(north.name) == 0
    if is_swapped and axes.in_degrees(north.values, east.values):
        raise ValueError(
            f"--lonlat takes the longitude first. Give --lonlat {north.name},{east.name}."
        )
