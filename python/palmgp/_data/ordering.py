"""Puts rows in an order that depends on their values alone, so that a shuffle changes nothing."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from .._base.types import Floats
from .observations import Observations

#: Sums that are smaller than this, for each row, are zero but for rounding error.
_NONE = 1e-9
_FIRST = 64
#: Each column's weight, as a share of the last one's. It is in step with no grid.
_FALL = math.exp(-0.1 * math.sqrt(2))


def in_order(rows: Observations, longitude: int | None) -> Observations:
    """Sorted along one oblique direction, which a change of units or of sign does not turn."""
    y = _from_middle(rows.y)
    y *= _sign(y.mean())
    # Rows at one place follow their y.
    key, seen = 1e-11 * y, list[Floats]()
    columns = [np.mod(own, 360) if j == longitude else own for j, own in enumerate(rows.X.T)]
    for column in columns:
        own = _from_middle(column)
        skew = float(own.mean())
        own *= _sign(skew if abs(skew) > _NONE else float(np.mean(own * y)))
        # A constant, or a copy in other units, must not change the weights of the rest.
        if own.any() and not any(_are_same(own, other) for other in seen):
            key += own * _FALL ** len(seen)
            seen.append(column)
    positions = np.argsort(key)
    if (np.diff(key[positions]) == 0).any():
        positions = np.lexsort([y, key])
    return replace(rows[positions], positions=positions)


def _from_middle(values: Floats) -> Floats:
    """From -1 to 1 over their range. A gap lies in the middle."""
    low, high = np.fmin.reduce(values), np.fmax.reduce(values)
    if not low < high:
        return np.zeros(len(values))
    scaled: Floats = np.nan_to_num(
        (values - (low / 2 + high / 2)) / (high / 2 - low / 2), copy=False
    )
    return scaled


def _are_same(scaled: Floats, other: Floats) -> bool:
    """Whether two columns differ only in their units. The first few rows mostly settle that."""
    first, second = (np.abs(_from_middle(own[:_FIRST])) for own in (scaled, other))
    if np.abs(first - second).max() > 1e-3:
        return False
    own = _from_middle(other)
    return any(np.allclose(scaled, sign * own, 0, _NONE) for sign in (1, -1))


def _sign(value: float) -> float:
    return -1.0 if value < -_NONE else 1.0
