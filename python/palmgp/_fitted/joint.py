"""Covariance between queries, and surfaces drawn from it. The core supplies the correlation."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .. import _core
from .._base.memory import check_memory
from .._base.types import Floats
from .effects import Parts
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


def _per_query(output: Output) -> int:
    """Floats for copies of a query, its place in trees, its votes and its covariates' terms."""
    return 48 + 4 * output.inputs + (3 * len(output.effects.matrix) if output.effects else 0)


def covariance(
    output: Output, X: Floats, include_noise: bool, job: _core.Job
) -> tuple[Floats, Floats]:
    """The mean and the covariance matrix."""
    model, warp = output.model, output.warp
    own = _Spread.of(output, X, include_noise or warp is not None, job)
    matrix = model.ensemble.joint(job, own.points, model.blend)
    # Row by row with one factor for each pair, so that the result is exactly symmetric.
    for row, std in zip(matrix, own.of_model, strict=True):
        row *= std * own.of_model
    if own.parts is not None and own.parts.loadings is not None and own.parts.loadings.size:
        matrix += _core.product(job, own.parts.loadings, own.parts.loadings.T)
    if warp is None:
        np.fill_diagonal(matrix, own.total**2)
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
    rng: np.random.Generator,
    job: _core.Job,
) -> Floats:
    model, warp, seed = output.model, output.warp, int(rng.integers(2**63))
    own = _Spread.of(output, X, include_noise or warp is not None, job)
    draws = model.ensemble.sample(
        job, own.points, model.blend, model.structure.metric, (count, seed)
    ).T
    draws *= own.of_model[:, None]
    draws += own.mean[:, None]
    if own.parts is not None and (loadings := own.parts.loadings) is not None:
        draws += loadings @ rng.standard_normal((loadings.shape[1], count))
        if (gaps := own.parts.carried > 0).any():
            draws[gaps] += rng.normal(0, own.parts.carried[gaps, None] ** 0.5, (gaps.sum(), count))
    noise = own.total * np.sqrt(np.maximum(1 - (own.latent / own.total) ** 2, 0))
    if include_noise:
        draws += noise[:, None] * rng.standard_normal(draws.shape)
    if warp is None:
        return draws
    if include_noise:
        return warp.backward(draws)
    return warp.moments(draws.ravel(), noise.repeat(count))[0].reshape(draws.shape)


@dataclass(frozen=True)
class _Spread:
    """Some queries on the warped scale."""

    #: Coded, and followed by their features.
    points: Floats
    parts: Parts | None
    mean: Floats
    #: The standard deviation of the model's surface, of that with the effects, and with any noise.
    of_model: Floats
    latent: Floats
    total: Floats

    @classmethod
    def of(cls, output: Output, X: Floats, include_noise: bool, job: _core.Job) -> _Spread:
        model, near, parts = output.model, output.places(X), output.parts(X, job, loadings=True)
        features = parts.features if parts else None
        mean, latent = model.predict(near, False, job, features)
        total = model.predict(near, True, job, features)[1] if include_noise else latent
        latent = np.minimum(latent, total)
        points = model.units.featured(model.units.encode(near), features)
        if parts is None:
            return cls(points, None, mean, latent, latent, total)
        more = np.sqrt(parts.variance + parts.carried)
        return cls(
            points, parts, mean + parts.mean, latent, np.hypot(latent, more), np.hypot(total, more)
        )
