"""Covariance between queries, and surfaces drawn from it. The core supplies the correlation."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .. import _core
from .._base.jobs import Progress
from .._base.memory import check_memory
from .._base.types import Floats
from .errors import Errors
from .output import Output

#: The core draws up to this many points from one dense factor.
_DENSE = 1024
#: The arrays, each as large as the draws, that taking them back through a warp needs at once.
_TO_UNWARP = 12


def check_covariance(outputs: Sequence[Output], queries: int) -> None:
    numbers = (2 + 2 * _width(outputs)) * queries**2 + queries * max(map(_per_query, outputs))
    check_memory("return_cov", numbers, "Use return_std or sample_y, or ask for fewer points.")


def check_sample(outputs: Sequence[Output], queries: int, count: int, include_noise: bool) -> None:
    is_unwarped = not include_noise and any(output.warp for output in outputs)
    per_draw = 2 + (2 + 2 * bool(outputs[0].curves)) * _width(outputs) + _TO_UNWARP * is_unwarped
    numbers = queries * (per_draw * count + max(map(_per_query, outputs)))
    check_memory(
        "sample_y",
        numbers + 3 * min(queries, _DENSE) ** 2,
        "Draw fewer at a time, or ask for fewer points.",
    )


def check_averages(outputs: Sequence[Output], queries: int) -> None:
    numbers = queries * max(_per_query(own) + 3 * _TO_UNWARP * bool(own.warp) for own in outputs)
    check_memory("predict_average", numbers, "Give fewer regions at a time, or fewer points.")


def _width(outputs: Sequence[Output]) -> int:
    """The columns that are modelled, and any that follow from those."""
    curves = outputs[0].curves
    return len(outputs) + (
        0 if curves is None or curves.basis is None else len(curves.basis.offset)
    )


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
    outputs: Sequence[Output],
    X: Floats,
    count: int,
    include_noise: bool,
    seed: int,
    progress: Progress,
) -> list[Floats]:
    """For each output, a column for each draw."""
    rng, curves = np.random.default_rng(seed), outputs[0].curves
    errors, draws, white = list[Errors](), list[Floats](), list[Floats | None]()
    for j, output in enumerate(outputs):
        job = progress.part(j / len(outputs), (j + 1) / len(outputs)).job
        errors.append(Errors.of(output, X, include_noise or output.warp is not None, job))
        draws.append(errors[j].draws(count, seed, rng, job))
        white.append(rng.standard_normal(draws[j].shape) if include_noise else None)
    if curves is not None:
        mean, std = np.array([[own.mean, own.latent + 1e-300] for own in errors]).swapaxes(0, 1)
        scores = (np.array(draws) - mean[..., None]) / std[..., None]
        draws = [*(mean[..., None] + std[..., None] * np.tensordot(curves.mixing, scores, 1))]
        white = [*np.tensordot(curves.mixing, np.array(white), 1)] if include_noise else white
    return list(map(_in_units_of_y, outputs, errors, draws, white))


def _in_units_of_y(output: Output, own: Errors, draws: Floats, white: Floats | None) -> Floats:
    """From draws of the warped surface, with standard normal noise if that is to be included."""
    warp = output.warp
    noise = own.total * np.sqrt(np.maximum(1 - (own.latent / own.total) ** 2, 0))
    if white is not None:
        draws += noise[:, None] * white
    if warp is None:
        return draws
    if white is not None:
        return warp.backward(draws)
    return warp.moments(draws.ravel(), noise.repeat(draws.shape[1]))[0].reshape(draws.shape)
