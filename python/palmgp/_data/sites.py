"""The training data with one row per distinct site."""

from __future__ import annotations

from .. import _core
from .._base.jobs import Progress


def merge_sites(data: _core.Dataset, absolute_noise: bool, progress: Progress) -> _core.Dataset:
    data = data.merged(progress.part(0, 0).job)
    if not absolute_noise or (noise := data.noise()) is None:
        return data
    # Scatter among replicates tells of the nugget alone, and would swamp the deviance if it is 0.
    noise[:, 2:] = 0
    return _core.Dataset(data.x(), data.y(), noise, data.features())
