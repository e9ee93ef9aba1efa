"""Chooses the columns and rows of a table to fit, and says what it leaves out."""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .._base.types import Floats
from .._io.messages import counted, listed, quoted, say
from .._io.tables import axes, spelling
from .._io.tables.choices import Reading
from .._io.tables.table import Table
from .._io.tables.values import Values
from .flags import Fitting
from .notes import Notes

_IDENTIFIER = re.compile(r"(.*[ _.])?id|fid|objectid|index|row|unnamed: \d+|__index_level_\d+__")
_COMMON_MARKERS = (-999.0, -999.9, -9999.0, -99999.0, -32768.0)


@dataclass(frozen=True)
class Training:
    """Every row of a table as numbers, with NaN in the gaps, and which rows can be fitted."""

    cells: pd.DataFrame
    numbers: dict[int, Floats]
    decimal: str
    inputs: list[str]
    X: Floats
    y: Floats
    noise_var: Floats | None
    groups: NDArray[np.str_] | None
    usable: NDArray[np.bool_]
    left_out: dict[str, str]
    notes: Notes


def prepare(
    table: Table, reading: Reading, flags: Fitting, coordinates_only: bool = False
) -> Training:
    """`coordinates_only` is for a grid, on which no other column is known."""
    outcome = table.find(flags.required_target())
    noise, group = (
        None if name is None else table.find(name) for name in (flags.noise_var, flags.groups)
    )
    named = [table.find(name) for name in flags.inputs]
    taken = [outcome, *(column for column in (noise, group) if column is not None), *named]
    if twice := [table.names[column] for column in taken if taken.count(column) > 1]:
        raise ValueError(
            f"{quoted(twice[0])} is named twice among --target, --inputs, --noise-var and "
            "--groups. Give each column one part."
        )
    cells, values = table.whole(), Values(table, reading)
    y = values.numbers(cells, outcome)
    if np.isnan(y).all():
        raise ValueError(
            f"{quoted(table.names[outcome])} has no values, so there is nothing to fit."
        )

    left_out: dict[str, str] = {}
    if named:
        columns = {column: _read(values, cells, column) for column in named}
    else:
        columns, left_out = _default_inputs(table, cells, values, taken, y)
    place, geographic = _coordinates(table, columns, flags)
    if coordinates_only and place and not named:
        columns = {column: columns[column] for column in place}
    for name, reason in left_out.items():
        say(f"Left out the column {quoted(name)}: {reason}.")
    if not columns:
        raise ValueError(
            f"{table.source} has no column of numbers or dates to use as an input. "
            "Add one, or choose with --inputs."
        )
    names = [table.names[column] for column in columns]
    for name in names:
        table.find(name)  # Prediction could not tell two inputs of one name apart.
    dates = [column for column in columns if values.kind(cells, column) == "date"]

    needed = {outcome: y, **columns}
    if noise is not None:
        needed[noise] = values.numbers(cells, noise)
        if (negative := (needed[noise] < 0) & ~np.isnan(y)).any():
            raise ValueError(
                f"{table.source}, {table.place(cells.index[negative.argmax()])}: "
                f"{quoted(table.names[noise])} is negative. --noise-var takes variances."
            )
    usable = _usable_rows(table, cells, needed)
    X = np.column_stack(list(columns.values()))
    notes = Notes(
        target=table.names[outcome],
        dates=[table.names[column] for column in dates],
        ranges=np.column_stack([np.nanmin(X, axis=0), np.nanmax(X, axis=0)]).tolist(),
        nodata=list(reading.nodata),
        coordinates=[table.names[column] for column in place],
        geographic=geographic,
    )
    return Training(
        cells=cells,
        numbers={column: needed[column] for column in needed if column not in dates},
        decimal=values.decimal,
        inputs=names,
        X=X,
        y=y,
        noise_var=None if noise is None else needed[noise],
        groups=None if group is None else _labels(table, cells, group, usable),
        usable=usable,
        left_out=left_out,
        notes=notes,
    )


def _coordinates(
    table: Table, columns: dict[int, Floats], flags: Fitting
) -> tuple[list[int], bool]:
    """The inputs that run east and north, and whether they are degrees."""
    if flags.lonlat:
        place = [table.find(name) for name in flags.lonlat]
        if unused := [table.names[column] for column in place if column not in columns]:
            raise ValueError(f"--lonlat names {quoted(unused[0])}. Add it to --inputs.")
        return place, True
    for pair in axes.pairs({column: table.names[column] for column in columns}):
        geographic = pair.degrees and axes.in_degrees(columns[pair.east], columns[pair.north])
        return [pair.east, pair.north], geographic
    return [], False


def _labels(
    table: Table, cells: pd.DataFrame, column: int, usable: NDArray[np.bool_]
) -> NDArray[np.str_]:
    """As text, since 007 and 7 may be two stations, and NA a third."""
    labels = np.array(["" if pd.isna(cell) else str(cell).strip() for cell in cells[column]])
    if (blank := usable & (labels == "")).any():
        raise ValueError(
            f"{table.source}, {table.place(cells.index[blank.argmax()])}: "
            f"{quoted(table.names[column])} is empty. --groups needs a label in every row."
        )
    return labels


def _read(values: Values, cells: pd.DataFrame, column: int) -> Floats:
    read = values.days if values.kind(cells, column) == "date" else values.numbers
    return read(cells, column)


def _default_inputs(
    table: Table, cells: pd.DataFrame, values: Values, taken: list[int], y: Floats
) -> tuple[dict[int, Floats], dict[str, str]]:
    """The columns worth fitting, and for each of the others the reason that it is not."""
    columns, reasons = {}, {}
    results = [spelling.folded(f"{table.names[taken[0]]}_{part}") for part in ("mean", "std")]
    for column, name in enumerate(map(spelling.folded, table.names)):
        if column in taken:
            continue
        kind = values.kind(cells, column)
        if kind == "empty":
            if name:
                reasons[column] = "it is empty"
        elif kind == "text":
            reasons[column] = f"it holds text, such as {quoted(_example(cells[column]))}"
        elif not name:
            reasons[column] = "it has no name"
        elif name in results:
            reasons[column] = "it holds earlier predictions"
        elif _IDENTIFIER.fullmatch(name) or (kind == "number" and _holds_codes(cells[column])):
            reasons[column] = "it looks like an identifier"
        else:
            numbers = _read(values, cells, column)
            if reason := _flaw(numbers, y):
                reasons[column] = reason
            else:
                columns[column] = numbers
    counters = [column for column, numbers in columns.items() if _counts_rows(numbers)]
    # With nothing else to go on, a counter is the time axis of a series.
    for column in counters[1:] if len(counters) == len(columns) else counters:
        reasons[column] = "it only numbers the rows"
        del columns[column]
    return columns, {table.names[c] or f"column {c + 1}": reasons[c] for c in sorted(reasons)}


def _example(cells: pd.Series) -> object:
    return next((cell for cell in cells.dropna() if spelling.is_word(cell)), "")


def _holds_codes(cells: pd.Series) -> bool:
    """Leading zeros mark a code. Two digits are exempt, since months and hours are padded too."""
    text = spelling.plain(cells)
    return bool(text.str.fullmatch("0[0-9]{2,}").any() and text.str.fullmatch("[0-9]*").all())


def _flaw(numbers: Floats, y: Floats) -> str | None:
    missing, gaps = np.isnan(numbers), np.isnan(y)
    if missing[~gaps].mean() > 0.5:
        return "it is empty in most rows"
    if np.ptp(numbers[~missing & ~gaps]) == 0:
        return "it is constant"
    if gaps.sum() > 1 and missing[gaps].all() and missing[~gaps].mean() < 0.5:
        return "it is empty wherever the target is"
    return None


def _counts_rows(numbers: Floats) -> bool:
    return bool(numbers[0] in (0, 1) and (np.diff(numbers) == 1).all())


def _usable_rows(table: Table, cells: pd.DataFrame, needed: dict[int, Floats]) -> NDArray[np.bool_]:
    usable = np.ones(len(cells), dtype=bool)
    for column, numbers in needed.items():
        name = quoted(table.names[column])
        if (lost := usable & np.isnan(numbers)).any():
            first = table.place(cells.index[lost.argmax()])
            say(f"Not fitting {counted(lost.sum(), 'row')} with no {name} (first at {first}).")
        usable &= ~lost
        if usable.any() and (lowest := numbers[usable].min()) in _COMMON_MARKERS:
            say(f"Warning: {name} holds {lowest:g}. If that marks gaps, give --nodata {lowest:g}.")
    if usable.sum() < 2:
        raise ValueError(
            f"{table.source} has {counted(usable.sum(), 'row')} with all of "
            f"{listed([table.names[column] for column in needed])}, and a fit needs at least 2. "
            "Add data, or choose fewer --inputs."
        )
    return usable
