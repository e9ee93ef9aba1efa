"""Builds the estimator that the flags describe, and fits it."""

from __future__ import annotations

import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import pandas as pd

from .._estimators.booster import SequentialBooster
from .._estimators.experts import LocalGP
from .._estimators.regressor import PALMRegressor
from .._io.messages import counted, listed, quoted, say
from .._io.tables.table import Table
from .._recipes.notices import OutlierWarning
from .flags import Fitting
from .notes import Fitted
from .training import Training

#: Boosting starts from this many experts unless told otherwise, as in the paper.
_FIRST_EXPERTS = 5
_MOST_NAMED = 5


def fit(table: Table, training: Training, flags: Fitting, jobs: int | None) -> Fitted:
    rows = training.usable
    X, y = pd.DataFrame(training.X[rows], columns=training.inputs), training.y[rows]
    noise_var = None if training.noise_var is None else training.noise_var[rows]
    groups = None if training.groups is None else training.groups[rows]
    noise = "constant" if flags.keep_outliers else "auto"
    is_plain = flags.expert != "gp" or not (flags.kernel or flags.keep_outliers)
    model = PALMRegressor(
        flags.expert if is_plain else LocalGP(flags.kernel or "auto", noise=noise),
        recipe=flags.recipe,
        n_experts=flags.n_experts,
        expert_size=flags.expert_size,
        power=flags.power,
        trend=flags.trend,
        n_jobs=jobs,
        random_state=flags.seed,
    )
    if training.notes.geographic:
        model.set_params(lonlat=tuple(training.notes.coordinates))

    target = quoted(training.notes.target)
    say(f"Fitting {target} to {listed(training.inputs)} on {counted(len(y), 'row')}.")
    began = time.perf_counter()
    with _naming_outliers(table, training):
        if flags.boost:
            first = min(_FIRST_EXPERTS, flags.boost, len(X.drop_duplicates()))
            booster = SequentialBooster(
                model.set_params(n_experts=flags.n_experts or first), max_experts=flags.boost
            )
            model = booster.fit(X, y, noise_var, groups).estimator_
        else:
            model.fit(X, y, noise_var, groups)
    if structure := model.summary()["structure"]:
        say(f"Found {structure}.")
    say(f"Fitted {counted(model.n_experts_, 'expert')} in {time.perf_counter() - began:.1f} s.")
    return Fitted(model, training.notes)


@contextmanager
def _naming_outliers(table: Table, training: Training) -> Iterator[None]:
    """Words that warning with the table's lines, and the command's flags."""
    usual = warnings.showwarning

    def show(message: Warning | str, *details: Any, **more: Any) -> None:
        if isinstance(message, OutlierWarning):
            lines = training.cells.index[training.usable][list(message.rows)]
            places = ", ".join(map(table.place, lines[:_MOST_NAMED])) + ", ..." * (
                len(lines) > _MOST_NAMED
            )
            message = (
                f"Gave little or no weight to {counted(len(lines), 'outlier')} ({places}). If they "
                "are real, give --keep-outliers. If they mark gaps, give --nodata."
            )
        usual(message, *details, **more)

    with warnings.catch_warnings():
        warnings.showwarning = show
        warnings.simplefilter("always", OutlierWarning)
        yield
