"""Predicts at the rows of a table or of a grid, a chunk at a time."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from tqdm import tqdm

from .._base.types import Floats
from .._io.messages import counted, listed, quoted, say
from .._io.tables.choices import Reading
from .._io.tables.table import CHUNK_ROWS, Table
from .._io.tables.values import Values
from .._io.tables.writing import Block
from .notes import Fitted

_MOST_GRID_POINTS = 10**9


def result_names(
    table: Table, target: str | None, parts: Sequence[str] = ("mean", "std")
) -> list[str]:
    names = [f"{target or 'y'}_{part}" for part in parts]
    if clashes := [name for name in names if name in table.names]:
        raise ValueError(
            f"{table.source} already has the column {quoted(clashes[0])}, where the results "
            "would go. Rename or remove it."
        )
    return names


def predict(fitted: Fitted, X: Floats) -> tuple[Floats, Floats]:
    """The mean and the standard deviation, which are NaN where an input is."""
    mean, std = np.full((2, len(X)), np.nan)
    if (rows := ~np.isnan(X).any(axis=1)).any():
        mean[rows], std[rows] = fitted.model.predict(fitted.labelled(X[rows]), return_std=True)
    return mean, std


def say_unpredicted(count: int, first: str) -> None:
    say(f"No prediction for {counted(count, 'row')} with a missing input (first at {first}).")


class Stream:
    """A table's rows with a model's predictions, and a count of them."""

    def __init__(
        self,
        fitted: Fitted,
        table: Table,
        reading: Reading,
        inputs: Sequence[str] = (),
        target: int | None = None,
    ) -> None:
        self._fitted, self._table = fitted, table
        self._columns = _input_columns(fitted, table, inputs, target)
        self.values = Values(
            table, replace(reading, nodata=(*reading.nodata, *fitted.notes.nodata))
        )
        self.rows = self.predicted = 0

    def __iter__(self) -> Iterator[Block]:
        dated = [name in self._fitted.notes.dates for name in self._fitted.inputs]
        first_gap = None
        # One bar serves the whole table, in place of the model's own for each chunk.
        self._fitted.model.verbose = False
        with tqdm(desc="Predicting", unit=" rows", delay=2, leave=False, disable=None) as bar:
            for chunk in self._table.chunks:
                columns, numbers = [], {}
                for column, is_date in zip(self._columns, dated, strict=True):
                    if not is_date:
                        numbers[column] = self.values.numbers(chunk, column)
                    columns.append(self.values.days(chunk, column) if is_date else numbers[column])
                mean, std = predict(self._fitted, np.column_stack(columns))
                gaps = np.isnan(mean)
                if gaps.any() and first_gap is None:
                    first_gap = self._table.place(chunk.index[gaps.argmax()])
                self.rows += len(chunk)
                self.predicted += int((~gaps).sum())
                bar.update(len(chunk))
                yield Block(chunk, numbers, (mean, std), self.values.decimal)
        if not self.predicted:
            raise ValueError(
                f"No row of {self._table.source} has all of the model's inputs, "
                f"{listed(self._fitted.inputs)}. Fill them in."
            )
        if first_gap:
            say_unpredicted(self.rows - self.predicted, first_gap)


def _input_columns(
    fitted: Fitted, table: Table, given: Sequence[str], target: int | None
) -> list[int]:
    expected = fitted.inputs
    if given:
        if len(given) != len(expected):
            raise ValueError(
                f"--inputs names {counted(len(given), 'column')}, and the model has "
                f"{len(expected)}: {listed(expected)}. Name one for each, in that order."
            )
        return [table.find(name) for name in given]
    if fitted.named or all(map(table.matches, expected)):
        cure = f"If the inputs {listed(expected)} have other names here, give them with --inputs."
        return [table.find(name, cure) for name in expected]
    others = [column for column in range(len(table.names)) if column != target]
    if len(others) != len(expected):
        raise ValueError(
            f"The model was fitted to {counted(len(expected), 'input')} without names. "
            f"Choose them with --inputs, in order, from {listed(table.names)}."
        )
    say(f"The model's inputs have no names. Using {listed([table.names[c] for c in others])}.")
    return others


def grid(fitted: Fitted, counts: Sequence[int]) -> Table:
    """Evenly spaced points over the range of each input. The first input varies fastest."""
    inputs, ranges = fitted.inputs, fitted.notes.ranges
    if not ranges:
        raise ValueError(
            "--grid needs the ranges of the inputs, which only `palmgp fit` records. "
            "Give a table of points in its place."
        )
    if len(counts) != len(inputs):
        raise ValueError(
            f"--grid needs a count for each of the inputs {listed(inputs)}, "
            f"such as {'x'.join(['50'] * len(inputs))}."
        )
    total = math.prod(counts)
    if total > _MOST_GRID_POINTS:
        raise ValueError(f"--grid has {total:,} points, over {_MOST_GRID_POINTS:,}. Ask for fewer.")

    def chunks() -> Iterator[pd.DataFrame]:
        for start in range(0, total, CHUNK_ROWS):
            rows, columns = np.arange(start, min(start + CHUNK_ROWS, total)), {}
            for column, steps in enumerate(np.unravel_index(rows, counts, order="F")):
                (low, high), last = ranges[column], counts[column] - 1
                share = steps / last if last else np.full(len(rows), 0.5)
                columns[column] = low * (1 - share) + high * share
                if inputs[column] in fitted.notes.dates:
                    columns[column] = pd.to_datetime(columns[column], unit="D").round("ms")
            yield pd.DataFrame(columns).set_axis(rows + 1)

    return Table("The grid", inputs, chunks())
