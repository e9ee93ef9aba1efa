"""Finds a model's inputs in another table, and reads them a chunk at a time."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from pyproj import CRS

from .._base.types import Floats
from .._data import codes, earth
from .._io.messages import counted, listed, quoted, say
from .._io.tables import axes, times
from .._io.tables.choices import Reading
from .._io.tables.spelling import folded
from .._io.tables.table import BadCell, Geometry, Table
from .._io.tables.values import Values
from .notes import Fitted


class Queries:
    def __init__(
        self,
        fitted: Fitted,
        table: Table,
        reading: Reading,
        given: Sequence[str],
        target: int | None,
    ) -> None:
        """`given` are the table's names for the inputs. Any `target` is read too."""
        self._fitted, self._table, notes = fitted, table, fitted.notes
        self._ranges = dict(zip(fitted.inputs, notes.ranges, strict=False))
        middles = [np.mean(self._ranges[name]) for name in notes.dates if name in self._ranges]
        nodata, words = (*reading.nodata, *notes.nodata), (*reading.gap_words, *notes.gap_words)
        reading = replace(reading, nodata=nodata, gap_words=words)
        self.values = Values(table, reading, float(middles[0]) if middles else None)
        self._time: times.Time | None = None
        #: The system of the table's coordinates, if it is another than the model's.
        self._crs: CRS | None = None
        #: Whether the table's polygons say where each row is, and no columns do.
        self.has_areas = False
        self._said: set[str] = set()
        self._target = target
        self._columns = self._given(given) if given else self._found(target)
        if reading.from_crs and not self.has_areas:
            self._take_system(reading.from_crs, is_named=True)
        if notes.time:
            self._find_time(target, is_named=bool(given))
        self._check()

    def read(self, chunk: pd.DataFrame) -> tuple[Floats, dict[int, Floats]]:
        """The model's rows, and the table's columns that were read as numbers."""
        fitted, numbers = self._fitted, {}
        X = np.full((len(chunk), len(fitted.inputs)), np.nan)
        for at, name in enumerate(fitted.inputs):
            if name == fitted.notes.time and self._time:
                X[:, at] = self._time.days(self.values, chunk)
            elif (column := self._columns.get(name)) is None:
                continue
            elif name in fitted.categories:
                X[:, at] = _places(self.values.labels(chunk, column), fitted.categories[name])
            elif name in fitted.notes.dates:
                X[:, at] = self.values.days(chunk, column)
            else:
                X[:, at] = numbers[column] = self._numbers(chunk, column, name)
        if (target := self._target) is not None:
            numbers[target] = self._numbers(chunk, target, fitted.notes.target or "")
        if self._crs:
            east, north = map(fitted.inputs.index, fitted.notes.coordinates)
            X[:, east], X[:, north] = earth.moved(
                X[:, east], X[:, north], self._crs, fitted.notes.system
            )
        elif fitted.notes.coordinates and self._ranges and not self.has_areas:
            self._check_degrees(X[:, [*map(fitted.inputs.index, fitted.notes.coordinates)]])
        return X, numbers

    def _check_degrees(self, places: Floats) -> None:
        ranges = np.array([self._ranges[name] for name in self._fitted.notes.coordinates])
        widths = np.ptp(ranges, axis=1)
        is_far = (np.abs(ranges).min(axis=1) > 360 + 3 * widths) & (ranges.prod(axis=1) > 0)
        if is_far.any() and np.isfinite(places).any() and axes.in_degrees(*places.T):
            raise ValueError(
                f"The coordinates in {self._table.source} look like degrees, and the model's are "
                "not. Give --from-crs with each one's system, both here and to the fit."
            )

    @property
    def points(self) -> Geometry | None:
        """Where the coordinates are among the columns that are read as numbers."""
        notes, columns = self._fitted.notes, self._columns
        if not notes.coordinates or self.has_areas:
            return None
        east, north = (columns[name] for name in notes.coordinates)
        if crs := self.values.reading.from_crs:
            return Geometry(east, north, earth.in_degrees(earth.system(crs)), crs)
        return Geometry(east, north, notes.geographic, notes.crs)

    def _numbers(self, chunk: pd.DataFrame, column: int, name: str) -> Floats:
        """Those of the model's column `name`, with NaN for its codes of no data."""
        try:
            values = self.values.numbers(chunk, column)
        except BadCell as error:
            if name not in self._fitted.notes.covariates:
                raise
            self._say_once(name, f"In {quoted(name)}, {error.brief}. Such cells count as gaps.")
            cells = chunk[column].mask(chunk.index.isin(error.rows))
            return self._numbers(cells.to_frame(column), column, name)
        if self.values.reading.guesses_codes:
            found = self._fitted.notes.codes.get(name, [])
            if name in self._ranges and not (self._crs and name in self._fitted.notes.coordinates):
                found = found + codes.beyond(values, *self._ranges[name])
            if (rows := codes.marked(values, found)).any():
                code = f"{values[rows][0]:.10g} in {quoted(name)}"
                self._say_once(code, f"Took {code} for a gap. To keep it, give --nodata none.")
                values[rows] = np.nan
        return values

    def _say_once(self, key: str, message: str) -> None:
        if key not in self._said:
            self._said.add(key)
            say(message)

    def _given(self, given: Sequence[str]) -> dict[str, int]:
        fitted = self._fitted
        expected = fitted.inputs if len(given) == len(fitted.inputs) else fitted.near
        if len(given) != len(expected):
            raise ValueError(
                f"--inputs names {counted(len(given), 'column')}, and the model has "
                f"{len(expected)}: {listed(expected)}. Name one for each, in that order."
            )
        found = dict(zip(expected, map(self._table.find, given), strict=True))
        own, notes = self._table.geometry, fitted.notes
        if (
            own
            and own.crs
            and notes.system
            and [found.get(n) for n in notes.coordinates] == [own.east, own.north]
        ):
            self._take_system(own.crs)
        return self._by_name() | found

    def _by_name(self) -> dict[str, int]:
        return {
            name: self._table.find(name)
            for name in self._fitted.inputs
            if self._table.matches(name)
        }

    def _found(self, target: int | None) -> dict[str, int]:
        fitted, table = self._fitted, self._table
        found = self._by_name()
        if fitted.named:
            return found | self._coordinates(found, target)
        if len(found) == len(fitted.inputs):
            return found
        others = [column for column in range(len(table.names)) if column != target]
        if len(others) != len(fitted.inputs):
            raise ValueError(
                f"The model was fitted to {counted(len(fitted.inputs), 'input')} without names. "
                f"Choose them with --inputs, in order, from {listed(table.names)}."
            )
        say(f"The model's inputs have no names. Using {listed([table.names[c] for c in others])}.")
        return dict(zip(fitted.inputs, others, strict=True))

    def _coordinates(self, found: dict[str, int], target: int | None) -> dict[str, int]:
        """The table's own, if they are of the model's kind or can be made so."""
        notes, table, own = self._fitted.notes, self._table, self._table.geometry
        if not notes.coordinates:
            return {}
        if own and (crs := own.crs or (own.geographic and "EPSG:4326")) and notes.system:
            self._take_system(crs)
            return dict(zip(notes.coordinates, (own.east, own.north), strict=True))
        is_named = found.keys() >= {*notes.coordinates}
        if (shapes := table.shapes) and not own and target is not None and not is_named:
            raise ValueError(
                f"{table.source} holds polygons, and a score is of points. Give those."
            )
        if shapes and not own and target is None:
            # Polygons can be placed surely only if both systems are known.
            self.has_areas = not is_named or bool(shapes.crs and notes.system)
        if is_named or self.has_areas:
            return {}
        pairs = axes.pairs({c: name for c, name in enumerate(table.names) if c != target})
        for pair in [axes.Pair(own.east, own.north, own.geographic)] if own else pairs:
            is_stated = bool(self.values.reading.from_crs)
            if pair.degrees and notes.system and not (notes.geographic or is_stated):
                say("Taking the longitudes and latitudes to be in EPSG:4326.")
                self._take_system("EPSG:4326")
            if pair.degrees == notes.geographic or is_stated or self._crs:
                names = [table.names[column] for column in (pair.east, pair.north)]
                say(f"Taking {listed(names)} for the model's {listed(notes.coordinates)}.")
                return dict(zip(notes.coordinates, (pair.east, pair.north), strict=True))
        return {}

    def _take_system(self, crs: str, is_named: bool = False) -> None:
        if (own := self._fitted.notes.system) is None and is_named:
            raise ValueError(
                "The model has no coordinate system to move the points into. Leave out "
                "--from-crs, or give it to the fit too."
            )
        self._crs = None if earth.alike(given := earth.system(crs), own) else given

    def _find_time(self, target: int | None, is_named: bool) -> None:
        name, first = str(self._fitted.notes.time), self._table.peek()
        own, taken = self._columns.get(name), {target, *self._columns.values()}
        kinds = {c: self.values.kind(first, c) for c in first if c == own or c not in taken}
        if own is not None:
            kinds = {c: kind for c, kind in kinds.items() if c == own or kind != "date"}
        time = times.find(self.values, first, kinds)
        if time and (own is None or own in time.columns):
            self._time = time
            if time.columns != [own] and not (is_named and len(time.columns) == 1):
                parts = " + ".join(quoted(self._table.names[column]) for column in time.columns)
                say(f"Read {parts} as the time.")

    def _check(self) -> None:
        fitted = self._fitted
        present = {*self._columns, fitted.notes.time if self._time else None}
        present |= {*fitted.notes.coordinates} if self.has_areas else set()
        if lacking := [name for name in fitted.near if name not in present]:
            raise ValueError(
                f"{self._table.source} has no column {quoted(lacking[0])}. Its columns are "
                f"{listed(self._table.names)}. If the inputs {listed(fitted.near)} have other "
                "names here, give them with --inputs. If one is unknown, fit without it."
            )
        if unknown := [name for name in fitted.inputs if name not in present]:
            say_unknown(unknown)


def _places(labels: pd.Series, known: Sequence[str]) -> Floats:
    """-1 for a new label, and NaN for none. Letter case counts only if it tells two apart."""
    places: dict[str, float] = {folded(label): at for at, label in enumerate(known)}
    places |= {label: at for at, label in enumerate(known)} | {"": np.nan}
    which, distinct = pd.factorize(labels)
    found = [places.get(label, places.get(folded(label), -1)) for label in distinct]
    return np.array(found, np.float64)[np.asarray(which, np.intp)]


def say_unknown(covariates: list[str]) -> None:
    say(
        f"These covariates are not given, so they are estimated from the fitted rows: "
        f"{listed(covariates)}. A fit with --inputs leaves them out."
    )
