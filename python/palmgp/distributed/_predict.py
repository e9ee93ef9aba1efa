"""Lazy predictions, block by block."""

from __future__ import annotations

import copy
import uuid
from dataclasses import dataclass
from operator import getitem
from typing import Any

import dask.array as da
import numpy as np
from dask.delayed import Delayed, delayed
from dask.highlevelgraph import HighLevelGraph
from distributed import warn
from sklearn.utils.validation import check_is_fitted

from .._base.jobs import Progress, thread_count
from .._base.types import Floats
from .._data import arrays
from .._data.units import Units
from .._estimators.regressor import PALMRegressor
from .._recipes import notices
from .._recipes.outputs import ready_for
from .._recipes.preparing import near_columns
from . import _tiling
from ._partitions import Blocks, in_block, of_inputs
from ._tiled import Tile, TiledModel

#: The rows of a block that one tile answers, its weight at each, and the rows' values.
_Share = tuple[np.ndarray, Floats, Floats]


def predict(model: Any, X: Any, return_std: bool = False, *, include_noise: bool = True) -> Any:
    """The mean, or the mean and the standard deviation, as lazy Dask arrays in the blocks of X.

    They have a chunk for each of its partitions, even an empty one.

    Parameters
    ----------
    model : TiledModel, or a fitted PALMRegressor or SequentialBooster
    X : Dask array or frame of shape (n_queries, n_features)
    return_std, include_noise : bool
        As for `PALMRegressor.predict`. Compute both results in one call, and they share their work.

    Examples
    --------
    >>> import dask.array as da
    >>> from palmgp import PALMRegressor, datasets, distributed
    >>> X, y, _, _ = datasets.make_dataset("herbie", n_samples=900, noise=0)
    >>> mean = distributed.predict(PALMRegressor().fit(X, y), da.zeros((3, 2), chunks=2))
    >>> mean.chunks, mean.compute().round(1)
    (((2, 1),), array([-0.6, -0.6, -0.6]))
    """
    every = of_inputs(X)
    blocks = every.filled()
    outputs: tuple[int, ...] = ()
    if isinstance(model, TiledModel):
        pairs = _from_tiles(model, blocks, bool(include_noise))
    else:
        check_is_fitted(model)
        if isinstance(model, PALMRegressor) and len(model._models) > 1:
            outputs = (len(model._models),)
        shared = delayed(model, traverse=False)
        pairs = [
            delayed(_from_whole)(shared, block, start, include_noise)
            for block, start in zip(blocks.parts, blocks.starts, strict=True)
        ]
    answers, nothing = iter(pairs), delayed(np.empty((2, 0, *outputs)))
    found = [next(answers) if rows else nothing for rows in every.lengths]
    mean, std = (_as_array(found, which, every.lengths, outputs) for which in range(2))
    return (mean, std) if return_std else mean


def _as_array(pairs: list[Delayed], which: int, lengths: list[int], row: tuple[int, ...]) -> Any:
    """Made by hand, since Dask's own concatenating and slicing drop empty chunks."""
    name, first = f"palmgp-predict-{uuid.uuid4().hex}", (0,) * len(row)
    tasks = {(name, i, *first): (getitem, pair.key, which) for i, pair in enumerate(pairs)}
    graph = HighLevelGraph.from_collections(name, tasks, pairs)  # type: ignore[arg-type]
    return da.Array(graph, name, (tuple(lengths), *((side,) for side in row)), dtype=float)


def _from_whole(model: Any, X: Any, start: int, include_noise: bool) -> Floats:
    with in_block(start):
        return np.array(model.predict(X, True, include_noise=include_noise))


def _from_tiles(model: TiledModel, blocks: Blocks, include_noise: bool) -> list[Delayed]:
    router = delayed(_Router.of(model), traverse=False)
    names, tiles, pairs = getattr(model._shell, "feature_names_in_", None), model._tiles, []
    for block, start, rows in zip(blocks.parts, blocks.starts, blocks.lengths, strict=True):
        shares = delayed(_Router.route, nout=model.n_tiles_)(router, block, start)
        answers = [
            delayed(_answer)(tile, share, include_noise, names)
            for tile, share in zip(tiles, shares, strict=True)
        ]
        pairs.append(delayed(_blend)(answers, rows))
    return pairs


@dataclass(frozen=True)
class _Router:
    shell: PALMRegressor
    covariates: tuple[int, ...]
    units: Units
    metric: Floats
    cut: _tiling.Cut | None

    @classmethod
    def of(cls, model: TiledModel) -> _Router:
        template, covariates = model._template, model._template.preparation.covariates
        shell = copy.copy(model._shell).set_params(covariates=covariates)
        return cls(shell, covariates, template.units, template.metric, model._cut)

    def route(self, X: Any, start: int) -> list[_Share]:
        with in_block(start):
            queries = arrays.queries(self.shell, X)
        points = self.units.encode(queries[:, near_columns(queries, self.covariates)])
        shares = _tiling.shares(self.cut, points, self.metric)
        return [(rows, weights, queries[rows]) for rows, weights in shares]


def _answer(tile: Tile, share: _Share, include_noise: bool, names: Any) -> _Share:
    rows, weights, X = share
    if not len(X):
        return rows, weights, np.empty((2, 0))
    progress = Progress(thread_count(tile.n_jobs))
    ready_for(tile.output, X, progress)
    for notice in notices.about_queries(tile.output, X, names):
        # This one reaches the client.
        warn(notice)
    return rows, weights, np.array(tile.output.predict(X, include_noise, progress.job))


def _blend(answers: list[_Share], count: int) -> Floats:
    """Where tiles overlap they share their rows, so their errors count as fully correlated."""
    total = np.zeros((2, count))
    for rows, weights, values in answers:
        total[:, rows] += weights * values
    return total
