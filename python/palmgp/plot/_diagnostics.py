"""Whether the model's assumptions hold on its own training rows."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from .. import metrics
from .._base.jobs import working
from .._base.types import Floats
from .._fitted.warp import Warp
from .._validation.leaving_out import LeftOut
from ._asking import Fitted, fitted_estimator, name_axis, near_inputs, untorn
from ._canvas import draw_dots, one_axes, thinned
from ._maps import draw_bar, plane_of, shape_map

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def residuals(model: Fitted, *, ax: Axes | None = None) -> Axes:
    """Draw each training row's error when it is left out, in standard deviations.

    With coordinates, or two inputs, they are colours on a map. Otherwise they stand against the
    only input, or against the prediction, and 95% should lie between the dotted lines. Censored
    rows are not drawn.

    Parameters
    ----------
    model : PALMRegressor or SequentialBooster
    ax : matplotlib Axes, optional

    Examples
    --------
    >>> import palmgp
    >>> X, y, _, _ = palmgp.datasets.make_dataset("herbie", n_samples=400)
    >>> ax = palmgp.plot.residuals(palmgp.PALMRegressor().fit(X, y))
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


def predicted(model: Fitted, *, ax: Axes | None = None) -> Axes:
    """Draw each training row's prediction, when it is left out, against its observed value.

    A good model's dots lie along the diagonal. Censored rows are not drawn.

    Parameters
    ----------
    model : PALMRegressor or SequentialBooster
    ax : matplotlib Axes, optional

    Examples
    --------
    >>> import palmgp
    >>> X, y, _, _ = palmgp.datasets.make_dataset("herbie", n_samples=400)
    >>> ax = palmgp.plot.predicted(palmgp.PALMRegressor().fit(X, y))
    """
    estimator = fitted_estimator(model)
    with working("Validating", estimator.n_jobs, estimator.verbose) as progress:
        left_out = LeftOut(estimator._output, progress)
        mean = left_out.each_row()[0]
    measured = left_out.fitted[left_out.working[0] == 0]
    return draw_against(one_axes(ax), left_out.rows.y[measured], mean[measured])


def draw_against(ax: Axes, observed: Floats, mean: Floats) -> Axes:
    draw_dots(ax, observed, mean, color="0.25", alpha=0.7)
    ends = min(ax.get_xlim()[0], ax.get_ylim()[0]), max(ax.get_xlim()[1], ax.get_ylim()[1])
    error = f"RMSE {metrics.rmse(observed, mean):.4g}"
    ax.plot(ends, ends, color="C0", linewidth=1, label="predicted = observed")
    ax.set(xlabel="observed", ylabel="predicted, when left out", xlim=ends, ylim=ends)
    ax.set_box_aspect(1)
    ax.legend(title=error, fontsize="small", title_fontsize="small", loc="upper left")
    return ax
