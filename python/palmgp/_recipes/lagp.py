"""Local GPs with the defaults of the R package laGP (Gramacy, 2016).

Its kernel is exp(-Σ Δ²/θ), so θ is twice the square of a lengthscale.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from scipy.spatial.distance import pdist

from .. import _core
from .._base.covariance import Covariance
from .._base.jobs import Progress
from .._base.rows import as_rows
from .._base.settings import Alc, Design, Free, GpLearner, Search, Structure
from .._data.sphere import AXES
from .._learning.blocks import Blocks
from .._learning.constraints import Constraints

#: The least θ and nugget.
_TINY = math.sqrt(np.finfo(float).eps)
#: The 95% quantile of Gamma(3/2), where each prior's upper reference value is put.
_GAMMA_95 = 3.9073639516255887
_FIRST_ROWS, _CANDIDATES = 6, 1000
_SUBSETS, _SUBSET_ROWS, _PILOTS = 5, 200, 32
#: Stands for τ², which is not known until all the experts are; it is usually from 2 to 5.
_USUAL_AMPLITUDE = 4


def _log_scale(theta: float) -> float:
    return 0.5 * math.log(2 / theta)


def learner(data: _core.Dataset, fixed: Constraints, seed: int) -> GpLearner:
    """Zero mean, unit amplitude, and θ and the nugget by local likelihood under Gamma priors."""
    rng = np.random.default_rng([seed, 4])
    rows = rng.choice(len(data), min(len(data), 1000), replace=False)
    distances = pdist(data.x()[rows], "sqeuclidean")
    distances = distances[distances > 0] if distances.any() else np.ones(1)
    theta, widest = (
        max(float(np.quantile(distances, 0.1)), _TINY),
        max(float(distances.max()), _TINY),
    )
    y = data.y()[rows]
    squares = np.maximum((y - y.mean()) ** 2, _TINY)

    lengthscales = fixed.lengthscales
    if lengthscales is None:
        lengthscales = np.full(data.dim, math.sqrt(theta / 2))
    nugget = float(np.quantile(squares, 0.025)) if fixed.nugget is None else fixed.nugget
    start = Covariance.of(fixed.shape or "gaussian", lengthscales, nugget)
    free = []
    if fixed.lengthscales is None:
        prior = (-2.0, 2 * _GAMMA_95 / widest)
        # The axes of a sphere share one θ.
        (first, *rest), span = start.scales_at(0), 1 if fixed.globe is None else AXES
        one = Free(first, _log_scale(widest), _log_scale(_TINY), gamma=prior)
        free += [replace(one, span=span), *(replace(one, index=i) for i in rest[span - 1 :])]
    if fixed.nugget is None:
        prior = (1.0, _GAMMA_95 / float(squares.mean()))
        free.append(Free(start.nugget_at, math.log(_TINY), math.log(squares.max()), gamma=prior))
    # The amplitude is profiled out, unless rows have known noise in absolute terms.
    noise = data.noise()
    dof = math.inf if noise is not None and noise[:, 1].any() else 0.0
    search = Search(tuple(free), steps=40, tolerance=1e-4, scale_dof=dof, constant_mean=False)
    return GpLearner(start, constant_mean=False, refine=search if free else None)


def global_fits(
    local: GpLearner, data: _core.Dataset, seed: int, progress: Progress
) -> list[Covariance]:
    """The covariances of a few small random subsets of the rows."""
    if local.refine is None:
        return [local.covariance]
    rng = np.random.default_rng([seed, 5])
    fits = []
    for _ in range(_SUBSETS if len(data) > _SUBSET_ROWS else 1):
        rows = as_rows([rng.choice(len(data), min(len(data), _SUBSET_ROWS), replace=False)])
        found, _ = _core.learn(
            progress.job, local.refine, local.covariance, data, Blocks.whole(rows)
        )
        fits.append(local.covariance.with_parameters(found))
    return fits


def capped(local: GpLearner, fits: list[Covariance]) -> GpLearner:
    """With θ and the nugget no larger than the largest of the global `fits`.

    θ's prior is moved to match. Designs are chosen with the starting θ, which is lowered to the
    fits' median if need be: with too long a θ, ALC heaps the rows at the centre.
    """
    if local.refine is None:
        return local
    covariance, found = local.covariance, np.array([fit.parameters for fit in fits])
    scales = found[:, covariance.scales_at(0)]
    start, free = list(covariance.parameters), []
    for parameter in local.refine.free:
        if parameter.index == covariance.nugget_at:
            free.append(replace(parameter, high=float(found[:, -1].max())))
        else:
            low = float(scales.min())
            free.append(replace(parameter, low=low, gamma=(-2.0, _GAMMA_95 * math.exp(2 * low))))
            first = max(start[parameter.index], float(np.median(scales)))
            start[parameter.index : parameter.index + parameter.span] = [first] * parameter.span
    refine = replace(local.refine, free=tuple(free))
    return replace(local, covariance=covariance.with_parameters(start), refine=refine)


def floored(
    local: GpLearner,
    data: _core.Dataset,
    layout: _core.Layout,
    rows: Design,
    seed: int,
    progress: Progress,
) -> GpLearner:
    """With no nugget far below the pooled one, as a few trial experts estimate that.

    An expert on a flat patch would otherwise find no noise, be sure of itself far away, and take
    over its neighbours' ground.
    """
    if local.refine is None or local.refine.free[-1].index != local.covariance.nugget_at:
        return local
    job, (*others, nugget) = progress.job, local.refine.free
    centers = data.x()[
        np.random.default_rng([seed, 10]).integers(len(data), size=min(_PILOTS, len(data)))
    ]
    pilots = _core.Ensemble(data, Structure("all", "independent"))
    pooled = pilots.add(job, local, centers, layout.select(job, rows, centers)).misfits(job).mean()
    low = min(math.log(max(pooled / _USUAL_AMPLITUDE, _TINY)), nugget.high)
    return replace(local, refine=replace(local.refine, free=(*others, replace(nugget, low=low))))


def design(size: int, covariance: Covariance, method: str) -> Design:
    if method == "nearest":
        return Design(size)
    alc = Alc(covariance, min(_FIRST_ROWS, size), _CANDIDATES + size)
    return Design(size, alc=alc, again=method == "alc_twice")
