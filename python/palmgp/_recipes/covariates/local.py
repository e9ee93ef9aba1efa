"""How far the coefficients of a neighbourhood depart from the global ones."""

from __future__ import annotations

import numpy as np

from ..._base.types import Floats

#: The rows of a neighbourhood.
PATCH = 96
#: A departure counts if it is this many standard errors from none.
_SIGNIFICANT = 3.0
#: The rows' worth of belief that a patch is as noisy as the others.
_SCALE_DOF = 10
_STEPS = 12


def departures(patches: Floats) -> Floats:
    """The standard deviation of each coefficient among whitened `patches`, or 0 if it has none.

    Each patch holds its columns and then its residuals, and has a noise level of its own.
    """
    H, y = patches[:, :, :-1], patches[:, :, -1]
    gram, right, total = H.transpose(0, 2, 1) @ H, np.einsum("bij,bi->bj", H, y), np.sum(y * y, 1)
    rows, count, usual = H.shape[1], H.shape[2], max(total.mean() / H.shape[1], 1e-30)
    noise = (total + _SCALE_DOF * usual) / (rows + _SCALE_DOF)
    information = np.einsum("bjj->bj", gram) / noise[:, None]
    scores = np.sum(right**2 / noise[:, None] ** 2 - information, axis=0)
    live = scores > _SIGNIFICANT * np.sqrt(2 * np.sum(information**2, axis=0))
    stds = live / np.sqrt(information.mean(axis=0) + 1e-30)
    for _ in range(_STEPS if live.any() else 0):
        precision = np.eye(count) + gram * np.outer(stds, stds) / noise[:, None, None]
        posterior = np.linalg.inv(precision)
        mean = stds * np.einsum("bjk,bk->bj", posterior, stds * right) / noise[:, None]
        pinned = 1 - np.einsum("bjj->bj", posterior)
        misfit = np.sum((y - np.einsum("bij,bj->bi", H, mean)) ** 2, axis=1)
        spare = rows - pinned.sum(axis=1)
        usual = max(misfit.sum() / spare.sum(), 1e-9 * usual, 1e-30)
        noise = (misfit + _SCALE_DOF * usual) / (spare + _SCALE_DOF)
        stds = np.sqrt(np.sum(mean**2, axis=0) / np.maximum(pinned.sum(axis=0), 1e-9))
    found: Floats = stds * live
    return found
