"""Takes the surface's correlation out of some columns, so that plain least squares applies."""

from __future__ import annotations

import numpy as np
from scipy.spatial import KDTree

from ... import _core
from ..._base.covariance import Covariance, metric_matrix
from ..._base.rows import as_rows
from ..._base.types import Floats

#: Up to this many rows are whitened exactly.
_EXACT = 500
#: Beyond that, a cell of rows is given so many earlier neighbours of each, and so many in all.
_CELL, _NEIGHBORS, _MOST_GIVEN = 32, 6, 64


def across_scales(data: _core.Dataset, kernel: Covariance, seed: int, job: _core.Job) -> Floats:
    """The features and then y, less one row. Each round doubles the rows, so every scale counts."""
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
    return _core.innovations(job, kernel, data, as_rows(blocks), np.array(given, dtype=np.uint32))


def in_patches(data: _core.Dataset, kernel: Covariance, size: int, job: _core.Job) -> Floats:
    """The same for each of some compact patches by itself: (patches, size − 1, features + 1)."""
    order = KDTree(_placed(data, kernel), leafsize=8).indices
    patches = order[: len(order) - len(order) % size].reshape(-1, size)
    given = np.ones(len(patches), dtype=np.uint32)
    found = _core.innovations(job, kernel, data, as_rows(patches), given)
    return found.reshape(len(patches), size - 1, -1)


def _placed(data: _core.Dataset, kernel: Covariance) -> Floats:
    return data.x() @ metric_matrix(kernel.metric(0), data.dim).T
