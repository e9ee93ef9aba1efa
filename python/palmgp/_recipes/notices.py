"""What a user should know about a fit that nonetheless succeeded."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from .._base.types import Floats
from .._core import Job
from .._data.units import sample_of
from .._experts.native import Gp
from .._fitted.model import Model
from .options import Options

#: A warning that the fit has found nothing needs at least this many sites behind it.
_LEAST_SITES = 30


def about_fit(model: Model, X: Floats, y: Floats, options: Options, job: Job) -> Iterator[str]:
    held_out, sites = model.held_out, len(model.ensemble.data())
    if (
        held_out
        and model.trend is None
        and sites >= _LEAST_SITES
        and held_out.rmse > 0.98 * held_out.spread > 0
    ):
        yield (
            "The fit predicts held-out rows no better than the mean of y does. Check that the "
            "rows of X and y are in the same order, and that X holds what y depends on."
        )
    exact = isinstance(options.expert, Gp) and options.expert.noise == 0
    if exact and not model.recipe.has_noise_var and model.recipe.load is not None:
        missed = np.abs(model.predict(sample_of(X), False, job)[0] - sample_of(y)).max()
        if missed > 0.01 * model.units.y_scale:
            yield (
                f"noise=0, but the fit misses a row by {missed:.3g}. Look for a spike or a "
                "repeated site, or use a rougher kernel such as 'matern32'."
            )


def about_outliers(model: Model, earlier: Model | None) -> Iterator[str]:
    if model.outliers > (earlier.outliers if earlier else 0):
        yield (
            f"Rows far from all their neighbours were set aside as outliers: {model.outliers} in "
            "all. To keep every row, use LocalGP(noise='varying')."
        )
