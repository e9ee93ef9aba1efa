"""Notices what a design cannot tell: the surface beside a transect, or between a few levels."""

from __future__ import annotations

import math

import numpy as np

from ..._base.settings import GpLearner
from ..._base.types import Floats
from ..._data.units import sample_of
from ..._fitted.layers import Layer
from ..._fitted.layers.unseen import Beside, BetweenLevels
from ..._fitted.model import Model

#: With fewer sites, any input may have two values by chance.
_LEAST_SITES = 4
#: Between two levels the error is at most this share of that at a withheld level, since halving
#: the step quarters the error of a straight line.
_HALF_STEP = 0.25
#: Two values hide a bend, and three an S-bend. Either may be this part of the input's share of y.
_HIDDEN = {2: 1.0, 3: 0.3}


def blind_spots(model: Model, X: Floats, level_errors: dict[int, float]) -> tuple[Layer, ...]:
    """`level_errors` has the coded error at a withheld level, for each coded input tried."""
    units, layers = model.units, list[Layer]()
    if units.projects and isinstance(model.learner, GpLearner):
        layers.append(Beside(model.learner.covariance))
    inputs = []
    for axis, column in units.plain_axes():
        is_few = level_errors.get(axis) or len(_levels(sample_of(X[:, column])[:200])) <= 2
        levels = _levels(X[:, column]) if is_few else ()
        hidden = _HIDDEN.get(len(levels), 0) / math.sqrt(units.dim)
        if share := math.hypot(hidden, _HALF_STEP * level_errors.get(axis, 0)):
            inputs.append((column, levels, share * units.y_scale))
    if inputs and len(model.ensemble.data()) >= _LEAST_SITES:
        layers.append(BetweenLevels(tuple(inputs)))
    return tuple(layers)


def _levels(values: Floats) -> tuple[float, ...]:
    """The distinct values, but for rounding error."""
    distinct = np.unique(values)
    steps = np.diff(distinct, prepend=-np.inf)
    return tuple(distinct[steps > 1e-9 * np.ptp(distinct)].tolist())
