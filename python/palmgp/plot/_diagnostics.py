"""Whether the model's assumptions hold on its own training rows."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from scipy.spatial import KDTree

from .._base.jobs import working
from .._base.types import Floats
from .._fitted.model import Model
from .._fitted.warp import Warp
from .._validation.leaving_out import LeftOut
from ._asking import Fitted, fitted_estimator, name_axis, near_inputs, untorn
from ._canvas import draw_dots, one_axes, thinned
from ._maps import draw_bar, plane_of, shape_map

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: Pairs start from this many rows, and end at so many of the nearest in ever thinner subsets.
_STARTS, _PARTNERS, _SUBSETS = 3000, 8, 100
_BINS, _LEAST_PAIRS = 24, 20
#: Inputs whose widths are within this factor of one another are taken to share a unit.
_ALIKE = 10


def variogram(model: Fitted, *, ax: Axes | None = None) -> Axes:
    """Draw half the mean squared difference between rows against their distance, and the model's.

    Both are averaged over the same pairs of rows, so they can be compared even where correlation
    depends on direction. Any trend, levels, offsets and covariates' effects are taken out first,
    after any warp. Only a GP has a curve.

    Parameters
    ----------
    model : PALMRegressor or SequentialBooster
    ax : matplotlib Axes, optional
    """
    output = fitted_estimator(model)._output
    fitted, warp = output.model, (output.warp or Warp()).name
    data, scale = fitted.ensemble.data(), fitted.units.y_scale
    if len(data) < 3:
        raise ValueError(f"A variogram needs at least 3 distinct rows, and there are {len(data)}.")
    x, y, table = data.x(), data.y(), data.noise()
    share, known = (np.ones(len(y)), np.zeros(len(y))) if table is None else table[:, :2].T
    stretch, label = _distance(fitted)
    # Doubtful and censored rows have more than the noise of their place.
    trusted = np.flatnonzero(share <= (1 + 1e-9) * (fitted.noise.shares(x) if fitted.noise else 1))
    first, second = trusted[_pairs(x[trusted] * stretch)]
    steps = x[first] - x[second]
    distances = np.maximum(np.linalg.norm(steps * stretch, axis=1), 1e-300)
    count = int(np.clip(len(distances) // _LEAST_PAIRS, 1, _BINS))
    edges = np.geomspace(np.quantile(distances, 0.005), distances.max(), count + 1)
    bins = np.searchsorted(edges[1:-1], distances)
    sizes = np.bincount(bins)
    shown = sizes >= min(_LEAST_PAIRS / 4, sizes.max())

    def mean(values: Floats) -> Floats:
        means: Floats = np.bincount(bins, values)[shown] / sizes[shown]
        return means

    ax = one_axes(ax)
    ax.plot(
        mean(distances),
        mean((y[first] - y[second]) ** 2 / 2) * scale**2,
        "o",
        color="0.25",
        label="data",
    )
    if covariance := fitted.typical_covariance():
        amplitude, of_nugget = fitted.ensemble.save_experts(fitted.learner)[:, :2].mean(axis=0)
        noise = share * covariance.nugget * of_nugget + known
        expected = amplitude * covariance.semivariance(steps) + (noise[first] + noise[second]) / 2
        ax.plot(mean(distances), mean(expected) * scale**2, color="C0", label="model")
    name = "semivariance" if warp == "none" else f"semivariance of {warp} y"
    ax.set(xscale="log", xlabel=label, ylabel=name, ylim=(0, None))
    ax.legend(fontsize="small")
    return ax


def residuals(model: Fitted, *, ax: Axes | None = None) -> Axes:
    """Draw each training row's error when it is left out, in standard deviations.

    With coordinates, or two inputs, they are colours on a map. Otherwise they stand against the
    only input, or against the prediction, and 95% should lie between the dotted lines. Censored
    rows are not drawn.

    Parameters
    ----------
    model : PALMRegressor or SequentialBooster
    ax : matplotlib Axes, optional
    """
    estimator = fitted_estimator(model)
    with working("Validating", estimator.n_jobs, estimator.verbose) as progress:
        # Errors are normal on the warped scale, so they are compared there.
        left_out = LeftOut(estimator._output, progress)
        mean, std = left_out.each_row_warped()
    measured = left_out.fitted[left_out.working[0] == 0]
    shown = measured[thinned(len(measured))]
    rows, mean, warp = left_out.rows[shown], mean[shown], estimator._output.warp or Warp()
    X, scores = untorn(estimator, rows.X), (warp.forward(rows.y) - mean) / std[shown]
    ax, name = one_axes(ax), "left-out residual / std"
    near = near_inputs(estimator)
    if plane := plane_of(estimator, X):
        order = np.argsort(np.abs(scores))
        across, up = X[order][:, plane.columns].T
        dots = draw_dots(ax, across, up, 4, c=scores[order], cmap="RdBu_r", vmin=-3, vmax=3)
        ax.set_facecolor("0.85")
        shape_map(ax, plane, estimator)
        draw_bar(ax, dots, name, extend="both")
        return ax
    draw_dots(ax, X[:, near[0]] if len(near) == 1 else warp.backward(mean), scores, color="0.25")
    for edge in (-1.96, 1.96):
        ax.axhline(edge, color="C0", linestyle=":", linewidth=1)
    ax.set(xlabel="left-out prediction", ylabel=name)
    if len(near) == 1:
        name_axis(ax.xaxis, estimator, near[0])
    return ax


def _distance(model: Model) -> tuple[Floats, str]:
    """What each coded input is multiplied by to measure distance, and the axis's label."""
    units = model.units
    widths = np.abs(units.used_scales)
    if units.sphere is not None and units.inputs == 2:
        return np.degrees(widths), "distance (degrees of arc)"
    if units.sphere is None and units.dim <= 2 and widths.max() < _ALIKE * widths.min():
        return widths, "distance"
    return np.ones(units.dim), "distance (widths of the data)"


def _pairs(points: Floats) -> np.ndarray:
    """Two rows of row numbers, whose distances span every scale."""
    rng, size, found = np.random.default_rng(0), len(points), []
    starts = rng.permutation(size)[:_STARTS]
    while size >= 2:
        # Several subsets of each size, or every long pair would end at the same few rows.
        count = min(len(points) // size, len(starts), _SUBSETS)
        subsets = rng.permutation(len(points))[: count * size].reshape(count, size)
        ranks = list(range(1, min(size, _PARTNERS + 1) + 1))
        for own, subset in zip(np.array_split(starts, count), subsets, strict=True):
            near = KDTree(points[subset]).query(points[own], ranks)[1]
            found.append(np.column_stack([own.repeat(len(ranks)), subset[near.ravel()]]))
        size //= 4
    pairs = np.unique(np.sort(np.vstack(found), axis=1), axis=0)
    return np.transpose(pairs[pairs[:, 0] != pairs[:, 1]])
