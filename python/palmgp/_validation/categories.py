"""Leaves out what some rows taught of their own category's effect."""

from __future__ import annotations

import numpy as np

from .._base.types import Floats, Indices
from .._fitted.output import Output

#: Below this many rows for each category, a row's own pull on its effect matters.
_FEW = 100


def has_small_categories(output: Output, X: Floats) -> bool:
    levels = output.effects.levels if output.effects else ()
    return any(len(X) < _FEW * len(term.codes) for term, _ in levels)


def relearned(
    places: np.ndarray, departures: Floats, errors: Floats, labels: Indices
) -> tuple[Floats, Floats]:
    """How each row's error and variance grow when its effect is learned without its label's rows.

    `places` holds each row's category, and `departures` each category's effect. In the one-way
    random-effects model, an effect is its rows' sum over their number plus σ² / τ².
    """
    is_known, effects = places < len(departures), np.append(departures, 0)[places]
    partial, counts = errors + effects, np.bincount(places)
    sums, seen = np.bincount(places, partial), counts > 0
    spare = len(errors) - seen.sum()
    if spare < 1:
        # Each row is alone in its category, which is then a new one.
        return effects, np.full(len(errors), np.mean(effects**2))
    within = np.sum((partial - sums[places] / counts[places]) ** 2) / spare + 1e-100
    between = np.mean((sums[seen] / counts[seen]) ** 2 - within / counts[seen])
    ratio = within / max(between, 1e-6 * within)
    cell = np.unique(labels.astype(np.int64) * len(counts) + places, return_inverse=True)[1]
    rest = counts[places] - np.bincount(cell)[cell]
    without = (sums[places] - np.bincount(cell, partial)[cell]) / (rest + ratio)
    doubt = within / (rest + ratio) - within / (counts[places] + ratio)
    return is_known * (effects - without), is_known * doubt
