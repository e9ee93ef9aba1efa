"""Scores a model and two plain methods on rows left out singly, and on whole groups."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import click
import numpy as np

from .. import _core, metrics
from .._base.covariance import identity_metric
from .._base.jobs import working
from .._base.settings import Design
from .._base.types import Floats
from .._estimators.regressor import PALMRegressor
from .._validation.leaving_out import LeftOut, beside_limits
from . import reports

#: What follows the target's name in the columns that are written.
COLUMNS = ("residual", "residual_std", "gap_residual", "gap_residual_std")
#: Inverse-distance weighting uses this many rows, and the square of the distance.
_NEIGHBORS = 12
_BLOCK = 1 << 16
_TITLES = {"palmgp": "palmgp", "nearest": "nearest neighbour", "idw": "inverse distance"}


@dataclass(frozen=True)
class Validation:
    report: dict[str, Any]
    #: Those of `COLUMNS`, for each row that was fitted.
    columns: list[Floats]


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
            report[name] = {
                method: {"rmse": metrics.rmse(own[0], guess), "mae": metrics.mae(own[0], guess)}
                for method, guess in ({"palmgp": own[1]} | plain).items()
            }
            report[name]["palmgp"] |= {
                "crps": metrics.crps(*own),
                "coverage": metrics.coverage(*own),
            }
    return Validation(report, columns)


def show(found: list[Validation], targets: list[str], as_json: bool) -> None:
    if as_json:
        named = [{"target": name} if len(found) > 1 else {} for name in targets]
        reports.show_each([a | b.report for a, b in zip(named, found, strict=True)], as_json)
        return
    for one, name in zip(found, targets, strict=True):
        if len(found) > 1:
            click.echo(f"{name}:")
        _show_table(one.report)


def _show_table(report: dict[str, Any]) -> None:
    gaps = f"each of {report['gap_count']:,} {report['gaps']}"
    click.echo(f"{'left out':24}{'method':20}{'RMSE':>10}{'MAE':>10}{'CRPS':>10}{'95% covers':>12}")
    for name, title in (("held_out", f"each of {report['rows']:,} rows"), ("gap", gaps)):
        for method, scores in report[name].items():
            cells = "".join(
                f"{scores[key]:10.4g}" for key in ("rmse", "mae", "crps") if key in scores
            )
            cells += f"{scores['coverage']:12.1%}" if "coverage" in scores else ""
            click.echo(f"{title if method == 'palmgp' else '':24}{_TITLES[method]:20}{cells}")


def _plain_methods(left_out: LeftOut, labels: np.ndarray, job: _core.Job) -> dict[str, Floats]:
    """Their predictions from rows of other labels, with each input scaled to its range."""
    x, y = left_out.data.x(), left_out.rows.y[left_out.fitted]
    layout = _core.Layout(job, left_out.data, identity_metric(x.shape[1]), 0)
    nearest, weighted = np.empty((2, len(y)))
    for first in range(0, len(y), _BLOCK):
        own = slice(first, first + _BLOCK)
        sizes, rows = layout.select(
            job, Design(_NEIGHBORS), x[own], without=(labels, labels[own])
        ).arrays()
        query = np.repeat(np.arange(len(sizes)), sizes)
        weights = 1 / (np.sum((x[rows] - x[own][query]) ** 2, axis=1) + 1e-24)
        weights /= np.bincount(query, weights)[query]
        nearest[own] = y[rows[np.cumsum(sizes, dtype=np.intp) - sizes]]
        weighted[own] = np.bincount(query, weights * y[rows])
    rows_seen = left_out.rows[left_out.fitted]
    guesses = {"nearest": nearest, "idw": weighted}
    return {name: y - beside_limits(y - guess, rows_seen) for name, guess in guesses.items()}
