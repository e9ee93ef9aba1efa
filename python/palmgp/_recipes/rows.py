"""Sets of training rows for the core."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import _core
from .._base.jobs import Progress
from .._base.settings import Design, GpLearner, Structure
from .._base.types import Floats, Indices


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


def choose_rows(
    layout: _core.Layout,
    data: _core.Dataset,
    design: Design,
    learner: object,
    centers: Floats,
    reaches: Floats | None,
    progress: Progress,
    territories: _core.Rows | None = None,
) -> _core.Rows:
    """Each centre's rows. A design with `again` chooses anew once the expert has been fitted."""
    if not (design.again and isinstance(learner, GpLearner) and learner.refine):
        return layout.select(progress.job, design, centers, reaches, territories=territories)
    rows = layout.select(
        progress.part(0, 0.25).job, design, centers, reaches, territories=territories
    )
    apart = _core.Ensemble(data, Structure("all", "independent"))
    saved = apart.add(progress.part(0.25, 0.75).job, learner, centers, rows).save_experts(learner)
    return layout.select(
        progress.part(0.75, 1).job, design, centers, reaches, None, saved[:, 2:], territories
    )
