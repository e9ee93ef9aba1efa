"""Axes, and the marks that several pictures share."""

from __future__ import annotations

import math
from importlib import import_module
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from .._base.types import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis
    from matplotlib.image import AxesImage

CURVE_POINTS = 400
#: More than this take seconds to draw, and only hide one another.
MOST_DOTS = 20_000
_PANELS_ACROSS = 4


def literal(name: object) -> str:
    # matplotlib would parse whatever lies between two dollar signs as mathematics.
    return str(name).replace("$", r"\$")


def show_dates(axis: Axis) -> None:
    """For days since 1970, which matplotlib too counts."""
    calendar: Any = import_module("matplotlib.dates")
    ticks = calendar.AutoDateLocator(minticks=3, maxticks=7)
    axis.set_major_locator(ticks)
    axis.set_major_formatter(calendar.ConciseDateFormatter(ticks))


def ticks_over(values: Floats, count: int) -> Floats:
    values = values[~np.isnan(values)]
    low, high = (values.min(), values.max()) if len(values) else (0, 0)
    margin = 0 if high > low else 0.05 * abs(low) or 0.5
    ticks: Floats = np.linspace(low - margin, high + margin, count)
    return ticks


def grid_over(rows: Floats, count: int) -> Floats:
    """Of shape (count, count, 2), with the first input running along each row of pixels."""
    return np.stack(np.meshgrid(*(ticks_over(column, count) for column in rows.T)), axis=-1)


def thinned(count: int) -> NDArray[np.intp]:
    """The rows to draw as dots, in order. They are random, since a stride makes stripes."""
    if count <= MOST_DOTS:
        return np.arange(count)
    return np.sort(np.random.default_rng(0).choice(count, MOST_DOTS, replace=False))


def one_axes(ax: Axes | None) -> Axes:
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


def panels_for(ax: Any, count: int) -> NDArray[Any]:
    if ax is None:
        from matplotlib import pyplot

        down = math.ceil(count / _PANELS_ACROSS)
        across = math.ceil(count / down)
        figure = pyplot.figure(figsize=(0.6 + 2.8 * across, 2.7 * down), layout="constrained")
        cells: NDArray[Any] = figure.subplots(down, across, sharey=True, squeeze=False).ravel()
        for spare in cells[count:]:
            spare.remove()
        return cells[:count]
    panels = np.array([one_axes(panel) for panel in np.ravel(ax)])
    if len(panels) != count:
        raise ValueError(
            f"ax holds {len(panels)} axes and the model has {count} inputs. "
            f"Pass one for each, as from plt.subplots(1, {count}), or leave it out."
        )
    return panels


def draw_dots(ax: Axes, across: Floats, up: Floats, boldness: float = 1, **style: Any) -> Any:
    """The more there are the smaller they get, so that they do not hide what lies beneath."""
    shown = thinned(len(up))
    across, up = across[shown], up[shown]
    area = boldness * float(np.clip(2000 / max(len(up), 1), 0.3, 16))
    return ax.scatter(across, up, s=area, linewidths=0, rasterized=len(up) > 5000, **style)


def draw_map(ax: Axes, grid: Floats, pixels: Floats, **style: Any) -> AxesImage:
    # The extent runs to the pixels' edges, half a step beyond their centres.
    half = (grid[1, 1] - grid[0, 0]) / 2
    (left, bottom), (right, top) = grid[0, 0] - half, grid[-1, -1] + half
    ax.set(xlim=(left, right), ylim=(bottom, top))
    return ax.imshow(
        pixels, origin="lower", extent=(left, right, bottom, top), aspect="auto", **style
    )
