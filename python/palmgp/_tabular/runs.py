"""Chooses a simulator's next runs, as the rows of a table."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from .._io.messages import counted, listed, quoted, say
from .._io.tables import frames
from .._io.tables.spelling import folded
from .._io.tables.table import Table
from .._io.tables.writing import Block
from .notes import Fitted
from .queries import Queries


def box(fitted: Fitted, entries: Sequence[str]) -> dict[int, Any]:
    """From text such as x=0,1. It is keyed by position, since the inputs may have no names."""
    found, names = dict[int, Any](), [*map(folded, fitted.inputs)]
    for entry in entries:
        name, _, text = entry.rpartition("=")
        if folded(name) not in names:
            raise ValueError(
                f"--box {entry} names no input. Write NAME=LOW,HIGH, with one of "
                f"{listed(fitted.inputs)}."
            )
        column = fitted.inputs.index(name) if name in fitted.inputs else names.index(folded(name))
        name, values = fitted.inputs[column], [part.strip() for part in text.split(",")]
        if name in fitted.categories:
            found[column] = values
            continue
        numbers = [_number(value, name in fitted.notes.dates) for value in values]
        if not np.isfinite(numbers).all() or (len(numbers) == 2 and numbers[0] > numbers[1]):
            raise ValueError(
                f"--box {entry} needs LOW,HIGH with the lower first, one value to hold "
                f"{quoted(name)} at, or three or more to choose among."
            )
        found[column] = {*numbers} if len(numbers) > 2 else (numbers[0], numbers[-1])
    return found


def _number(text: str, is_date: bool) -> float:
    with suppress(ValueError):
        return float(pd.Timestamp(text).timestamp() / 86400 if is_date else text)
    return np.nan


def in_box(fitted: Fitted, count: int, goal: Any, region: dict[int, Any]) -> tuple[Table, Block]:
    found = fitted.model.suggest(count, goal=goal, box=region)
    rows = pd.DataFrame(found).set_axis(fitted.inputs, axis=1).infer_objects()
    for name in fitted.notes.dates:
        if rows[name].dtype.kind == "f":
            rows[name] = pd.to_datetime(rows[name], unit="D").dt.round("s")
    table = frames.read(rows, "The runs")
    return table, Block(table.whole(), {}, [])


def among(
    fitted: Fitted, count: int, goal: Any, region: dict[int, Any], table: Table, queries: Queries
) -> Block:
    """The table's own rows, the most useful first."""
    X, numbers = queries.read(cells := table.whole())
    usable = np.flatnonzero(~np.isnan(X[:, [*map(fitted.inputs.index, fitted.near)]]).any(axis=1))
    if not len(usable):
        raise ValueError(
            f"No row of {table.source} has all of {listed(fitted.near)}. Fill them in."
        )
    if lost := len(X) - len(usable):
        say(f"Passed over {counted(lost, 'candidate')} with a missing input.")
    asked = pd.DataFrame(fitted.labelled(X[usable]))
    rows = usable[
        fitted.model.suggest(count, goal=goal, box=region or None, candidates=asked).index
    ]
    own = {column: values[rows] for column, values in numbers.items()}
    return Block(cells.iloc[rows], own, [], queries.values.decimal)
