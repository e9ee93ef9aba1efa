"""Adds rows to a fitted model locally, as long as its settings still hold."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ... import _core
from ..._base.jobs import Progress
from ..._base.settings import GpLearner
from ..._base.types import Floats
from ..._data import codes, outliers
from ..._data.observations import Observations
from ..._data.sites import merge_sites
from ..._fitted.layers.offsets import Offsets
from ..._fitted.layers.outages import Outages
from ..._fitted.layers.peaks import Peaks
from ..._fitted.layers.unseen import BetweenLevels
from ..._fitted.model import Model, trend_at
from ..._fitted.recall import observations
from ..._validation.within_sites import into_pools
from ..auto.peaks import NOISELESS
from ..bookkeeping import with_ledger, with_rows_in_pools
from ..grouping import find_grouping
from ..options import Options
from .experts import revise

#: Settings are learned again when the sites have multiplied by this much.
_GROWTH = 2
#: Or when this share of them are surprises: more than so many standard deviations out.
_STALE, _SURPRISE = 0.05, 3
#: With the long tails of real data, this share of the rows would be so in any case.
_USUAL = 0.02


def add(
    model: Model, rows: Observations, options: Options, progress: Progress
) -> tuple[Model | None, list[str]]:
    """The model with the rows added, unless it must be learned afresh, and any warnings."""
    job = progress.part(0, 0).job
    if len(model.ensemble) == 1 or not _still_describes(model, rows.X):
        return None, []
    # Pools keep their number as they fill, so they are cut afresh when the rows have doubled.
    if model.ledger and len(model.ledger.y) + len(rows) >= _GROWTH * (
        model.recipe.pooled or np.inf
    ):
        return None, []
    residuals = replace(rows, y=rows.y - trend_at(model.trend, rows.X, job))
    revised, surprises = _add(replace(model, trend=None), residuals, progress)
    if revised is None or surprises >= _STALE * (
        model.recipe.pooled or len(revised.ensemble.data())
    ):
        return None, []
    if _may_be_peaks(model, revised):
        return None, []
    warning = (
        "Many of the new rows are far from what the model expects, and its kernel "
        "was kept. If the data has changed in kind, call fit on all the rows."
    )
    revised = _recorded(replace(revised, trend=model.trend), model, rows, options, job)
    return revised, [warning] * (surprises > 2 + 0.2 * len(rows))


def _may_be_peaks(model: Model, revised: Model) -> bool:
    """Whether values were set aside in data that may have no noise. Only a fit can tell."""
    if revised.outliers <= model.outliers or model.held_out is None:
        return False
    assert revised.set_aside is not None
    is_code = codes.among(revised.set_aside[:, -1], _values(model))
    return model.held_out.noise < NOISELESS**2 and not is_code.all()


def check_alike(model: Model, rows: Observations) -> None:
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
        if isinstance(layer, Offsets | Outages | Peaks) or (
            isinstance(layer, BetweenLevels) and layer.strays(X).max() > 1e-12
        ):
            return False
    return model.levels is None and model.units.loses_nothing_of(X)


def joined(earlier: Observations, rows: Observations) -> Observations:
    first, second = (
        own if own.groups is None else replace(own, groups=own.groups.astype(str))
        for own in (earlier, rows)
    )
    return first + second


def _recorded(
    revised: Model, model: Model, rows: Observations, options: Options, job: _core.Job
) -> Model:
    """With the new rows in its ledger, if it needs one."""
    if model.is_pooled:
        return with_rows_in_pools(revised, model, joined(observations(model, job), rows), job)
    added = len(revised.ensemble.data()) - len(model.ensemble.data())
    is_plain = model.ledger is None and added == len(rows) and not revised.outliers
    is_plain &= rows.shares is None
    if is_plain or not model.recipe.in_order:
        return replace(revised, ledger=None)
    every = joined(observations(model, job), rows)
    had_groups = model.ledger is not None and model.ledger.groups is not None
    return with_ledger(
        revised, every, find_grouping(every, model.units, options, job) if had_groups else None, job
    )


def _add(model: Model, rows: Observations, progress: Progress) -> tuple[Model | None, int]:
    """The revised model unless it has outgrown its settings, and the number of surprises."""
    if model.set_aside is not None and _surprises(model, rows, progress).any():
        rows, model = _screen(model, model.set_aside, rows, progress)
        if not len(rows):
            return model, 0
    fresh, recipe = model.dataset(rows), model.recipe
    fresh = into_pools(model, fresh, progress.part(0, 0).job) if model.is_pooled else fresh
    data = merge_sites(model.ensemble.data() + fresh, recipe.absolute_noise, progress)
    if len(data) >= _GROWTH * recipe.sites:
        return None, 0
    revised = revise(model, data, fresh.x(), progress)
    surprises = int(_surprises(model, rows, progress).sum())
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
    return revised, surprises - int(_USUAL * len(rows))


def _surprises(model: Model, rows: Observations, progress: Progress) -> NDArray[np.bool_]:
    mean, std = model.predict(rows.X, True, progress.part(0, 0).job, rows.features)
    std = np.hypot(
        std * rows.every_share() ** 0.5, 0 if rows.noise_var is None else rows.noise_var**0.5
    )
    return np.abs(rows.y - mean) > _SURPRISE * std


def _values(model: Model) -> Floats:
    data, units = model.ensemble.data(), model.units
    return (data.y() + units.slope_at(data.x())) * units.y_scale + units.y_offset


def _screen(
    model: Model, aside: Floats, rows: Observations, progress: Progress
) -> tuple[Observations, Model]:
    """The rows to fit, and the model with the rest set aside. Earlier outliers may have company."""
    features = None if rows.features is None else np.zeros((len(aside), rows.features.shape[1]))
    rows = Observations(aside[:, :-1], aside[:, -1], features=features) + replace(rows, groups=None)
    old, units = model.ensemble.data(), model.units
    mask = codes.among(rows.y, _values(model))
    if not mask.all():
        both = old + units.dataset(rows[~mask])
        new, metric = np.arange(len(old), len(both)), model.structure.metric
        mask[~mask] = outliers.stand_out(both.x(), both.y(), new, metric, progress.part(0, 0)) > 0
    return rows[~mask], replace(model, set_aside=np.column_stack([rows.X, rows.y])[mask])
