"""The fitted surface: a band, a map, or slices."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import ndtri

from .._base.checks import check_choice, check_number
from .._base.types import Floats
from .._data import arrays
from .._estimators.regressor import PALMRegressor
from ._asking import (
    Fitted,
    ask,
    check_inputs,
    fitted_estimator,
    input_labels,
    middle_of,
    points_at,
    rows_to_draw,
    written_like,
)
from ._canvas import (
    CURVE_POINTS,
    draw_dots,
    draw_map,
    grid_over,
    literal,
    one_axes,
    panels_for,
    ticks_over,
)
from ._maps import Plane, draw_bar, draw_samples, plane_of, shape_map

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_STDS_TO_95 = float(ndtri(0.975))


def band(
    model: Fitted,
    X: ArrayLike | None = None,
    y: ArrayLike | None = None,
    *,
    ax: Axes | None = None,
) -> Axes:
    """Draw the mean of a model of one input, with 95% bands for the surface and for new data.

    Parameters
    ----------
    model : PALMRegressor or SequentialBooster
    X : array of shape (n_samples, 1), optional
    y : array of shape (n_samples,), optional
        Observations at `X`, to draw as points.
    ax : matplotlib Axes, optional
    """
    estimator = fitted_estimator(model)
    check_inputs(estimator, "band", 1)
    if X is None and y is not None:
        raise ValueError("y was given without X. Pass the rows that it belongs to as well.")
    rows = rows_to_draw(estimator, X)
    observed = None if y is None else arrays.per_row("y", y, len(rows))
    ticks = ticks_over(rows[:, 0], CURVE_POINTS)
    curve = _curve(estimator, ticks[:, None])

    ax = one_axes(ax)
    _draw_curve(ax, ticks, *curve)
    if observed is not None:
        draw_dots(ax, rows[:, 0], observed, color="0.25", label="data", zorder=1.5)
    name = getattr(y, "name", None)
    ax.set(xlabel=input_labels(estimator)[0], ylabel="y" if name is None else literal(name))
    ax.margins(y=0.14)
    tight = {"columnspacing": 1, "handlelength": 1, "handletextpad": 0.4}
    ax.legend(loc="upper center", ncols=4, fontsize="x-small", frameon=False, **tight)
    return ax


def surface(
    model: Fitted,
    X: ArrayLike | None = None,
    *,
    show: Literal["mean", "std"] = "mean",
    resolution: int = 200,
    ax: Axes | None = None,
) -> Axes:
    """Draw a map of a model of two inputs, with its training rows and a colour bar.

    North is up, if `lonlat` or the columns' names tell which input that is. A model with `lonlat`
    may have more inputs, which are held at their median.

    Parameters
    ----------
    model : PALMRegressor or SequentialBooster
    X : array of shape (n_samples, n_features), optional
    show : {"mean", "std"}, default="mean"
        "std" is the standard deviation of a new observation.
    resolution : int, default=200
        The number of pixels along each side.
    ax : matplotlib Axes, optional
    """
    estimator = fitted_estimator(model)
    if estimator.lonlat is None:
        check_inputs(estimator, "surface", 2)
    check_choice("show", show, ("mean", "std"))
    check_number("resolution", resolution, low=2, high=5000, whole=True)
    rows = rows_to_draw(estimator, X)
    plane = plane_of(estimator, rows) or Plane(0, 1)
    grid, mean, std = map_of(estimator, rows, plane, int(resolution))
    samples = written_like(estimator, rows_to_draw(estimator, None), rows)
    values, colors, label = (
        (mean, "viridis", "predicted mean")
        if show == "mean"
        else (std, "magma", "standard deviation")
    )

    ax = one_axes(ax)
    image = draw_map(ax, grid, values, cmap=colors)
    draw_samples(ax, samples[:, plane.columns])
    shape_map(ax, plane, input_labels(estimator))
    draw_bar(ax, image, label)
    return ax


def map_of(
    estimator: PALMRegressor, rows: Floats, plane: Plane, resolution: int
) -> tuple[Floats, Floats, Floats]:
    """A grid over the rows, and the mean and the standard deviation at each of its pixels."""
    grid = grid_over(rows[:, plane.columns], resolution)
    points = points_at(rows, plane.columns, grid.reshape(-1, 2))
    mean, std = ask(estimator.predict, points, return_std=True)
    return grid, mean.reshape(grid.shape[:2]), std.reshape(grid.shape[:2])


def slices(
    model: Fitted,
    X: ArrayLike | None = None,
    *,
    at: ArrayLike | Mapping[Any, float] | None = None,
    ax: Axes | Sequence[Axes] | NDArray[Any] | None = None,
) -> NDArray[Any]:
    """Draw one panel for each input, moving that input alone through a point.

    Parameters
    ----------
    model : PALMRegressor or SequentialBooster
    X : array of shape (n_samples, n_features), optional
    at : array of shape (n_features,), or dict, optional
        The point, by default the median of each input. A dict moves only the inputs that it names,
        by column name or position.
    ax : sequence of matplotlib Axes, optional
        One for each input.

    Returns
    -------
    ndarray of Axes, of shape (n_features,)
    """
    estimator = fitted_estimator(model)
    rows = rows_to_draw(estimator, X)
    point = _point(estimator, at, middle_of(rows))
    panels = panels_for(ax, len(point))
    for j, (panel, label) in enumerate(zip(panels, input_labels(estimator), strict=True)):
        draw_slice(panel, estimator, rows, point, j)
        panel.set_xlabel(label)
    panels[0].set_ylabel("y")
    panels[0].legend(fontsize="x-small")
    return panels


def draw_slice(ax: Axes, estimator: PALMRegressor, rows: Floats, point: Floats, j: int) -> None:
    line = np.tile(point, (CURVE_POINTS, 1))
    line[:, j] = ticks_over(np.append(rows[:, j], point[j]), CURVE_POINTS)
    _draw_curve(ax, line[:, j], *_curve(estimator, line))
    ax.axvline(point[j], color="0.4", linestyle=":", linewidth=1)


def _point(estimator: PALMRegressor, at: Any, middle: Floats) -> Floats:
    if at is None:
        return middle
    names = list(getattr(estimator, "feature_names_in_", ()))
    values: Any = at
    if names and hasattr(at, "columns") and len(at) == 1:
        at = {name: np.asarray(at[name])[0] for name in at.columns}
    if isinstance(at, Mapping) or (names and hasattr(at, "items") and np.ndim(at) == 1):
        values = list(middle)
        for key, value in at.items():
            if key not in names and key not in range(len(middle)):
                raise ValueError(
                    f"at names {key!r}, which is not an input. "
                    f"Choose from {names or list(range(len(middle)))}."
                )
            values[names.index(key) if key in names else int(key)] = value
    if np.size(values) != len(middle):
        raise ValueError(
            f"at has {np.size(values)} values and the model has {len(middle)} inputs. "
            "Give one for each, or a dict of those to set."
        )
    point: Floats = arrays.points("at", np.reshape(values, (1, -1)))[0]
    return point


def _curve(estimator: PALMRegressor, line: Floats) -> tuple[Floats, Floats, Floats]:
    """The mean, and the standard deviations with and without the noise."""
    mean, noisy = ask(estimator.predict, line, return_std=True)
    return mean, noisy, ask(estimator.predict, line, return_std=True, include_noise=False)[1]


def _draw_curve(ax: Axes, ticks: Floats, mean: Floats, noisy: Floats, latent: Floats) -> None:
    ax.plot(ticks, mean, color="C0", label="mean")
    for std, alpha, label in ((latent, 0.35, "95%: surface"), (noisy, 0.18, "95%: new data")):
        low, high = mean - _STDS_TO_95 * std, mean + _STDS_TO_95 * std
        ax.fill_between(ticks, low, high, color="C0", alpha=alpha, linewidth=0, label=label)
    ax.margins(x=0)
