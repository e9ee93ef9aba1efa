"""Builds the estimator that the flags describe, and fits it."""

from __future__ import annotations

import time

import pandas as pd

from .._estimators.booster import SequentialBooster
from .._estimators.experts import LocalGP
from .._estimators.regressor import PALMRegressor
from .._io.messages import counted, listed, quoted, say
from .._io.tables.table import Table
from .flags import Fitting
from .notes import Fitted
from .training import Training

#: Boosting starts from this many experts unless told otherwise, as in the paper.
_FIRST_EXPERTS = 5


def fit(table: Table, training: Training, flags: Fitting, jobs: int | None) -> Fitted:
    rows = training.usable
    X, y = pd.DataFrame(training.X[rows], columns=training.inputs), training.y[rows]
    noise_var = None if training.noise_var is None else training.noise_var[rows]
    model = PALMRegressor(
        LocalGP(flags.kernel) if flags.kernel else flags.expert,
        recipe=flags.recipe,
        n_experts=flags.n_experts,
        expert_size=flags.expert_size,
        power=flags.power,
        trend=flags.trend,
        n_jobs=jobs,
        random_state=flags.seed,
    )
    if flags.lonlat:
        lonlat = tuple(table.names[table.find(name)] for name in flags.lonlat)
        if unused := [name for name in lonlat if name not in training.inputs]:
            raise ValueError(f"--lonlat names {quoted(unused[0])}. Add it to --inputs.")
        model.set_params(lonlat=lonlat)

    target = quoted(training.notes.target)
    say(f"Fitting {target} to {listed(training.inputs)} on {counted(len(y), 'row')}.")
    began = time.perf_counter()
    if flags.boost:
        first = min(_FIRST_EXPERTS, flags.boost, len(X.drop_duplicates()))
        model.set_params(n_experts=flags.n_experts or first)
        model = SequentialBooster(model, max_experts=flags.boost).fit(X, y, noise_var).estimator_
    else:
        model.fit(X, y, noise_var)
    say(f"Fitted {counted(model.n_experts_, 'expert')} in {time.perf_counter() - began:.1f} s.")
    return Fitted(model, training.notes)
