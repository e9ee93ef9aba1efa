"""Decides which columns say what is near, and which could be covariates."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cache

import numpy as np

from .._base.types import Mask
from .._io.messages import quoted, say
from .._io.tables import axes, times
from .._io.tables.spelling import folded
from .._io.tables.table import BadCell
from . import places, sifting
from .choices import Fitting
from .columns import Column, Columns

_UNITS = r"(?: (?:m|km|cm|ft|s|sec|ms|min|h|hr|d|days?|years?|utc|dbar|hpa|in \w+))?"
_TIME = re.compile(
    r"(?:t|time|timestamp|date|datetime|epoch|days?|doy|jd|elapsed(?: time)?|(?:unix|gps) time"
    rf"|decimal (?:date|year)){_UNITS}"
)
#: These are axes only where they tell the rows of one site apart.
_AXIS = re.compile(
    r"(?:z|depth|elev|elevation|height|alt|altitude|level|rl|pres|pressure|year|month|week|hour"
    rf"|step|(?:mid|top) depth){_UNITS}"
)
#: Sites repeat if there are fewer of them than this share of the rows.
_REPEATED = 0.6
_FULL = 0.8


@dataclass
class Roles:
    near: list[Column] = field(default_factory=list)
    #: Those that the user has named.
    covariates: list[Column] = field(default_factory=list)
    #: Those that are covariates if they help.
    candidates: list[Column] = field(default_factory=list)
    place: places.Place | None = None
    #: It is among the others too. Wherever it is read again, all its parts are looked for.
    time: Column | None = None
    #: Whether the estimator may yet find that some of the near columns do better as covariates.
    is_open: bool = True
    left_out: dict[int, str] = field(default_factory=dict)


def named(columns: Columns, inputs: list[int], flags: Fitting) -> Roles:
    """From --inputs. A date and a time of day are one input, and text is a covariate."""
    kinds = {column: columns.kind(column) for column in inputs}
    roles, read = Roles(), cache(columns.read)
    time = times.find(columns.values, columns.cells, kinds) if "date" in kinds.values() else None
    if time and "clock" in time.parts:
        roles.time = columns.time(time)
    for column in inputs:
        if roles.time and column in roles.time.sources:
            roles.near += [roles.time] * (column == roles.time.sources[0])
        else:
            (roles.covariates if kinds[column] == "text" else roles.near).append(read(column))
    names = {column: columns.table.names[column] for column in inputs}
    roles.place = places.find(columns, names, read, flags.lonlat)
    placed = {own.sources[0]: own for own in roles.place.columns} if roles.place else {}
    roles.near = [placed.get(own.sources[0], own) for own in roles.near]
    return roles


def found(columns: Columns, free: list[int], target: Column, flags: Fitting, fills: bool) -> Roles:
    """Among the `free` columns. With `fills`, the rows that have no target will be predicted."""
    search = _Search(columns, free, target)
    search.take_place(flags)
    search.take_others(fills)
    if not flags.covariates:
        search.take_candidates(fills)
    return search.roles


def for_map(
    columns: Columns, free: list[int], target: Column, flags: Fitting, also: Sequence[str]
) -> Roles:
    """On a map only the coordinates are known, and the columns that `also` names."""
    search = _Search(columns, free, target)
    search.take_place(flags)
    roles, table = search.roles, columns.table
    try:
        search.take_others(False)
    except BadCell:
        if also or not roles.place:
            raise
    kept = list(roles.place.columns if roles.place else roles.near)
    for name in also:
        is_time = roles.time is not None and folded(name) == folded(roles.time.name)
        column = roles.time.sources[0] if roles.time and is_time else table.find(name)
        if own := [own for own in roles.near if column in own.sources]:
            kept += own
        elif column in free:
            roles.covariates.append(columns.read(column))
    near = [own for own in roles.near if own in kept]
    for pooled in (own for own in roles.near if own not in kept):
        value = "2024-01-31" if pooled.kind == "date" else "VALUE"
        say(
            f"The map pools all {len(np.unique(pooled.values[pooled.known])):,} values of "
            f"{quoted(pooled.name)}. For a map at one, give --covariate {pooled.name}={value}."
        )
    return replace(roles, near=near, candidates=[], left_out={} if roles.place else roles.left_out)


class _Search:
    """Each step takes columns from those that are free."""

    def __init__(self, columns: Columns, free: list[int], target: Column) -> None:
        self.roles, self._columns, self._fitted = Roles(), columns, target.known
        self._free = {column: columns.table.names[column] for column in free}
        self._read, self._optional = cache(columns.read), cache(self._read_optional)
        if shapes := columns.table.shapes:
            self._drop([shapes.column], None)
        for column in list(self._free):
            if reason := sifting.by_name(columns, column, target.name):
                self._drop([column], reason)

    def take_place(self, flags: Fitting) -> None:
        place = places.find(self._columns, self._free, self._read, flags.lonlat)
        if place is None:
            return
        flaws = [sifting.as_input(column, self._fitted) for column in place.columns]
        if any(flaws) and not flags.lonlat:
            return
        others = places.pairs(self._columns, self._free)
        self.roles.place = place
        self._take(*place.columns)
        for pair in others:
            if {pair.east, pair.north} <= self._free.keys():
                self._drop([pair.east, pair.north], "there are other coordinates")

    def take_others(self, fills: bool) -> None:
        """That say what is near."""
        self._take_time(fills)
        if self.roles.near:
            self._take_axes(fills)
        else:
            self._take_numbers()
        self.roles.near.sort(key=lambda column: column.sources[0])

    def _take_time(self, fills: bool) -> None:
        columns, has_place = self._columns, bool(self.roles.near)
        time = times.find(columns.values, columns.cells, {c: columns.kind(c) for c in self._free})
        if time is None:
            self._take_counted_time(fills)
            return
        try:
            own = columns.time(time)
        except BadCell as error:
            # Where each site has one row, a map can do without the time.
            if not has_place or self._repeats(self.roles.near):
                raise
            self._drop(time.columns, f"{error.brief}. To use it, name it with --inputs")
            return
        is_cut = [*time.parts] == ["clock"] and (np.diff(own.values[own.known]) < 0).any()
        if flaw := "it holds times with no date" if is_cut else sifting.as_input(own, self._fitted):
            self._drop(own.sources, flaw)
            return
        self.roles.time = own
        if not has_place or self._is_complete(own, fills):
            self._take(own)
        else:
            self.roles.candidates.append(own)
            self._drop(own.sources, None)

    def _take_axes(self, fills: bool) -> None:
        """Depths down a hole, and the like."""
        roles = self.roles
        numbers = [own for c in self._numbers() if (own := self._optional(c)) is not None]
        numbers = [own for own in numbers if self._is_complete(own, fills)]
        if roles.place and not self._columns.table.geometry:
            self._take(*(own for own in numbers if axes.is_third(own.name, roles.place.east.name)))
        for own in sorted(numbers, key=lambda own: not _is_axis(own.name)):
            if own.sources[0] not in self._free or not self._repeats(roles.near):
                continue
            rows = self._placed() & own.known
            before, after, levels = (
                sifting.distinct(some, rows) for some in (roles.near, [*roles.near, own], [own])
            )
            is_design = after > 0.99 * rows.sum() and levels < rows.sum() / 3
            if is_design or (_is_axis(own.name) and after > 1.5 * before):
                self._take(own)
        if roles.place is None and self._repeats([*roles.near, *self._labels()]):
            # The rows of one time differ in some way that has no known name.
            self._take_numbers()

    def _take_numbers(self) -> None:
        """With nothing else to go on, every number and date that is mostly known is an input."""
        columns, kept = self._columns, []
        for column in list(self._free):
            if columns.kind(column) in ("number", "date") and not self._is_identifier(column):
                if flaw := sifting.as_input(own := self._read(column), self._fitted):
                    self._drop([column], flaw)
                else:
                    kept.append(own)
        counters = [*filter(sifting.counts_rows, kept)]
        # A counter may be the time axis of a series.
        for own in counters[1:] if len(counters) == len(kept) + len(self.roles.near) else counters:
            self._drop(own.sources, "it only numbers the rows")
            kept.remove(own)
        # One with many gaps would cost those rows their part, and is left to be a covariate.
        full = [own for own in kept if own.known[self._fitted].mean() >= _FULL]
        self._take(*(full or kept))
        self.roles.is_open = True

    def take_candidates(self, fills: bool) -> None:
        roles, placed = self.roles, self._placed()
        fitted, asked = self._fitted & placed, ~self._fitted & placed & fills
        roles.candidates += [own for c in list(self._free) if (own := self._optional(c))]
        for own in list(roles.candidates):
            flaw = sifting.as_covariate(own, fitted, asked)
            if sifting.counts_rows(own):
                flaw = "it only numbers the rows"
            elif not flaw and own.kind == "category" and self._names_sites(own, fitted):
                flaw = "it only names the sites"
            if flaw:
                self._drop(own.sources, flaw)
                roles.candidates.remove(own)

    def _take_counted_time(self, fills: bool) -> None:
        """A number such as "day". Alone it must order the rows, or it may be any input."""
        for column in self._numbers():
            is_time = _TIME.fullmatch(" ".join(axes.words(self._free[column])))
            own = self._optional(column) if is_time else None
            if own is None or not self._is_complete(own, fills):
                continue
            if self.roles.near or (np.diff(own.values[own.known]) > 0).all():
                self._take(own)
                return

    def _read_optional(self, column: int) -> Column | None:
        """A column that nobody has asked for does not stop the command."""
        columns, kind = self._columns, self._columns.kind(column)
        try:
            if kind == "clock":
                self._drop([column], "it holds times with no date")
            elif kind == "text" and (reason := sifting.as_text(columns, column)):
                self._drop([column], reason)
            elif not self._is_identifier(column):
                return columns.read(column, optional=True)
        except BadCell as error:
            self._drop([column], f"{error.brief}. To use it, name it with --covariates")
        except ValueError:
            self._drop([column], "it holds no numbers, dates or text")
        return None

    def _is_identifier(self, column: int) -> bool:
        """In a table of times without places, one that is repeated tells the series apart."""
        if not sifting.is_identifier(self._columns, column):
            return False
        self._drop([column], "it looks like an identifier")
        if self.roles.near and not self.roles.place and self._repeats(self.roles.near):
            own = self._columns.category(column)
            if not self._repeats([*self.roles.near, own]) and self._repeats([own]):
                self.roles.candidates.append(own)
                del self.roles.left_out[column]
        return True

    def _labels(self) -> list[Column]:
        texts = [column for column in self._free if self._columns.kind(column) == "text"]
        found = [*filter(None, map(self._optional, texts)), *self.roles.candidates]
        return [own for own in found if self._repeats([own])]

    def _numbers(self) -> list[int]:
        return [column for column in self._free if self._columns.kind(column) == "number"]

    def _placed(self) -> Mask:
        rows: Mask = np.all(
            [np.ones_like(self._fitted), *(c.known for c in self.roles.near)], axis=0
        )
        return rows

    def _repeats(self, columns: list[Column]) -> bool:
        rows = self._placed()
        return bool(sifting.distinct(columns, rows) < _REPEATED * rows.sum())

    def _is_complete(self, column: Column, fills: bool) -> bool:
        """Whether it varies, and would cost no row its answer, and few their part in the fit."""
        lost = self._placed() & ~column.known
        is_costly = lost[self._fitted].mean() > 0.05 or (fills and lost[~self._fitted].any())
        return not is_costly and not sifting.as_input(column, self._fitted)

    def _names_sites(self, column: Column, rows: Mask) -> bool:
        if self.roles.place is None:
            return False
        both = sifting.distinct([column, *self.roles.place.columns], rows)
        return both <= 1.2 * sifting.distinct([column], rows)

    def _take(self, *columns: Column) -> None:
        for column in columns:
            self.roles.near.append(column)
            self.roles.is_open = False
            self._drop(column.sources, None)

    def _drop(self, columns: list[int], reason: str | None) -> None:
        for column in columns:
            self._free.pop(column, None)
            if reason:
                self.roles.left_out[column] = reason


def _is_axis(name: str) -> bool:
    words = " ".join(axes.words(name))
    return bool(_AXIS.fullmatch(words) or _TIME.fullmatch(words))
