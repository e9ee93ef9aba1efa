"""A whole fit: any trend, any tuning, and then the recipe, twice if the noise varies."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from sklearn.base import clone

from .._base.jobs import Progress
from .._base.types import Floats
from .._data.observations import Observations
from .._data.sphere import west_end
from .._data.units import sample_of
from .._experts.native import Gp
from .._fitted.model import Model, trend_at, weighed
from .._fitted.noise import NoiseField
from .._fitted.trend import Trend
from .bookkeeping import with_ledger
from .by_name import run_recipe
from .grouping import Grouping
from .options import Options
from .readings import noise
from .tuning import tune

#: The rows of the global GP that ``trend="gp"`` fits.
_TREND_ROWS = 1000
_FOLDS, _LEAST_IN_FOLD = 5, 4
#: A trend is flexible if it misses unseen rows by this many times as much as its own.
_FLEXIBLE = 1.1


def fit(rows: Observations, options: Options, progress: Progress) -> Model:
    given, trend = rows, _fit_trend(rows, options, progress.part(0, 0))
    if trend is not None:
        fitted = trend_at(trend, rows.X, progress.part(0, 0).job)
        if isinstance(trend, Trend):
            # From here on, y less the trend is what the trend leaves of a row that it has not seen.
            given = replace(rows, y=fitted + _unseen_residuals(trend, rows, fitted, options.seed))
        rows = replace(given, y=given.y - fitted)
    if options.tuned:
        options = tune(rows, options, progress.part(0, 0.7))
        progress = progress.part(0.7, 1)

    def finished(found: tuple[Model, Grouping | None], field: NoiseField | None) -> Model:
        model = _with_trend(replace(found[0], noise=field), trend, rows.X, last)
        return with_ledger(model, given, found[1], last.job)

    last = progress.part(1, 1)
    model = finished(run_recipe(rows, options, progress), None)
    if (field := noise.learn(model, given, options, last.job)) is None:
        return model
    options = replace(options, noise_is_mapped=True)
    mapped = finished(run_recipe(weighed(rows, field, model.units), options, last), field)
    return noise.better(model, mapped, given, last.job)


def _fit_trend(rows: Observations, options: Options, progress: Progress) -> Trend | Model | None:
    if options.trend is None:
        return None
    if not isinstance(options.trend, str):
        longitudes = options.lonlat and (options.lonlat[0], west_end(rows.X[:, options.lonlat[0]]))
        return Trend(clone(options.trend), options.names, longitudes).fit(rows.X, rows.y)
    rng = np.random.default_rng([options.seed, 9])
    # Its residuals at its own rows are too small, so those must be a minority.
    some = rng.choice(len(rows), min(math.ceil(len(rows) / 4), _TREND_ROWS), replace=False)
    expert = Gp("gaussian" if options.recipe == "paper" else "auto")
    whole = replace(Options.plain(options.seed, options.lonlat), expert=expert)
    whole = replace(whole, categories=options.categories, finds_structure=False)
    whole = replace(whole, n_experts=1, expert_size=max(len(some), 2))
    return run_recipe(Observations(rows.X[some], rows.y[some]), whole, progress)[0]


def _unseen_residuals(
    trend: Trend, rows: Observations, fitted: Floats | float, seed: int
) -> Floats:
    """Out of fold, if the trend is flexible enough to have learned its own rows by heart.

    A stiff one's own residuals are as large, and do not jump from one fold to the next.
    """
    own, unseen = rows.y - fitted, np.empty(len(rows))
    if len(rows) < _FOLDS * _LEAST_IN_FOLD:
        return own
    folds = np.random.default_rng([seed, 21]).permutation(len(rows)) % _FOLDS
    for out in (folds == fold for fold in range(_FOLDS)):
        other = replace(trend, estimator=clone(trend.estimator)).fit(rows.X[~out], rows.y[~out])
        unseen[out] = rows.y[out] - other.predict(rows.X[out])
    return unseen if np.hypot.reduce(unseen) > _FLEXIBLE * np.hypot.reduce(own) else own


def _with_trend(model: Model, trend: Trend | Model | None, X: Floats, progress: Progress) -> Model:
    if isinstance(trend, Model) and model.recipe.name == "auto":
        among_data = trend.predict(sample_of(X)[:4000], False, progress.job)[1]
        doubt = 2 * float(np.quantile(among_data, 0.99))
        model = replace(model, recipe=replace(model.recipe, trend_doubt=doubt))
    return replace(model, trend=trend)
