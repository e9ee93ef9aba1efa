"""Sets of training rows for the core."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import _core
from .types import Floats, Indices


def as_rows(sets: Sequence[NDArray[Any]] | NDArray[Any]) -> _core.Rows:
    if isinstance(sets, np.ndarray) and sets.ndim == 2:
        sizes = np.full(len(sets), sets.shape[1], dtype=np.uint32)
        return _core.Rows(sizes, sets.astype(np.uint32).ravel())
    sizes = np.array([len(rows) for rows in sets], dtype=np.uint32)
    return _core.Rows(sizes, np.concatenate(sets).astype(np.uint32))


def all_rows(data: _core.Dataset | _core.Rows) -> Indices:
    return np.arange(len(data), dtype=np.uint32)


def as_queries(data: _core.Dataset) -> tuple[_core.Coding, Floats]:
    """What asks an ensemble about these coded rows."""
    dim, features = data.dim, data.features()
    as_is = _core.Coding(dim, range(dim), [0.0] * dim, [1.0] * dim)
    return as_is, data.x() if features is None else np.hstack([data.x(), features])
