"""Pictures of a model, and of the table that it filled."""

from __future__ import annotations

import math
import textwrap
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure, FigureBase

from ... import plot
from ..._base.types import Floats
from ..._io.messages import counted
from ..._tabular.notes import Fitted
from ..._tabular.training import Training
from ...plot._asking import input_labels, middle_of, near_inputs, rows_to_draw, untorn
from ...plot._canvas import draw_map, literal, show_dates, thinned
from ...plot._diagnostics import draw_against
from ...plot._maps import Plane, draw_samples, draw_values, plane_of
from ...plot._predictions import draw_band, draw_slice, map_of
from ...plot._sensitivity import draw_indices
from . import sheets

_PANELS_ACROSS = 4
_PANEL_HEIGHT = 3.0
_RESOLUTION = 200
#: Each covariate takes a fit to interpolate, so beyond this many rows they are held instead.
_MOST_INTERPOLATED = 1000


def of_model(fitted: Fitted, rows: Training | None = None) -> Figure:
    """Maps if there are coordinates or two inputs, and a slice along each other input."""
    model, target = fitted.model, fitted.notes.target or "y"
    X, near = rows_to_draw(model, None), near_inputs(model)
    plane = _plane(fitted, X)
    others = [j for j in range(len(fitted.inputs)) if j not in (plane.columns if plane else near)]
    down = math.ceil(len(others) / _PANELS_ACROSS)
    is_held = len(X) > _MOST_INTERPOLATED
    title = _title([fitted.inputs[j] for j in others if is_held or j in near])
    if plane is None and len(near) == 1:
        figure, top, strip = sheets.sheet((10, 4.5), _PANEL_HEIGHT * down)
        known = (X, None) if rows is None else (rows.X[rows.usable], rows.y[rows.usable])
        draw_band(axes := top.add_subplot(), model, known[0], near[0], known[1], is_held)
        axes.set_title(literal(title), fontsize="medium")
        axes.set_ylabel(literal(target))
        _label(axes.xaxis, fitted, near[0])
        if strip is not None:
            _draw_slices(strip, fitted, X, others)
        return figure
    if plane is None:
        others = list(range(len(fitted.inputs)))
        down = math.ceil(len(others) / _PANELS_ACROSS)
        size = 0.6 + 3.4 * math.ceil(len(others) / down), _PANEL_HEIGHT * down
        figure = Figure(size, layout="constrained")
        _draw_slices(figure, fitted, X, others)
        return figure

    points = X[:, plane.columns]
    figure, panels, strip = sheets.maps(2, plane, points, _PANEL_HEIGHT * down)
    grid, mean, std = map_of(model, X, plane, _RESOLUTION, is_held)
    # Far from the samples the mean may run wild, so the colours are scaled among them.
    column, row = (
        np.searchsorted(ticks, own[thinned(len(own))]).clip(max=_RESOLUTION - 1)
        for ticks, own in zip((grid[0, :, 0], grid[:, 0, 1]), points.T, strict=True)
    )
    drawn = [
        draw_map(panels[0], grid, mean, **sheets.value_style(mean[row, column])),
        draw_map(panels[1], grid, std, **sheets.spread_style(std)),
    ]
    for axes in panels:
        draw_samples(axes, points)
    _finish(panels, drawn, [title, "Uncertainty"], fitted, plane)
    if strip is not None:
        _draw_slices(strip, fitted, X, others)
    return figure


def of_filling(fitted: Fitted, rows: Training, mean: Floats, std: Floats) -> Figure:
    """If each row has a place of its own, maps of the data, the fill and its uncertainty."""
    plane = _plane(fitted, rows.X[rows.usable])
    if plane is None or len(near_inputs(fitted.model)) != 2:
        return of_model(fitted, rows)
    placed = ~np.isnan(rows.X[:, plane.columns]).any(axis=1)
    points = untorn(fitted.model, rows.X[placed])[:, plane.columns]
    y, mean, std = rows.y[placed], mean[placed], std[placed]
    if not (gaps := np.isnan(y)).any():
        return of_model(fitted, rows)

    figure, panels, _ = sheets.maps(3, plane, points)
    values, spread = sheets.value_style(mean), np.where(gaps, std, np.nan)
    drawn = [
        draw_values(panels[0], points, y, **values),
        draw_values(panels[1], points, mean, **values),
        draw_values(panels[2], points, spread, **sheets.spread_style(spread)),
    ]
    titles = [
        f"{counted((~gaps).sum(), 'value')}, with the gaps in grey",
        f"With {counted(gaps.sum(), 'gap')} filled",
        "Uncertainty in the gaps",
    ]
    _finish(panels, drawn, titles, fitted, plane)
    return figure


def of_validation(fitted: Fitted) -> Figure:
    figure = Figure((16, 4.8), layout="constrained")
    left, middle, right = figure.subplots(1, 3, width_ratios=(6, 5, 6))
    known = f"{fitted.notes.target or 'y'} from {', '.join(fitted.inputs)}"
    figure.suptitle(literal(textwrap.shorten(known, 150)), fontsize="medium")
    plot.variogram(fitted.model, ax=left).set_title("Variogram")
    if (name := left.get_ylabel()).endswith(" y"):
        left.set_ylabel(name[:-1] + literal(fitted.notes.target or "y"))
    plot.predicted(fitted.model, ax=middle).set_title("Rows left out singly")
    plot.residuals(fitted.model, ax=right).set_title("Their errors")
    labels = input_labels(fitted.model)
    for axis in (right.xaxis, right.yaxis):
        if (label := axis.get_label_text()) in labels:
            _label(axis, fitted, labels.index(label))
    return figure


def of_sensitivity(fitted: Fitted, box: dict[int, Any], found: dict[str, Floats]) -> Figure:
    count = len(fitted.inputs)
    down = math.ceil(count / _PANELS_ACROSS)
    figure, top, strip = sheets.sheet((11, 1.2 + 0.4 * count), _PANEL_HEIGHT * down)
    assert strip is not None
    name = literal(fitted.notes.target or "y")
    draw_indices(top.add_subplot(), found, input_labels(fitted.model)).set_title(
        f"Sobol indices of {name}"
    )
    panels = plot.main_effects(fitted.model, box, ax=_panels(strip, count))
    panels[0].set_ylabel(f"main effect on {name}")
    for column, axes in enumerate(panels):
        _label(axes.xaxis, fitted, column)
    return figure


def of_hidden(truth: Floats, mean: Floats, name: str) -> Figure:
    figure = Figure((5.5, 5.5), layout="constrained")
    draw_against(figure.add_subplot(), truth, mean).set_title(f"{literal(name)}, hidden in patches")
    return figure


def _title(held: list[str]) -> str:
    if len(held) > 2:
        return "Mean, with the other inputs at typical values"
    return f"Mean at a typical {' and '.join(held)}" if held else "Mean and samples"


def _plane(fitted: Fitted, X: Floats) -> Plane | None:
    if names := fitted.notes.coordinates:
        east, north = map(fitted.inputs.index, names)
        return Plane(east, north, coordinates=True, degrees=fitted.notes.geographic)
    return plane_of(fitted.model, X)


def _finish(
    panels: list[Axes], drawn: list[Any], titles: list[str], fitted: Fitted, plane: Plane
) -> None:
    name = fitted.notes.target or "y"
    sheets.finish(panels, drawn, titles, name, plane, fitted.model)
    for axes in panels:
        _label(axes.xaxis, fitted, plane.east)
        _label(axes.yaxis, fitted, plane.north)


def _panels(figure: FigureBase, count: int) -> list[Axes]:
    down = math.ceil(count / _PANELS_ACROSS)
    panels = figure.subplots(down, math.ceil(count / down), sharey=True, squeeze=False).ravel()
    for spare in panels[count:]:
        spare.remove()
    return list(panels[:count])


def _draw_slices(figure: FigureBase, fitted: Fitted, X: Floats, columns: list[int]) -> None:
    panels, point = _panels(figure, len(columns)), middle_of(fitted.model, X)
    for column, axes in zip(columns, panels, strict=False):
        draw_slice(axes, fitted.model, X, point, column)
        _label(axes.xaxis, fitted, column)
    panels[0].set_ylabel(literal(fitted.notes.target or "y"))
    panels[0].legend(fontsize="x-small")


def _label(axis: Axis, fitted: Fitted, column: int) -> None:
    """The model itself may have been given the dates as days."""
    if fitted.inputs[column] in fitted.notes.dates:
        show_dates(axis)
