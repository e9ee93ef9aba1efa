"""The two recipes behind one pair of functions."""

from __future__ import annotations

from .._base.jobs import Progress
from .._data.observations import Observations
from .._fitted.model import Model
from . import auto, paper
from .options import Options


def run_recipe(rows: Observations, options: Options, progress: Progress) -> Model:
    return (paper.fit if options.recipe == "paper" else auto.fit)(rows, options, progress)


def reblend(model: Model, progress: Progress) -> Model:
    """The model with its blend brought up to date, after experts were added or removed."""
    return (paper.reblend if model.recipe.name == "paper" else auto.reblend)(model, progress)
