"""Where the experts sit, and how much each counts."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from .._base.types import Floats
from .._estimators.regressor import PALMRegressor
from .._fitted.output import Output
from ._asking import (
    Fitted,
    ask,
    fitted_estimator,
    name_axis,
    near_inputs,
    points_at,
    rows_to_draw,
    written_like,
)
from ._canvas import (
    CURVE_POINTS,
    draw_dots,
    draw_map,
    grid_over,
    one_axes,
    ticks_over,
)
from ._maps import Plane, draw_bar, plane_of, shape_map

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: Average weights are taken over at most this many rows.
_WEIGHED_ROWS = 5000


def experts(model: Fitted, X: ArrayLike | None = None, *, ax: Axes | None = None) -> Axes:
    """Draw the experts' centres and their weights.

    With one input, each expert's weight is a curve. With two, each expert has a colour, and the
    map mixes the colours by weight. With more, the centres are drawn on the coordinates or the
    first two inputs, coloured by their average weight over the rows.

    Parameters
    ----------
    model : PALMRegressor or SequentialBooster
    X : array of shape (n_samples, n_features), optional
    ax : matplotlib Axes, optional

    Examples
    --------
    >>> import numpy as np, palmgp
    >>> X = np.linspace(0, 20, 200)[:, None]
    >>> model = palmgp.PALMRegressor(n_experts=5, expert_size=60).fit(X, np.sin(X[:, 0]))
    >>> ax = palmgp.plot.experts(model)
    """
    estimator = fitted_estimator(model)
    rows = rows_to_draw(estimator, X)
    ax = one_axes(ax)
    if len(near := near_inputs(estimator)) == 1:
        _draw_weight_curves(ax, estimator, rows, near[0])
        ax.set_ylabel("weight")
        name_axis(ax.xaxis, estimator, near[0])
        return ax
    plane = plane_of(estimator, rows) or Plane(near[0], near[1])
    (_draw_weight_map if len(near) == 2 else _draw_average_weights)(ax, estimator, rows, plane)
    shape_map(ax, plane, estimator)
    return ax


def _palette(count: int, name: str) -> Floats:
    from matplotlib import colormaps

    colors = colormaps[name]
    return np.asarray(colors(np.arange(count) % colors.N))[:, :3]


def _draw_weight_curves(ax: Axes, estimator: PALMRegressor, rows: Floats, column: int) -> None:
    from matplotlib.collections import LineCollection

    centers = estimator.centers_[:, column]
    ticks = ticks_over(rows[:, column], int(np.clip(20 * len(centers), CURVE_POINTS, 4000)))
    line = points_at(estimator, rows, [column], ticks[:, None], held=True)
    weights = ask(estimator, line, Output.weights).tocsc()
    colors = _palette(len(centers), "tab10")[np.argsort(np.argsort(centers))]
    curves = []
    for k in range(len(centers)):
        # Only where the expert counts: thousands of whole curves would be mostly zeros.
        weight = weights[:, [k]].toarray().ravel()
        active = np.flatnonzero(weight)
        span = slice(max(active[0] - 1, 0), active[-1] + 2) if len(active) else slice(0, 1)
        curves.append(np.column_stack([ticks[span], weight[span]]))
    ax.add_collection(LineCollection(curves, colors=colors, linewidths=1.2))
    ax.scatter(centers, np.full(len(centers), -0.03), c=colors, marker="^", s=25, linewidths=0)
    ax.set(xlim=(ticks[0], ticks[-1]), ylim=(-0.06, 1.03))


def _draw_weight_map(ax: Axes, estimator: PALMRegressor, rows: Floats, plane: Plane) -> None:
    grid = grid_over(rows[:, plane.columns], 200)
    centers = written_like(estimator, estimator.centers_, rows)[:, plane.columns]
    lines = np.split(points_at(estimator, rows, plane.columns, grid.reshape(-1, 2), held=True), 20)
    colors = _palette(len(centers), "tab20")
    mixed = np.concatenate([ask(estimator, line, Output.weights) @ colors for line in lines])
    draw_map(ax, grid, np.clip(mixed, 0, 1).reshape(*grid.shape[:2], 3))
    draw_dots(ax, centers[:, 0], centers[:, 1], color="black")


def _draw_average_weights(ax: Axes, estimator: PALMRegressor, rows: Floats, plane: Plane) -> None:
    chosen = np.random.default_rng(0).permutation(len(rows))[:_WEIGHED_ROWS]
    average = np.ravel(ask(estimator, rows[chosen], Output.weights).mean(axis=0))
    centers = written_like(estimator, estimator.centers_, rows)[:, plane.columns]
    area = float(np.clip(8000 / len(centers), 3, 60))
    dots = ax.scatter(centers[:, 0], centers[:, 1], c=average, s=area, vmin=0, linewidths=0)
    draw_bar(ax, dots, "average weight")
