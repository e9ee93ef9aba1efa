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
from scipy.spatial.distance import pdist, squareform

from .._base.covariance import correlation, metric_matrix
from .._base.jobs import Progress
from .._base.types import Floats, Mask
from .._data import codes
from .._data.observations import Observations
from .._fitted.curves import Basis, Curves
from .._fitted.output import Output
from .._fitted.warp import Warp
from .._learning.likelihood import FEW_SITES
from .._validation.leaving_out import LeftOut
from . import notices, outputs
from .options import Options
from .pilot import some_rows

#: Up to this many columns each have a model.
_FEW = 8
#: What the components leave out may be this share of a typical column's leave-one-out error: with
#: few rows, and with many, whose fits are dear. Errors cancel along a curve, and what is left out
#: may not, so a larger share makes the interval of the curve's mean too narrow.
_NEGLIGIBLE = 0.1, 0.3
#: A component is noise if its singular value is under this many times their median (Gavish and
#: Donoho, 2014), and if a model leaves this share of its spread.
_ABOVE_NOISE, _UNEXPLAINED = 2.86, 0.9
#: A column is spoiled if dropping components multiplies its squared error by this, on so many rows.
_SPOILED, _QUICK_ROWS = 2, 300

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

    pilots: list[Output] = []

    def error(y: Floats) -> float:
        """As a share of its spread."""
        pilots.append(outputs.fit(replace(rows, y=y), options, progress.part(0, 0))[0])
        model = pilots[-1].model
        if model.held_out is None or not y.std():
            return 0.0
        return float(model.held_out.rmse * model.units.y_scale / y.std())

    leftovers = np.sqrt(np.cumsum(sizes[::-1] ** 2)[::-1] / Z.size)
    varying = np.flatnonzero(~is_flat)
    if not len(varying):
        return None
    typical = error(Z[:, varying[np.argsort(scales[varying])[len(varying) // 2]]])
    enough = max(int(np.sum(leftovers > max(_NEGLIGIBLE[len(Y) > FEW_SITES] * typical, 1e-7))), 1)
    # No one column may be left with more than the typical error.
    worst = np.sqrt(np.cumsum((sizes[:, None] * right)[::-1] ** 2, axis=0).max(axis=1) / len(Z))
    enough = max(enough, int(np.sum(worst > max(typical, 1e-7))))
    count = int(np.clip(np.sum(sizes > _ABOVE_NOISE * np.median(sizes)), 1, enough))
    while count < enough and error(left[:, count]) < _UNEXPLAINED:
        count = min(2 * count, enough)
    if count == Y.shape[1]:
        return None

    pivots = np.sort(linalg.qr(right[:count], mode="r", pivoting=True)[1][:count])
    smooth = left[:, :count] * sizes[:count] @ right[:count]
    weights = np.linalg.solve(right[:count, pivots], right[:count]).T * ~is_flat[:, None]
    weights *= scales[:, None] / scales[pivots]
    offset = middle - weights @ middle[pivots]
    modelled = [middle[j] + scales[j] * smooth[:, j] for j in pivots]
    leftover = scales * np.sqrt(np.mean((Z - smooth) ** 2, axis=0))
    clean, scores = np.zeros(0, np.intp), pilots[0].model.held_out
    if count < enough or (scores and scores.noise > scores.rmse**2 / 2):
        # What was dropped as noise may be the signal of a clean column, and a column that makes up
        # most of a component has no others to average with. Each gets a model of its own.
        is_lone = np.sum(right[:count] ** 2, axis=0) > 1 / 2
        clean = np.flatnonzero(is_lone | _are_spoiled(pilots[0], rows.X, Z, smooth))
    if count + len(clean) >= Y.shape[1]:
        return None
    weights[clean], offset[clean], leftover[clean] = 0, 0, 0
    weights = np.column_stack([weights, np.arange(Y.shape[1])[:, None] == clean])
    modelled += [*np.ascontiguousarray(Y[:, clean].T)]
    found: list[Fitted] = []
    for done, y in enumerate(modelled):
        part = progress.part(done / len(modelled), (done + 1) / len(modelled))
        output, said = outputs.fit(replace(rows, y=y), options, part)
        found.append((output, [*said, *notices.about_outliers(output, None)]))
    basis = Basis(np.ascontiguousarray(weights), offset, leftover, Y.copy())
    return tied(found, progress.part(1, 1), basis)


def _are_spoiled(pilot: Output, X: Floats, Z: Floats, smooth: Floats) -> Mask:
    """Which columns of Z a quick GP predicts far better from themselves than from `smooth`.

    It has the `pilot`'s metric, and for each column the best of several lengths and nuggets.
    """
    model, some = pilot.model, some_rows(len(X), _QUICK_ROWS, 0)
    turn = metric_matrix(model.structure.metric, model.units.dim).T
    distances = squareform(pdist(model.units.encode(pilot.places(X[some])) @ turn))
    Z, smooth, best = Z[some], smooth[some], np.full((2, Z.shape[1]), np.inf)
    for length in (0.3, 1, 3):
        values, vectors = np.linalg.eigh(correlation("matern52", distances / length, len(turn)))
        for nugget in np.logspace(-9, 0, 7):
            inverse = vectors / (np.maximum(values, 0) + nugget) @ vectors.T
            inverse /= inverse.diagonal().copy()[:, None]
            errors = [inverse @ Z, inverse @ smooth + Z - smooth]
            best = np.minimum(best, np.mean(np.square(errors), axis=1))
    return np.asarray(best[1] > _SPOILED * best[0])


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
    matrix = np.inner(scores, scores)
    np.fill_diagonal(matrix, 1)
    return [(replace(found[0][0], curves=Curves(matrix, basis)), found[0][1]), *found[1:]]
