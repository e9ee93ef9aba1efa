"""Scores a model and two plain methods on rows left out singly, and on whole groups."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .. import _core, metrics
from .._base.covariance import identity_metric
from .._base.jobs import working
from .._base.settings import Design
from .._base.types import Floats
from .._estimators.regressor import PALMRegressor
from .._io.messages import without_repeats
from .._validation.leaving_out import LeftOut, beside_limits
from . import fitting, training
from .choices import Fitting
from .columns import Columns
from .notes import Fitted
from .training import Training

#: What follows the target's name in the columns that are written.
COLUMNS = ("residual", "residual_std", "gap_residual", "gap_residual_std")
#: Inverse-distance weighting uses this many rows, and the square of the distance.
NEIGHBORS = 12
METHODS = {"palmgp": "palmgp", "nearest": "nearest neighbour", "idw": "inverse distance"}
_BLOCK = 1 << 16


@dataclass(frozen=True)
class Validation:
    report: dict[str, Any]
    #: Those of `COLUMNS`, for each row that was fitted.
    columns: list[Floats]


@dataclass(frozen=True)
class Validated:
    """One model of a table, with a validation for each target."""

    rows: Training
    fitted: Fitted
    each: list[Validation]

    @classmethod
    def of(cls, columns: Columns, rows: Training, flags: Fitting, jobs: int | None) -> Validated:
        fitted = fitting.fit(columns.table, rows, flags, jobs)
        return cls(rows, fitted, [run(single.model) for single in fitted.each()])

    def residuals(self) -> list[Floats]:
        """Those of `COLUMNS` for each target, in every row of the table."""
        found = np.full((len(self.each), len(COLUMNS), len(self.rows.y)), np.nan)
        for part, one, own in zip(found, self.each, self.rows.each(), strict=True):
            part[:, own.usable] = one.columns
        return [*np.vstack([*found])]


@dataclass(frozen=True)
class Scores:
    #: Of the model that `fit` and `fill` make.
    model: Validated
    #: Of the map that `grid` makes, if that knows less.
    map: Validated | None


def validate(
    columns: Columns,
    flags: Fitting,
    jobs: int | None,
    with_rasters: Callable[[Training], Training] | None = None,
) -> Scores:
    """`with_rasters` adds the covariates that are known all over the map, if there are any."""
    add = with_rasters or (lambda rows: rows)
    with without_repeats():
        rows = add(training.prepare(columns, flags, jobs))
        model = Validated.of(columns, rows, flags, jobs)
        if not rows.notes.coordinates:
            return Scores(model, None)
        plain = replace(flags, covariates=())
        bare = add(training.prepare(columns, plain, jobs, coordinates_only=True))
        if {*bare.inputs} == {*rows.inputs}:
            return Scores(model, None)
        return Scores(model, Validated.of(columns, bare, plain, jobs))


def scores(
    truth: Floats, mean: Floats, std: Floats, plain: dict[str, Floats]
) -> dict[str, dict[str, float]]:
    """For each of the `METHODS`. `plain` has the guesses of all but the first."""
    found = {
        method: {"rmse": metrics.rmse(truth, guess), "mae": metrics.mae(truth, guess)}
        for method, guess in ({"palmgp": mean} | plain).items()
    }
    found["palmgp"]["crps"] = metrics.crps(truth, mean, std)
    found["palmgp"]["coverage"] = metrics.coverage(truth, mean, std)
    return found


def run(estimator: PALMRegressor) -> Validation:
    with working("Validating", estimator.n_jobs, estimator.verbose) as progress:
        left_out = LeftOut(estimator._output, progress)
        groups, kind = left_out.gap_groups()
        y, scored, columns = left_out.rows.y, left_out.fitted, list[Floats]()
        report: dict[str, Any] = {
            "rows": len(scored),
            "gaps": kind,
            "gap_count": len(np.unique(groups[scored])),
        }
        for name, labels, (mean, std) in (
            ("held_out", np.arange(len(y)), left_out.each_row()),
            ("gap", groups, left_out.each_group(groups)),
        ):
            columns += [errors := beside_limits(y - mean, left_out.rows), std]
            own = y[scored], (y - errors)[scored], std[scored]
            plain = _plain_methods(
                left_out, labels[scored].astype(np.uint32), progress.part(1, 1).job
            )
            report[name] = scores(*own, plain)
    return Validation(report, columns)


def _plain_methods(left_out: LeftOut, labels: np.ndarray, job: _core.Job) -> dict[str, Floats]:
    """Their predictions from rows of other labels, with each input scaled to its range."""
    x, y = left_out.data.x(), left_out.rows.y[left_out.fitted]
    layout = _core.Layout(job, left_out.data, identity_metric(x.shape[1]), 0)
    nearest, weighted = np.empty((2, len(y)))
    for first in range(0, len(y), _BLOCK):
        own = slice(first, first + _BLOCK)
        sizes, rows = layout.select(
            job, Design(NEIGHBORS), x[own], without=(labels, labels[own])
        ).arrays()
        query = np.repeat(np.arange(len(sizes)), sizes)
        weights = 1 / (np.sum((x[rows] - x[own][query]) ** 2, axis=1) + 1e-24)
        weights /= np.bincount(query, weights)[query]
        nearest[own] = y[rows[np.cumsum(sizes, dtype=np.intp) - sizes]]
        weighted[own] = np.bincount(query, weights * y[rows])
    rows_seen = left_out.rows[left_out.fitted]
    guesses = {"nearest": nearest, "idw": weighted}
    return {name: y - beside_limits(y - guess, rows_seen) for name, guess in guesses.items()}
