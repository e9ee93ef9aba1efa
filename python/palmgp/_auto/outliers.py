"""Finds gross outliers, such as a slipped decimal point or a code for no data.

A GP explains them with a larger nugget, and then blurs the surface everywhere. The rule is strict:
a row on one side of a step, or in a noisy region, has neighbours like itself and is kept.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from .. import _core
from .._covariance import identity_metric
from .._jobs import Progress
from .._types import Floats
from .._units import Units, sample_of

_NEIGHBORS = 16
#: An outlier is this many of its neighbours' spreads from all but one of them.
_SPREADS = 8
#: And this many of the spreads of y as a whole.
_OVERALL = 0.5
#: If more than this share of the rows stand out, that is what the data is like.
_MOST = 0.02
#: Every row is examined only if two stand out among this many.
_PROBES = 2000
_LEAST_ROWS, _BLOCK = 200, 1 << 16


def find(X: Floats, y: Floats, units: Units, progress: Progress) -> NDArray[np.bool_] | None:
    """A mask of the outliers, or None if there are none."""
    overall = float(np.ptp(np.quantile(sample_of(y), [0.1, 0.9])))
    if len(y) < _LEAST_ROWS or overall == 0:
        return None

    def stand_out(X: Floats, y: Floats, step: int) -> NDArray[np.bool_]:
        job, points = progress.job, units.encode(X)
        data = _core.Dataset(points, np.zeros(len(y)))
        layout, found = _core.Layout(job, data, identity_metric(data.dim), 0), []
        for start in range(0, len(y), _BLOCK * step):
            rows = slice(start, start + _BLOCK * step, step)
            # A row is among its own neighbours, at a difference of zero.
            around = np.sort(y[layout.nearest(job, points[rows], _NEIGHBORS + 1)[0]], axis=1)
            gaps = np.partition(np.abs(around - y[rows, None]), 2, axis=1)[:, 2]
            found.append(
                gaps > np.maximum(_SPREADS * (around[:, -4] - around[:, 3]), _OVERALL * overall)
            )
        return np.concatenate(found)

    some = sample_of(y)
    probed = stand_out(sample_of(X), some, len(some) // _PROBES + 1)
    if probed.sum() < (1 if len(y) < _PROBES else 2):
        return None
    mask = probed if len(probed) == len(y) else stand_out(X, y, 1)
    return mask if 0 < mask.mean() <= _MOST else None
