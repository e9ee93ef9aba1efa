"""Fits the rows of a table, and says how."""

from __future__ import annotations

import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from .._estimators.booster import FIRST_EXPERTS, SequentialBooster
from .._io.messages import counted, listed, quoted, say
from .._io.tables.table import Table
from .._recipes.notices import OutlierWarning
from . import models
from .flags import Fitting
from .notes import Fitted
from .training import Training


def fit(table: Table, training: Training, flags: Fitting, jobs: int | None) -> Fitted:
    rows, notes = training.usable, training.notes
    X, y = models.frame(training.X[rows], training.inputs, training.categories), training.y[rows]
    noise_var = None if training.noise_var is None else training.noise_var[rows]
    groups = None if training.groups is None else training.groups[rows]
    lonlat = notes.coordinates if notes.geographic else []
    model = models.estimator(flags, lonlat, None if training.is_open else notes.covariates, jobs)

    near = [name for name in training.inputs if name not in notes.covariates]
    sphere = " (on the sphere)" if lonlat else ""
    also = f", with the covariates {listed(notes.covariates)}" if notes.covariates else ""
    count = counted(len(y), "row")
    say(f"Fitting {quoted(notes.target)} to {listed(near)}{sphere} on {count}{also}.")
    began = time.perf_counter()
    with _naming_outliers(table, training):
        if flags.boost:
            first = min(FIRST_EXPERTS, flags.boost, len(np.unique(X[near], axis=0)))
            booster = SequentialBooster(
                model.set_params(n_experts=flags.n_experts or first), max_experts=flags.boost
            )
            model = booster.fit(X, y, noise_var, groups).estimator_
        else:
            model.fit(X, y, noise_var, groups)
    summary, fitted = model.summary(), Fitted.of(model, notes)
    if structure := summary["structure"]:
        say(f"Found {structure}.")
    if moved := [name for name in near if name not in fitted.near]:
        say(f"Found that these do better as covariates: {listed(moved)}.")
    if flags.warp == "auto":
        say(f"Chose the warp {summary['warp']}." if summary["warp"] else "Chose no warp.")
    say(f"Fitted {counted(model.n_experts_, 'expert')} in {time.perf_counter() - began:.1f} s.")
    return fitted


@contextmanager
def _naming_outliers(table: Table, training: Training) -> Iterator[None]:
    """Words that warning with the table's lines, and the command's flags."""
    usual = warnings.showwarning

    def show(message: Warning | str, *details: Any, **more: Any) -> None:
        if isinstance(message, OutlierWarning):
            lines = training.cells.index[training.usable][list(message.rows)]
            places = listed(lines.tolist(), table.place)
            message = (
                f"Gave little or no weight to {counted(len(lines), 'outlier')} ({places}). If they "
                "are real, give --keep-outliers. If they mark gaps, give --nodata."
            )
        usual(message, *details, **more)

    with warnings.catch_warnings():
        warnings.showwarning = show
        warnings.simplefilter("always", OutlierWarning)
        yield
