"""Adds rows to a fitted model: locally if its settings still hold, and otherwise afresh."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ... import _core
from ..._base.jobs import Progress
from ..._base.settings import GpLearner
from ..._base.types import Floats
from ..._data import outliers
from ..._data.observations import Observations
from ..._data.sites import merge_sites
from ..._fitted.model import Model, trend_at
from .. import fitting
from ..options import Options
from .experts import revise

#: Settings are learned again when the sites have multiplied by this much.
_GROWTH = 2
#: Or when this share of them are surprises: more than so many standard deviations out.
_STALE, _SURPRISE = 0.05, 3
#: With the long tails of real data, this share of the rows would be so in any case.
_USUAL = 0.02


def update(
    model: Model, rows: Observations, options: Options, progress: Progress
) -> tuple[Model, list[str]]:
    """The model with the rows added, and any warnings."""
    recipe, job = model.recipe, progress.part(0, 0).job
    X, y, noise_var = rows.X, rows.y, rows.noise_var
    if recipe.has_noise_var != (noise_var is not None):
        was, cure = ("with", "Give") if recipe.has_noise_var else ("without", "Leave out")
        raise ValueError(f"The model was fitted {was} noise_var. {cure} noise_var here too.")
    if len(model.ensemble) > 1 and model.units.loses_nothing_of(X):
        residuals = y - trend_at(model.trend, X, job)
        revised, surprises = _add(replace(model, trend=None), X, residuals, noise_var, progress)
        if revised is not None and surprises < _STALE * len(revised.ensemble.data()):
            warning = (
                "Many of the new rows are far from what the model expects, and its kernel "
                "was kept. If the data has changed in kind, call fit on all the rows."
            )
            return replace(revised, trend=model.trend), [warning] * (surprises > 2 + 0.2 * len(y))
    old_X, old_y, old_noise = _observations(model, job)
    variances = None if noise_var is None else np.concatenate([old_noise, noise_var])
    X, y = np.vstack([old_X, X]), np.concatenate([old_y, y])
    return fitting.fit(Observations(X, y, variances), options, progress), []


def _add(
    model: Model, X: Floats, y: Floats, noise_var: Floats | None, progress: Progress
) -> tuple[Model | None, int]:
    """The revised model unless it has outgrown its settings, and the number of surprises."""
    if model.set_aside is not None and _surprises(model, X, y, None, progress).any():
        X, y, model = _screen(
            model, np.vstack([model.set_aside, np.column_stack([X, y])]), progress
        )
        if not len(y):
            return model, 0
    fresh, recipe = model.units.dataset(X, y, noise_var), model.recipe
    data = merge_sites(model.ensemble.data() + fresh, recipe.absolute_noise, progress)
    if len(data) >= _GROWTH * recipe.sites:
        return None, 0
    revised = revise(model, data, fresh.x(), progress)
    surprises = int(_surprises(model, X, y, noise_var, progress).sum())
    # On new ground the old model expects nothing, so ask the new one, without the row in question.
    sites = np.arange(len(model.ensemble.data()), len(data), dtype=np.uint32)
    if isinstance(model.learner, GpLearner) and len(sites):
        job = progress.part(1, 1).job
        mean, variance = revised.ensemble.predict_left_out(job, sites, [(revised.blend, True)])[0].T
        surprises = max(
            surprises, int(np.sum((data.y()[sites] - mean) ** 2 > _SURPRISE**2 * variance))
        )
    return revised, surprises - int(_USUAL * len(y))


def _surprises(
    model: Model, X: Floats, y: Floats, noise_var: Floats | None, progress: Progress
) -> NDArray[np.bool_]:
    mean, std = model.predict(X, True, progress.part(0, 0).job)
    return np.abs(y - mean) > _SURPRISE * np.hypot(std, 0 if noise_var is None else noise_var**0.5)


def _screen(model: Model, table: Floats, progress: Progress) -> tuple[Floats, Floats, Model]:
    """The rows to fit, and the model with the rest set aside. Earlier outliers may have company."""
    X, y, old = table[:, :-1], table[:, -1], model.ensemble.data()
    both = old + model.units.dataset(X, y)
    rows = np.arange(len(old), len(both))
    mask = outliers.stand_out(both.x(), both.y(), rows, model.structure.metric, progress.part(0, 0))
    return X[~mask], y[~mask], replace(model, set_aside=table[mask])


def _observations(model: Model, job: _core.Job) -> tuple[Floats, Floats, Floats]:
    """Rows in the user's units that merge into the model's own sites."""
    data, units = model.ensemble.data(), model.units
    X, noise = units.decode(data.x()), data.noise()
    y = (data.y() + units.slope_at(data.x())) * units.y_scale + units.y_offset
    noise = np.tile([1.0, 0, 0, 0], (len(y), 1)) if noise is None else noise
    if model.set_aside is not None:
        X, y = np.vstack([X, model.set_aside[:, :-1]]), np.append(y, model.set_aside[:, -1])
        noise = np.vstack([noise, np.tile([1, 0, 0, 0], (model.outliers, 1))])
    y += trend_at(model.trend, X, job)
    # A site of m observations becomes m rows with its mean and scatter.
    counts = np.rint(1 / noise[:, 0]).astype(np.intp)
    site = np.repeat(np.arange(len(y)), counts)
    offsets = np.arange(len(site)) - (np.cumsum(counts) - (counts + 1) / 2)[site]
    scatter = np.maximum(noise[:, 3], 1e-16 * (counts > 1))
    steps = np.sqrt(scatter / np.maximum(np.bincount(site, offsets**2), 0.5)) * units.y_scale
    return X[site], y[site] + steps[site] * offsets, (noise[:, 1] * counts)[site] * units.y_scale**2
