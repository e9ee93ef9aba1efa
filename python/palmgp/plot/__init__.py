"""Pictures of a fitted `PALMRegressor` or `SequentialBooster`.

Every function draws on the matplotlib axes `ax`, or on a new figure, and returns the axes. Where
`X` is optional it sets the range to draw, which is by default that of the training rows.
"""

from .._base.extras import require
from ._checks import calibration, history
from ._diagnostics import predicted, residuals
from ._predictions import band, slices, surface
from ._sensitivity import main_effects, sensitivity
from ._variogram import variogram
from ._weights import experts

require("matplotlib", "plot")

__all__ = [
    "band",
    "calibration",
    "experts",
    "history",
    "main_effects",
    "predicted",
    "residuals",
    "sensitivity",
    "slices",
    "surface",
    "variogram",
]

for _name in __all__:
    globals()[_name].__module__ = __name__
