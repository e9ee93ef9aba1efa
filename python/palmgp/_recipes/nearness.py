"""Which few columns say most about which rows are alike, judged without any kernel.

A kernel that is learned among all the columns can miss a fine field on the map altogether, since
its rows are then near in the wrong sense. So each small set of columns is tried by itself.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable

import numpy as np
from scipy.spatial import KDTree
from scipy.stats import rankdata

from .._base.types import Floats

#: Pairs are sought among this many columns: those that do best alone.
_MOST_PAIRED = 32
_ROWS_PER_CELL, _ASKED, _NEIGHBORS = 4, 1000, 3
#: A set must show this much correlation between neighbours, and this share of what all columns do.
_LEAST, _SHARE_OF_ALL = 0.1, 0.9
#: A further column is worth trying only if it leaves less than this share of what is unexplained.
_BETTER = 0.95
#: One spare column does a kernel little harm, so it must explain this much between neighbours.
_LEAST_ALONE = 0.1

Columns = tuple[int, ...]


def candidates(X: Floats, y: Floats, required: Columns) -> list[Columns]:
    """Sets of up to three columns, with the `required` ones, that might define "near" alone."""
    ranks = np.column_stack([rankdata(column) - 0.5 for column in X.T]) / len(X)
    left, inputs = _unexplained(ranks, y), X.shape[1]

    def best(sets: Iterable[Columns]) -> Columns:
        return max(sets, key=lambda columns: _among_cellmates(ranks, columns, left))

    alone = sorted(range(inputs), key=lambda j: -_among_cellmates(ranks, (j,), left))
    pair = required or best(itertools.combinations(alone[:_MOST_PAIRED], 2))
    sets = [pair] if required else [(alone[0],), pair]
    if inputs > 3:
        sets.append(best((*pair, j) for j in range(inputs) if j not in pair))
    found: list[Columns] = []
    least = max(_LEAST, _SHARE_OF_ALL * _among_neighbors(ranks, left))
    for columns in sets:
        if (own := _among_neighbors(ranks[:, columns], left)) > least:
            found, least = [*found[-1:], columns], 1 - _BETTER * (1 - own)
    return [own for own in found if len(own) < inputs - 1 or _shifts(ranks, own, y) > _LEAST_ALONE]


def tell_rows_apart(X: Floats) -> bool:
    """Whether most rows are nearly alone at their place.

    If not, they are stations or a design, whose other columns are coordinates as well.
    """
    keys = sum(
        (own - own[0]) / (np.ptp(own) or 1.0) * math.sqrt(prime)
        for own, prime in zip(X.T, (2, 3, 5), strict=False)
    )
    counts = np.unique(keys, return_counts=True)[1]
    return bool(2 * counts[counts <= 2].sum() > len(X))


def _shifts(ranks: Floats, near: Columns, y: Floats) -> float:
    """The share of the differences between neighbours that the other columns' curves explain."""
    first, second = _neighbors(ranks[:, near])
    basis, y = _curves(np.delete(ranks, near, axis=1)), _tamed(y)
    steps, rises = basis[first] - basis[second], y[first] - y[second]
    explained = steps @ np.linalg.lstsq(steps, rises, rcond=None)[0]
    return float(explained @ explained / (rises @ rises or 1.0))


def _unexplained(ranks: Floats, y: Floats) -> Floats:
    """What a smooth curve in each column leaves of y, standardised."""
    basis, y = _curves(ranks), _tamed(y)
    gram = basis.T @ basis + 1e-9 * len(y) * np.eye(basis.shape[1])
    left = y - basis @ np.linalg.solve(gram, basis.T @ y)
    standard: Floats = left / (left.std() + 1e-9 * y.std() or 1.0)
    return standard


def _tamed(y: Floats) -> Floats:
    """Centred, of moderate size, and with no wild value."""
    low, high = np.quantile(y, [0.005, 0.995])
    y = np.clip(y, low, high) / (max(abs(low), abs(high)) or 1.0)
    return y - float(y.mean())


def _curves(ranks: Floats) -> Floats:
    rows, inputs = ranks.shape
    degree = int(np.clip(rows // (20 * inputs), 1, 4 if inputs <= 64 else 1))
    basis = np.polynomial.legendre.legvander(2 * ranks - 1, degree)[:, :, 1:].reshape(rows, -1)
    centred: Floats = basis - basis.mean(axis=0)
    return centred


def _among_cellmates(ranks: Floats, columns: Columns, left: Floats) -> float:
    """The correlation of rows that share a cell of a grid. It is far quicker than a search."""
    bins, cells = math.ceil((len(left) / _ROWS_PER_CELL) ** (1 / len(columns))), 0
    for column in columns:
        cells = cells * bins + (ranks[:, column] * bins).astype(np.intp)
    counts, sums, squares = (np.bincount(cells, own) for own in (None, left, left**2))
    shared = counts > 1
    products = (sums**2 - squares)[shared] / (counts[shared] - 1)
    return float(products.sum() / max(counts[shared].sum(), 1))


def _among_neighbors(ranks: Floats, left: Floats) -> float:
    """One less the semivariance of some rows and their nearest others."""
    first, second = _neighbors(ranks)
    return 1 - float(np.mean((left[first] - left[second]) ** 2)) / 2


def _neighbors(ranks: Floats) -> tuple[np.ndarray, np.ndarray]:
    asked = np.arange(0, len(ranks), len(ranks) // _ASKED + 1)
    near = KDTree(ranks).query(ranks[asked], _NEIGHBORS + 1, eps=0.5)[1]
    rows, places = np.nonzero(near != asked[:, None])
    return asked[rows], near[rows, places]
