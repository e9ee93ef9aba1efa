"""Chooses the scale on which each number acts: its own, or that of its logarithm."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..._base.types import Floats
from ..._fitted.effects.terms import Line

#: Over a range narrower than this ratio, a logarithm is nearly a straight line.
_NARROW = 3
#: The scale that y is on stands unless the other gains this much in twice the log likelihood.
_PRICE = 6.0


def lines(
    X: Floats,
    columns: tuple[list[int], list[int]],
    is_log: bool,
    whiten: Callable[[Floats], Floats],
) -> list[Line]:
    """For the `columns`: all the numbers, and those of them that must stay as they are.

    `whiten` takes the surface's correlation out of some columns, and adds y as the last.
    If y `is_log`, a straight line is an exponential, and so is bent beyond the range of the rows.
    """
    numbers, held = columns
    plain = {column: _plain(X[:, column], column) for column in numbers}
    logs = {j: own for j in numbers if j not in held and (own := _logarithm(X[:, j], j))}
    chosen = plain | logs if is_log else dict(plain)
    if logs:
        every = [*plain.values(), *logs.values()]
        white = whiten(np.column_stack([line.values(X) for line in every]))
        gram = white.T @ white

        def deviance(own: dict[int, Line]) -> float:
            used = [every.index(line) for line in own.values()]
            weights = np.linalg.lstsq(gram[np.ix_(used, used)], gram[used, -1], rcond=1e-10)[0]
            left = max(gram[-1, -1] - gram[used, -1] @ weights, 1e-12 * gram[-1, -1], 1e-300)
            return max(len(white) - len(used), 0) * math.log(left)

        for column, logarithm in logs.items():
            other = chosen | {column: plain[column] if is_log else logarithm}
            chosen = other if deviance(other) < deviance(chosen) - _PRICE else chosen
    for column in (j for j in numbers if is_log and j not in held and chosen[j].floor is None):
        u = chosen[column].values(X)
        chosen[column] = replace(chosen[column], ends=(float(u.min()), float(u.max())))
    return list(chosen.values())


def _plain(values: Floats, column: int) -> Line:
    size = float(np.abs(values).max()) or 1.0
    if values.min() == values.max():
        return Line(column, float(values[0]), size)
    # Dividing by the size first keeps the squares of huge or tiny values in range.
    return Line(column, size * float(np.mean(values / size)), size * float(np.std(values / size)))


def _logarithm(values: Floats, column: int) -> Line | None:
    """For a number that is never negative, and skewed towards high values."""
    low, median, high = np.quantile(values, [0, 0.5, 1])
    if low < 0 or high <= _NARROW * low or median - low >= high - median:
        return None
    positive = values[values > 0]
    if len(np.unique(positive)) <= 2 or positive.min() < 1e-100 * high:
        return None
    floor = float(low / 2 if low > 0 else np.quantile(positive, 0.05))
    logs = np.arcsinh(values / floor)
    middle = floor * math.sinh(logs.mean())
    return Line(column, middle, float(logs.std()) * math.hypot(middle, floor), floor)
