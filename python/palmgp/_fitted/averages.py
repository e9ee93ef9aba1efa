"""The surface's mean over regions, and its standard deviation. This is block kriging."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from .. import _core
from .._base.types import Floats
from .errors import Errors
from .output import Output
from .warp import Warp


def averages(
    output: Output, X: Floats, sizes: NDArray[np.intp], weights: Floats, job: _core.Job
) -> tuple[Floats, Floats]:
    """Each region is a run of the rows of X, whose `weights` sum to one."""
    errors, starts = Errors.of(output, X, output.warp is not None, job), np.cumsum(sizes) - sizes
    if output.warp is not None:
        return _unwarped(errors, output.warp, sizes, weights, job)
    # In units of each region's largest error, whose square can neither overflow nor vanish.
    unit = np.maximum.reduceat(errors.latent, starts) + 1e-300
    variances = errors.variances_of_sums(sizes, weights / unit.repeat(sizes), job)
    return np.add.reduceat(weights * errors.mean, starts), unit * np.sqrt(variances)


def _unwarped(
    errors: Errors, warp: Warp, sizes: NDArray[np.intp], weights: Floats, job: _core.Job
) -> tuple[Floats, Floats]:
    """By Mehler's expansion, in which order k has the k-th power of each correlation.

    The first order is summed exactly, and gives the mean correlation ρ between the points. The mean
    of its k-th power is taken to be ρ / (ρ + k (1 − ρ)), as for a Gaussian kernel on a plane.
    """
    starts, total = np.cumsum(sizes) - sizes, errors.total + 1e-150
    mean, std = warp.moments(errors.mean, errors.total)
    unit = np.maximum.reduceat(std, starts) + 1e-300
    terms = warp.shares(errors.mean, errors.total) * (weights * std / unit.repeat(sizes))[:, None]
    first = errors.variances_of_sums(sizes, terms[:, 0] / total, job)
    orders = np.arange(1, terms.shape[1] + 1)
    terms *= (errors.latent / total)[:, None] ** orders
    alone = np.add.reduceat(terms**2, starts)
    pairs = np.add.reduceat(terms, starts) ** 2 - alone
    rho = np.clip((first - alone[:, 0]) / np.maximum(pairs[:, 0], 1e-300), 0, 1)[:, None]
    higher = (alone + pairs * rho / (rho + orders * (1 - rho)))[:, 1:].sum(axis=1)
    return np.add.reduceat(weights * mean, starts), unit * np.sqrt(first + higher)
