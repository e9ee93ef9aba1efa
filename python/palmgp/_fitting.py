"""Runs a recipe after any trend, and tunes it on held-out rows when asked."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from sklearn.base import clone

from . import _auto, _paper, metrics
from ._experts import LocalGP
from ._jobs import Progress
from ._learners import other_size
from ._model import Model, trend_at
from ._options import Options
from ._trend import Trend
from ._types import Floats
from ._units import sample_of

#: The rows of the global GP that ``trend="gp"`` fits.
_TREND_ROWS = 1000
_POWERS = (0.5, 1.0, 1.5, 2.0, 3.0, 4.0, 6.0, 8.0, 12.0, 16.0, 24.0)
_SIZES = (25, 50, 100, 200, 400)
_HELD_OUT_SHARE, _MOST_HELD_OUT = 0.1, 5000


def fit(
    X: Floats, y: Floats, noise_var: Floats | None, options: Options, progress: Progress
) -> Model:
    trend = _fit_trend(X, y, options, progress.part(0, 0))
    if trend is not None:
        y = y - trend_at(trend, X, progress.part(0, 0).job)
    if options.tuned:
        options = _tune(X, y, noise_var, options, progress.part(0, 0.7))
        progress = progress.part(0.7, 1)
    model = _run_recipe(X, y, noise_var, options, progress)
    if isinstance(trend, Model) and options.recipe == "auto":
        among_data = trend.predict(sample_of(X)[:4000], False, progress.part(1, 1).job)[1]
        doubt = 2 * float(np.quantile(among_data, 0.99))
        model = replace(model, recipe=replace(model.recipe, trend_doubt=doubt))
    return replace(model, trend=trend)


def _fit_trend(X: Floats, y: Floats, options: Options, progress: Progress) -> Trend | Model | None:
    if options.trend is None:
        return None
    if not isinstance(options.trend, str):
        return Trend(clone(options.trend), options.names).fit(X, y)
    rng = np.random.default_rng([options.seed, 9])
    # Its residuals at its own rows are too small, so those must be a minority.
    rows = rng.choice(len(y), min(math.ceil(len(y) / 4), _TREND_ROWS), replace=False)
    expert = LocalGP("gaussian" if options.recipe == "paper" else "auto")
    whole = Options(
        expert, "gp", "auto", None, None, None, None, options.seed, options.n_jobs, options.lonlat
    )
    return _run_recipe(X[rows], y[rows], None, whole, progress)


def _run_recipe(
    X: Floats, y: Floats, noise_var: Floats | None, options: Options, progress: Progress
) -> Model:
    recipe = _paper if options.recipe == "paper" else _auto
    model: Model = recipe.fit(X, y, noise_var, options, progress)
    return model


def reblend(model: Model, progress: Progress) -> Model:
    """The model with its blend brought up to date, after experts were added or removed."""
    return (_paper.reblend if model.recipe.name == "paper" else _auto.reblend)(model, progress)


def hold_out(rows: int, count: int, seed: int) -> NDArray[np.bool_]:
    """A mask of `count` random rows, and at least one."""
    if rows < 2:
        raise ValueError("Holding out rows needs at least 2 of them; got n_samples=1.")
    mask = np.zeros(rows, dtype=bool)
    mask[
        np.random.default_rng([seed, 6]).choice(rows, min(max(count, 1), rows - 1), replace=False)
    ] = True
    return mask


def _tune(
    X: Floats,
    y: Floats,
    noise_var: Floats | None,
    options: Options,
    progress: Progress,
) -> Options:
    """The options with the tuned ones set to whatever has the lowest CRPS on held-out rows."""
    names = options.tuned
    out = hold_out(len(y), min(int(_HELD_OUT_SHARE * len(y)), _MOST_HELD_OUT), options.seed)
    rest = X[~out], y[~out], None if noise_var is None else noise_var[~out]
    sizes = (
        _feasible_sizes(options, *rest[0].shape)
        if "expert_size" in names
        else [options.expert_size]
    )
    scored = []
    for place, size in enumerate(sizes):
        part = progress.part(place / len(sizes), (place + 1) / len(sizes))
        model = _run_recipe(*rest, replace(options, expert_size=size), part)
        for power in _POWERS if "power" in names else [options.power]:
            if "power" in names:
                model = reblend(
                    replace(model, recipe=replace(model.recipe, power=power)), part.part(1, 1)
                )
            loss = metrics.crps(y[out], *model.predict(X[out], True, part.part(1, 1).job))
            scored.append((loss, replace(options, expert_size=size, power=power)))
    return min(scored, key=lambda pair: pair[0])[1]


def _feasible_sizes(options: Options, rows: int, inputs: int) -> list[int | None]:
    # A polynomial needs a size in step with its terms, which `other_size` finds.
    least = other_size(replace(options, expert_size=None), inputs, rows, _SIZES[0])
    return [*sorted({min(least * size // _SIZES[0], max(rows, 2), 4096) for size in _SIZES})]
