"""Pictures of a raster, from a thinned copy that is kept as it is written."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.transforms import Affine2D

from ..._base.types import Floats
from ..._data import earth
from ..._io.rasters.grid import Wanted, Window
from ..._io.rasters.raster import Raster
from ..._io.rasters.writing.plan import Cells, Plan
from ...plot._maps import Plane, draw_samples
from . import sheets

_MOST_PIXELS = 700


def _curved(source: Raster, at: Window) -> tuple[Floats, Floats] | None:
    """Longitudes and latitudes, unless they have gaps or go round a pole."""
    if not (found := source.degrees(*at)) or not np.isfinite(found).all():
        return None
    x = earth.together(found[0])
    is_whole = min(x.shape) > 1 and all(np.abs(np.diff(x, axis=j)).max() < 90 for j in (0, 1))
    return (x, found[1]) if is_whole else None


class Preview:
    def __init__(self, plan: Plan, band: int = 0, mask: Wanted | None = None) -> None:
        self._plan, self._band, self._mask = plan, band, mask
        self._at = plan.grid.thinned(_MOST_PIXELS)
        curved = _curved(plan.source, self._at) if plan.source else None
        self._x, self._y = curved or plan.grid.centres(*self._at)
        self._is_curved = curved is not None
        self._chance = next((j for j, part in enumerate(plan.parts) if part.kind == "chance"), None)
        #: The values, their spread, the mask, the values before they were filled, and a chance.
        self._images = np.full((5, *self._x.shape), np.nan)

    def watch(self, blocks: Iterable[Cells]) -> Iterator[Cells]:
        for cells in blocks:
            if cells.band == self._band:
                self._keep(cells)
            yield cells

    def _keep(self, cells: Cells) -> None:
        plan, window = self._plan, (cells.rows, cells.columns)
        steps = [(part, at.step) for part, at in zip(window, self._at, strict=True)]
        taken = tuple(slice(-part.start % step, None, step) for part, step in steps)
        put = tuple(slice(-(-part.start // step), -(-part.stop // step)) for part, step in steps)
        images = (
            cells.values,
            cells.parts[0],
            self._mask(*window) if self._mask else None,
            plan.source.read(plan.origins[cells.band], *window) if plan.source else None,
            None if self._chance is None else cells.parts[self._chance],
        )
        for kept, image in zip(self._images, images, strict=True):
            if image is not None:
                kept[put] = image[taken]

    def of_grid(self, samples: Floats) -> Figure:
        mean, std = self._images[:2]
        figure, panels = self._draw([mean, std], ["Mean and samples", "Uncertainty"])
        if self._plan.grid.geographic:
            middle = self._x.mean()
            samples = samples - np.round((samples - middle) / 360) * [360, 0]
        for axes in panels:
            draw_samples(axes, samples[~np.isnan(samples).any(axis=1)])
        return figure

    def of_filling(self) -> Figure:
        mean, std, _, before, _ = self._images
        images = [before, mean, np.where(np.isnan(before), std, np.nan)]
        titles = ["As given, with the gaps in grey", "Filled", "Uncertainty in the gaps"]
        return self._draw(images, titles)[0]

    def _draw(self, images: list[Floats], titles: list[str]) -> tuple[Figure, list[Axes]]:
        grid, band = self._plan.grid, self._plan.bands[self._band]
        plane = Plane(0, 1, coordinates=True, degrees=grid.geographic or self._is_curved)
        corners = grid.corners()
        if self._is_curved:
            corners = np.column_stack([self._x.ravel(), self._y.ravel()])
        upward = 1 if grid.placed or self._is_curved else -1
        styles = [sheets.value_style(self._images[0])] * (len(images) - 1)
        styles.append(sheets.spread_style(images[-1]))
        if self._chance is not None:
            title = self._plan.parts[self._chance].title.replace("{}", band.name)
            images, titles = [*images, self._images[4]], [*titles, f"The {title}"]
            styles.append(sheets.chance_style())
        figure, panels, _ = sheets.maps(len(images), plane, corners)
        drawn = []
        for axes, image, style in zip(panels, images, styles, strict=True):
            drawn.append(self._draw_image(axes, image, style))
            if self._mask and min(image.shape) > 1 and np.ptp(self._images[2]):
                axes.contour(self._x, self._y, self._images[2], [0.5], colors="black", linewidths=1)
            low, high = corners.min(axis=0), corners.max(axis=0)
            axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1])[::upward])
        name = f"{band.name} ({band.unit})" if band.unit else band.name
        sheets.finish(panels, drawn, titles, name, plane)
        across, up = self._labels()
        for axes in panels:
            axes.set(xlabel=across, ylabel=up)
        return figure, panels

    def _draw_image(self, axes: Axes, image: Floats, style: dict[str, Any]) -> Any:
        """Gaps are grey, and cells that were left empty are blank."""
        grid, (down, across) = self._plan.grid, self._at
        style = style | {"cmap": style["cmap"].with_extremes(bad=(0, 0, 0, 0))}
        grey = np.where(np.isnan(self._images[0]), np.nan, float(sheets.GAP_COLOR))
        drawn: Any = None
        for cells, own in ((grey, {"cmap": "gray", "vmin": 0, "vmax": 1}), (image, style)):
            if grid.uneven or self._is_curved:
                with warnings.catch_warnings():
                    # A curved grid may bend back on itself, and is still drawn rightly.
                    warnings.filterwarnings("ignore", "The input coordinates")
                    drawn = axes.pcolormesh(self._x, self._y, cells, rasterized=True, **own)
                continue
            extent = (0, cells.shape[1] * across.step, cells.shape[0] * down.step, 0)
            place = Affine2D(np.reshape(grid.transform, (3, 3))) + axes.transData
            drawn = axes.imshow(cells, extent=extent, transform=place, aspect="auto", **own)
        return drawn

    def _labels(self) -> list[str]:
        grid = self._plan.grid
        if grid.geographic or self._is_curved:
            return ["longitude", "latitude"]
        if grid.crs is None:
            return ["x", "y"] if grid.placed else ["column", "row"]
        return [f"{name} ({grid.crs.axis_info[0].unit_name})" for name in ("easting", "northing")]
