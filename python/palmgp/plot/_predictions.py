"""The fitted surface: a band, a map, or slices."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import ndtri

from .._base.checks import check_choice, check_number
from .._base.types import Floats
from .._core import Job
from .._data import arrays, frames
from .._estimators.regressor import PALMRegressor
from .._fitted.output import Output
from ._asking import (
    Fitted,
    ask,
    columns_to_draw,
    fitted_estimator,
    input_kinds,
    input_names,
    middle_of,
    moments,
    name_axis,
    near_inputs,
    points_at,
    rows_to_draw,
    sphere_columns,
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
from ._maps import Plane, draw_bar, draw_samples, plane_of, shape_map, spread_scale

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_STDS_TO_95 = float(ndtri(0.975))
_BANDS = ((0.35, "95%: surface"), (0.18, "95%: new data"))
_MOST_CATEGORIES = 20


def band(
    model: Fitted,
    X: ArrayLike | None = None,
    y: ArrayLike | None = None,
    *,
    ax: Axes | None = None,
) -> Axes:
    """Draw the mean of a model of one input, with 95% bands for the surface and for new data.

    Covariates do not count as inputs here. They are interpolated from the training rows.

    Parameters
    ----------
    model : PALMRegressor or SequentialBooster
    X : array of shape (n_samples, n_features), optional
    y : array of shape (n_samples,), optional
        Observations at `X`, to draw as points.
    ax : matplotlib Axes, optional

    Examples
    --------
    >>> import numpy as np, palmgp
    >>> rng = np.random.default_rng(0)
    >>> X = rng.uniform(0, 10, (40, 1))
    >>> y = rng.normal(np.sin(X[:, 0]), 0.2)
    >>> ax = palmgp.plot.band(palmgp.PALMRegressor().fit(X, y), X, y)
    """
    estimator = fitted_estimator(model)
    (column,) = columns_to_draw(estimator, "band", 1)
    if X is None and y is not None:
        raise ValueError("y was given without X. Pass the rows that it belongs to as well.")
    rows = rows_to_draw(estimator, X)
    observed = None if y is None else arrays.per_row("y", y, len(rows))
    name = getattr(y, "name", None)

    ax = one_axes(ax)
    draw_band(ax, estimator, rows, column, observed)
    ax.set_ylabel("y" if name is None else literal(name))
    return ax


def draw_band(
    ax: Axes,
    estimator: PALMRegressor,
    rows: Floats,
    column: int,
    observed: Floats | None,
    held: bool = False,
) -> None:
    ticks = ticks_over(rows[:, column], CURVE_POINTS)
    line = points_at(estimator, rows, [column], ticks[:, None], held)
    _draw_curve(ax, ticks, *ask(estimator, line, _intervals))
    if observed is not None:
        draw_dots(ax, rows[:, column], observed, color="0.25", label="data", zorder=1.5)
    name_axis(ax.xaxis, estimator, column)
    ax.margins(y=0.14)
    tight = {"columnspacing": 1, "handlelength": 1, "handletextpad": 0.4}
    ax.legend(loc="upper center", ncols=4, fontsize="x-small", frameon=False, **tight)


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
    may have more inputs, which are held at their median. Covariates are interpolated from the
    training rows.

    Parameters
    ----------
    model : PALMRegressor or SequentialBooster
    X : array of shape (n_samples, n_features), optional
    show : {"mean", "std"}, default="mean"
        "std" is the standard deviation of a new observation.
    resolution : int, default=200
        The number of pixels along each side.
    ax : matplotlib Axes, optional

    Examples
    --------
    >>> import palmgp
    >>> X, y, _, _ = palmgp.datasets.make_dataset("herbie", n_samples=400)
    >>> ax = palmgp.plot.surface(palmgp.PALMRegressor().fit(X, y), resolution=100)
    """
    estimator = fitted_estimator(model)
    columns = sphere_columns(estimator) or columns_to_draw(estimator, "surface", 2)
    check_choice("show", show, ("mean", "std"))
    check_number("resolution", resolution, low=2, high=5000, whole=True)
    rows = rows_to_draw(estimator, X)
    plane = plane_of(estimator, rows) or Plane(columns[0], columns[1])
    grid, mean, std = map_of(estimator, rows, plane, int(resolution))
    samples = written_like(estimator, rows_to_draw(estimator, None), rows)
    values, colors, label = (
        (mean, "viridis", "predicted mean")
        if show == "mean"
        else (std, "magma", "standard deviation")
    )

    ax = one_axes(ax)
    image = draw_map(
        ax, grid, values, cmap=colors, norm=spread_scale(std) if show == "std" else None
    )
    draw_samples(ax, samples[:, plane.columns])
    shape_map(ax, plane, estimator)
    draw_bar(ax, image, label, extend="both" if show == "std" else "neither")
    return ax


def map_of(
    estimator: PALMRegressor, rows: Floats, plane: Plane, resolution: int, held: bool = False
) -> tuple[Floats, Floats, Floats]:
    """A grid over the rows, and the mean and the standard deviation at each of its pixels."""
    grid = grid_over(rows[:, plane.columns], resolution)
    points = points_at(estimator, rows, plane.columns, grid.reshape(-1, 2), held)
    mean, std = moments(estimator, points)
    return grid, mean.reshape(grid.shape[:2]), std.reshape(grid.shape[:2])


def slices(
    model: Fitted,
    X: ArrayLike | None = None,
    *,
    at: ArrayLike | Mapping[Any, Any] | None = None,
    ax: Axes | Sequence[Axes] | NDArray[Any] | None = None,
) -> NDArray[Any]:
    """Draw one panel for each input, moving that input alone through a point.

    Parameters
    ----------
    model : PALMRegressor or SequentialBooster
    X : array of shape (n_samples, n_features), optional
    at : array of shape (n_features,), or dict, optional
        The point, by default the median of each input, or its commonest category. A dict moves only
        the inputs that it names, by column name or position.
    ax : sequence of matplotlib Axes, optional
        One for each input.

    Returns
    -------
    ndarray of Axes, of shape (n_features,)

    Examples
    --------
    >>> import palmgp
    >>> X, y, _, _ = palmgp.datasets.make_dataset("gramacy_lee", n_samples=400)
    >>> axes = palmgp.plot.slices(palmgp.PALMRegressor().fit(X, y), at=[0.7, 0])
    """
    estimator = fitted_estimator(model)
    rows = rows_to_draw(estimator, X)
    point = _point(estimator, at, middle_of(estimator, rows))
    panels = panels_for(ax, len(point))
    for j, panel in enumerate(panels):
        draw_slice(panel, estimator, rows, point, j)
    panels[0].set_ylabel("y")
    panels[0].legend(fontsize="x-small")
    return panels


def draw_slice(ax: Axes, estimator: PALMRegressor, rows: Floats, point: Floats, j: int) -> None:
    kind, values = input_kinds(estimator)[j], rows[:, j]
    if isinstance(kind, str):
        ticks = ticks_over(np.append(values, point[j]), CURVE_POINTS)
    else:
        counts = np.bincount(values[values >= 0].astype(np.intp), minlength=len(kind))
        ticks = np.sort(np.argsort(-counts, kind="stable")[:_MOST_CATEGORIES]).astype(np.float64)
    line = np.tile(point, (len(ticks), 1))
    line[:, j] = ticks
    found = ask(estimator, line, _intervals)
    name_axis(ax.xaxis, estimator, j)
    if isinstance(kind, str):
        _draw_curve(ax, ticks, *found)
        ax.axvline(point[j], color="0.4", linestyle=":", linewidth=1)
    else:
        _draw_bars(ax, [kind[int(code)] for code in ticks], *found)


def _point(estimator: PALMRegressor, at: Any, middle: Floats) -> Floats:
    if at is None:
        return middle
    names = list(getattr(estimator, "feature_names_in_", ()))
    values: Any = at
    if names and hasattr(at, "columns") and len(at) == 1:
        at = {name: np.asarray(at[name])[0] for name in at.columns}
    if isinstance(at, Mapping) or (names and hasattr(at, "items") and np.ndim(at) == 1):
        values = list(arrays.as_given(estimator, middle[None])[0])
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
    kinds = input_kinds(estimator)
    if set(kinds) == {"number"} and not estimator._output.covariates:
        point: Floats = arrays.points("at", np.reshape(values, (1, -1)))[0]
        return point
    cells = np.array(values, dtype=object).reshape(-1, 1)
    columns = map(frames.Column, input_names(estimator), cells)
    row = frames.as_numbers(list(columns), kinds)
    arrays.points("at", row[:, near_inputs(estimator)])
    return row.ravel()


def _intervals(output: Output, line: Floats, job: Job) -> tuple[Floats, Floats, Floats]:
    """The mean, and the ends of the 95% intervals for the surface and for new data."""
    near, parts = output.places(line), output.parts(line, job)
    middle, total = output.normal(near, parts, True, job)
    latent = output.normal(near, parts, False, job)[1]
    surface, data = (middle + _STDS_TO_95 * np.outer([-1, 1], std) for std in (latent, total))
    if (warp := output.warp) is None:
        return middle, surface, data
    # The surface is what observations average to, and so depends on their noise.
    noise = np.sqrt(np.maximum(total**2 - latent**2, 0))
    surface = np.array([warp.moments(end, noise)[0] for end in surface])
    return warp.moments(middle, total)[0], surface, warp.backward(data)


def _draw_curve(ax: Axes, ticks: Floats, mean: Floats, *intervals: Floats) -> None:
    ax.plot(ticks, mean, color="C0", label="mean")
    for (low, high), (alpha, label) in zip(intervals, _BANDS, strict=True):
        ax.fill_between(ticks, low, high, color="C0", alpha=alpha, linewidth=0, label=label)
    ax.margins(x=0)


def _draw_bars(ax: Axes, names: list[str], mean: Floats, *intervals: Floats) -> None:
    places = np.arange(len(names))
    ax.plot(places, mean, "o", color="C0", label="mean")
    for (low, high), (alpha, label) in zip(intervals, _BANDS, strict=True):
        ax.vlines(places, low, high, color="C0", alpha=alpha, linewidth=7, label=label)
    labels = [literal(name if len(name) <= 14 else f"{name[:13]}…") for name in names]
    ax.set_xticks(places, labels, rotation=90 * (sum(map(len, labels)) > 22), fontsize="small")
    ax.set_xlim(-0.5, len(names) - 0.5)
