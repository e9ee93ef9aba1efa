"""Keeps outliers away from the learning, and gives the merely doubtful ones a small weight."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..._base.jobs import Progress
from ..._base.settings import GpLearner
from ..._base.types import Floats
from ..._data import codes, outliers
from ..._data.observations import Observations
from ..._data.sites import merge_sites
from ..._experts.learner import Learner
from ..coding import Coded
from ..learners import screens_outliers
from ..options import Options
from . import peaks

#: A doubtful row is weighed as under Student's t with this many degrees of freedom.
_DOF = 4


@dataclass(frozen=True)
class Screened:
    #: The outliers' inputs and y. None if none were sought, since the user has stated the noise.
    table: Floats | None
    #: Their places among the rows, in rising order.
    rows: np.ndarray
    departures: Floats
    #: The rows of the table that are real runs of a simulator.
    peaks: Floats
    features: Floats | None = None

    @property
    def has_doubtful(self) -> bool:
        return bool(np.isfinite(self.departures).any())


def screen(
    rows: Observations, options: Options, progress: Progress
) -> tuple[Observations, Screened]:
    if not screens_outliers(options, rows):
        return rows, Screened(None, np.empty(0, np.intp), np.empty(0), np.empty((0, 0)))
    found = outliers.find(rows.X, rows.y, options.lonlat, progress)
    if not len(found.rows):
        empty = np.empty((0, rows.X.shape[1] + 1))
        return rows, Screened(empty, found.rows, found.departures, empty)
    departures, is_value, is_peak = (
        np.zeros(len(rows)),
        ~codes.among(rows.y),
        found.mask(len(rows)),
    )
    departures[found.rows] = found.departures
    is_peak[is_value] = peaks.find(rows[is_value], is_peak[is_value], options, progress)
    is_peak &= is_value
    departures[is_peak] = np.inf
    aside = np.flatnonzero(departures)
    table = np.column_stack([rows.X[aside], rows.y[aside]])
    screened = Screened(
        table, aside, departures[aside], table[is_peak[aside]], rows[aside].features
    )
    return rows[departures == 0], screened


def with_doubtful(coded: Coded, screened: Screened, learner: Learner, progress: Progress) -> Coded:
    """With the outliers that could be real, each as noisy as it is far from its neighbours."""
    doubtful = np.isfinite(screened.departures)
    if screened.table is None or not isinstance(learner, GpLearner):
        return coded
    table, units = screened.table[doubtful], coded.units
    variances = (screened.departures[doubtful] / units.y_scale) ** 2 / (_DOF + 1)
    shares = np.clip(variances / learner.covariance.nugget, 2, 1e50)
    features = None if screened.features is None else screened.features[doubtful]
    rows = Observations(table[:, :-1], table[:, -1], features=features, shares=shares)
    joined = coded.data + units.dataset(rows)
    return replace(coded, data=merge_sites(joined, False, progress))
