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
from ..._fitted.layers.offsets import Offsets
from ..._fitted.layers.outages import Outages
from ..._fitted.layers.unseen import BetweenLevels
from ..._fitted.model import Model, trend_at
from .. import fitting
from ..bookkeeping import observations, with_ledger
from ..grouping import find_grouping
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
    _check_alike(model, rows)
    job, X, y = progress.part(0, 0).job, rows.X, rows.y
    if len(model.ensemble) > 1 and _still_describes(model, X):
        residuals = y - trend_at(model.trend, X, job)
        revised, surprises = _add(
            replace(model, trend=None), X, residuals, rows.noise_var, progress
        )
        if revised is not None and surprises < _STALE * len(revised.ensemble.data()):
            warning = (
                "Many of the new rows are far from what the model expects, and its kernel "
                "was kept. If the data has changed in kind, call fit on all the rows."
            )
            revised = _recorded(replace(revised, trend=model.trend), model, rows, options, job)
            return revised, [warning] * (surprises > 2 + 0.2 * len(y))
    fresh = fitting.fit(_joined(model, rows, job), options, progress)
    return replace(fresh, recipe=replace(fresh.recipe, in_order=model.recipe.in_order)), []


def _check_alike(model: Model, rows: Observations) -> None:
    has_groups = model.ledger is not None and model.ledger.labels is not None
    for name, before, now in (
        ("noise_var", model.recipe.has_noise_var, rows.noise_var is not None),
        ("groups", has_groups, rows.groups is not None),
    ):
        if before != now:
            was, cure = ("with", "Give") if before else ("without", "Leave out")
            raise ValueError(f"The model was fitted {was} {name}. {cure} {name} here too.")


def _still_describes(model: Model, X: Floats) -> bool:
    """Whether the rows can be added locally. Levels and offsets depend on all the rows at once."""
    for layer in model.layers:
        if isinstance(layer, Offsets | Outages) or (
            isinstance(layer, BetweenLevels) and layer.strays(X).max() > 1e-12
        ):
            return False
    return model.levels is None and model.units.loses_nothing_of(X)


def _joined(model: Model, rows: Observations, job: _core.Job) -> Observations:
    groups = None if rows.groups is None else rows.groups.astype(str)
    return observations(model, job) + replace(rows, groups=groups)


def _recorded(
    revised: Model, model: Model, rows: Observations, options: Options, job: _core.Job
) -> Model:
    """With the new rows in its ledger, if it needs one."""
    added = len(revised.ensemble.data()) - len(model.ensemble.data())
    is_plain = model.ledger is None and added == len(rows) and not revised.outliers
    if is_plain or not model.recipe.in_order:
        return replace(revised, ledger=None)
    every = _joined(model, rows, job)
    had_groups = model.ledger is not None and model.ledger.groups is not None
    return with_ledger(
        revised, every, find_grouping(every, model.units, options, job) if had_groups else None, job
    )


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
        mean, variance, _ = revised.ensemble.predict_left_out(job, sites, [(revised.blend, True)])[
            0
        ].T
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
    units = model.units
    known = (old.y() + units.slope_at(old.x())) * units.y_scale + units.y_offset
    mask = outliers.codes(y, known)
    if not mask.all():
        both = old + units.dataset(X[~mask], y[~mask])
        rows, metric = np.arange(len(old), len(both)), model.structure.metric
        mask[~mask] = outliers.stand_out(both.x(), both.y(), rows, metric, progress.part(0, 0)) > 0
    return X[~mask], y[~mask], replace(model, set_aside=table[mask])
