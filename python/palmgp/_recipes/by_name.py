"""The two recipes behind one pair of functions."""

from __future__ import annotations

from .._base.jobs import Progress
from .._data.observations import Observations
from .._fitted.model import Model
from . import auto, paper
from .grouping import Grouping
from .options import Options


def run_recipe(
    rows: Observations, options: Options, progress: Progress
) -> tuple[Model, Grouping | None]:
    """The model, and the groups of the rows that it did not set aside."""
    if options.recipe == "auto":
        return auto.fit(rows, options, progress)
    if rows.groups is not None:
        raise ValueError("recipe='paper' has no groups. Leave them out, or use recipe='auto'.")
    return paper.fit(rows, options, progress), None


def reblend(model: Model, progress: Progress) -> Model:
    """The model with its blend brought up to date, after experts were added or removed."""
    return (paper.reblend if model.recipe.name == "paper" else auto.reblend)(model, progress)
