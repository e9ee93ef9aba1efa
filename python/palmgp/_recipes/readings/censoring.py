"""Fits rows of which only a limit is known.

A pilot learns a plain kernel from them by expectation propagation, and gives each a value in one
joint draw. The recipe runs on those values as on any others, so that its trials and its calibration
see whole data. The experts then get the working readings in place of the draws.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ... import _core
from ..._base.jobs import Progress
from ..._base.settings import GpLearner
from ..._base.types import Floats
from ..._data import codes
from ..._data.observations import Observations
from ..._fitted.model import Model
from ..._fitted.recall import coded_rows, observations
from ..._learning.blocks import WHOLE
from ..options import Options
from ..pilot import some_rows
from .pilot import CensoredPilot
from .propagation import Readings, Working, truncated

#: The model's own rounds of propagation: the least and the most, and between those, as many as it
#: takes to read this many sites.
_ROUNDS, _WORK = (1, 12), 20_000
#: A pilot of this many rows serves for all, if its variance is under this share of the noise.
_SAMPLE, _DENSE = 8000, 0.15
#: With more than this share of the rows censored, the user is warned.
_MOSTLY = 0.8


@dataclass(frozen=True)
class Completion:
    """For each censored row, in the units of y."""

    #: How far above its limit it was drawn.
    steps: Floats
    working: Working

    def of(self, rows: Observations) -> Observations:
        y = rows.y.copy()
        y[rows.is_censored] += self.steps
        return replace(rows, y=y)

    def without(self, out: np.ndarray) -> Completion:
        working = Working(self.working.steps[~out], self.working.extras[~out])
        return Completion(self.steps[~out], working)


def check(rows: Observations) -> list[str]:
    """Any warnings."""
    if rows.censored is not None and not has_scale(rows.y[~rows.is_censored]):
        raise ValueError(
            "Beside the censored rows, the target needs two different measured values for a scale. "
            "Add some, or fit whether each row is beyond its limit, as 0 or 1."
        )
    if (share := rows.is_censored.mean()) <= _MOSTLY:
        return []
    return [
        f"{share:.0%} of the rows are censored, so few show the variation. Rely on the chance of "
        "being beyond a limit, and not on how far beyond it a value is said to lie."
    ]


def without_codes(rows: Observations) -> Observations:
    """A code for no data is no limit, even if it was flagged as one for being at most -9999.

    A limit as far off on the other side merely says little.
    """
    if rows.censored is None:
        return rows
    is_code = codes.among(rows.y) & (rows.censored * (rows.y - np.median(rows.y)) > 0)
    sides = rows.censored * ~is_code
    return replace(rows, censored=sides if sides.any() else None)


def has_scale(measured: Floats) -> bool:
    values = measured[~codes.among(measured)] if len(measured) else measured
    return len(values) > 0 and bool(values.min() < values.max())


def complete(
    rows: Observations, options: Options, progress: Progress, drift: Floats | None = None
) -> Completion:
    """y may depend on each column of `drift`, with one slope everywhere."""
    rng, sample = np.random.default_rng([options.seed, 24]), None
    drift = np.empty((len(rows), 0)) if drift is None else drift
    some, own = some_rows(len(rows), _SAMPLE, options.seed), rows.is_censored
    if len(rows) > 3 * _SAMPLE and 0 < np.count_nonzero(own[some]) < _SAMPLE - WHOLE:
        sample = CensoredPilot(rows[some], drift[some], options, progress.part(0, 0.2))
        measured = some[~own[some]][::8]
        _, latent, noise = sample.predict(rows[measured], drift[measured])
        if np.median(latent / noise) < _DENSE:
            heights, latent, noise = sample.predict(rows[own], drift[own])
            scale = sample.units.y_scale
            cavity = scale * heights, scale * np.sqrt(latent + noise), rows.every_side()[own]
            return Completion(truncated(*cavity, rng.random(len(noise))), Working.of(*cavity))
    pilot = CensoredPilot(rows, drift, options, progress.part(0.2, 1), sample)
    steps = pilot.readings.drawn(pilot.model, rng, progress.part(1, 1).job)
    return Completion(pilot.units.y_scale * steps, pilot.working.scaled(pilot.units.y_scale))


def settle(model: Model, completion: Completion, job: _core.Job) -> Model:
    """The `model` was fitted to the draws. Only the default recipe's GP can give them up."""
    ledger = model.ledger
    assert ledger is not None
    assert ledger.censored is not None
    own, y = np.flatnonzero(ledger.censored), ledger.y.copy()
    y[own] -= completion.steps
    table = np.tile([0.0, 1.0], (len(y), 1))
    table[own, 0] = completion.steps
    ledger = replace(ledger, y=y, working=table)
    if not can_settle(model):
        return replace(model, ledger=ledger)
    return settled(replace(model, ledger=ledger), completion.working, job)


def can_settle(model: Model) -> bool:
    is_gp = isinstance(model.learner, GpLearner) and model.recipe.name == "auto"
    return is_gp and model.ledger is not None and model.ledger.censored is not None


def settled(model: Model, start: Working, job: _core.Job) -> Model:
    readings, own, is_fitted = _readings(model, job)
    if readings is None:
        return model
    scale, rounds = model.units.y_scale, int(np.clip(_WORK // model.recipe.sites, *_ROUNDS))
    working = Working(start.steps[is_fitted], start.extras[is_fitted]).scaled(1 / scale)
    # Where rows are pooled, noise swamps the difference between the pilot and the model.
    model, working = readings.propagate(model, working, 0 if model.is_pooled else rounds, job)
    return _recorded(model, own, working.steps * scale, readings.vagueness(working, model))


def unsettled(model: Model, job: _core.Job) -> tuple[Model, Working]:
    """With a draw in place of each working reading, and those readings."""
    assert model.ledger is not None
    assert model.ledger.working is not None
    readings, own, is_fitted = _readings(model, job)
    steps, vagueness = model.ledger.working[model.ledger.censored != 0].T
    extras, scale = np.zeros(len(steps)), model.units.y_scale
    if readings is not None:
        extras[is_fitted] = (vagueness[is_fitted] - 1) * readings.noise(model) * scale * scale
        drawn = readings.drawn(model, np.random.default_rng([model.recipe.seed, 25]), job)
        model = readings.read_into(model, readings.rows(drawn, 1.0), job)
        model = _recorded(model, own, drawn * scale, 1.0)
    return model, Working(steps, extras)


def _readings(model: Model, job: _core.Job) -> tuple[Readings | None, np.ndarray, np.ndarray]:
    """Also the censored rows that were not set aside, and which of all the censored those are."""
    ledger = model.ledger
    assert ledger is not None
    assert ledger.censored is not None
    own = np.flatnonzero(ledger.censored)
    is_fitted = ledger.sites[own] < len(model.ensemble.data())
    if not is_fitted.any():
        return None, own[:0], is_fitted
    beside = np.flatnonzero(np.isin(ledger.sites, ledger.sites[own[is_fitted]], kind="table"))
    at_limits = replace(model, ledger=replace(ledger, working=None))
    rows = coded_rows(at_limits, observations(model, job), beside, job)
    return Readings(rows, ledger.sites[beside], ledger.censored[beside]), own[is_fitted], is_fitted


def _recorded(model: Model, rows: np.ndarray, steps: Floats, vagueness: Floats | float) -> Model:
    assert model.ledger is not None
    assert model.ledger.working is not None
    table = model.ledger.working.copy()
    table[rows, 0], table[rows, 1] = steps, vagueness
    return replace(model, ledger=replace(model.ledger, working=table))
