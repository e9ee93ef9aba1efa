"""A fitted model in a few lines, in the user's units."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from .._base.settings import GpLearner, PolynomialLearner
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
    if isinstance(learner, GpLearner):
        expert, covariance = "gp", learner.covariance
        if learner.refine is not None:
            saved = model.ensemble.save_experts(learner)
            covariance = covariance.with_parameters(np.median(saved[:, 2:], axis=0))
        kernel, noise = " + ".join(covariance.kernels), covariance.nugget
        lengthscales = np.array(
            [units.user_lengths(covariance.lengthscales(term)) for term in covariance.terms]
        )
    elif isinstance(learner, PolynomialLearner):
        expert = f"polynomial of degree {learner.degree}"
    else:
        expert = learner.name
    if model.blend.published is not None:
        noise = model.blend.published
    elif held_out is not None:
        noise = held_out.noise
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
        held_out_rmse=held_out and held_out.rmse * units.y_scale,
        held_out_coverage=held_out and held_out.coverage,
    )
