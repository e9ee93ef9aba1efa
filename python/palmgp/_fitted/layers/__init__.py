"""Corrections to an ensemble's prediction that no stationary kernel can make.

Each has ``apply(X, units, mean, std, include_noise)``, which returns the corrected mean and
std, in the user's units. It is continuous in X, and treats each row alone.
"""

from __future__ import annotations

from typing import TypeAlias

import numpy as np

from ..._base.types import Floats
from ..._data.units import Units
from .offsets import Offsets
from .outages import Outages
from .peaks import Peaks
from .unseen import Beside, BetweenLevels

Layer: TypeAlias = Beside | BetweenLevels | Offsets | Outages | Peaks


def apply(
    layers: tuple[Layer, ...], X: Floats, units: Units, mean: Floats, std: Floats, with_noise: bool
) -> tuple[Floats, Floats]:
    for layer in layers:
        mean, std = layer.apply(X, units, mean, std, with_noise)
    return mean, std


def differentiate(
    layers: tuple[Layer, ...],
    X: Floats,
    units: Units,
    moments: Floats,
    gradients: Floats,
    with_noise: bool,
) -> Floats:
    """The `gradients` of the two `moments`, (2, m, d), taken through by central differences."""
    found = np.empty_like(gradients)
    for j, step in enumerate(np.maximum(1e-7 * units.widths, 1e-13 * np.abs(X)).T):
        ends = []
        for sign in (1, -1):
            moved = X.copy()
            moved[:, j] += sign * step
            if units.sphere is not None and j == units.sphere.columns[1]:
                moved[:, j] = np.clip(moved[:, j], -90, 90)
            mean, std = moments + (moved[:, j] - X[:, j]) * gradients[:, :, j]
            ends.append([moved[:, j], *apply(layers, moved, units, mean, std, with_noise)])
        run, *rises = np.array(ends[0]) - ends[1]
        found[:, :, j] = rises / run
    return found
