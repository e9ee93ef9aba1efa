"""Where the experts sit, and how much each counts."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from .._base.types import Floats
from .._estimators.regressor import PALMRegressor
from ._asking import (
    Fitted,
    ask,
    centers_near,
    fitted_estimator,
    input_labels,
    rows_to_draw,
)
from ._canvas import (
    CURVE_POINTS,
    draw_dots,
    draw_map,
    grid_over,
    one_axes,
    ticks_over,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: Average weights are taken over at most this many rows.
_WEIGHED_ROWS = 5000


def experts(model: Fitted, X: ArrayLike | None = None, *, ax: Axes | None = None) -> Axes:
    """Draw the experts' centres and their weights.

    With one input, each expert's weight is a curve. With two, each expert has a colour, and the
    map mixes the colours by weight. With more, the centres are drawn on the first two inputs,
    coloured by their average weight over the rows.

    Parameters
    ----------
    model : PALMRegressor or SequentialBooster
    X : array of shape (n_samples, n_features), optional
    ax : matplotlib Axes, optional
    """
    estimator = fitted_estimator(model)
    rows, labels = rows_to_draw(estimator, X), input_labels(estimator)
    ax = one_axes(ax)
    draw = {1: _draw_weight_curves, 2: _draw_weight_map}.get(len(labels), _draw_average_weights)
    draw(ax, estimator, rows)
    ax.set(xlabel=labels[0], ylabel=labels[1] if len(labels) > 1 else "weight")
    return ax


def _palette(count: int, name: str) -> Floats:
    from matplotlib import colormaps

    colors = colormaps[name]
    return np.asarray(colors(np.arange(count) % colors.N))[:, :3]


def _draw_weight_curves(ax: Axes, estimator: PALMRegressor, rows: Floats) -> None:
    from matplotlib.collections import LineCollection

    centers = estimator.centers_[:, 0]
    ticks = ticks_over(rows[:, 0], int(np.clip(20 * len(centers), CURVE_POINTS, 4000)))
    weights = ask(estimator.weights, ticks[:, None]).tocsc()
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


def _draw_weight_map(ax: Axes, estimator: PALMRegressor, rows: Floats) -> None:
    grid, centers = grid_over(rows, 200), centers_near(estimator, rows)
    colors = _palette(len(centers), "tab20")
    mixed = np.concatenate([ask(estimator.weights, line) @ colors for line in grid])
    draw_map(ax, grid, np.clip(mixed, 0, 1).reshape(*grid.shape[:2], 3))
    draw_dots(ax, centers[:, 0], centers[:, 1], color="black")


def _draw_average_weights(ax: Axes, estimator: PALMRegressor, rows: Floats) -> None:
    chosen = np.random.default_rng(0).permutation(len(rows))[:_WEIGHED_ROWS]
    average = np.ravel(ask(estimator.weights, rows[chosen]).mean(axis=0))
    centers = centers_near(estimator, rows)
    area = float(np.clip(8000 / len(centers), 3, 60))
    dots = ax.scatter(centers[:, 0], centers[:, 1], c=average, s=area, vmin=0, linewidths=0)
    ax.figure.colorbar(dots, ax=ax, label="average weight")
