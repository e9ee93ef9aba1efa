"""The training data with one row per distinct site."""

from __future__ import annotations

import numpy as np

from .. import _core
from .._base.jobs import Progress
from .._base.types import Floats


def noise_table(data: _core.Dataset) -> Floats:
    """A copy of its own, or that of plain rows."""
    noise = data.noise()
    return np.tile([1.0, 0, 0, 0], (len(data), 1)) if noise is None else noise


def merge_sites(data: _core.Dataset, absolute_noise: bool, progress: Progress) -> _core.Dataset:
    data = data.merged(progress.part(0, 0).job)
    if not absolute_noise or (noise := data.noise()) is None:
        return data
    # Scatter among replicates tells of the nugget alone, and would swamp the deviance if it is 0.
    noise[:, 2:] = 0
    return _core.Dataset(data.x(), data.y(), noise, data.features())
