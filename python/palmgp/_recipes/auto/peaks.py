"""Keeps the outliers of data that has no noise, since there they can only be real."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from ... import _core
from ..._base.covariance import identity_metric
from ..._base.jobs import Progress
from ..._base.settings import Design, GpLearner
from ..._base.types import Floats, Mask
from ..._data.observations import Observations
from ..._data.units import Units
from ..._fitted.layers.peaks import Peaks
from ..._fitted.model import Model
from ..options import Options
from ..pilot import Pilot

#: Data has no noise if a typical row is predicted to within this share of its step to the next, and
#: if that error, or else the nugget, is under this share of the spread of y.
_OF_STEP, NOISELESS = 0.05, 1e-3
#: So many rows around a suspect may be on its flanks. They are, if they are missed by so many
#: standard deviations.
_AROUND, _MISSED = 8, 8


def find(rows: Observations, suspects: Mask, options: Options, progress: Progress) -> Mask:
    """The `suspects` and the rows on their flanks, if the others show no noise. Otherwise none."""
    job, none = progress.job, np.zeros(len(rows), bool)
    if not suspects.any():
        return none
    data = Units.robust(rows.X, rows.y, options.lonlat).dataset(rows)
    layout, around = _core.Layout(job, data, identity_metric(data.dim), 0), none.copy()
    around[layout.nearest(job, data.x()[suspects], _AROUND + 1)[0]] = True
    pilot = Pilot.of(rows[~around], options, progress)
    sites, kernel, units = pilot.sites, pilot.kernel, pilot.units

    error = float(np.median(np.abs(pilot.proposal.likelihood.left_out(kernel)[0])))
    first, second = sites.data.y()[sites.layout.nearest(job, sites.sample, 2)[0][:, [0, -1]].T]
    is_smooth = error < _OF_STEP * np.median(np.abs(first - second))
    if not (is_smooth and min(error, kernel.nugget**0.5) < NOISELESS):
        return none
    near, design = units.dataset(rows[around]), Design(min(128, len(sites)))
    found = _core.predict_locally(job, GpLearner(kernel), sites.layout, design, near.x())
    limits = np.maximum(_MISSED * np.sqrt(found[:, 1] + found[:, 2]), NOISELESS)
    around[around] = np.abs(near.y() - found[:, 0]) > limits
    peaks: Mask = suspects | around
    # A run that its own replicate contradicts is a mistake after all.
    peaks[peaks] = KDTree(data.x()[~peaks]).query(data.x()[peaks])[0] > 1e-9
    return peaks


def with_peaks(model: Model, table: Floats, job: _core.Job) -> Model:
    """Through some rows that were set aside: their inputs, and then y."""
    if not len(table) or model.levels is not None:
        return model
    points, data = model.units.encode(np.ascontiguousarray(table[:, :-1])), model.ensemble.data()
    # The kernel's metric describes the rest of the surface, and says nothing of a peak's shape.
    radii = _core.Layout(job, data, identity_metric(data.dim), 0).nearest(job, points, 1)[1][:, 0]
    peaks = Peaks(points, np.maximum(radii, 1e-9), table[:, -1].copy())
    return replace(model, layers=(*model.layers, peaks))
