"""Gives back the rows that a model was fitted to."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .. import _core
from .._base.types import Floats
from .._data.observations import Observations
from .._data.sites import noise_table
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
        ledger.censored,
    )


def coded_rows(model: Model, rows: Observations, some: np.ndarray, job: _core.Job) -> _core.Dataset:
    """`some` of the `rows` that the model was fitted to, unmerged, as the experts see them."""
    own, ledger = rows[some], model.ledger
    y = own.y - trend_at(model.trend, own.X, job) - trend_at(model.levels, own.X, job)
    own = replace(own, y=y - offsets_of(model, some))
    if ledger is not None and ledger.working is not None:
        steps, vagueness = ledger.working[some].T
        noise_var = None if own.noise_var is None else own.noise_var * vagueness
        own = replace(
            own, y=own.y + steps, noise_var=noise_var, shares=own.every_share() * vagueness
        )
    return model.dataset(own)


def offsets_of(model: Model, some: np.ndarray) -> Floats:
    """Those of the groups of `some` of the rows."""
    if model.offsets is None or model.ledger is None or model.ledger.groups is None:
        return np.zeros(len(some))
    offsets: Floats = model.offsets.values[model.ledger.groups[some]]
    return offsets


def _from_sites(model: Model, X: Floats, job: _core.Job) -> Observations:
    """Rows that merge into the model's own sites."""
    data, units = model.ensemble.data(), model.units
    y = (data.y() + units.slope_at(data.x())) * units.y_scale + units.y_offset
    noise = noise_table(data)
    if model.noise is not None:
        shares = model.noise.shares(data.x())
        noise[:, 0], noise[:, 3] = noise[:, 0] / shares, noise[:, 3] * shares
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
