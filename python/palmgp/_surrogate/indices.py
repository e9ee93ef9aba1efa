"""Sobol indices of a surrogate, with errors that count its own doubt (Le Gratiet and others, 2014).

The mean surface's indices come from a large design. Draws from the posterior, on a small one, say
how far the true surface's may be from those.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.stats import sobol_indices

from .._base.types import Floats
from .box import Box, sobol

#: The mean surface is taken on so many scrambles, of about so many points each.
_SCRAMBLES, _POINTS = 8, 12_000
#: So many surfaces are drawn, at about so many points.
_DRAWS, _DRAWN_POINTS, _LEAST_BASE = 100, 1024, 64


def indices(
    surface: Callable[[Floats], Floats],
    draws: Callable[[Floats, int], Floats],
    box: Box,
    rng: np.random.Generator,
) -> dict[str, Floats]:
    """Each is (inputs, outputs). `surface` gives (rows, outputs), and `draws` a further axis."""
    dim = len(box.sides)
    each = np.array([_of(surface(_design(box, _POINTS, rng)), dim) for _ in range(_SCRAMBLES)])
    X = _design(box, _DRAWN_POINTS, rng)
    mean = surface(X)
    shifts = _of(draws(X, _DRAWS), dim) - _of(mean, dim)[..., None]
    # A constant has no variance to share out, whatever the draws around it do.
    is_flat = np.ptp(mean, axis=0) <= 1e-12 * np.abs(mean).max(axis=0)
    each[..., is_flat], shifts[:, :, is_flat] = 0, 0
    first, total = np.clip(each.mean(axis=0) + shifts.mean(axis=-1), 0, 1)
    # The draws' mean shift rests on the kernel being right, so it counts as doubt too.
    errors = np.sqrt(each.var(axis=0, ddof=1) / _SCRAMBLES + np.mean(shifts**2, axis=-1))
    total = np.maximum(total, first)
    return {"first": first, "total": total, "first_std": errors[0], "total_std": errors[1]}


def _design(box: Box, points: int, rng: np.random.Generator) -> Floats:
    """Two samples, and then the first with each input in turn from the second (Saltelli, 2010)."""
    dim = len(box.sides)
    base = sobol(2 * dim, max(points // (dim + 2) // 2 + 1, _LEAST_BASE), rng)
    first, second = box.at(base[:, :dim]), box.at(base[:, dim:])
    return np.vstack(
        [first, second, *(np.where(own, second, first) for own in np.eye(dim, dtype=bool))]
    )


def _of(values: Floats, dim: int) -> Floats:
    """The first-order and the total indices: (2, inputs, ...). A flat surface's are zero."""
    parts = values.reshape(dim + 2, len(values) // (dim + 2), -1).swapaxes(1, 2)
    parts = parts - parts[0, :, :1]
    parts /= np.abs(parts).max(axis=(0, 2), keepdims=True) + 1e-300
    with np.errstate(invalid="ignore", divide="ignore"):
        given = {"f_A": parts[0], "f_B": parts[1], "f_AB": parts[2:]}
        found = sobol_indices(func=given, n=parts.shape[2])
    both = np.reshape([found.first_order, found.total_order], (2, -1, dim)).swapaxes(1, 2)
    return np.nan_to_num(both).reshape(2, dim, *values.shape[1:])
