"""Covariance between queries, and surfaces drawn from it. The core supplies the correlation."""

from __future__ import annotations

import os
from contextlib import suppress
from pathlib import Path

import numpy as np

from .. import _core
from .._base.types import Floats
from .model import Model

#: Assumed where the system does not say how much memory it has.
_USUAL_MEMORY = 8 << 30


def check_memory(what: str, numbers: int) -> None:
    """The core cannot recover from a failed allocation, so one that may fail is refused."""
    memory = _USUAL_MEMORY
    with suppress(AttributeError, OSError, ValueError):
        memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    with suppress(OSError, ValueError):
        memory = min(memory, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    if 8 * numbers > 0.75 * memory:
        cure = "Use return_std or sample_y" if what == "return_cov" else "Draw fewer at a time"
        raise ValueError(
            f"{what} would need {8 * numbers / 1e9:,.1f} GB of memory for this many points, and "
            f"there is {memory / 1e9:,.1f} GB. {cure}, or ask for fewer points."
        )


def covariance(
    model: Model, X: Floats, include_noise: bool, job: _core.Job
) -> tuple[Floats, Floats]:
    """The mean and the covariance matrix."""
    mean, latent, total = _moments(model, X, include_noise, job)
    matrix = model.ensemble.joint(job, model.units.encode(X), model.blend)
    # Row by row with one factor for each pair, so that the result is exactly symmetric.
    for row, std in zip(matrix, latent, strict=True):
        row *= std * latent
    np.fill_diagonal(matrix, total**2)
    return mean, matrix


def sample(
    model: Model,
    X: Floats,
    count: int,
    include_noise: bool,
    rng: np.random.Generator,
    job: _core.Job,
) -> Floats:
    mean, latent, total = _moments(model, X, include_noise, job)
    points, seed = model.units.encode(X), int(rng.integers(2**63))
    draws = model.ensemble.sample(job, points, model.blend, model.structure.metric, (count, seed))
    draws *= latent[:, None]
    draws += mean[:, None]
    if include_noise:
        noise = total * np.sqrt(np.maximum(1 - (latent / total) ** 2, 0))
        draws += noise[:, None] * rng.standard_normal(draws.shape)
    return draws


def _moments(
    model: Model, X: Floats, include_noise: bool, job: _core.Job
) -> tuple[Floats, Floats, Floats]:
    """The mean, the surface's standard deviation, and the one that was asked for."""
    mean, latent = model.predict(X, False, job)
    if not include_noise:
        return mean, latent, latent
    total = model.predict(X, True, job)[1]
    return mean, np.minimum(latent, total), total
