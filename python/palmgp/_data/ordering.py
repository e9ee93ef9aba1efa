"""Puts rows in an order that depends on their values alone, so that a shuffle changes nothing."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np

from .. import _core
from .._base.parts import in_parts, taken
from .._base.types import Floats
from .observations import Observations

#: Sums that are smaller than this, for each row, are zero but for rounding error.
_NONE = 1e-9
_FIRST = 64
#: Each column's weight, as a share of the last one's. It is in step with no grid.
_FALL = math.exp(-0.1 * math.sqrt(2))


def in_order(rows: Observations, longitude: int | None, job: _core.Job) -> Observations:
    """Sorted along one oblique direction, which a change of units or of sign does not turn."""
    y, skew = _from_middle(rows.y, job)
    y *= _sign(skew)
    # Rows at one place follow their y.
    key, seen = 1e-11 * y, list[Floats]()
    columns = [np.mod(own, 360) if j == longitude else own for j, own in enumerate(rows.X.T)]
    for column in columns:
        own, skew = _from_middle(column, job)
        sign = _sign(skew if abs(skew) > _NONE else float(np.mean(own * y)))
        # A constant, or a copy in other units, must not change the weights of the rest.
        if (own[0] or own.any()) and not any(_are_same(own, other, job) for other in seen):
            _add(key, sign * _FALL ** len(seen), own, job)
            seen.append(column)
    positions = _core.order(job, key, y)
    given = {name: own for name, own in vars(rows).items() if own is not None}
    moved: dict[str, Any] = {name: taken(own, positions, job) for name, own in given.items()}
    return replace(Observations(**moved)[:], positions=positions)


def _from_middle(values: Floats, job: _core.Job) -> tuple[Floats, float]:
    """From -1 to 1 over their range, and the mean of that. A gap lies in the middle."""
    scaled = np.empty(len(values))

    def copy(some: slice) -> list[float]:
        scaled[some] = values[some]
        return [np.fmin.reduce(scaled[some]), np.fmax.reduce(scaled[some])]

    def scale(some: slice) -> float:
        own = scaled[some]
        own -= low / 2 + high / 2
        own /= high / 2 - low / 2
        own[np.isnan(own)] = 0
        return float(own.sum())

    ends = np.ravel(in_parts(job, len(values), copy))
    low, high = np.fmin.reduce(ends), np.fmax.reduce(ends)
    if not low < high:
        return np.zeros(len(values)), 0.0
    return scaled, sum(in_parts(job, len(values), scale)) / len(values)


def _add(key: Floats, weight: float, values: Floats, job: _core.Job) -> None:
    in_parts(job, len(key), lambda some: np.add(key[some], weight * values[some], key[some]))


def _are_same(scaled: Floats, other: Floats, job: _core.Job) -> bool:
    """Whether two columns differ only in their units. The first few rows mostly settle that."""
    first, second = (np.abs(_from_middle(own[:_FIRST], job)[0]) for own in (scaled, other))
    if np.abs(first - second).max() > 1e-3:
        return False
    own = _from_middle(other, job)[0]
    return any(np.allclose(scaled, sign * own, 0, _NONE) for sign in (1, -1))


def _sign(value: float) -> float:
    return -1.0 if value < -_NONE else 1.0
