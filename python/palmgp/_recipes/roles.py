"""Decides which columns are covariates, when the user has not said."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from .. import _core
from .._base.jobs import Progress
from .._base.rows import all_rows
from .._base.types import Floats, Indices
from .._data.observations import Observations
from .._data.stations import find_network
from .._data.units import Units
from .._validation.scores import NEGLIGIBLE, crps
from .._validation.selection import Saving, in_rounds
from . import nearness
from .grouping import may_find_structure
from .nearness import Columns
from .options import Options
from .pilot import Pilot, some_rows
from .preparing import Preparation, near_columns

_ROWS, _LEAST_ROWS = 20_000, 300
#: So many rows are held out, and then more if that leaves the answer in doubt.
_ASKED = (400, 4000)
#: The map is cut into this many blocks, each of which is withheld in turn.
_BLOCKS = 64
#: They count for less than single rows, since the rows of a block err together.
_BLOCK_WEIGHT = 1 / 3
_MARGIN = 0.02
#: A category may have a surface of its own if it has so many rows. So many columns are tried.
_ROWS_EACH, _MOST_RESHAPING = 10, 4


def covariates(rows: Observations, options: Options, progress: Progress) -> Columns:
    """At first the categories are, and no numbers. A column changes its role by trial."""
    given = options.categories
    if not may_find_structure(options) or options.centers is not None or options.trend is not None:
        return given
    some, chosen = rows[some_rows(len(rows), _ROWS, options.seed)], given
    holder: Pilot | None = None
    for columns in _with_numbers(rows.X, some, options):
        holder = holder or _pilot(some, chosen, options, progress)
        challenger = _pilot(some, columns, options, progress)
        if len(challenger.sites) >= 2 * _BLOCKS and _wins(holder, challenger, _blocks(challenger)):
            holder, chosen = challenger, columns
    for column in _that_may_reshape(some.X, given):
        holder = holder or _pilot(some, chosen, options, progress)
        columns = tuple(other for other in chosen if other != column)
        if _wins(holder, challenger := _pilot(some, columns, options, progress), None):
            holder, chosen = challenger, columns
    return chosen


def _with_numbers(X: Floats, some: Observations, options: Options) -> Iterator[Columns]:
    """The categories, and numbers that may only shift y. At stations, all say where one is."""
    numbers = near_columns(X, options.categories)
    if len(numbers) < 3 or len(X) < _LEAST_ROWS:
        return
    sphere = tuple(numbers.index(column) for column in options.lonlat or ())
    sets = nearness.candidates(some.X[:, numbers], some.y, sphere)
    sets = [near for near in sets if nearness.tell_rows_apart(X[:, np.take(numbers, near)])]
    if sets and find_network(X[:, numbers], Units.robust(some.X[:, numbers], some.y)) is None:
        for near in sets:
            yield tuple(sorted({*range(X.shape[1])} - {numbers[j] for j in near}))


def _that_may_reshape(X: Floats, categories: Columns) -> list[int]:
    counts = {column: len(np.unique(X[:, column])) for column in categories}
    few = [column for column in categories if 1 < counts[column] <= len(X) / _ROWS_EACH]
    return sorted(few, key=counts.__getitem__)[:_MOST_RESHAPING]


def _wins(holder: Pilot, challenger: Pilot, blocks: Indices | None) -> bool:
    """On single rows and on any withheld `blocks`."""
    rows, sites = len(holder.rows), holder.sites

    def ask(count: int) -> Saving:
        asked, parts = some_rows(rows, count, sites.seed), []
        for weight, labels in ((1, np.arange(rows, dtype=np.uint32)), (_BLOCK_WEIGHT, blocks)):
            if labels is not None:
                own = (
                    crps(*pilot.held_out(asked, labels, sites.job))
                    for pilot in (holder, challenger)
                )
                before, after = (losses + NEGLIGIBLE * holder.units.y_scale for losses in own)
                parts.append((weight / before.mean(), before, after))
        return Saving.of(*parts)

    counts = sorted({min(count, rows) for count in _ASKED})
    return in_rounds([partial(ask, count) for count in counts], _MARGIN).wins(_MARGIN)


def _pilot(rows: Observations, columns: Columns, options: Options, progress: Progress) -> Pilot:
    options = replace(options, covariates=columns)
    own = Preparation.of(rows, None, options, progress, {})
    inner = options.for_columns(near_columns(rows.X, columns))
    return Pilot.of(own.apply(rows, progress.job), inner, progress)


def _blocks(pilot: Pilot) -> Indices:
    """Each row's block of the map."""
    sites, job = pilot.sites, pilot.sites.job
    centers = sites.layout.cell_centers(job, all_rows(sites.data), _BLOCKS)
    cells = _core.Layout(job, _core.Dataset(centers, np.zeros(_BLOCKS)), sites.metric, 0)
    return cells.nearest(job, pilot.units.encode(pilot.rows.X), 1)[0][:, 0].copy()
