"""Covariance between queries, and surfaces drawn from it. The core supplies the correlation."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .. import _core
from .._base.memory import check_memory
from .._base.types import Floats
from .errors import Errors
from .output import Output

#: The core draws up to this many points from one dense factor.
_DENSE = 1024
#: The arrays, each as large as the draws, that taking them back through a warp needs at once.
_TO_UNWARP = 12


def check_covariance(outputs: Sequence[Output], queries: int) -> None:
    numbers = (2 + 2 * len(outputs)) * queries**2 + queries * max(map(_per_query, outputs))
    check_memory("return_cov", numbers, "Use return_std or sample_y")


def check_sample(outputs: Sequence[Output], queries: int, count: int, include_noise: bool) -> None:
    is_unwarped = not include_noise and any(output.warp for output in outputs)
    per_draw = 2 + 2 * len(outputs) + _TO_UNWARP * is_unwarped
    numbers = queries * (per_draw * count + max(map(_per_query, outputs)))
    check_memory("sample_y", numbers + 3 * min(queries, _DENSE) ** 2, "Draw fewer at a time")


def check_averages(outputs: Sequence[Output], queries: int) -> None:
    numbers = queries * max(_per_query(own) + 3 * _TO_UNWARP * bool(own.warp) for own in outputs)
    check_memory("predict_average", numbers, "Give fewer regions at a time, or fewer points")


def _per_query(output: Output) -> int:
    """Floats for copies of a query, its place in trees, its votes and its covariates' terms."""
    own = 48 + 4 * output.inputs + (3 * len(output.effects.matrix) if output.effects else 0)
    return own + sum(map(_per_query, output.lenders))


def covariance(
    output: Output, X: Floats, include_noise: bool, job: _core.Job
) -> tuple[Floats, Floats]:
    """The mean and the covariance matrix."""
    warp = output.warp
    own = Errors.of(output, X, include_noise or warp is not None, job)
    matrix = own.covariance(job)
    if warp is None:
        return own.mean, matrix
    mean, std = warp.moments(own.mean, own.total)
    terms, total = (warp.shares(own.mean, own.total) * std[:, None]).T, own.total + 1e-150
    for i, row in enumerate(matrix):
        rho, row[:] = row / (total[i] * total), 0
        for term in terms[::-1]:
            row[:] = (row + term[i] * term) * rho
    np.fill_diagonal(matrix, output.predict(X, include_noise, job)[1] ** 2)
    return mean, matrix


def sample(
    output: Output,
    X: Floats,
    count: int,
    include_noise: bool,
    random: tuple[int, np.random.Generator],
    job: _core.Job,
) -> Floats:
    """`random` holds a seed that all the outputs share, and a stream that they use in turn."""
    warp, (seed, rng) = output.warp, random
    own = Errors.of(output, X, include_noise or warp is not None, job)
    draws = own.draws(count, seed, rng, job)
    noise = own.total * np.sqrt(np.maximum(1 - (own.latent / own.total) ** 2, 0))
    if include_noise:
        draws += noise[:, None] * rng.standard_normal(draws.shape)
    if warp is None:
        return draws
    if include_noise:
        return warp.backward(draws)
    return warp.moments(draws.ravel(), noise.repeat(count))[0].reshape(draws.shape)
