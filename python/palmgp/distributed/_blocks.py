"""Blocks of training rows, checked and numbered."""

from __future__ import annotations

import hashlib
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from dask.delayed import Delayed, delayed
from distributed import warn

from .. import _core
from .._base.jobs import thread_count
from .._base.types import Floats
from .._data import arrays, frames
from .._data.observations import Observations
from .._data.sites import noise_table
from .._data.stations import find_network
from .._data.tracks import find_tracks
from .._data.units import Units
from .._estimators.options import read_options
from .._estimators.regressor import PALMRegressor
from .._recipes.grouping import may_find_structure
from .._recipes.options import Options
from .._recipes.preparing import near_columns
from .._recipes.warping import within_bounds
from ._partitions import Blocks, beside, in_block


class Table(NamedTuple):
    """Training rows. `ids` numbers them in the whole data set."""

    ids: np.ndarray
    X: Floats
    y: Floats
    noise_var: Floats | None
    #: The same number for the rows of one group, in any block.
    groups: np.ndarray
    #: If each row stands for the pool that it lies in, those pools, `packed`. X and y are then as
    #: the model takes them.
    pools: Floats | None = None

    def take(self, rows: Any) -> Table:
        columns: list[Any] = [None if column is None else column[rows] for column in self]
        return Table(*columns)

    def observations(self) -> Observations:
        """With groups, unless most rows have one to themselves."""
        is_grouped = 2 * len(np.unique(self.groups)) < len(self.y)
        return Observations(self.X, self.y, self.noise_var, self.groups if is_grouped else None)


def join(tables: Iterable[Table]) -> Table:
    """Each row once, in the order of the whole data set."""
    columns: list[Any] = [
        None if parts[0] is None else np.concatenate(parts) for parts in zip(*tables, strict=True)
    ]
    whole = Table(*columns)
    return whole.take(np.unique(whole.ids, return_index=True)[1])


def packed(data: _core.Dataset) -> Floats:
    """Coded sites as one matrix, which Dask can move: the inputs, y, the noise and any features."""
    x, features = data.x(), data.features()
    return np.column_stack(
        [x, data.y(), noise_table(data), x[:, :0] if features is None else features]
    )


def unpacked(sites: Floats, dim: int) -> _core.Dataset:
    x, y, noise, features = (part.copy() for part in np.split(sites, [dim, dim + 1, dim + 5], 1))
    return _core.Dataset(x, y.ravel(), None if np.all(noise == [1, 0, 0, 0]) else noise, features)


def column_kinds(blocks: list[Delayed], shell: PALMRegressor) -> Delayed:
    """What each column holds, with the categories of all the blocks."""
    names = getattr(shell, "feature_names_in_", None)
    named = arrays.covariate_columns(shell.covariates, shell.n_features_in_, names)
    each = [delayed(_kinds)(block, named, shell.n_features_in_) for block in blocks]
    kinds: Delayed = delayed(_merged)(each)
    return kinds


def _kinds(X: Any, named: tuple[int, ...] | None, inputs: int) -> tuple[frames.Kind, ...]:
    columns = frames.columns_of(X)
    return frames.kinds_of(columns, named) if columns else ("number",) * inputs


def _merged(blocks: list[tuple[frames.Kind, ...]]) -> tuple[frames.Kind, ...]:
    """A block in which a column is empty takes it for numbers."""
    merged: list[frames.Kind] = []
    for kinds in zip(*blocks, strict=True):
        levels = [kind for kind in kinds if not isinstance(kind, str)]
        plain = next((kind for kind in kinds if kind != "number"), "number")
        merged.append(tuple(sorted(set().union(*levels))) if levels else plain)
    return tuple(merged)


def training_blocks(
    inputs: Blocks, given: tuple[Any, Any, Any], shell: PALMRegressor
) -> list[Delayed]:
    """Delayed tables, from the blocks of X and the `given` y, noise_var and groups."""
    names = ("y", "noise_var", "groups")
    columns = [beside(inputs, *pair) for pair in zip(names, given, strict=True)]
    shared = delayed(shell, traverse=False)
    blocks = zip(inputs.starts, inputs.parts, *columns, strict=True)
    return [delayed(_checked)(*block, shared) for block in blocks]


def _checked(
    start: int, X: Any, y: Any, noise_var: Any, groups: Any, shell: PALMRegressor
) -> Table:
    options = read_options(shell)
    with in_block(start):
        inputs = arrays.queries(shell, X)
        target = arrays.per_row("y", y, len(inputs), several=True)[:, 0]
        target, beyond = within_bounds(target, options)
        variances = arrays.noise_variances(noise_var, target)
        labels = arrays.group_labels(groups, len(target))
    if beyond:
        warn("y is just beyond its bounds in some rows, and is taken to be at the bound there.")
    ids = start + np.arange(len(target))
    if labels is not None:
        return Table(ids, inputs, target, variances, _numbered(labels))
    near = near_columns(inputs, options.known_covariates)
    tracks = _on_tracks(ids, inputs[:, near], options.for_columns(near))
    return Table(ids, inputs, target, variances, tracks)


def _on_tracks(ids: np.ndarray, X: Floats, options: Options) -> np.ndarray:
    """Tracks are sought block by block, since a sample of the rows would not show them."""
    if not may_find_structure(options) or options.categories:
        return ids
    units = Units.robust(X, np.zeros(1), options.lonlat).without_copies(X)
    job = _core.Job(thread_count(options.n_jobs))
    tracks = None if find_network(X, units) else find_tracks(X, units, job)
    return ids if tracks is None else ids[0] + tracks


def _numbered(labels: np.ndarray) -> np.ndarray:
    names, which = np.unique(labels, return_inverse=True)
    digests = (hashlib.blake2b(str(name).encode(errors="replace"), digest_size=7) for name in names)
    numbers: np.ndarray = np.array([int(digest.hexdigest(), 16) for digest in digests])[which]
    return numbers
