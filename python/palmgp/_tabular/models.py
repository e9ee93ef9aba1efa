"""Builds the estimator that the flags describe, and the frames that it takes."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from .._base.types import Floats
from .._estimators.experts import LocalGP
from .._estimators.regressor import PALMRegressor
from .choices import Fitting


def estimator(
    flags: Fitting, lonlat: Sequence[str], covariates: list[str] | None, jobs: int | None
) -> PALMRegressor:
    noise = "constant" if flags.keep_outliers else "auto"
    is_plain = flags.expert != "gp" or not (flags.kernel or flags.keep_outliers)
    return PALMRegressor(
        flags.expert if is_plain else LocalGP(flags.kernel or "auto", noise=noise),
        recipe=flags.recipe,
        n_experts=flags.n_experts,
        expert_size=flags.expert_size,
        power=flags.power,
        trend=flags.trend,
        lonlat=tuple(lonlat) or None,
        covariates=covariates,
        warp=flags.warp,
        bounds=flags.bounds,
        n_jobs=jobs,
        random_state=flags.seed,
        verbose=flags.verbose,
    )


def frame(X: Floats, names: list[str], categories: Mapping[str, Sequence[str]]) -> pd.DataFrame:
    """In X, a category is its place among the labels, or -1 if it is new."""
    rows = pd.DataFrame(X, columns=names)
    for name, labels in categories.items():
        own = rows[name].to_numpy()
        places = np.where(np.isnan(own), -1, np.where(own < 0, len(labels), own)).astype(np.intp)
        rows[name] = pd.Categorical.from_codes(places, [*labels, "\0new"])
    return rows
