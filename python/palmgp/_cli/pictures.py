"""The pictures that --plot draws."""

from __future__ import annotations

import math
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colormaps, dates
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from .. import plot
from .._base.atomic import replacing
from .._base.types import Floats
from .._io.messages import counted, say
from ..plot._canvas import literal
from .notes import Fitted
from .training import Training

_NORTHWARD = frozenset({"lat", "latitude", "northing", "y"})
_GAP_COLOR = "0.85"
_PANELS_ACROSS = 4


def save(figure: Figure, path: Path) -> None:
    with replacing(path) as temporary:
        figure.savefig(temporary, format=path.name.rpartition(".")[2].lower(), dpi=130)
    say(f"Wrote {path}.")


def of_model(fitted: Fitted, rows: Training | None = None) -> Figure:
    """A band for one input, maps for two, and slices for more."""
    count, target = len(fitted.inputs), literal(fitted.notes.target or "y")
    X = None if rows is None else fitted.labelled(rows.X[rows.usable])
    if count == 1:
        figure = Figure((10, 4.5), layout="constrained")
        y = None if rows is None else rows.y[rows.usable]
        axes = plot.band(fitted.model, X, y, ax=figure.add_subplot())
        axes.set_ylabel(target)
        _label(axes.xaxis, fitted, 0)
    elif count == 2:
        figure = Figure((12, 4.8), layout="constrained")
        left, right = figure.subplots(1, 2)
        plot.surface(fitted.model, X, show="mean", ax=left).set_title(f"{target}: mean")
        plot.surface(fitted.model, X, show="std", ax=right).set_title(f"{target}: uncertainty")
        for axes in (left, right):
            _label(axes.xaxis, fitted, 0)
            _label(axes.yaxis, fitted, 1)
    else:
        down = math.ceil(count / _PANELS_ACROSS)
        across = math.ceil(count / down)
        figure = Figure((0.6 + 3.4 * across, 3.2 * down), layout="constrained")
        panels = figure.subplots(down, across, sharey=True, squeeze=False).ravel()
        for spare in panels[count:]:
            spare.remove()
        plot.slices(fitted.model, X, ax=panels[:count])[0].set_ylabel(target)
        for column, axes in enumerate(panels[:count]):
            _label(axes.xaxis, fitted, column)
    return figure


def of_filling(fitted: Fitted, rows: Training, mean: Floats, std: Floats) -> Figure:
    """For two inputs, maps of the data, the filled values and their uncertainty."""
    if len(fitted.inputs) != 2:
        return of_model(fitted, rows)
    order = [1, 0] if fitted.inputs[0].lower() in _NORTHWARD else [0, 1]
    placed = ~np.isnan(rows.X).any(axis=1)
    points, y, mean, std = rows.X[placed][:, order], rows.y[placed], mean[placed], std[placed]
    gaps, target = np.isnan(y), literal(fitted.notes.target)

    figure = Figure((16, 5.2), layout="constrained")
    panels = figure.subplots(1, 3, sharex=True, sharey=True)
    # A few extreme values would otherwise take most of the colour scale.
    scale = Normalize(*np.quantile(mean, [0.002, 0.998]))
    _map(panels[0], points, y, "viridis", scale)
    filled = _map(panels[1], points, mean, "viridis", scale)
    spread = _map(panels[2], points, np.where(gaps, std, np.nan), "magma", Normalize(0, None))
    panels[0].set_title(f"Data: {counted((~gaps).sum(), 'value')}, with the gaps in grey")
    panels[1].set_title(f"With {counted(gaps.sum(), 'gap')} filled")
    panels[2].set_title("Uncertainty in the gaps")
    for axes in panels:
        _label(axes.xaxis, fitted, order[0])
    _label(panels[0].yaxis, fitted, order[1])
    bar: dict[str, Any] = {"location": "bottom", "pad": 0.02}
    figure.colorbar(filled, ax=panels[:2], aspect=70, label=target, extend="both", **bar)
    figure.colorbar(spread, ax=panels[2], aspect=35, label=f"standard deviation of {target}", **bar)
    return figure


def of_validation(fitted: Fitted) -> Figure:
    figure = Figure((12, 4.8), layout="constrained")
    left, right = figure.subplots(1, 2)
    plot.variogram(fitted.model, ax=left).set_title("Variogram")
    plot.residuals(fitted.model, ax=right).set_title("Rows left out singly")
    for column, axis in enumerate(
        (right.xaxis, right.yaxis)[: len(fitted.inputs)] if len(fitted.inputs) < 3 else ()
    ):
        _label(axis, fitted, column)
    return figure


def _map(axes: Axes, points: Floats, values: Floats, colors: str, scale: Normalize) -> Any:
    """An image if the points fill most of a grid, and otherwise dots."""
    across, column = np.unique(points[:, 0], return_inverse=True)
    up, row = np.unique(points[:, 1], return_inverse=True)
    known = ~np.isnan(values)
    style: dict[str, Any] = {"cmap": colormaps[colors], "norm": scale, "rasterized": True}
    if min(len(across), len(up)) > 1 and len(across) * len(up) <= 4 * len(values):
        image = np.full((len(up), len(across)), np.nan)
        image[row[known], column[known]] = values[known]
        axes.set_facecolor(_GAP_COLOR)
        return axes.pcolormesh(across, up, image, shading="nearest", **style)
    dots: dict[str, Any] = {"s": np.clip(40_000 / len(values), 1, 60), "linewidths": 0}
    axes.scatter(points[~known, 0], points[~known, 1], color=_GAP_COLOR, rasterized=True, **dots)
    return axes.scatter(points[known, 0], points[known, 1], c=values[known], **dots, **style)


def _label(axis: Axis, fitted: Fitted, column: int) -> None:
    name = fitted.inputs[column]
    axis.set_label_text(literal(name))
    if name in fitted.notes.dates:
        # matplotlib too counts days since 1970.
        calendar: Any = dates
        ticks = calendar.AutoDateLocator(minticks=3, maxticks=7)
        axis.set_major_locator(ticks)
        axis.set_major_formatter(calendar.ConciseDateFormatter(ticks))
