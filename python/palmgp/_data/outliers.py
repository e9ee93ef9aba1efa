"""Finds gross outliers, such as a slipped decimal point or a code for no data.

A GP explains them with a larger nugget, and then blurs the surface everywhere. The rule is strict:
a row on one side of a step, or in a noisy region, has neighbours like itself and is kept.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray
from scipy.special import kolmogorov

from .. import _core
from .._base.covariance import identity_metric
from .._base.jobs import Progress
from .._base.types import Floats
from .units import Units, sample_of

_NEIGHBORS = 16
#: An outlier is this many of its neighbours' spreads from all but one of them.
_SPREADS = 8
#: And this many of the spreads of y as a whole.
_OVERALL = 0.5
#: If more than this share of the rows stand out, that is what the data is like.
_MOST = 0.02
#: Every row is examined only if one stands out among so many at random, and so many extremes.
_PROBES, _EXTREMES = 2000, 20
_LEAST_ROWS, _BLOCK = 200, 1 << 16


def find(X: Floats, y: Floats, units: Units, progress: Progress) -> NDArray[np.bool_]:
    """A mask of the outliers."""
    mask = np.zeros(len(y), dtype=bool)
    if len(y) < _LEAST_ROWS:
        return mask
    every, metric = np.arange(len(y)), identity_metric(units.dim)
    sample = sample_of(every)
    extremes = np.argpartition(-np.abs(y - np.median(y[sample])), _EXTREMES)[:_EXTREMES]
    probes = np.union1d(sample[:: len(sample) // _PROBES + 1], extremes)
    some = np.union1d(sample, extremes)
    if not stand_out(
        units.encode(X[some]), y[some], np.searchsorted(some, probes), metric, progress
    ).any():
        return mask
    points = units.encode(X)
    mask = stand_out(points, y, every, metric, progress)
    return mask & (mask.mean() <= _MOST and not _are_bunched(points[mask], points[sample]))


def stand_out(
    points: Floats, y: Floats, rows: np.ndarray, metric: tuple[float, ...], progress: Progress
) -> NDArray[np.bool_]:
    """For each of the `rows`, whether it is unlike its neighbours."""
    overall = float(np.ptp(np.quantile(sample_of(y), [0.1, 0.9])))
    if overall == 0 or len(y) < _LEAST_ROWS:
        return np.zeros(len(rows), dtype=bool)
    job, found = progress.job, []
    layout = _core.Layout(job, _core.Dataset(points, np.zeros(len(y))), metric, 0)
    for block in np.array_split(rows, len(rows) // _BLOCK + 1):
        # A row is among its own neighbours, at a difference of zero.
        around = np.sort(y[layout.nearest(job, points[block], _NEIGHBORS + 1)[0]], axis=1)
        gaps = np.partition(np.abs(around - y[block, None]), 2, axis=1)[:, 2]
        found.append(
            gaps > np.maximum(_SPREADS * (around[:, -4] - around[:, 3]), _OVERALL * overall)
        )
    return np.concatenate(found)


def _are_bunched(suspects: Floats, sample: Floats) -> bool:
    """Whether some input tells the suspects from other rows, by the Kolmogorov–Smirnov test.

    They are then a feature of the surface, whose neighbours irrelevant inputs have hidden.
    """
    if len(suspects) < 3:
        return False
    distances = [
        np.abs(
            np.searchsorted(own, own, side) / len(own)
            - np.searchsorted(whole, own, side) / len(whole)
        ).max()
        for own, whole in zip(np.sort(suspects.T), np.sort(sample.T), strict=True)
        for side in ("left", "right")
    ]
    return bool(kolmogorov(max(distances) * np.sqrt(len(suspects))) * sample.shape[1] < 0.01)
