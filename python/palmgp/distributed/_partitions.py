"""Dask collections as lists of blocks of rows, whose lengths are known."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import accumulate
from typing import Any

import dask.array as da
import numpy as np
from dask.base import compute, is_dask_collection
from dask.delayed import Delayed, delayed

from .._data import arrays


@dataclass(frozen=True)
class Blocks:
    """A block for each partition or chunk of rows that the user sees, even if it is empty."""

    parts: list[Delayed]
    lengths: list[int]
    #: The shape of one row.
    row: tuple[int, ...]

    @property
    def starts(self) -> list[int]:
        return [0, *accumulate(self.lengths)][:-1]

    def filled(self) -> Blocks:
        parts = [part for part, rows in zip(self.parts, self.lengths, strict=True) if rows]
        return Blocks(parts, [*filter(None, self.lengths)], self.row)

    def cut_as(self, other: Blocks) -> list[Delayed]:
        """The same rows in the blocks of `other`. Neither may have an empty one."""
        if self.lengths == other.lengths:
            return self.parts
        starts, parts = self.starts, []
        for start, rows in zip(other.starts, other.lengths, strict=True):
            first, last = np.searchsorted(starts, [start, start + rows - 1], "right") - 1
            pieces = [
                delayed(_rows)(self.parts[i], max(start - starts[i], 0), start + rows - starts[i])
                for i in range(first, last + 1)
            ]
            parts.append(delayed(_stacked)(pieces))
        return parts


def of_inputs(X: Any) -> Blocks:
    inputs = _split(X)
    if len(inputs.row) != 1:
        shape = (sum(inputs.lengths), *inputs.row)
        raise ValueError(f"X must have shape (n_samples, n_features); got {shape}.")
    return inputs


def beside(inputs: Blocks, name: str, values: Any) -> list[Any]:
    """The values for each block of the `inputs`, of which none is empty."""
    if values is None or arrays.is_single(values):
        return [values] * len(inputs.parts)
    own, rows = _split(values), sum(inputs.lengths)
    if (shape := (sum(own.lengths), *own.row)) not in ((rows,), (rows, 1)):
        raise ValueError(
            f"X has {rows} rows and {name} has shape {shape}. Give one value of {name} per row."
        )
    return own.filled().cut_as(inputs)


@contextmanager
def in_block(start: int) -> Iterator[None]:
    """Errors count rows from the start of a block, so they must say where that is."""
    try:
        yield
    except ValueError as error:
        raise ValueError(f"In the block that starts at row {start}: {error}") from None


def _split(values: Any) -> Blocks:
    if hasattr(values, "map_partitions"):
        return _of_frame(values)
    if hasattr(values, "columns") or hasattr(values, "iloc"):
        return Blocks([delayed(values, traverse=False)], [len(values)], tuple(values.shape[1:]))
    array = da.asarray(values) if is_dask_collection(values) else _in_chunks(values)
    if not array.ndim:
        raise ValueError(f"Expected an array or a frame of rows; got {values!r:.60}.")
    if np.isnan(array.size):
        array = array.copy().compute_chunk_sizes()
    array = array.rechunk(dict.fromkeys(range(1, array.ndim), -1))
    return Blocks(list(array.to_delayed().ravel()), list(array.chunks[0]), array.shape[1:])


def _in_chunks(values: Any) -> Any:
    array = values if hasattr(values, "shape") else np.asarray(values)
    # Dask cannot choose the chunks of an array of objects.
    return da.from_array(array, -1 if array.dtype == object else "auto")


def _of_frame(frame: Any) -> Blocks:
    # The whole optimiser merges partitions. Its first stage is enough to read only what is needed.
    simple = frame.simplify() if hasattr(frame, "simplify") else frame
    parts = (simple if simple.npartitions == frame.npartitions else frame).to_delayed(False)
    lengths = compute(*map(delayed(len), parts))
    return Blocks(parts, list(lengths), (len(frame.columns),) if frame.ndim == 2 else ())


def _rows(block: Any, start: int, stop: int) -> Any:
    return getattr(block, "iloc", block)[start:stop]


def _stacked(pieces: list[Any]) -> Any:
    if len(pieces) == 1:
        return pieces[0]
    if hasattr(pieces[0], "iloc"):
        from pandas import concat

        return concat(pieces)
    return (np.ma if any(map(np.ma.isMA, pieces)) else np).concatenate(pieces)
