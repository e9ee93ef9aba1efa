"""Finds gross outliers, such as a slipped decimal point or a code for no data.

A GP explains them with a larger nugget, and then blurs the surface everywhere. The rule is strict:
a row on one side of a step, or in a noisy region, has neighbours like itself and is kept, and so
is a peak in skewed data.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import kolmogorov

from .. import _core
from .._base.covariance import identity_metric
from .._base.jobs import Progress
from .._base.parts import in_parts
from .._base.types import Floats, Mask
from . import codes
from .units import Units, sample_of, sampled_rows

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
#: y is skewed if one tail is this many times as long as the other. On that side a row may be a true
#: peak, unless it is so many times the whole spread of y from its neighbours.
_SKEWED, _PEAK = 3, 300
#: An outlier this many spreads of y from its neighbours gets no weight at all.
_ABSURD = 20


@dataclass(frozen=True)
class Suspects:
    """Rows that are unlike their neighbours."""

    rows: NDArray[np.intp]
    #: How far each is from them. It is infinite if the row cannot be a measurement at all.
    departures: Floats

    @classmethod
    def among(cls, departures: Floats) -> Suspects:
        """From a departure for every row, which is zero for all the others."""
        rows = np.flatnonzero(departures)
        return cls(rows, departures[rows])

    def mask(self, count: int) -> Mask:
        return np.isin(np.arange(count), self.rows, kind="table")


def find(X: Floats, y: Floats, lonlat: tuple[int, int] | None, progress: Progress) -> Suspects:
    if not (is_code := codes.among(y)).any():
        return _among_neighbors(X, y, lonlat, progress)
    departures, rest = np.where(is_code, np.inf, 0), np.flatnonzero(~is_code)
    found = _among_neighbors(X[rest], y[rest], lonlat, progress)
    departures[rest[found.rows]] = found.departures
    return Suspects.among(departures)


def _extremes(y: Floats, job: _core.Job) -> NDArray[np.intp]:
    """The rows that are furthest from the median."""
    middle = np.median(sample_of(y))

    def furthest(values: Floats) -> NDArray[np.intp]:
        count = min(_EXTREMES, len(values))
        return np.argpartition(-np.abs(values - middle), count - 1)[:count]

    rows = np.concatenate(in_parts(job, len(y), lambda some: some.start + furthest(y[some])))
    return rows.take(furthest(y[rows]))


def _among_neighbors(
    X: Floats, y: Floats, lonlat: tuple[int, int] | None, progress: Progress
) -> Suspects:
    none = Suspects.among(np.empty(0))
    if len(y) < _LEAST_ROWS:
        return none
    units, extremes = Units.robust(X, sample_of(y), lonlat), _extremes(y, progress.job)
    sample, metric = sampled_rows(len(y)), identity_metric(units.dim)
    probes = np.union1d(sample[:: len(sample) // _PROBES + 1], extremes)
    # By sorting: NumPy's own union hashes, which is ten times slower here.
    some = np.sort(np.concatenate([sample, extremes]))
    some = some[np.diff(some, prepend=-1) > 0]
    if not stand_out(
        units.encode(X.take(some, axis=0)), y[some], np.searchsorted(some, probes), metric, progress
    ).any():
        return none
    points = units.encode(X)
    departures = stand_out(points, y, np.arange(len(y)), metric, progress)
    mask = departures > 0
    is_usual = mask.mean() > _MOST or _are_bunched(points[mask], points[sample])
    return none if is_usual else Suspects.among(departures)


def stand_out(
    points: Floats, y: Floats, rows: np.ndarray, metric: tuple[float, ...], progress: Progress
) -> Floats:
    """For each of the `rows`, how far it is from its neighbours if it is a suspect, or else 0."""
    lowest, low, middle, high, highest = np.quantile(sample_of(y), [0.03, 0.1, 0.5, 0.9, 0.97])
    if high == low or len(y) < _LEAST_ROWS:
        return np.zeros(len(rows))
    above, below, own = highest - middle, middle - lowest, y[rows]
    on_long_side = np.where(own > middle, above > _SKEWED * below, below > _SKEWED * above)
    least = np.where(on_long_side, _PEAK * (highest - lowest), _OVERALL * (high - low))
    job, gaps = progress.job, np.zeros(len(rows))
    layout = _core.Layout(job, _core.Dataset(points, np.zeros(len(y))), metric, 0)

    def around(some: np.ndarray, count: int) -> Floats:
        """A row is among its own neighbours, at a difference of zero."""
        values: Floats = y.take(layout.nearest(job, points.take(rows[some], axis=0), count + 1)[0])
        return values

    for block in np.array_split(np.arange(len(rows)), len(rows) // _BLOCK + 1):
        # A row that is like its two nearest is no suspect, and that settles nearly all.
        differences = np.abs(around(block, 2).T - own[block])
        if len(block := block[np.maximum.reduce(list(differences)) > least[block]]):
            values = np.sort(around(block, _NEIGHBORS), axis=1)
            found = np.partition(np.abs(values - own[block, None]), 2, axis=1)[:, 2]
            gaps[block] = found * (found > _SPREADS * (values[:, -4] - values[:, 3]))
    return np.where(gaps > least, np.where(gaps > _ABSURD * (high - low), np.inf, gaps), 0)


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
