"""Pictures of a fitted `PALMRegressor` or `SequentialBooster`.

Every function draws on the matplotlib axes `ax`, or on a new figure, and returns the axes. Where
`X` is optional it sets the range to draw, which is by default that of the training rows.
"""

from __future__ import annotations

import math
import warnings
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import ndtri
from sklearn.utils.validation import check_is_fitted

from . import _arrays
from ._booster import SequentialBooster
from ._checks import check_choice, check_number
from ._estimator import PALMRegressor
from ._extras import require
from ._types import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.image import AxesImage

require("matplotlib", "plot")

__all__ = ["band", "calibration", "experts", "history", "slices", "surface"]

_Fitted: TypeAlias = PALMRegressor | SequentialBooster

_CURVE_POINTS = 400
_PANELS_ACROSS = 4
#: Average weights are taken over at most this many rows.
_WEIGHED_ROWS = 5000
_STDS_TO_95 = float(ndtri(0.975))


def band(
    model: _Fitted,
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
    estimator = _estimator(model)
    _check_inputs(estimator, "band", 1)
    if X is None and y is not None:
        raise ValueError("y was given without X. Pass the rows that it belongs to as well.")
    rows = _rows(estimator, X)
    observed = None if y is None else _arrays.per_row("y", y, len(rows))
    ticks = _ticks(rows[:, 0], _CURVE_POINTS)
    curve = _curve(estimator, ticks[:, None])

    ax = _axes(ax)
    _draw_curve(ax, ticks, *curve)
    if observed is not None:
        _draw_dots(ax, rows[:, 0], observed, color="0.25", label="data", zorder=1.5)
    name = getattr(y, "name", None)
    ax.set(xlabel=_labels(estimator)[0], ylabel="y" if name is None else _literal(name))
    ax.margins(y=0.14)
    tight = {"columnspacing": 1, "handlelength": 1, "handletextpad": 0.4}
    ax.legend(loc="upper center", ncols=4, fontsize="x-small", frameon=False, **tight)
    return ax


def surface(
    model: _Fitted,
    X: ArrayLike | None = None,
    *,
    show: Literal["mean", "std"] = "mean",
    resolution: int = 200,
    ax: Axes | None = None,
) -> Axes:
    """Draw a map of a model of two inputs, with a colour bar.

    Parameters
    ----------
    model : PALMRegressor or SequentialBooster
    X : array of shape (n_samples, 2), optional
    show : {"mean", "std"}, default="mean"
        "std" is the standard deviation of a new observation.
    resolution : int, default=200
        The number of pixels along each side.
    ax : matplotlib Axes, optional
    """
    estimator = _estimator(model)
    _check_inputs(estimator, "surface", 2)
    check_choice("show", show, ("mean", "std"))
    check_number("resolution", resolution, low=2, high=5000, whole=True)
    grid = _grid(_rows(estimator, X), int(resolution))
    mean, std = _ask(estimator.predict, grid.reshape(-1, 2), return_std=True)
    values, colors, label = (
        (mean, "viridis", "predicted mean")
        if show == "mean"
        else (std, "magma", "standard deviation")
    )

    ax = _axes(ax)
    image = _draw_map(ax, grid, values.reshape(grid.shape[:2]), cmap=colors)
    ax.figure.colorbar(image, ax=ax, label=label)
    across, up = _labels(estimator)
    ax.set(xlabel=across, ylabel=up)
    return ax


def slices(
    model: _Fitted,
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
    estimator = _estimator(model)
    rows = _rows(estimator, X)
    point = _point(estimator, at, np.median(rows, axis=0))
    panels = _panels(ax, len(point))
    for j, (panel, label) in enumerate(zip(panels, _labels(estimator), strict=True)):
        line = np.tile(point, (_CURVE_POINTS, 1))
        line[:, j] = _ticks(np.append(rows[:, j], point[j]), _CURVE_POINTS)
        _draw_curve(panel, line[:, j], *_curve(estimator, line))
        panel.axvline(point[j], color="0.4", linestyle=":", linewidth=1)
        panel.set_xlabel(label)
    panels[0].set_ylabel("y")
    panels[0].legend(fontsize="x-small")
    return panels


def experts(model: _Fitted, X: ArrayLike | None = None, *, ax: Axes | None = None) -> Axes:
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
    estimator = _estimator(model)
    rows, labels = _rows(estimator, X), _labels(estimator)
    ax = _axes(ax)
    draw = {1: _draw_weight_curves, 2: _draw_weight_map}.get(len(labels), _draw_average_weights)
    draw(ax, estimator, rows)
    ax.set(xlabel=labels[0], ylabel=labels[1] if len(labels) > 1 else "weight")
    return ax


def calibration(model: _Fitted, X: ArrayLike, y: ArrayLike, *, ax: Axes | None = None) -> Axes:
    """Draw the share of `y` inside each central interval, against the share that it should hold.

    A curve below the diagonal means that the intervals are too narrow.

    Parameters
    ----------
    model : PALMRegressor or SequentialBooster
    X : array of shape (n_samples, n_features)
    y : array of shape (n_samples,)
        Rows that the model was not fitted to.
    ax : matplotlib Axes, optional
    """
    estimator = _estimator(model)
    mean, std = _ask(estimator.predict, _rows(estimator, X), return_std=True)
    errors = np.abs(_arrays.per_row("y", y, len(mean)) - mean)
    levels = np.arange(1, 100) / 100
    inside = [np.mean(errors <= stds * std) for stds in ndtri(0.5 + levels / 2)]

    ax = _axes(ax)
    ax.plot(levels, inside, label=f"95% interval holds {np.interp(0.95, levels, inside):.1%}")
    ax.plot([0, 1], [0, 1], color="0.4", linestyle=":", linewidth=1, label="ideal")
    ax.set(xlabel="nominal coverage", ylabel="observed coverage", xlim=(0, 1), ylim=(0, 1.02))
    ax.legend(loc="best", fontsize="small")
    return ax


def history(booster: SequentialBooster, *, ax: Axes | None = None) -> Axes:
    """Draw a booster's training error against its number of experts.

    If it held out rows, their score is drawn too, on a second axis at the right, and a dotted line
    marks the size that it kept. A cycle, which moves an expert, is a dot off the curve.

    Parameters
    ----------
    booster : SequentialBooster
    ax : matplotlib Axes, optional
    """
    from matplotlib.ticker import MaxNLocator

    if not isinstance(booster, SequentialBooster):
        raise TypeError(
            f"history needs a SequentialBooster; got {type(booster).__name__}. "
            "Fit one with SequentialBooster(model).fit(X, y)."
        )
    check_is_fitted(booster, "history_")
    keys = ("n_experts", "rmse", "score")
    rounds = np.array([[entry[key] for key in keys] for entry in booster.history_], dtype=float)
    # Cycles go back to the best size, so the line breaks there rather than doubling back.
    breaks = np.flatnonzero(np.diff(rounds[:, 0]) <= 0) + 1
    counts, errors, scores = np.insert(rounds, breaks, np.nan, axis=0).T

    ax = _axes(ax)
    ax.plot(counts, errors, ".-", color="C0")
    ax.set_xlabel("experts")
    ax.set_ylabel("training RMSE", color="C0")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    if not np.isnan(scores).all():
        ax.axvline(booster.estimator_.n_experts_, color="0.4", linestyle=":", linewidth=1)
        right = ax.twinx()
        right.plot(counts, scores, ".-", color="C1")
        right.set_ylabel("held-out score (higher is better)", color="C1")
    return ax


def _estimator(model: _Fitted) -> PALMRegressor:
    if not isinstance(model, PALMRegressor | SequentialBooster):
        raise TypeError(
            f"model must be a PALMRegressor or a SequentialBooster; got {type(model).__name__}. "
            "From a pipeline or a search, pass the fitted step: pipeline[-1] or best_estimator_."
        )
    check_is_fitted(model)
    return model.estimator_ if isinstance(model, SequentialBooster) else model


def _check_inputs(estimator: PALMRegressor, function: str, wanted: int) -> None:
    if (inputs := estimator.n_features_in_) != wanted:
        instead = {1: "band", 2: "surface"}.get(inputs, "slices")
        raise ValueError(
            f"{function} draws a model of {wanted} input{'s' * (wanted > 1)}, and this one has "
            f"{inputs}. Use palmgp.plot.{instead}."
        )


def _rows(estimator: PALMRegressor, X: ArrayLike | None) -> Floats:
    """X as an array, or else the training rows."""
    # Asked for even when X is given, since it refuses a model of several outputs.
    fitted = estimator._model
    if X is not None:
        return _arrays.queries(estimator, X)
    rows = fitted.units.decode(fitted.ensemble.data().x())
    # Longitudes come back from -180 to 180, which would tear a region on the date line in two.
    pacific = _turned(estimator, rows, np.full(rows.shape[1], 180.0))
    return pacific if (np.ptp(pacific, axis=0) < np.ptp(rows, axis=0) - 10).any() else rows


def _turned(estimator: PALMRegressor, points: Floats, middle: Floats) -> Floats:
    """The points, with any longitude written within 180 degrees of `middle`."""
    if estimator.lonlat is None:
        return points
    key, turned = estimator.lonlat[0], points.copy()
    j = list(estimator.feature_names_in_).index(key) if isinstance(key, str) else key
    turned[:, j] -= 360 * np.round((points[:, j] - middle[j]) / 360)
    return turned


def _centers(estimator: PALMRegressor, rows: Floats) -> Floats:
    return _turned(estimator, estimator.centers_, (rows.min(axis=0) + rows.max(axis=0)) / 2)


def _labels(estimator: PALMRegressor) -> list[str]:
    positions = [f"x{j}" for j in range(estimator.n_features_in_)]
    return [_literal(name) for name in getattr(estimator, "feature_names_in_", positions)]


def _literal(name: object) -> str:
    # matplotlib would parse whatever lies between two dollar signs as mathematics.
    return str(name).replace("$", r"\$")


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
    point: Floats = _arrays.points("at", np.reshape(values, (1, -1)))[0]
    return point


def _ask(method: Any, points: Floats, **options: bool) -> Any:
    """Calls a model's method on points whose columns are in order but have no names."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "X does not have valid feature names")
        return method(points, **options)


def _curve(estimator: PALMRegressor, line: Floats) -> tuple[Floats, Floats, Floats]:
    """The mean, and the standard deviations with and without the noise."""
    mean, noisy = _ask(estimator.predict, line, return_std=True)
    return mean, noisy, _ask(estimator.predict, line, return_std=True, include_noise=False)[1]


def _ticks(values: Floats, count: int) -> Floats:
    low, high = values.min(), values.max()
    margin = 0 if high > low else 0.05 * abs(low) or 0.5
    ticks: Floats = np.linspace(low - margin, high + margin, count)
    return ticks


def _grid(rows: Floats, count: int) -> Floats:
    """Of shape (count, count, 2), with the first input running along each row of pixels."""
    return np.stack(np.meshgrid(*(_ticks(column, count) for column in rows.T)), axis=-1)


def _axes(ax: Axes | None) -> Axes:
    from matplotlib.axes import Axes

    if ax is None:
        from matplotlib import pyplot

        return pyplot.figure(layout="constrained").add_subplot()
    if not isinstance(ax, Axes):
        raise TypeError(
            f"ax must be one matplotlib Axes; got {type(ax).__name__}. "
            "Make one with `figure, ax = plt.subplots()`, or leave it out."
        )
    return ax


def _panels(ax: Any, count: int) -> NDArray[Any]:
    if ax is None:
        from matplotlib import pyplot

        down = math.ceil(count / _PANELS_ACROSS)
        across = math.ceil(count / down)
        figure = pyplot.figure(figsize=(0.6 + 2.8 * across, 2.7 * down), layout="constrained")
        cells: NDArray[Any] = figure.subplots(down, across, sharey=True, squeeze=False).ravel()
        for spare in cells[count:]:
            spare.remove()
        return cells[:count]
    panels = np.array([_axes(panel) for panel in np.ravel(ax)])
    if len(panels) != count:
        raise ValueError(
            f"ax holds {len(panels)} axes and the model has {count} inputs. "
            f"Pass one for each, as from plt.subplots(1, {count}), or leave it out."
        )
    return panels


def _draw_curve(ax: Axes, ticks: Floats, mean: Floats, noisy: Floats, latent: Floats) -> None:
    ax.plot(ticks, mean, color="C0", label="mean")
    for std, alpha, label in ((latent, 0.35, "95%: surface"), (noisy, 0.18, "95%: new data")):
        low, high = mean - _STDS_TO_95 * std, mean + _STDS_TO_95 * std
        ax.fill_between(ticks, low, high, color="C0", alpha=alpha, linewidth=0, label=label)
    ax.margins(x=0)


def _draw_dots(ax: Axes, across: Floats, up: Floats, **style: Any) -> None:
    """The more there are the smaller they get, so that they do not hide what lies beneath."""
    area = float(np.clip(2000 / len(up), 0.3, 16))
    ax.scatter(across, up, s=area, linewidths=0, rasterized=len(up) > 5000, **style)


def _draw_map(ax: Axes, grid: Floats, pixels: Floats, **style: Any) -> AxesImage:
    # The extent runs to the pixels' edges, half a step beyond their centres.
    half = (grid[1, 1] - grid[0, 0]) / 2
    (left, bottom), (right, top) = grid[0, 0] - half, grid[-1, -1] + half
    ax.set(xlim=(left, right), ylim=(bottom, top))
    return ax.imshow(
        pixels, origin="lower", extent=(left, right, bottom, top), aspect="auto", **style
    )


def _palette(count: int, name: str) -> Floats:
    from matplotlib import colormaps

    colors = colormaps[name]
    return np.asarray(colors(np.arange(count) % colors.N))[:, :3]


def _draw_weight_curves(ax: Axes, estimator: PALMRegressor, rows: Floats) -> None:
    from matplotlib.collections import LineCollection

    centers = estimator.centers_[:, 0]
    ticks = _ticks(rows[:, 0], int(np.clip(20 * len(centers), _CURVE_POINTS, 4000)))
    weights = _ask(estimator.weights, ticks[:, None]).tocsc()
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
    grid, centers = _grid(rows, 200), _centers(estimator, rows)
    colors = _palette(len(centers), "tab20")
    mixed = np.concatenate([_ask(estimator.weights, line) @ colors for line in grid])
    _draw_map(ax, grid, np.clip(mixed, 0, 1).reshape(*grid.shape[:2], 3))
    _draw_dots(ax, centers[:, 0], centers[:, 1], color="black")


def _draw_average_weights(ax: Axes, estimator: PALMRegressor, rows: Floats) -> None:
    chosen = np.random.default_rng(0).permutation(len(rows))[:_WEIGHED_ROWS]
    average = np.ravel(_ask(estimator.weights, rows[chosen]).mean(axis=0))
    centers = _centers(estimator, rows)
    area = float(np.clip(8000 / len(centers), 3, 60))
    dots = ax.scatter(centers[:, 0], centers[:, 1], c=average, s=area, vmin=0, linewidths=0)
    ax.figure.colorbar(dots, ax=ax, label="average weight")
