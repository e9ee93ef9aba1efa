"""A sheet of maps of one region, with their colour bars."""

from __future__ import annotations

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.figure import Figure, FigureBase
from matplotlib.layout_engine import ConstrainedLayoutEngine

from ..._base.atomic import replacing
from ..._base.types import Floats
from ..._estimators.regressor import PALMRegressor
from ..._io.messages import say
from ...plot._canvas import literal
from ...plot._maps import Plane, aspect_of, draw_bar, shape_map, spread_scale

GAP_COLOR = "0.8"
_VALUES, _CHANCES = "viridis", "RdYlBu_r"
#: In inches: a map's longer side, and the room for its labels and its bar.
_SIDE, _BESIDE, _AROUND = 4.6, 2.2, 1.0


def save(figure: Figure, path: Path) -> None:
    with replacing(path) as temporary:
        figure.savefig(temporary, format=path.name.rpartition(".")[2].lower(), dpi=120)
    say(f"Wrote {path}.")


def sheet(size: tuple[float, float], below: float) -> tuple[Figure, FigureBase, FigureBase | None]:
    """A figure, its main part, and a strip under that if `below` gives one a height."""
    figure = Figure((size[0], size[1] + below), layout=ConstrainedLayoutEngine(w_pad=0.12))
    parts: Any = figure.subfigures(2, height_ratios=(size[1], below)) if below else (figure, None)
    return figure, parts[0], parts[1]


def maps(
    count: int, plane: Plane, points: Floats, below: float = 0
) -> tuple[Figure, list[Axes], FigureBase | None]:
    """Side by side, or stacked if the region is wide. `below` is the height of a strip to add."""
    low, high = points.min(axis=0), points.max(axis=0)
    ratio = aspect_of(plane, (low[0], high[0]), (low[1], high[1]))[0]
    if ratio > 2.2:
        width, height = 2 * _SIDE, max(2 * _SIDE / ratio, 1.6)
    else:
        width = max(_SIDE * min(math.sqrt(ratio), ratio), 1.8)
        height = min(width / ratio, _SIDE)
    down, across = (count, 1) if ratio > 2.2 else (1, count)
    figure, top, strip = sheet(
        (across * (1.08 * width + _BESIDE), down * (height + _AROUND)), below
    )
    return figure, list(top.subplots(down, across, squeeze=False).flat), strip


def value_style(values: Floats) -> dict[str, Any]:
    """A few extreme values would otherwise take most of the colour scale."""
    known = values[~np.isnan(values)]
    low, high = np.quantile(known, [0.002, 0.998]) if len(known) else (0, 1)
    colors = colormaps[_VALUES].with_extremes(bad=GAP_COLOR)
    return {"cmap": colors, "norm": Normalize(low, high)}


def spread_style(values: Floats) -> dict[str, Any]:
    """The palest colours are left out, since they would not show on the page."""
    colors = ListedColormap(colormaps["magma"](np.linspace(0, 0.9, 256)))
    return {"cmap": colors.with_extremes(bad=GAP_COLOR), "norm": spread_scale(values)}


def chance_style() -> dict[str, Any]:
    return {"cmap": colormaps[_CHANCES], "norm": Normalize(0, 1)}


def finish(
    panels: Sequence[Axes],
    drawn: Sequence[Any],
    titles: Sequence[str],
    name: str,
    plane: Plane,
    estimator: PALMRegressor | None = None,
) -> None:
    """Each map's style tells whether it is of the values, their spread or a chance."""
    for axes, image, title in zip(panels, drawn, titles, strict=True):
        axes.set_title(literal(title), fontsize="medium")
        shape_map(axes, plane, estimator)
        if image.cmap.name == _VALUES:
            draw_bar(axes, image, literal(name), extend="both")
        elif image.cmap.name == _CHANCES:
            draw_bar(axes, image, "probability")
        else:
            draw_bar(axes, image, f"standard deviation of {literal(name)}", extend="both")
