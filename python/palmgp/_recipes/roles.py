"""Decides which columns of numbers are covariates, when the user has not said."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from .. import _core
from .._base.jobs import Progress
from .._base.types import Floats, Indices
from .._data.observations import Observations
from . import nearness
from .auto.scoring import crps
from .grouping import may_find_structure
from .options import Options
from .pilot import Pilot, some_rows
from .preparing import Preparation, near_columns
from .rows import all_rows

_ROWS, _LEAST_ROWS = 20_000, 300
#: So many rows are held out, and then more if that leaves the answer in doubt.
_ASKED = (400, 4000)
#: Below this share of the variance of y, there is no noise to hide an effect of the wrong form.
_LEAST_NOISE = 2e-3
#: The map is cut into this many blocks, each of which is withheld in turn.
_BLOCKS = 64
_LEAST_GAIN = 0.02


def covariates(rows: Observations, options: Options, progress: Progress) -> tuple[int, ...]:
    """The categories, and any numbers that predict held-out rows better as covariates."""
    given = options.categories
    numbers = near_columns(rows.X, given)
    is_open = may_find_structure(options) and options.centers is None and options.trend is None
    if not is_open or len(numbers) < 3 or len(rows) < _LEAST_ROWS:
        return given
    X, rows, job = rows.X, rows[some_rows(len(rows), _ROWS, options.seed)], progress.job
    sphere = tuple(numbers.index(column) for column in options.lonlat or ())
    sets = nearness.candidates(rows.X[:, numbers], rows.y, sphere)
    sets = [near for near in sets if nearness.tell_rows_apart(X[:, np.take(numbers, near)])]
    if not sets:
        return given
    whole, best, most = _pilot(rows, given, options, progress), given, 0.0
    for near in sets if whole.kernel.nugget >= _LEAST_NOISE else ():
        columns = tuple(sorted({*given, *numbers} - {numbers[j] for j in near}))
        split = _pilot(rows, columns, options, progress)
        if len(split.proposer.x) < _BLOCKS * 2:
            continue
        least = max(_LEAST_GAIN, most)
        for count in _ASKED:
            gain, error = _gain(whole, split, some_rows(len(rows), count, options.seed), job)
            if abs(gain - least) > 2 * error or count >= len(rows):
                break
        if gain > max(least, 2 * error):
            best, most = columns, gain
    return best


def _gain(whole: Pilot, split: Pilot, asked: Indices, job: _core.Job) -> tuple[float, float]:
    """The share of the loss that the split saves, and its standard error."""
    blocks = _blocks(split, job)
    before, after = (_losses(pilot, asked, blocks, job) for pilot in (whole, split))
    gains = (before - after) / before.mean(axis=1, keepdims=True)
    return float(gains.mean()), math.sqrt(gains.var(axis=1).mean() / gains.size)


def _pilot(
    rows: Observations, columns: tuple[int, ...], options: Options, progress: Progress
) -> Pilot:
    own = Preparation.of(rows, None, replace(options, covariates=columns), progress, {})
    inner = options.for_columns(near_columns(rows.X, columns))
    return Pilot.of(own.apply(rows, progress.job), inner, progress, rough=True)


def _blocks(pilot: Pilot, job: _core.Job) -> Indices:
    """Each row's block of the map."""
    proposer = pilot.proposer
    centers = proposer.layout.cell_centers(job, all_rows(proposer.data), _BLOCKS)
    cells = _core.Layout(job, _core.Dataset(centers, np.zeros(_BLOCKS)), proposer.metric, 0)
    return cells.nearest(job, pilot.units.encode(pilot.rows.X), 1)[0][:, 0].copy()


def _losses(pilot: Pilot, asked: Indices, blocks: Indices, job: _core.Job) -> Floats:
    """The CRPS of each asked row without itself, and without its block."""
    each = np.arange(len(blocks), dtype=np.uint32)
    return np.array([crps(*pilot.held_out(asked, labels, job)) for labels in (each, blocks)])
