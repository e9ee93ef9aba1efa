"""Shares NumPy's passes over many rows among a job's threads. NumPy releases the GIL for them."""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from .. import _core
from .memory import NoRoomForThreads

_T = TypeVar("_T")
#: The rows of a part, which stay in a processor's cache from one pass to the next.
_SIZE = 1 << 16


def in_parts(
    job: _core.Job, count: int, work: Callable[[slice], _T], size: int = _SIZE
) -> list[_T]:
    """What `work` gives for each run of the rows. The runs do not depend on the threads."""
    parts = [slice(first, min(first + size, count)) for first in range(0, count, size)]
    if len(parts) <= 2 or job.threads == 1:
        return [work(part) for part in parts]
    with ThreadPoolExecutor(min(job.threads, len(parts))) as pool:
        try:
            found = pool.map(work, parts)
        except RuntimeError as error:
            raise NoRoomForThreads(
                f"Could not start worker threads ({error}). Use a smaller n_jobs."
            ) from error
        return list(found)


def taken(values: NDArray[Any], rows: NDArray[np.intp], job: _core.Job) -> NDArray[Any]:
    """As ``values[rows]``, for rows that exist."""
    values = np.ascontiguousarray(values)
    found = np.empty((len(rows), *values.shape[1:]), values.dtype)
    in_parts(job, len(rows), lambda some: values.take(rows[some], 0, found[some], "clip"))
    return found
