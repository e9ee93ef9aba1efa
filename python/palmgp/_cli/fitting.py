"""Builds the estimator that the flags describe, and fits it."""

from __future__ import annotations

import time
from dataclasses import dataclass
from typing import Literal

import pandas as pd

from .._booster import SequentialBooster
from .._estimator import PALMRegressor
from .._experts import LocalGP
from .messages import counted, listed, quoted, say
from .notes import Fitted
from .tables.table import Table
from .training import Training

#: Boosting starts from this many experts unless told otherwise, as in the paper.
_FIRST_EXPERTS = 5


@dataclass(frozen=True)
class Fitting:
    """The flags that `fit` and `fill` share."""

    target: str
    inputs: tuple[str, ...]
    noise_var: str | None
    lonlat: tuple[str, ...]
    expert: str
    kernel: str | None
    recipe: str
    n_experts: int | None
    expert_size: int | Literal["tune"] | None
    power: float | Literal["tune"] | None
    trend: str | None
    boost: int | None
    seed: int

    def __post_init__(self) -> None:
        if self.kernel and self.expert != "gp":
            raise ValueError(f"--kernel is for --expert gp, not {self.expert}. Leave one out.")
        if self.lonlat and len(self.lonlat) != 2:
            raise ValueError("--lonlat takes two columns, longitude first, such as Lon,Lat.")
        if self.boost and self.boost < (self.n_experts or 0):
            raise ValueError(
                f"--boost {self.boost} is the final number of experts, so it cannot be below "
                f"--n-experts {self.n_experts}."
            )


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
