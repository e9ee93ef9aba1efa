"""Which of some covariates are worth having."""

from __future__ import annotations

import copy

from numpy.typing import ArrayLike

from .._base.jobs import working
from .._data import arrays
from .._data.observations import Observations
from .._recipes.outputs import prepare
from .._recipes.warping import within_bounds
from .options import read_options
from .regressor import PALMRegressor

#: A covariate helps if twice the logarithm of its Bayes factor is over this.
_EVIDENCE = 2.0


def helpful(estimator: PALMRegressor, X: ArrayLike, y: ArrayLike) -> list[str]:
    """The names of those among the estimator's covariates that make y likelier. X is a frame."""
    shell = copy.copy(estimator)
    inputs, target = arrays.training_data(shell, X, y, covariates=shell.covariates)
    target = within_bounds(target, options := read_options(shell))[0]
    with working("Trying covariates", shell.n_jobs, shell.verbose) as progress:
        effects = prepare(Observations(inputs, target), options, progress).effects
    report = effects.report if effects else ()
    columns = sorted({effect.column for effect in report if effect.evidence > _EVIDENCE})
    return [str(shell.feature_names_in_[column]) for column in columns]
