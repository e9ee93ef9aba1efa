"""The demo: cut holes in a real elevation grid, fill them, and draw the result.

The grid covers the Jacksboro fault in Tennessee, and comes with matplotlib.
"""

from __future__ import annotations

import time

import numpy as np
from matplotlib import cbook
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LightSource, Normalize
from matplotlib.figure import Figure
from numpy.typing import NDArray

from .. import metrics
from .._estimators.regressor import PALMRegressor

Grid = NDArray[np.float64]

# The radius of a hole, in cells, and how many of that size to cut.
HOLES = {24: 3, 12: 12, 6: 40, 3: 100}
# In metres, roughly.
CELL_WIDTH, CELL_HEIGHT = 75, 93


def load_elevation() -> Grid:
    """Return heights in metres, shape (rows, columns), with north at the top."""
    path = cbook.get_sample_data("jacksboro_fault_dem.npz", asfileobj=False)
    with np.load(path) as sample:
        return np.asarray(sample["elevation"], dtype=np.float64)


def cut_holes(shape: tuple[int, ...]) -> NDArray[np.int_]:
    """Return a grid of this shape: each cell holds the radius of its hole, or 0 if it is kept."""
    rng = np.random.default_rng(0)
    rows, columns = np.indices(shape)
    holes = np.zeros(shape, dtype=np.int_)
    for radius, count in HOLES.items():
        # A rim of data around every hole stops small ones from merging into large ones.
        reach = radius + 3
        remaining = count
        while remaining:
            row, column = rng.integers(reach, np.subtract(shape, reach))
            distance = np.hypot(rows - row, columns - column)
            if not holes[distance <= reach].any():
                holes[distance < radius] = radius
                remaining -= 1
    return holes


def print_scores(elevation: Grid, holes: NDArray[np.int_], mean: Grid, std: Grid) -> None:
    """Score the predictions in each size of hole. Every argument has shape (rows, columns)."""
    groups = {f"radius {radius}": holes == radius for radius in sorted(HOLES)}
    groups["all"] = holes > 0
    print(f"\n{'holes':10}{'cells':>8}{'RMSE m':>9}{'CRPS m':>9}{'95% coverage':>14}")
    for label, cells in groups.items():
        y, mu, sigma = elevation[cells], mean[cells], std[cells]
        print(
            f"{label:10}{len(y):8,}{metrics.rmse(y, mu):9.1f}"
            f"{metrics.crps(y, mu, sigma):9.1f}{metrics.coverage(y, mu, sigma):14.3f}"
        )


def draw(elevation: Grid, kept: NDArray[np.bool_], mean: Grid, std: Grid) -> Figure:
    """Draw the data, mean and standard deviation. Every argument has shape (rows, columns)."""
    figure = Figure(figsize=(13.5, 5.7), layout="constrained")
    data_axes, mean_axes, std_axes = figure.subplots(1, 3)
    heights = ScalarMappable(Normalize(elevation.min() - 150, elevation.max()), "gist_earth")
    sun = LightSource()

    def relief(surface: Grid) -> Grid:
        colours = heights.to_rgba(surface)[..., :3]
        return np.asarray(
            sun.shade_rgb(colours, surface, blend_mode="soft", dx=CELL_WIDTH, dy=CELL_HEIGHT)
        )

    data_axes.imshow(np.where(kept[..., np.newaxis], relief(elevation), 1.0))
    mean_axes.imshow(relief(mean))
    spread = std_axes.imshow(std, cmap="magma", vmin=0)

    data_axes.set_title(f"Data: {kept.sum():,} heights, with {(~kept).sum():,} cut out")
    mean_axes.set_title("Predicted mean")
    std_axes.set_title("Predicted standard deviation")
    for axes in (data_axes, mean_axes, std_axes):
        axes.set_axis_off()
        axes.set_aspect(CELL_HEIGHT / CELL_WIDTH)
    figure.colorbar(
        heights,
        ax=[data_axes, mean_axes],
        location="bottom",
        aspect=60,
        pad=0.02,
        label="elevation (m)",
    )
    figure.colorbar(
        spread, ax=std_axes, location="bottom", aspect=30, pad=0.02, label="standard deviation (m)"
    )
    return figure


def run(jobs: int | None) -> Figure:
    """Fit, predict, print the times and scores, and draw the picture."""
    elevation = load_elevation()
    holes = cut_holes(elevation.shape)
    kept = holes == 0
    cells = np.moveaxis(np.indices(elevation.shape), 0, -1)

    start = time.perf_counter()
    model = PALMRegressor(n_jobs=jobs).fit(cells[kept], elevation[kept])
    fitted = time.perf_counter()
    mean, std = model.predict(cells.reshape(-1, 2), return_std=True)
    done = time.perf_counter()

    print(f"Fitted {kept.sum():,} heights in {fitted - start:.2f} s.")
    print(f"Predicted all {elevation.size:,} cells, with uncertainty, in {done - fitted:.2f} s.")
    mean, std = mean.reshape(elevation.shape), std.reshape(elevation.shape)
    print_scores(elevation, holes, mean, std)
    return draw(elevation, kept, mean, std)
