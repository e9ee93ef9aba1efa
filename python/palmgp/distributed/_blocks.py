"""Dask collections as lists of checked blocks of rows."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, NamedTuple

import dask.array as da
import numpy as np
from dask.delayed import Delayed, delayed

from .._base.types import Floats
from .._data import arrays
from .._estimators.regressor import PALMRegressor


class Table(NamedTuple):
    """Training rows. `ids` numbers them in the whole data set."""

    ids: np.ndarray
    X: Floats
    y: Floats
    noise_var: Floats | None

    def take(self, rows: Any) -> Table:
        noise_var = None if self.noise_var is None else self.noise_var[rows]
        return Table(self.ids[rows], self.X[rows], self.y[rows], noise_var)


def join(tables: Iterable[Table]) -> Table:
    """Each row once, in the order of the whole data set."""
    ids, X, y, noise_var = (
        None if parts[0] is None else np.concatenate(parts) for parts in zip(*tables, strict=True)
    )
    whole = Table(ids, X, y, noise_var)  # type: ignore[arg-type]
    return whole.take(np.unique(whole.ids, return_index=True)[1])


def input_blocks(X: Any) -> tuple[list[Delayed], list[int]]:
    """The blocks that have rows, and the number in each."""
    if hasattr(X, "npartitions") and hasattr(X, "columns"):
        blocks, lengths = X.to_delayed(), X.map_partitions(len).compute().tolist()
    elif hasattr(X, "columns"):
        blocks, lengths = [delayed(X)], [len(X)]
    else:
        array = _as_array(X)
        if array.ndim != 2:
            raise ValueError(f"X must have shape (n_samples, n_features); got {array.shape}.")
        array = array.rechunk({1: -1})
        blocks, lengths = array.to_delayed()[:, 0], array.chunks[0]
    if not any(lengths):
        raise ValueError("X has no rows.")
    return [block for block, rows in zip(blocks, lengths, strict=True) if rows], [
        *filter(None, lengths)
    ]


def training_blocks(X: Any, y: Any, noise_var: Any) -> tuple[list[Delayed], int]:
    """Delayed tables, and the number of rows in all."""
    blocks, lengths = input_blocks(X)

    def beside(name: str, values: Any) -> Any:
        if values is None or np.isscalar(values):
            return [values] * len(blocks)
        array = _as_array(values)
        if array.shape != (sum(lengths),):
            raise ValueError(
                f"X has {sum(lengths)} rows and {name} has shape {array.shape}. "
                f"Give one value of {name} per row."
            )
        return array.rechunk((tuple(lengths),)).to_delayed()

    starts = np.cumsum([0, *lengths[:-1]]).tolist()
    parts = zip(starts, blocks, beside("y", y), beside("noise_var", noise_var), strict=True)
    return [delayed(_checked)(*part) for part in parts], sum(lengths)


def _as_array(values: Any) -> Any:
    array = values.to_dask_array() if hasattr(values, "to_dask_array") else da.asarray(values)
    return array.copy().compute_chunk_sizes() if np.isnan(array.size) else array


def _checked(start: int, X: Any, y: Any, noise_var: Any) -> Table:
    try:
        inputs, target = arrays.training_data(PALMRegressor(), X, y)
        variances = arrays.noise_variances(noise_var, target.shape)
    except ValueError as error:
        raise ValueError(f"In the block that starts at row {start}: {error}") from None
    return Table(start + np.arange(len(target)), inputs, target, variances)
