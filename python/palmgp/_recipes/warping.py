"""Checks y against its warp and bounds, and chooses a warp on held-out rows."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.special import log_ndtr

from .._base.jobs import Progress
from .._base.types import Floats, Indices
from .._data.arrays import which_rows
from .._data.observations import Observations
from .._fitted.effects.gaps import Source
from .._fitted.warp import Warp
from .._validation.selection import Saving
from .options import Options
from .pilot import Pilot, some_rows
from .preparing import Preparation, near_columns
from .readings.censoring import has_scale

_ROWS, _ASKED, _LEAST_ROWS = 10_000, 1000, 10
#: Over a range narrower than this ratio, every warp is nearly a straight line.
_NARROW = 1.5
#: A warp must gain this much log score for each row.
_MARGIN = 0.01
#: No single row counts as more surprising than this many standard deviations.
_MOST_SURPRISE = 6.0
#: Noise may take a reading beyond those within the bounds by this share of their range.
_SLACK = 0.5


def within_bounds(y: Floats, options: Options) -> tuple[Floats, list[str]]:
    """With any reading just beyond a bound moved onto it, and then a warning."""
    low, high = options.bounds
    if options.warp is None and (low, high) == (-np.inf, np.inf):
        return y, []
    check_values(y, options)
    if not len(beyond := np.flatnonzero((y < low) | (y > high))):
        return y, []
    return np.clip(y, low, high), [
        f"y is just beyond its bounds ({which_rows(beyond)}: {y[beyond[0]]:g}), and is taken to be "
        "at the bound there. If that is a code for no data, drop it."
    ]


def censored_at_bounds(rows: Observations, warp: Warp | None) -> Observations:
    """The warped value of a row at a bound may be anywhere beyond it."""
    if warp is None or not warp.is_reached(rows.y):
        return rows
    sides = (rows.y >= warp.high).astype(np.int8) - (rows.y <= warp.low)
    sides = np.where(rows.is_censored, rows.every_side(), sides)
    # With nothing between the bounds, as in data of zeros and ones, no scale could be learned.
    return replace(rows, censored=sides) if has_scale(rows.y[sides == 0]) else rows


def beyond_noise(y: Floats, bounds: tuple[float, float]) -> tuple[float, float]:
    """The least and the most that noise could make of values within the `bounds`."""
    inside = y[(y >= bounds[0]) & (y <= bounds[1])]
    if not len(inside):
        return bounds
    low, high = float(inside.min()), float(inside.max())
    slack = _SLACK * (high - low)
    return min(bounds[0], low - slack), max(bounds[1], high + slack)


def check_values(y: Floats, options: Options) -> None:
    (low, high), (least, most) = options.bounds, beyond_noise(y, options.bounds)
    given, y = y, np.clip(y, low, high)
    for bad, problem, cure in (
        (
            given < least,
            f"far below its lower bound, {low:g}",
            "Correct or drop it, or lower that.",
        ),
        (
            given > most,
            f"far above its upper bound, {high:g}",
            "Correct or drop it, or raise that.",
        ),
        (
            (y < 0) & (options.warp in ("log", "sqrt")),
            f"negative, which the warp {options.warp!r} cannot take",
            "Correct or drop it, or use no warp.",
        ),
        (
            (y == 0) & (options.warp == "log"),
            "zero, which has no logarithm",
            "Use the warp 'auto' or 'sqrt', which take zeros.",
        ),
    ):
        if bad.any():
            rows = np.flatnonzero(bad)
            error = OutOfRange(f"y is {problem} ({which_rows(rows)}: {given[rows[0]]:g}). {cure}")
            error.row = int(rows[0])
            raise error


class OutOfRange(ValueError):
    """It keeps the first row, so that the command line can name a line of a file."""

    row: int = 0


def stated(options: Options) -> Warp | None:
    """The warp and the bounds that the user has named."""
    low, high = options.bounds
    if options.warp == "log" or options.warp == "sqrt":
        return Warp(options.warp, 0.0, max(low, 0.0), high)
    return None if (low, high) == (-math.inf, math.inf) else Warp("none", 0.0, low, high)


def held(warp: Warp, options: Options) -> Options:
    """The options that allow only what a fitted `warp` can take."""
    name = None if warp.name == "none" or warp.shift else warp.name
    return replace(options, warp=name, bounds=(warp.low, warp.high))


def choose(
    rows: Observations, options: Options, sources: dict[int, Source], progress: Progress
) -> Warp | None:
    """That which makes held-out rows likeliest in the user's units, unless none does as well."""
    plain, y = stated(options), rows.y
    if len(y) < _LEAST_ROWS or y.min() < 0 or y.max() <= _NARROW * y.min():
        return plain
    warps = [plain or Warp(), *_candidates(y, options)]
    rows = rows[some_rows(len(y), _ROWS, options.seed)]
    asked = some_rows(len(rows), _ASKED, options.seed)
    if len(np.unique(rows.X[:, near_columns(rows.X, options.covariates or ())], axis=0)) < 3:
        return plain
    scores = np.array([_scores(rows, warp, asked, options, sources, progress) for warp in warps])
    best = int(np.argmax(scores.mean(axis=1)))
    saving = Saving.of((1, -scores[0], -scores[best]), relative=False)
    return warps[best] if saving.wins(_MARGIN) else plain


def _candidates(y: Floats, options: Options) -> Iterator[Warp]:
    low, high = max(options.bounds[0], 0.0), options.bounds[1]
    yield Warp("sqrt", 0.0, low, high)
    shifts = [0.0] if y.min() > 0 else np.unique(np.quantile(y[y > 0], [0.05, 0.5])).tolist()
    for shift in shifts:
        yield Warp("log", float(f"{shift:.1e}"), low, high)


def _scores(
    rows: Observations,
    warp: Warp,
    asked: Indices,
    options: Options,
    sources: dict[int, Source],
    progress: Progress,
) -> Floats:
    """Each asked row's log density, or log chance if censored. A zero is too small to record."""
    job, inner = progress.job, options.for_columns(near_columns(rows.X, options.covariates or ()))
    own = Preparation.of(rows, warp, options, progress, sources).apply(rows, job)
    errors, variances = Pilot.of(own, inner, progress).held_out(asked, None, job)
    y, std = rows.y[asked], np.sqrt(np.maximum(variances, 1e-300))
    least = np.min(rows.y[rows.y > 0], initial=rows.y.max() + 1) / 2
    step = np.maximum(y, least)
    slope = {"none": 1.0, "sqrt": 0.5 / np.sqrt(step), "log": 1 / (step + warp.shift)}[warp.name]
    surprise = np.minimum(np.abs(errors / std), _MOST_SURPRISE)
    density = np.log(slope / std / math.sqrt(2 * math.pi)) - surprise**2 / 2
    sides = np.where(y > 0, rows.every_side()[asked], -1)
    above = warp.forward(y) - errors - warp.forward(step)
    beyond = log_ndtr(np.maximum(sides * above / std, -_MOST_SURPRISE))
    scores: Floats = np.where(sides == 0, density, beyond)
    return scores
