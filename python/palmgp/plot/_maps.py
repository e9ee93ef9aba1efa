"""Which inputs make a map, and how one is drawn."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import ndimage

from .._base.types import Floats
from .._estimators.regressor import PALMRegressor
from .._io.tables import axes
from ._asking import input_kinds, input_names, name_axis, near_inputs, sphere_columns
from ._canvas import MOST_DOTS, draw_dots, thinned

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: True scale is kept up to this ratio of the sides: for coordinates, and for any other inputs.
_THINNEST_MAP, _THINNEST_PAIR = 50, 4
_PIXELS = 500
#: The ends of a colour scale differ by this share at least, and beyond this ratio it is in logs.
_LEAST_CONTRAST, _WIDEST_LINEAR = 0.01, 10


@dataclass(frozen=True)
class Plane:
    """The inputs that run across and up a picture."""

    east: int
    north: int
    #: Whether they are known to be coordinates, and to be longitude and latitude.
    coordinates: bool = False
    degrees: bool = False

    @property
    def columns(self) -> list[int]:
        return [self.east, self.north]


def plane_of(estimator: PALMRegressor, rows: Floats) -> Plane | None:
    """A model's coordinates, or else its only two inputs."""
    near, names = near_inputs(estimator), input_names(estimator)
    if sphere := sphere_columns(estimator):
        return Plane(sphere[0], sphere[1], coordinates=True, degrees=True)
    numbers = [j for j, kind in enumerate(input_kinds(estimator)) if kind == "number"]
    for pair in axes.pairs({column: names[column] for column in numbers}):
        degrees = pair.degrees and axes.in_degrees(rows[:, pair.east], rows[:, pair.north])
        return Plane(pair.east, pair.north, coordinates=True, degrees=degrees)
    return Plane(near[0], near[1]) if len(near) == 2 else None


def aspect_of(
    plane: Plane, across: tuple[float, float], up: tuple[float, float]
) -> tuple[float, float | None]:
    """A map's width over its height, and the aspect of its axes if it is drawn to scale."""
    shrink = max(math.cos(math.radians(sum(up) / 2)), 0.05) if plane.degrees else 1
    width, height = abs(across[1] - across[0]) * shrink, abs(up[1] - up[0])
    thinnest = _THINNEST_MAP if plane.coordinates else _THINNEST_PAIR
    if 0 < max(width, height) <= thinnest * min(width, height):
        return width / height, 1 / shrink
    return 1.2, None


def shape_map(ax: Axes, plane: Plane, estimator: PALMRegressor | None = None) -> None:
    """Gives a step east the length of one north, and names the axes. Call it after drawing."""
    ratio, aspect = aspect_of(plane, ax.get_xlim(), ax.get_ylim())
    ax.set_aspect(aspect or "auto")
    if plane.coordinates:
        # People look a place up by all of its digits.
        ax.ticklabel_format(useOffset=False, scilimits=(-6, 9))
        ax.locator_params(axis="x", nbins=int(np.clip(4 * ratio, 2, 4)))
        ax.locator_params(axis="y", nbins=int(np.clip(6 / ratio, 2, 6)))
    if estimator is not None:
        name_axis(ax.xaxis, estimator, plane.east)
        name_axis(ax.yaxis, estimator, plane.north)


def draw_bar(ax: Axes, drawn: Any, label: str, **style: Any) -> None:
    """A colour bar as tall as the map, whatever room the map's aspect leaves around it."""
    ratio = 1.0 if (aspect := ax.get_aspect()) == "auto" else 1 / (aspect * ax.get_data_ratio())
    width = 0.045 / float(np.clip(ratio, 0.4, 2.5))
    bar = ax.figure.colorbar(drawn, cax=ax.inset_axes((1 + width, 0, width, 1)), **style)
    bar.set_label(label)
    if bar.ax.get_yscale() == "log":
        from matplotlib.ticker import LogLocator

        is_narrow = drawn.norm.vmax < 1000 * drawn.norm.vmin
        bar.ax.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if is_narrow else (1,)))
        bar.ax.yaxis.set_major_formatter("{x:g}")
        bar.minorticks_off()


def spread_scale(std: Floats) -> Any:
    """Colours for the bulk of some standard deviations, which may be nearly alike or far apart."""
    from matplotlib.colors import LogNorm, Normalize

    if not len(known := std[std > 0]):
        return Normalize(0, 1)
    low, high = np.quantile(known, [0.005, 0.98])
    # Differences that are too small to matter should not take the whole scale.
    high = max(high, (1 + _LEAST_CONTRAST) * low)
    return (LogNorm if high > _WIDEST_LINEAR * low else Normalize)(low, high)


def draw_samples(ax: Axes, points: Floats) -> None:
    """They have a pale rim while they are few, to show on dark colours and on light."""
    limits, points = (ax.get_xlim(), ax.get_ylim()), points[~np.isnan(points).any(axis=1)]
    # A station is one dot, however many rows it has.
    points = points[thinned(len(points))]
    points = points[np.sort(np.unique(points, axis=0, return_index=True)[1])]
    alpha = float(np.clip(5000 / (len(points) + 1), 0.4, 1))
    dots = draw_dots(
        ax,
        points[:, 0],
        points[:, 1],
        0.8 if len(points) < 5000 else 2,
        label="samples",
        c="black",
        alpha=alpha,
    )
    if len(points) <= 1000:
        dots.set(edgecolor="white", linewidth=0.35)
    ax.set(xlim=limits[0], ylim=limits[1])


def draw_values(ax: Axes, points: Floats, values: Floats, **style: Any) -> Any:
    """Dots, or an image if the points are many or fill a grid. NaN takes the colour for "bad"."""
    (column, across, even), (row, up, also) = (_pixels(axis) for axis in points.T)
    shape = row.max() + 1, column.max() + 1
    lattice = even and also and min(shape) > 1 and math.prod(shape) <= 4 * len(values)
    if not lattice and len(values) <= MOST_DOTS:
        order = np.argsort(~np.isnan(values), kind="stable")
        style |= {"s": np.clip(40_000 / len(values), 1, 40), "linewidths": 0, "rasterized": True}
        return ax.scatter(
            points[order, 0], points[order, 1], c=values[order], plotnonfinite=True, **style
        )
    pixel, known = row * shape[1] + column, ~np.isnan(values)
    total, count, seen = (
        np.bincount(pixel, weights, math.prod(shape)).reshape(shape)
        for weights in (np.where(known, values, 0), known, None)
    )
    image = np.divide(total, count, out=np.full(shape, np.nan), where=count > 0)
    # A scattered point is as wide as a dot would be.
    distance, nearest = ndimage.distance_transform_edt(seen == 0, return_indices=True)
    shown = distance <= (0 if lattice else 2)
    layout: dict[str, Any] = {"origin": "lower", "extent": (*across, *up), "aspect": "auto"}
    drawn = ax.imshow(image[tuple(nearest)], interpolation="nearest", **layout, **style)
    blank = np.where(shown, 0, 255).astype(np.uint8)
    ax.imshow(np.dstack([blank] * 4), interpolation="nearest", **layout)
    return drawn


def _pixels(axis: Floats) -> tuple[np.ndarray, tuple[float, float], bool]:
    """Each point's pixel, the outer edges of them all, and whether the points are evenly spaced."""
    distinct = np.unique(axis)
    low, span = distinct[0], distinct[-1] - distinct[0]
    steps = max(round(span / np.median(np.diff(distinct))), 1) if span else 1
    step = span / steps or 1.0
    places = (distinct - low) / step
    if not (even := bool(np.abs(places - np.rint(places)).max() < 0.1 and steps <= len(axis))):
        steps, step = _PIXELS - 1, span / (_PIXELS - 1)
    merged = steps // _PIXELS + 1
    pixel = np.rint((axis - low) / step).astype(np.intp) // merged
    return pixel, (low - step / 2, low - step / 2 + (pixel.max() + 1) * merged * step), even
