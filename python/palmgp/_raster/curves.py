"""Finds the images whose effect is not a straight line, such as a map of land cover."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from .._base.types import Floats
from .drafts import Draft

#: An image of no more distinct values than this has a knot at each. Others have them at quantiles,
#: and their curves are level beyond the last, so that a few wild cells do no harm.
_CLASSES = 24
_QUANTILES = (0.01, 0.05, 0.15, 0.3, 0.5, 0.7, 0.85, 0.95, 0.99)
#: A curve must leave less than this share of what straight lines leave.
_WORTH = 0.9
_RIDGE = 1e-9


def curves(
    drafts: Sequence[Draft], values: Floats, whiten: Callable[[Floats], Floats], rows: int
) -> list[Draft]:
    """Further drafts, each a function of one of these.

    `values` has a column for each draft, at `rows` distinct cells. `whiten` gives the innovations
    of such columns, and then those of the image.
    """
    knots = [_knots(column) for column in values.T]
    hats = [
        np.interp(column, at, heights)
        for column, at in zip(values.T, knots, strict=True)
        for heights in np.eye(len(at))[1:]
    ]
    innovations = whiten(np.column_stack([values, *hats]))
    sizes = np.linalg.norm(innovations, axis=0) + 1e-100
    moments = (innovations / sizes).T @ (innovations / sizes)

    def fit(columns: list[int]) -> tuple[Floats, float]:
        gram = moments[np.ix_(columns, columns)] + _RIDGE * np.eye(len(columns))
        slopes = np.linalg.solve(gram, moments[columns, -1])
        return slopes / sizes[columns], max(1 - slopes @ moments[columns, -1], _RIDGE)

    ends = len(drafts) + np.cumsum([len(at) - 1 for at in knots])
    used, found = list(range(len(drafts))), []
    left = fit(used)[1]
    for j, (at, end) in enumerate(zip(knots, ends, strict=True)):
        trial = [*(k for k in used if k != j), *range(end - len(at) + 1, end)]
        if len(at) < 3 or rows < 5 * len(trial):
            continue
        slopes, rest = fit(trial)
        if rest < left * min(_WORTH, math.exp(-2 * len(at) * math.log(rows) / rows)):
            heights = np.append(0, slopes[1 - len(at) :])
            found.append(_bent(drafts[j], at, heights, values[:, j]))
            used, left = trial, rest
    return found


def _knots(values: Floats) -> Floats:
    distinct = np.unique(values)
    return distinct if len(distinct) <= _CLASSES else np.unique(np.quantile(values, _QUANTILES))


def _bent(draft: Draft, knots: Floats, heights: Floats, sample: Floats) -> Draft:
    heights = heights / (np.interp(sample, knots, heights).std() or 1)

    def curve(values: Floats) -> Floats:
        bent: Floats = np.interp(values, knots, heights)
        return bent

    bent = replace(draft, values=lambda *area: curve(draft.values(*area)))
    if (doubt := draft.std) is None:
        return bent

    def std(rows: slice, columns: slice) -> Floats:
        """How far the curve moves, within the draft's own error."""
        values, step = draft.values(rows, columns), math.sqrt(3) * doubt(rows, columns)
        low, middle, high = (curve(values + side * step) for side in (-1, 0, 1))
        spread: Floats = np.hypot(high - middle, low - middle) / math.sqrt(6)
        return spread

    return replace(bent, std=std)
