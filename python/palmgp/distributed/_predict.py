"""Lazy predictions, block by block."""

from __future__ import annotations

import copy
from typing import Any

import dask.array as da
import numpy as np
from dask.delayed import Delayed, delayed
from sklearn.utils.validation import check_is_fitted

from .._base.jobs import Progress, thread_count
from .._base.types import Floats
from .._data import arrays
from .._data.units import Units
from .._estimators.regressor import PALMRegressor
from .._recipes.outputs import ready_for
from .._recipes.preparing import near_columns
from . import _tiling
from ._blocks import input_blocks
from ._tiled import Tile, TiledModel

#: The rows of a block that one tile answers, its weight at each, and the rows' values.
_Share = tuple[np.ndarray, Floats, Floats]


def predict(model: Any, X: Any, return_std: bool = False, *, include_noise: bool = True) -> Any:
    """The mean, or the mean and the standard deviation, as lazy Dask arrays in the blocks of X.

    Parameters
    ----------
    model : TiledModel, or a fitted PALMRegressor or SequentialBooster
    X : Dask array or frame of shape (n_queries, n_features)
    return_std, include_noise : bool
        As for `PALMRegressor.predict`. Compute both results in one call, and they share their work.
    """
    blocks, lengths = input_blocks(X)
    outputs: tuple[int, ...] = ()
    if isinstance(model, TiledModel):
        pairs = _from_tiles(model, blocks, lengths, bool(include_noise))
    else:
        check_is_fitted(model)
        if isinstance(model, PALMRegressor) and len(model._models) > 1:
            outputs = (len(model._models),)
        shared = delayed(model, traverse=False)
        pairs = [delayed(_from_whole)(shared, block, include_noise) for block in blocks]
    arrays = [
        da.from_delayed(pair, (2, rows, *outputs), float)
        for pair, rows in zip(pairs, lengths, strict=True)
    ]
    both = da.concatenate(arrays, axis=1)
    return (both[0], both[1]) if return_std else both[0]


def _from_whole(model: Any, X: Any, include_noise: bool) -> Floats:
    return np.array(model.predict(X, True, include_noise=include_noise))


def _from_tiles(
    model: TiledModel, blocks: list[Delayed], lengths: list[int], include_noise: bool
) -> list[Delayed]:
    shell = copy.copy(model._shell).set_params(covariates=model._template.preparation.covariates)
    router = delayed((shell, model._template.units, model._cut), traverse=False)
    pairs = []
    for block, rows in zip(blocks, lengths, strict=True):
        shares = delayed(_route, nout=model.n_tiles_)(router, block)
        answers = [
            delayed(_answer)(tile, share, include_noise)
            for tile, share in zip(model._tiles, shares, strict=True)
        ]
        pairs.append(delayed(_blend)(answers, rows))
    return pairs


def _route(router: tuple[PALMRegressor, Units, _tiling.Cut | None], X: Any) -> list[_Share]:
    shell, units, cut = router
    queries = arrays.queries(shell, X)
    points = units.encode(queries[:, near_columns(queries, shell._covariates)])
    return [(rows, weights, queries[rows]) for rows, weights in _tiling.shares(cut, points, False)]


def _answer(tile: Tile, share: _Share, include_noise: bool) -> _Share:
    rows, weights, X = share
    progress = Progress(thread_count(tile.n_jobs))
    ready_for(tile.output, X, progress)
    return (
        rows,
        weights,
        np.array(tile.output.predict(X, include_noise, progress.job) if len(X) else [[], []]),
    )


def _blend(answers: list[_Share], count: int) -> Floats:
    """Where tiles overlap they share their rows, so their errors count as fully correlated."""
    total = np.zeros((2, count))
    for rows, weights, values in answers:
        total[:, rows] += weights * values
    return total
