"""Fits a y whose every column is measured in every row, such as a curve or a field.

Principal components say how many columns the others follow from. Those columns are then modelled,
and not the components, which vary faster with the inputs. They are picked by pivoted QR, as in the
discrete empirical interpolation method (Drmač and Gugercin, 2016).
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import linalg

from .._base.jobs import Progress
from .._base.types import Floats
from .._data import codes
from .._data.observations import Observations
from .._fitted.curves import Basis, Curves
from .._fitted.output import Output
from .._fitted.warp import Warp
from .._validation.leaving_out import LeftOut
from . import notices, outputs
from .options import Options

#: Up to this many columns each have a model.
_FEW = 8
#: What the components leave out may be this share of a typical column's leave-one-out error.
_NEGLIGIBLE = 0.3
#: A component is noise if its singular value is under this many times their median (Gavish and
#: Donoho, 2014), and if a model leaves this share of its spread.
_ABOVE_NOISE, _UNEXPLAINED = 2.86, 0.9

Fitted = tuple[Output, list[str | Warning]]


def may_reduce(columns: Sequence[Observations], options: Options) -> bool:
    """Whether a weighted sum of the columns means the same as they do."""
    is_plain = options.warp is None and options.bounds == (-math.inf, math.inf)
    return (
        len(columns) > _FEW
        and is_plain
        and all(own.noise_var is None and own.censored is None for own in columns)
        and not any(codes.among(own.y).any() for own in columns)
    )


def reduced(
    rows: Observations, Y: Floats, options: Options, progress: Progress
) -> list[Fitted] | None:
    """Models of the few columns that the others follow from, unless all are needed."""
    middle = Y.mean(axis=0)
    scales = np.hypot.reduce(Y - middle) / math.sqrt(len(Y))
    scales[is_flat := np.ptp(Y, axis=0) == 0] = 1
    Z = np.where(is_flat, 0, (Y - middle) / scales)
    left, sizes, right = linalg.svd(Z, full_matrices=False)

    def error(y: Floats) -> float:
        """As a share of its spread."""
        model = outputs.fit(replace(rows, y=y), options, progress.part(0, 0))[0].model
        if model.held_out is None or not y.std():
            return 0.0
        return float(model.held_out.rmse * model.units.y_scale / y.std())

    leftovers = np.sqrt(np.cumsum(sizes[::-1] ** 2)[::-1] / Z.size)
    varying = np.flatnonzero(~is_flat)
    if not len(varying):
        return None
    typical = error(Z[:, varying[np.argsort(scales[varying])[len(varying) // 2]]])
    enough = max(int(np.sum(leftovers > max(_NEGLIGIBLE * typical, 1e-7))), 1)
    count = int(np.clip(np.sum(sizes > _ABOVE_NOISE * np.median(sizes)), 1, enough))
    while count < enough and error(left[:, count]) < _UNEXPLAINED:
        count = min(2 * count, enough)
    if count == Y.shape[1]:
        return None

    pivots = np.sort(linalg.qr(right[:count], mode="r", pivoting=True)[1][:count])
    smooth = left[:, :count] * sizes[:count] @ right[:count]
    weights = np.linalg.solve(right[:count, pivots], right[:count]).T * ~is_flat[:, None]
    weights *= scales[:, None] / scales[pivots]
    found: list[Fitted] = []
    for done, j in enumerate(pivots):
        own = replace(rows, y=middle[j] + scales[j] * smooth[:, j])
        output, said = outputs.fit(own, options, progress.part(done / count, (done + 1) / count))
        found.append((output, [*said, *notices.about_outliers(output, None)]))
    leftover = scales * np.sqrt(np.mean((Z - smooth) ** 2, axis=0))
    basis = Basis(weights.copy(), middle - weights @ middle[pivots], leftover, Y.copy())
    return tied(found, progress.part(1, 1), basis)


def tied(found: list[Fitted], progress: Progress, basis: Basis | None = None) -> list[Fitted]:
    """With the correlation between their leave-one-out errors."""
    scores = []
    for output, _ in found:
        left_out = LeftOut(output, progress)
        mean, std = left_out.each_row_warped()
        errors = (output.warp or Warp()).forward(left_out.rows.y) - mean
        own = np.zeros(len(mean))
        own[left_out.fitted] = (errors / np.maximum(std, 1e-300))[left_out.fitted]
        scores.append(own / (np.hypot.reduce(own) or 1))
    correlation = np.inner(scores, scores)
    np.fill_diagonal(correlation, 1)
    return [(replace(found[0][0], curves=Curves(correlation, basis)), found[0][1]), *found[1:]]
