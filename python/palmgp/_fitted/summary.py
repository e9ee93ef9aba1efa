"""A fitted model in a few lines, in the user's units."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from .._base.settings import PolynomialLearner
from .._experts.plugin import PluginLearner
from .layers.offsets import Offsets
from .layers.outages import Outages
from .layers.unseen import BetweenLevels
from .model import Model


class Summary(dict[str, Any]):
    """A dict that prints as a table."""

    def __reduce__(self) -> tuple[Any, ...]:
        """It is pickled as a plain dict, so that no pickle names a private class."""
        return dict, (dict(self),)

    def __repr__(self) -> str:
        width = max(map(len, self), default=0)
        return "\n".join(f"{name:{width}}  {_format(value)}" for name, value in self.items())


def _format(value: Any) -> str:
    if isinstance(value, np.ndarray) and value.ndim == 2:
        return " | ".join(", ".join(map(_format, row)) for row in value)
    return f"{value:.4g}" if isinstance(value, float) else "-" if value is None else str(value)


def summarize(model: Model) -> Summary:
    learner, units, held_out = model.learner, model.units, model.held_out
    kernel = lengthscales = noise = None
    if covariance := model.typical_covariance():
        expert, kernel, noise = "gp", " + ".join(covariance.kernels), covariance.nugget
        lengthscales = np.array(
            [units.user_lengths(covariance.lengthscales(term)) for term in covariance.terms]
        )
    elif isinstance(learner, PolynomialLearner):
        expert = f"polynomial of degree {learner.degree}"
    else:
        assert isinstance(learner, PluginLearner)
        expert = learner.name
    if model.blend.published is not None:
        noise = model.blend.published
    elif held_out is not None:
        noise = held_out.noise
    gap_rmse, gap_coverage = _in_gaps(model)
    return Summary(
        recipe=model.recipe.name,
        expert=expert,
        kernel=kernel,
        lengthscales=lengthscales,
        noise_std=None if noise is None else math.sqrt(noise) * units.y_scale,
        outliers=model.outliers,
        n_experts=len(model.ensemble),
        expert_size=model.design.size,
        power=float(model.blend.power),
        structure=", ".join(_structure(model)) or None,
        gap_rmse=gap_rmse,
        gap_coverage=gap_coverage,
        held_out_rmse=held_out and held_out.rmse * units.y_scale,
        held_out_coverage=held_out and held_out.coverage,
    )


def _in_gaps(model: Model) -> tuple[float | None, float | None]:
    """Data with no gaps is asked about as near its rows as those are to one another."""
    near, far = model.held_out, model.in_gaps or model.held_out
    if near is None or far is None:
        return None, None
    rmse = max(near.rmse, far.rmse) * model.units.y_scale
    return math.hypot(rmse, model.offsets.std if model.offsets else 0), far.coverage


def _structure(model: Model) -> Iterator[str]:
    ledger = model.ledger
    if ledger is not None and ledger.groups is not None:
        yield f"{int(ledger.groups.max()) + 1:,} {ledger.kind}"
    if model.levels is not None:
        yield "a level for each station"
    if model.recipe.has_step_field:
        yield "a field for each time step"
    for layer in model.layers:
        if isinstance(layer, Offsets):
            yield f"offsets of std {layer.std:.3g}"
        elif isinstance(layer, Outages):
            yield "the stations' own covariance"
        elif isinstance(layer, BetweenLevels):
            yield f"few values in {len(layer.inputs)} of the inputs"
        else:
            yield "a transect"
