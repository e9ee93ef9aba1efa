"""Takes the surface's correlation out of some columns, so that plain least squares applies."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from ... import _core
from ..._base.covariance import Covariance, metric_matrix
from ..._base.rows import as_rows
from ..._base.types import Floats, Indices
from .regressors import Regressors

#: Up to this many rows are whitened exactly.
_EXACT = 500
#: Beyond that, a cell of rows is given so many earlier neighbours of each, and so many in all.
_CELL, _NEIGHBORS, _MOST_GIVEN = 32, 6, 64


def across_scales(data: _core.Dataset, kernel: Covariance, seed: int, job: _core.Job) -> Floats:
    """The features and then y, less one row."""
    blocks, given = _blocks(data, kernel, seed)
    return _core.innovations(job, kernel, data, as_rows(blocks), given)


def regressors(
    columns: Regressors, data: _core.Dataset, kernel: Covariance, seed: int, job: _core.Job
) -> tuple[Regressors, Floats]:
    """The same for these columns, and for y."""
    features = columns.dense if columns.dense.shape[1] else None
    data = _core.Dataset(data.x(), data.y(), data.noise(), features).rounded(job)
    blocks, given = _blocks(data, kernel, seed)
    asked = job, kernel, data, as_rows(blocks), given
    found = _core.innovations(*asked)
    if not columns.flags.shape[1]:
        return Regressors.of(found[:, :-1]), found[:, -1]
    sizes = np.array([len(own) for own in blocks])
    counts = sizes - given
    starts = np.append(0, np.cumsum(np.repeat(sizes, counts))).astype(np.int32)
    rows = np.concatenate(list(map(np.tile, blocks, counts)), dtype=np.int32)
    weights = sparse.csr_array(
        (_core.innovation_weights(*asked), rows, starts), (len(found), len(data))
    )
    flags, strips = weights @ columns.flags, np.cumsum(counts[:-1]).tolist()
    return Regressors(found[:, :-1], flags, columns.mix, strips), found[:, -1]


def _blocks(data: _core.Dataset, kernel: Covariance, seed: int) -> tuple[list[np.ndarray], Indices]:
    """And how many rows of each are given. Each round doubles the rows, so every scale counts."""
    placed = _placed(data, kernel)
    order = np.random.default_rng([seed, 17]).permutation(len(data))
    done = len(order) if len(order) <= _EXACT else 4 * _CELL
    blocks, given = [order[:done]], [1]
    while done < len(order):
        earlier, new = order[:done], order[done : 2 * done]
        new = new[KDTree(placed[new]).indices]
        near = earlier[KDTree(placed[earlier]).query(placed[new], _NEIGHBORS)[1]]
        for first in range(0, len(new), _CELL):
            own = [*dict.fromkeys(near[first : first + _CELL].T.ravel().tolist())][:_MOST_GIVEN]
            blocks.append(np.concatenate([own, new[first : first + _CELL]]))
            given.append(len(own))
        done += len(new)
    return blocks, np.array(given, dtype=np.uint32)


def in_patches(data: _core.Dataset, kernel: Covariance, size: int, job: _core.Job) -> Floats:
    """The same for each of some compact patches by itself: (patches, size − 1, features + 1)."""
    order = KDTree(_placed(data, kernel), leafsize=8).indices
    patches = order[: len(order) - len(order) % size].reshape(-1, size)
    given = np.ones(len(patches), dtype=np.uint32)
    found = _core.innovations(job, kernel, data, as_rows(patches), given)
    return found.reshape(len(patches), size - 1, -1)


def _placed(data: _core.Dataset, kernel: Covariance) -> Floats:
    return data.x() @ metric_matrix(kernel.metric(0), data.dim).T
