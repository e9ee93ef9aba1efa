"""Gives back the rows that a model was fitted to."""

from __future__ import annotations

import numpy as np

from .. import _core
from .._base.types import Floats
from .._data.observations import Observations
from .model import Model, trend_at


def observations(model: Model, job: _core.Job) -> Observations:
    """The rows that the model was fitted to, in the user's units and order if it knows that."""
    data, units, ledger = model.ensemble.data(), model.units, model.ledger
    X = units.decode(data.x())
    if model.set_aside is not None:
        X = np.vstack([X, model.set_aside[:, :-1]])
    if ledger is None:
        return _from_sites(model, X, job)
    named = ledger.labels is not None and ledger.groups is not None
    groups = np.array(ledger.labels)[ledger.groups] if named else None
    return Observations(
        X[ledger.sites] if ledger.X is None else ledger.X,
        ledger.y,
        ledger.noise_var,
        groups,
        ledger.features,
        ledger.shares,
    )


def _from_sites(model: Model, X: Floats, job: _core.Job) -> Observations:
    """Rows that merge into the model's own sites."""
    data, units = model.ensemble.data(), model.units
    y, noise = (data.y() + units.slope_at(data.x())) * units.y_scale + units.y_offset, data.noise()
    noise = np.tile([1.0, 0, 0, 0], (len(y), 1)) if noise is None else noise
    y += trend_at(model.levels, X[: len(y)], job)
    if model.offsets is not None:
        y = model.offsets.apply(X[: len(y)], units, y, y, False)[0]
    if model.set_aside is not None:
        y = np.append(y, model.set_aside[:, -1])
        noise = np.vstack([noise, np.tile([1, 0, 0, 0], (model.outliers, 1))])
    y += trend_at(model.trend, X, job)
    # A site of m observations becomes m rows with its mean and scatter.
    counts = np.rint(1 / noise[:, 0]).astype(np.intp).clip(1)
    site = np.repeat(np.arange(len(y)), counts)
    offsets = np.arange(len(site)) - (np.cumsum(counts) - (counts + 1) / 2)[site]
    scatter = np.maximum(noise[:, 3], 1e-16 * (counts > 1))
    steps = (
        np.sqrt(scatter / np.maximum(np.bincount(site, offsets**2, len(y)), 0.5)) * units.y_scale
    )
    known = (noise[:, 1] * counts)[site] * units.y_scale**2 if model.recipe.has_noise_var else None
    if (features := data.features()) is not None:
        features = np.pad(features, [(0, model.outliers), (0, 0)])[site] * units.y_scale
    return Observations(X[site], y[site] + steps[site] * offsets, known, features=features)
