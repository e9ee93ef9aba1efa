"""Learns the settings, sends each row to its tiles, and fits the tiles on the workers.

Every task is a pure function of the data, and nothing is scattered, so Dask can redo the work of a
worker that dies.
"""

from __future__ import annotations

import math
import warnings
from dataclasses import replace
from operator import attrgetter
from typing import Any

import numpy as np
from dask.delayed import delayed
from distributed import wait
from sklearn.base import clone

from .. import _core
from .._base.checks import check_number
from .._base.jobs import Progress, thread_count
from .._base.types import Floats
from .._data import outliers
from .._data.observations import Observations
from .._data.sites import merge_sites
from .._data.units import corners
from .._estimators.options import read_options
from .._estimators.regressor import PALMRegressor
from .._fitted.layers.offsets import Offsets
from .._fitted.model import trend_at, weighed
from .._recipes import notices
from .._recipes.auto.levelling import Levelling, refined
from .._recipes.bookkeeping import with_ledger
from .._recipes.cover import Cover, Plan
from .._recipes.grouping import Grouping
from .._recipes.learners import native_gp
from .._recipes.options import Options
from .._recipes.outputs import prepared
from .._recipes.preparing import near_columns
from .._recipes.readings import censoring
from . import _learning, _tiling
from ._blocks import Table, column_kinds, join, training_blocks
from ._learning import Template
from ._notices import Findings, gathered
from ._partitions import of_inputs
from ._tiled import Tile, TiledModel, current_client

_LEAST_ROWS, _LEAST_TILES = 4000, 4
#: Every tile also gets this many rows from all over, for experts that need distant ones.
_CONTEXT = 20_000


def fit(
    estimator: PALMRegressor,
    X: Any,
    y: Any,
    noise_var: Any = None,
    groups: Any = None,
    *,
    tile_rows: int = 1_000_000,
) -> TiledModel:
    """Fit on the current ``distributed.Client``, and return when the tiles are ready.

    Parameters
    ----------
    estimator : PALMRegressor
        It gives the options, and is not changed. The recipe must be "auto", with no ``n_experts``,
        ``centers`` or "tune". ``n_jobs`` is the number of threads for each of a worker's own.
    X : Dask array or frame of shape (n_samples, n_features)
        In any row order. It is read up to five times.
    y, noise_var, groups : Dask arrays or series of shape (n_samples,)
    tile_rows : int, default=1_000_000
        About how many rows a tile holds, besides its halo. There are at least four tiles.
    """
    if not isinstance(estimator, PALMRegressor):
        raise TypeError(f"estimator must be a PALMRegressor; got {estimator!r}.")
    check_number("tile_rows", tile_rows, low=1000, whole=True)
    if y is None:
        raise ValueError("y is None. Give one value of y per row.")
    if any(str(kind) == "geometry" for kind in getattr(X, "dtypes", ())):
        raise TypeError("Tiles take no column of shapes. Give the coordinates as two columns.")
    client, inputs = current_client(), of_inputs(X).filled()
    if (rows := sum(inputs.lengths)) < _LEAST_ROWS:
        raise ValueError(f"X has {rows} rows, too few to be cut into tiles. Use PALMRegressor.fit.")
    shell = clone(estimator)
    (shell.n_features_in_,) = inputs.row
    if hasattr(X, "columns") and all(isinstance(name, str) for name in X.columns):
        shell.feature_names_in_ = np.array(X.columns, dtype=object)
    is_plain = hasattr(X, "dtype") and X.dtype.kind in "biuf"
    shell._kinds = () if is_plain else client.compute(column_kinds(inputs.parts, shell)).result()
    shell._kinds = shell._kinds or ("number",) * shell.n_features_in_
    options = read_options(shell)
    if groups is not None and native_gp(options) is None:
        raise ValueError(
            "On tiles, groups need expert='gp'. Leave one out, or use PALMRegressor.fit."
        )
    if options.recipe != "auto" or options.n_experts or options.tuned:
        raise ValueError(
            "Tiles need recipe='auto', with no n_experts, centers or 'tune'. Leave those options "
            "out, or use PALMRegressor.fit."
        )

    blocks = training_blocks(inputs, (y, noise_var, groups), shell)
    learned, sample = client.compute(_learning.learn(blocks, rows, options))
    count = max(math.ceil(rows / tile_rows), _LEAST_TILES)
    template, cut = learned.result(), client.submit(_plan, learned, sample, rows, count).result()
    boxes, cores = (_tiling.boxes(cut, template.units.dim, halos) for halos in (True, False))
    context, tiling = client.submit(_context, sample), delayed(cut, traverse=False)
    pieces = [delayed(_deal, nout=len(boxes))(block, learned, tiling) for block in blocks]
    shared = delayed(options, traverse=False)
    tiles = client.compute(
        [
            delayed(_fit_tile)([dealt[t] for dealt in pieces], context, learned, shared, *own)
            for t, own in enumerate(zip(boxes, cores, strict=True))
        ]
    )
    wait(tiles)
    for notice in gathered(client.gather(client.map(attrgetter("findings"), tiles))):
        warnings.warn(notice, stacklevel=2)
    return TiledModel(shell, template, cut, tiles)


def _plan(template: Template, sample: Table, rows: int, count: int) -> _tiling.Cut | None:
    neighbors = template.records["design"].size * len(sample.y) / rows
    return _tiling.plan(template.encode(sample.X), template.metric, neighbors, count)


def _context(sample: Table) -> Table:
    return sample.take(slice(None, None, len(sample.y) // _CONTEXT + 1))


def _deal(table: Table, template: Template, cut: _tiling.Cut | None) -> list[Table]:
    return [table.take(rows) for rows, _ in _tiling.shares(cut, template.encode(table.X), True)]


def _fit_tile(
    pieces: list[Table],
    context: Table,
    template: Template,
    options: Options,
    box: Floats,
    core: Floats,
) -> Tile:
    table, units, records = join([*pieces, context]), template.units, template.records
    recipe, structure, learner = records["recipe"], records["structure"], records["learner"]
    progress = Progress(thread_count(template.n_jobs))
    own = Observations(table.X, table.y, table.noise_var, table.groups)
    own = given = prepared(template.preparation, own, options, progress.job)
    inner = options.for_columns(near_columns(table.X, template.preparation.covariates))
    effects = template.preparation.effects
    slopes = replace(inner, slopes=effects.features if effects else {})
    completion = None
    if own.censored is not None:
        completion = censoring.complete(weighed(own, records["noise"], units), slopes, progress)
    own = given = own if completion is None else completion.of(own)
    own = replace(own, y=own.y - trend_at(records["trend"], own.X, progress.job))
    is_own, is_outlier = _tiling.inside(units.encode(own.X), core), np.zeros(len(own), dtype=bool)
    if records["set_aside"] is not None:
        is_outlier = outliers.find(own.X, own.y, units.lonlat, progress).mask(len(own))
        own = own[~is_outlier]
    own, offsets = replace(own, y=own.y - trend_at(records["levels"], own.X, progress.job)), None
    if template.offsets is not None:
        own, offsets = _levelled(own, template, template.offsets, progress.job)
    data = merge_sites(
        units.dataset(weighed(own, records["noise"], units)), recipe.absolute_noise, progress
    )
    points = data.x()
    members = np.flatnonzero(_tiling.inside(points, box)).astype(np.uint32)
    layout = _core.Layout(progress.job, data, structure.metric, recipe.seed)
    cover = Cover(
        layout, data, Plan(learner, records["design"], records["gap_design"]), units.globe
    )
    count, region = math.ceil(len(members) / recipe.load), np.clip(box, *corners(points))
    centers, rows = cover.place(members, count, region, progress)
    ensemble = _core.Ensemble(data, structure).add(progress.job, learner, centers, rows)
    output = template.output(ensemble, offsets)
    if completion is not None and own.censored is not None:
        bare = replace(output.model, trend=None, levels=None, layers=())
        bare = with_ledger(bare, replace(own, groups=None), None, progress.job)
        kept = completion.without(is_outlier[given.is_censored])
        output = template.output(censoring.settle(bare, kept, progress.job).ensemble, offsets)
    judged = replace(output.model, held_out=template.best_trial)
    said = notices.about_fit(judged, given[is_own], inner, progress.job)
    set_aside = table.ids[is_own & is_outlier].tolist()
    findings = Findings(() if output.effects else tuple(said), tuple(set_aside))
    return Tile(output, template.n_jobs, findings)


def _levelled(
    rows: Observations, template: Template, sampled: Offsets, job: _core.Job
) -> tuple[Observations, Offsets]:
    """The rows without the offsets of the tile's own groups, and their layer."""
    assert rows.groups is not None
    units, records = template.units, template.records
    numbers = np.unique(rows.groups, return_inverse=True)[1].astype(np.uint32)
    grouping = Grouping(numbers, "tracks" if len(sampled.ridges) else "groups")
    levels = Levelling(grouping, np.zeros(int(numbers.max()) + 1), sampled.std)
    kernel = records["learner"].covariance, records["structure"].metric
    levels = refined(levels, rows, units, kernel, records["recipe"].seed, job)
    return levels.of(rows), levels.as_layer(rows, units)
