"""Chooses the columns and rows of a table to fit, and says what it leaves out."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .._base.types import Floats, Mask
from .._estimators.covariates import helpful
from .._io.messages import counted, listed, quoted, report, say
from .._io.tables import points
from .._io.tables.choices import Reading
from .._io.tables.table import Geometry
from . import models, places, roles, targets
from .choices import Fitting
from .columns import Column, Columns
from .notes import Notes
from .targets import Target

#: Covariates are tried on so many rows, and so many at once.
_TRIAL_ROWS, _MOST_TRIED = 10_000, 40


@dataclass(frozen=True)
class Training:
    """Every row of a table as numbers, with NaN in the gaps, and which rows can be fitted."""

    cells: pd.DataFrame
    numbers: dict[int, Floats]
    decimal: str
    inputs: list[str]
    #: The labels of the inputs that hold text. X has each one's place among them, or -1.
    categories: dict[str, list[str]]
    X: Floats
    targets: list[Target]
    noise_var: Floats | None
    groups: NDArray[np.str_] | None
    usable: Mask
    left_out: dict[str, str]
    #: Whether the estimator may make covariates of more than those in the notes.
    is_open: bool
    notes: Notes
    #: Where the coordinates are among the `numbers`, if there are any.
    points: Geometry | None

    @property
    def y(self) -> Floats:
        """The first target."""
        return self.targets[0].values

    def each(self) -> list[Training]:
        """As if each target were the only one."""
        return [
            replace(self, targets=[target], usable=self.usable & target.column.known, notes=notes)
            for target, notes in zip(self.targets, self.notes.each(), strict=True)
        ]


def prepare(
    columns: Columns,
    flags: Fitting,
    jobs: int | None = None,
    *,
    coordinates_only: bool = False,
    also: Sequence[str] = (),
    fills: bool = False,
) -> Training:
    """With `fills`, the rows that have no target will be predicted.

    `coordinates_only` is for a map, on which no other column is known but those in `also`.
    """
    table, reading = columns.table, columns.values.reading
    outcomes = targets.find(table, flags)
    noise, group = (
        None if name is None else table.find(name) for name in (flags.noise_var, flags.groups)
    )
    given = [table.find(name) for name in flags.covariates]
    inputs = [column for column in map(table.find, flags.inputs) if column not in given]
    taken = [*outcomes, *(c for c in (noise, group) if c is not None), *inputs, *given]
    if twice := [table.names[column] for column in taken if taken.count(column) > 1]:
        raise ValueError(
            f"{quoted(twice[0])} is named twice among --target, --inputs, --covariates, "
            "--noise-var and --groups. Give each column one part."
        )
    read = [targets.read(columns, outcome, flags) for outcome in outcomes]
    target = read[0].column

    free = [column for column in range(len(table.names)) if column not in taken]
    if flags.inputs:
        parts = roles.named(columns, inputs, flags)
        given += [column for column in map(table.find, also) if column in free]
    elif coordinates_only:
        parts = roles.for_map(columns, free, target, flags, also)
    else:
        parts = roles.found(columns, free, target, flags, fills)
    if table.shapes and table.shapes.is_layer and not (parts.place or flags.inputs):
        raise ValueError(
            f"{table.source} holds lines or polygons, and no columns of coordinates. {points.CURE} "
            "Or choose the columns with --inputs."
        )
    if reading.from_crs and not parts.place:
        parts.place = places.of_two(columns, parts.near)
    left_out = {
        table.names[c] or f"column {c + 1}": why for c, why in sorted(parts.left_out.items())
    }
    for name, reason in left_out.items():
        if not (name.startswith("column ") and reason == "it is empty"):
            report(f"Left out the column {quoted(name)}: {reason}.")
    if not parts.near:
        raise ValueError(
            f"{table.source} has no column of numbers or dates to use as an input. "
            "Add one, or choose with --inputs."
        )
    for column in parts.near:
        columns.say_readings(column)
    either = _either(read)
    variances = [] if noise is None else [_variances(columns, noise, either)]
    usable = _usable_rows(columns, [either, *parts.near, *variances])
    for own in read:
        _usable_rows(columns, [own.column, *parts.near, *variances], says=False)

    useful = _helpful(parts, target, usable & target.known, flags, jobs)
    if idle := [column.name for column in parts.candidates if column not in useful]:
        left_out |= dict.fromkeys(idle, "it does not help")
        report(f"Left out what does not help to predict: {listed(idle)}.")
    covariates = [*parts.covariates, *map(columns.read, given), *useful]
    covariates = [_as_fitted(columns, column, usable) for column in covariates]
    used = [*parts.near, *covariates]
    for column in used:
        if len(column.sources) == 1:
            table.find(column.name)  # Prediction could not tell two inputs of one name apart.
    # A limit is written back as the text that it was.
    plain = [own.column for own in read if not own.censored.any()]
    return Training(
        cells=columns.cells,
        numbers={c.sources[0]: c.values for c in (*plain, *used, *variances) if c.kind == "number"},
        decimal=columns.values.decimal,
        inputs=[column.name for column in used],
        categories=_categories(used),
        X=np.column_stack([column.values for column in used]),
        targets=read,
        noise_var=variances[0].values if variances else None,
        groups=None if group is None else _labels(columns, group, usable),
        usable=usable,
        left_out=left_out,
        is_open=parts.is_open and not given and all(c.kind == "category" for c in covariates),
        notes=_notes(parts, [own.column for own in read], covariates, reading),
        points=parts.place.geometry if parts.place else None,
    )


def _notes(
    parts: roles.Roles, outcomes: list[Column], covariates: list[Column], reading: Reading
) -> Notes:
    used, place, time = [*parts.near, *covariates], parts.place, parts.time
    return Notes(
        target=outcomes[0].name,
        other_targets=[column.name for column in outcomes[1:]],
        dates=[column.name for column in used if column.kind == "date"],
        time=time.name if time and any(time.sources == own.sources for own in used) else None,
        ranges=[[float(np.nanmin(own.values)), float(np.nanmax(own.values))] for own in used],
        nodata=list(reading.nodata),
        gap_words=list(reading.gap_words),
        codes={column.name: [*column.codes] for column in (*outcomes, *used) if column.codes},
        coordinates=[column.name for column in place.columns] if place else [],
        geographic=bool(place and place.geographic),
        crs=place.crs if place else None,
        covariates=[column.name for column in covariates],
        never_negative=all(np.nanmin(column.values) >= 0 for column in outcomes),
    )


def _either(read: list[Target]) -> Column:
    """Known wherever any of the targets is."""
    values = np.fmax.reduce([own.values for own in read])
    return Column(" or ".join(own.name for own in read), [], values)


def _variances(columns: Columns, column: int, target: Column) -> Column:
    own = columns.number(column)
    columns.say_readings(own)
    if (negative := (own.values < 0) & target.known).any():
        raise ValueError(
            f"{columns.table.source}, {columns.place(negative)}: "
            f"{quoted(own.name)} is negative. --noise-var takes variances."
        )
    return own


def _helpful(
    parts: roles.Roles, target: Column, usable: Mask, flags: Fitting, jobs: int | None
) -> list[Column]:
    rows = np.flatnonzero(usable)
    if len(rows) > _TRIAL_ROWS:
        rows = np.sort(np.random.default_rng(flags.seed).choice(rows, _TRIAL_ROWS, replace=False))
    y, place = target.values[rows], parts.place
    lonlat = [column.name for column in place.columns] if place and place.geographic else []
    names = [column.name for column in (*parts.near, *parts.candidates)]
    waiting = [c for c in parts.candidates if names.count(c.name) == 1 and c.known[rows].any()]
    kept: list[Column] = []
    while waiting:
        tried, waiting = kept + waiting[:_MOST_TRIED], waiting[_MOST_TRIED:]
        used = [*parts.near, *tried]
        X = np.column_stack([_without_gaps(column, rows) for column in used])
        frame = models.frame(X, [column.name for column in used], _categories(used))
        estimator = models.estimator(flags, lonlat, [column.name for column in tried], jobs)
        found = helpful(estimator, frame, y)
        kept = [column for column in tried if column.name in found][:_MOST_TRIED]
    return kept


def _without_gaps(column: Column, rows: NDArray[np.intp]) -> Floats:
    """For a trial, a number's mean will do. Interpolating each would take a fit of its own."""
    values = column.values[rows]
    is_gap = np.isnan(values) & (column.kind != "category")
    return np.where(is_gap, np.nanmean(values), values)


def _categories(columns: list[Column]) -> dict[str, list[str]]:
    return {column.name: column.labels for column in columns if column.kind == "category"}


def _as_fitted(columns: Columns, column: Column, usable: Mask) -> Column:
    """A covariate, of whose categories only those in the fitted rows are known."""
    if not column.known[usable].any():
        raise ValueError(
            f"{quoted(column.name)} has no value in any row that is fitted. Leave it out."
        )
    columns.say_readings(column)
    if column.kind != "category":
        return column
    seen = np.unique(column.values[usable & column.known])
    places = np.where(np.isin(column.values, seen), np.searchsorted(seen, column.values), -1)
    labels = [column.labels[int(place)] for place in seen]
    return replace(column, values=np.where(column.known, places, np.nan), labels=labels)


def _labels(columns: Columns, column: int, usable: Mask) -> NDArray[np.str_]:
    """As text, since 007 and 7 may be two stations, and NA a third."""
    labels = np.array(
        ["" if pd.isna(c) else str(c).strip() for c in columns.cells[column].tolist()]
    )
    if (blank := usable & (labels == "")).any():
        raise ValueError(
            f"{columns.table.source}, {columns.place(blank)}: "
            f"{quoted(columns.table.names[column])} is empty. --groups needs a label in every row."
        )
    return labels


def _usable_rows(columns: Columns, needed: list[Column], says: bool = True) -> Mask:
    usable = np.ones(len(columns.cells), dtype=bool)
    for column in needed:
        if (lost := usable & ~column.known).any() and says:
            say(
                f"Not fitting {counted(lost.sum(), 'row')} with no {quoted(column.name)} "
                f"(first at {columns.place(lost)})."
            )
        usable &= ~lost
    if usable.sum() < 2:
        raise ValueError(
            f"{columns.table.source} has {counted(usable.sum(), 'row')} with all of "
            f"{listed([column.name for column in needed])}, and a fit needs at least 2. "
            "Add data, or choose fewer --inputs."
        )
    return usable
