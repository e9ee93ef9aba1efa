"""Predicts at the rows of a table or of a grid, a chunk at a time."""

from __future__ import annotations

import math
from collections.abc import Generator, Iterator, Sequence
from contextlib import closing

import numpy as np
import pandas as pd
import shapely
from tqdm import tqdm

from .._base.jobs import working
from .._base.types import Floats
from .._data import earth
from .._fitted.warp import Warp
from .._io.messages import counted, listed, quoted, report, say
from .._io.overlapping import ahead
from .._io.tables import shapes
from .._io.tables.choices import Reading
from .._io.tables.table import CHUNK_ROWS, Table
from .._io.tables.writing import Block
from .._recipes.readings.propagation import truncated
from .._validation.leaving_out import LeftOut
from . import polygons
from .choices import MEAN_AND_STD, Answers
from .notes import Fitted
from .queries import Queries

_MOST_GRID_POINTS = 10**9
#: A censored row's moments are those of this many of its quantiles.
_LEVELS = 200


def result_names(table: Table, targets: Sequence[str | None], parts: Sequence[str]) -> list[str]:
    names = [f"{target or 'y'}_{part}" for target in targets for part in parts]
    if clashes := [name for name in names if name in table.names]:
        raise ValueError(
            f"{table.source} already has the column {quoted(clashes[0])}, where the results "
            "would go. Rename or remove it."
        )
    return names


def predict(fitted: Fitted, X: Floats, answers: Answers = MEAN_AND_STD) -> Floats:
    """A row for each of `answers.parts`, with NaN where an input other than a covariate is."""
    found, model = np.full((len(answers.parts), len(X)), np.nan), fitted.model
    rows = ~np.isnan(X[:, [*map(fitted.inputs.index, fitted.near)]]).any(axis=1)
    if rows.any():
        asked = fitted.labelled(X[rows])
        noise = answers.include_noise
        parts = [*model.predict(asked, return_std=True, include_noise=noise)]
        if answers.quantiles:
            parts += [*model.predict_quantiles(asked, answers.quantiles, include_noise=noise).T]
        found[:, rows] = parts + [
            model.predict_exceedance(asked, limit, include_noise=noise) for limit in answers.exceeds
        ]
    return found


def observed(y: Floats, answers: Answers) -> Floats:
    """The same for values that are known exactly."""
    chances = [y > limit for limit in answers.exceeds]
    return np.array([y, np.zeros(len(y)), *(y for _ in answers.quantiles), *chances])


def beyond_limits(fitted: Fitted, answers: Answers) -> Floats:
    """The same for each censored row that was fitted, given the other rows and its own limit."""
    output, model = fitted.model._output, fitted.model
    with working("Estimating", model.n_jobs, model.verbose) as progress:
        left_out = LeftOut(output, progress)
        mean, std = (own[left_out.rows.is_censored, None] for own in left_out.each_row_warped())
    rows, warp, found = left_out.rows[left_out.rows.is_censored], output.warp or Warp(), []
    limits, sides = warp.forward(rows.y)[:, None], rows.every_side()[:, None]
    levels = np.append(answers.quantiles, (np.arange(_LEVELS) + 0.5) / _LEVELS)
    for own in np.array_split(np.arange(len(rows)), len(rows) // CHUNK_ROWS + 1):
        outwards = np.where(sides[own] < 0, levels, 1 - levels)
        steps = truncated(mean[own] - limits[own], std[own], sides[own], outwards)
        quantiles, values = np.split(warp.backward(limits[own] + steps).T, [len(answers.quantiles)])
        chances = [np.mean(values > limit, axis=0) for limit in answers.exceeds]
        found.append(np.array([values.mean(axis=0), values.std(axis=0), *quantiles, *chances]))
    return np.hstack(found)


def lowest(found: Floats, answers: Answers) -> float:
    """Of the means and the quantiles."""
    values = np.delete(found[: 2 + len(answers.quantiles)], 1, axis=0)
    return float(np.fmin.reduce(values, axis=None, initial=np.inf))


def mind_sign(fitted: Fitted, least: float) -> None:
    if least < 0 and fitted.notes.never_negative:
        say(
            f"{quoted(fitted.notes.target)} is never negative, but predictions go down to "
            f"{least:.3g}. To prevent that, fit with --bounds 0, or with --warp auto."
        )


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
        answers: Answers = MEAN_AND_STD,
    ) -> None:
        self._fitted, self._table, self._answers = fitted, table, answers
        self.queries = Queries(fitted, table, reading, inputs, target)
        self.rows = self.predicted = 0
        if self.queries.has_areas:
            self._check_areas()

    def _check_areas(self) -> None:
        table, notes = self._table, self._fitted.notes
        if self._answers.parts != MEAN_AND_STD.parts:
            raise ValueError(
                f"{table.source} holds polygons, whose averages get a mean and a standard "
                "deviation alone. Leave out --quantiles and --exceeds."
            )
        if table.shapes and (crs := table.shapes.crs) and notes.system is None:
            if earth.in_degrees(earth.system(crs)):
                raise ValueError(
                    f"{table.source} is in degrees, and the model has no coordinate system. "
                    "Fit it again with --from-crs."
                )
            say("The model has no coordinate system, so it is taken to be that of the polygons.")
        report("Averaging over each polygon. The standard deviation is that of the average.")

    def _answers_of(self, single: Fitted, chunk: pd.DataFrame, X: Floats) -> Floats:
        if not (self.queries.has_areas and (own := self._table.shapes)):
            return predict(single, X, self._answers)
        found = shapes.read(self._table, cells := chunk[own.column])
        is_other = ~shapely.is_missing(found) & (shapely.get_dimensions(found) != 2)
        shapes.refuse(self._table, cells, is_other, "is no polygon. Give polygons, or points.")
        if own.crs and earth.in_degrees(earth.system(own.crs)):
            reason = "seems to cross the date line. Split it there, or add vertices if it does not."
            shapes.refuse(self._table, cells, polygons.are_torn(found), reason)
        return polygons.averages(single, X, found, earth.system(own.crs) if own.crs else None)

    def _read(self) -> Iterator[tuple[pd.DataFrame, Floats, dict[int, Floats], str]]:
        for chunk in self._table.chunks:
            yield chunk, *self.queries.read(chunk), self.queries.values.decimal

    def blocks(self) -> closing[Generator[Block, None, None]]:
        """Another thread reads the table until these are closed."""
        return closing(self._blocks())

    def _blocks(self) -> Generator[Block, None, None]:
        first_gap, least = None, np.inf
        # One bar serves the whole table, in place of the model's own for each chunk.
        self._fitted.model.verbose = False
        singles = self._fitted.each()
        with tqdm(desc="Predicting", unit=" rows", delay=2, leave=False, disable=None) as bar:
            for chunk, X, numbers, decimal in ahead(self._read()):
                each = [self._answers_of(single, chunk, X) for single in singles]
                found, least = (
                    np.vstack(each),
                    min(least, *(lowest(f, self._answers) for f in each)),
                )
                gaps = np.isnan(found[0])
                if gaps.any() and first_gap is None:
                    first_gap = self._table.place(chunk.index[gaps.argmax()])
                self.rows += len(chunk)
                self.predicted += int((~gaps).sum())
                bar.update(len(chunk))
                yield Block(chunk, numbers, [*found], decimal)
        mind_sign(self._fitted, least)
        if not self.predicted:
            raise ValueError(
                f"No row of {self._table.source} has all of the model's inputs, "
                f"{listed(self._fitted.near)}. Fill them in."
            )
        if first_gap:
            say_unpredicted(self.rows - self.predicted, first_gap)


def grid(fitted: Fitted, counts: Sequence[int]) -> Table:
    """Evenly spaced points over the range of each input. The first input varies fastest."""
    numbers = [name for name in fitted.inputs if name not in fitted.categories]
    inputs = numbers if len(counts) == len(numbers) else fitted.near
    if not (ranges := dict(zip(fitted.inputs, fitted.notes.ranges, strict=False))):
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
                (low, high), last = ranges[inputs[column]], counts[column] - 1
                share = steps / last if last else np.full(len(rows), 0.5)
                columns[column] = low * (1 - share) + high * share
                if inputs[column] in fitted.notes.dates:
                    columns[column] = pd.to_datetime(columns[column], unit="D").round("ms")
            yield pd.DataFrame(columns).set_axis(rows + 1)

    return Table("The grid", inputs, chunks())
