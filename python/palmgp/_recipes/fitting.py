"""A whole fit: any trend, any tuning on held-out rows, and then the recipe."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from sklearn.base import clone

from .._base.jobs import Progress
from .._base.types import Floats
from .._data.observations import Observations
from .._data.units import sample_of
from .._experts.native import Gp
from .._fitted.model import Model, trend_at
from .._fitted.trend import Trend
from .bookkeeping import with_ledger
from .by_name import run_recipe
from .options import Options
from .tuning import tune

#: The rows of the global GP that ``trend="gp"`` fits.
_TREND_ROWS = 1000


def fit(rows: Observations, options: Options, progress: Progress) -> Model:
    given, trend = rows, _fit_trend(rows, options, progress.part(0, 0))
    if trend is not None:
        rows = replace(rows, y=rows.y - trend_at(trend, rows.X, progress.part(0, 0).job))
    if options.tuned:
        options = tune(rows, options, progress.part(0, 0.7))
        progress = progress.part(0.7, 1)
    model, grouping = run_recipe(rows, options, progress)
    model = _with_trend(model, trend, rows.X, progress.part(1, 1))
    return with_ledger(model, given, grouping, progress.part(1, 1).job)


def _fit_trend(rows: Observations, options: Options, progress: Progress) -> Trend | Model | None:
    if options.trend is None:
        return None
    if not isinstance(options.trend, str):
        return Trend(clone(options.trend), options.names).fit(rows.X, rows.y)
    rng = np.random.default_rng([options.seed, 9])
    # Its residuals at its own rows are too small, so those must be a minority.
    some = rng.choice(len(rows), min(math.ceil(len(rows) / 4), _TREND_ROWS), replace=False)
    expert = Gp("gaussian" if options.recipe == "paper" else "auto")
    whole = Options(
        expert, "gp", "auto", options.seed, lonlat=options.lonlat, finds_structure=False
    )
    return run_recipe(Observations(rows.X[some], rows.y[some]), whole, progress)[0]


def _with_trend(model: Model, trend: Trend | Model | None, X: Floats, progress: Progress) -> Model:
    if isinstance(trend, Model) and model.recipe.name == "auto":
        among_data = trend.predict(sample_of(X)[:4000], False, progress.job)[1]
        doubt = 2 * float(np.quantile(among_data, 0.99))
        model = replace(model, recipe=replace(model.recipe, trend_doubt=doubt))
    return replace(model, trend=trend)
