"""Reads the columns to predict, in which a cell may give only a limit."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .._base.types import Floats
from .._io.messages import counted, quoted, say
from .._io.tables.table import BadCell, Table
from .._recipes.warping import beyond_noise
from .choices import Fitting
from .columns import Column, Columns


@dataclass(frozen=True)
class Target:
    column: Column
    #: As for `PALMRegressor.fit`.
    censored: NDArray[np.int8]

    @property
    def name(self) -> str:
        return self.column.name

    @property
    def values(self) -> Floats:
        return self.column.values


def find(table: Table, flags: Fitting) -> list[int]:
    """A name may hold a comma itself."""
    if not isinstance(given := flags.target, str):
        assert given, "The caller has asked for a target."
        return [*map(table.find, given)]
    parts = [part for part in given.split(",") if part.strip()]
    return [*map(table.find, [given] if table.matches(given) or len(parts) < 2 else parts)]


def read(columns: Columns, column: int, flags: Fitting) -> Target:
    try:
        target = Target(columns.number(column), np.zeros(len(columns.cells), np.int8))
    except BadCell:
        cells, sides = columns.values.limits(columns.cells, column)
        if not sides.any():
            raise
        target = Target(columns.number(column, cells=cells, limits=sides != 0), sides)
        say(
            f"Took {counted(int(np.sum(sides != 0)), 'cell')} of {quoted(target.name)} for "
            f"censored, so known only by a limit (first at {columns.place(sides != 0)})."
        )
    columns.say_readings(target.column)
    _check(columns, target, flags)
    return target


def stacked(targets: Sequence[Target]) -> tuple[Floats, NDArray[np.int8]]:
    """y, and which of it is censored, with a column for each."""
    y = np.column_stack([target.values for target in targets])
    return y, np.column_stack([target.censored for target in targets])


def _check(columns: Columns, target: Target, flags: Fitting) -> None:
    y, (low, high) = target.values, flags.bounds or (None, None)
    if not target.column.known.any():
        raise ValueError(f"{quoted(target.name)} has no values, so there is nothing to fit.")
    bounds = -np.inf if low is None else low, np.inf if high is None else high
    (least, most), within = beyond_noise(y, bounds), np.clip(y, *bounds)
    gap = "or give it to --nodata if it marks a gap"
    for applies, bad, reason in (
        (True, y < least, f"is below --bounds. Correct it, widen them, {gap}."),
        (True, y > most, f"is above --bounds. Correct it, widen them, {gap}."),
        (
            flags.warp in ("log", "sqrt"),
            within < 0,
            f"is negative, which --warp {flags.warp} cannot take. Correct it, use no warp, {gap}.",
        ),
        (
            flags.warp == "log",
            within == 0,
            "has no logarithm. --warp auto and --warp sqrt take zeros.",
        ),
    ):
        if applies and bad.any():
            columns.table.refuse(columns.cells[target.column.sources[0]], bad, reason)
    if (moved := (y < bounds[0]) | (y > bounds[1])).any():
        say(
            f"Took {counted(moved.sum(), 'value')} of {quoted(target.name)} just beyond --bounds "
            f"to be at the bound (first at {columns.place(moved)})."
        )
