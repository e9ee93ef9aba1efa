"""Validates a raster's fill: hides known cells, singly and in patches, and fills them again."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage
from scipy.spatial import KDTree

from .._base.jobs import Progress, working
from .._base.types import Floats, Mask
from .._io.messages import report
from .._raster import windows
from .._raster.blocks import fill_blocks
from .._raster.scene import Image, Scene
from .._tabular.choices import MEAN_AND_STD
from .._tabular.validation import NEIGHBORS, scores
from . import scales
from .filling import Fill

#: The shares of the known cells that are hidden singly, and in patches.
_SINGLY, _IN_PATCHES = 0.02, 0.1
_LEAST_KNOWN, _MOST_SCORED = 100, 20_000
#: Of a stack, so many images on either side are borrowed from. A fill takes no more.
_AROUND = 20


@dataclass(frozen=True)
class Hidden:
    #: As for a table, with "cells" in place of "rows".
    report: dict[str, Any]
    #: The cells of the patches: their true values, and their fill.
    truth: Floats
    mean: Floats


def validate(fill: Fill, seed: int) -> Hidden:
    """On the image that is nearest to half gaps and, if it is large, on one window of it."""
    raster, band = fill.raster, fill.plan.origins[fill.telling]
    area = max(windows.blocks(raster.grid.shape), key=lambda own: _worth(raster.read(band, *own)))
    values, rng = raster.read(band, *area).astype(np.float64), np.random.default_rng(seed)
    if np.count_nonzero(known := ~np.isnan(values)) < _LEAST_KNOWN:
        raise ValueError(
            f"{raster.path} has under {_LEAST_KNOWN} known cells in one place, too few to hide "
            "some. Validate them as a table of points."
        )
    if values.shape != raster.grid.shape or len(fill.plan.bands) > 1:
        rows, columns = (f"{own.start + 1:,} to {own.stop:,}" for own in area)
        report(f"Validating {raster.bands[band].name!r}, in rows {rows} and columns {columns}.")
    singles = np.zeros_like(known)
    singles.flat[rng.choice(np.flatnonzero(known), round(_SINGLY * known.sum()), False)] = True
    patches, count = _patches(known, rng)
    found: dict[str, Any] = {"cells": int(singles.sum()), "gaps": "patches", "gap_count": count}
    with working("Validating", fill.jobs, "auto") as progress:
        for done, (name, hidden) in enumerate((("held_out", singles), ("gap", patches))):
            shown = np.where(hidden, np.nan, values)
            scene = _scene(fill, band, area, shown, hidden)
            mean, std = _filled(fill, scene, shown, progress.part(done / 2, (done + 1) / 2))
            cells = rng.permutation(np.flatnonzero(hidden))[:_MOST_SCORED]
            truth, mean = values.flat[cells], mean.flat[cells]
            found[name] = scores(truth, mean, std.flat[cells], _plain(scene, shown, cells))
    return Hidden(found, truth, mean)


def _worth(values: NDArray[Any]) -> tuple[int, int]:
    """The window that is nearest to half gaps tells most, and after it the fullest."""
    gaps = int(np.count_nonzero(np.isnan(values)))
    return min(gaps, values.size - gaps), values.size - gaps


def _patches(known: Mask, rng: np.random.Generator) -> tuple[Mask, int]:
    """Squares whose cells lie as deep, on average, as those of the raster's own gaps."""
    depths = ndimage.distance_transform_edt(~known)[~known]
    # A square's cells lie a sixth of its side from its edge, on average.
    side = 6 * (np.median(depths) - 0.5) if len(depths) else 8
    side = int(np.clip(side, 2, max(np.sqrt(_IN_PATCHES * known.sum() / 4), 2)))
    rows, columns = np.indices(known.shape) // side
    squares = rows * known.shape[1] + columns
    full = np.unique(squares[known])
    chosen = rng.choice(full, max(round(_IN_PATCHES * len(full)), 1), replace=False)
    return known & np.isin(squares, chosen), len(chosen)


def _scene(fill: Fill, band: int, area: windows.Area, shown: Floats, hidden: Mask) -> Scene:
    """The other images of its stack are borrowed from, as in a fill."""
    raster, around = fill.raster, fill.around

    def cropped(image: Image) -> Image:
        cells = image(*area)
        return lambda rows, columns: cells[rows, columns]

    stack = next(own for own in raster.stacks if band in own) if raster.chosen is None else [band]
    near = stack[max(stack.index(band) - _AROUND, 0) : stack.index(band) + _AROUND + 1]
    others = [scales.warped(partial(raster.read, own), fill.warp) for own in near if own != band]
    return replace(
        around,
        layers=[scales.warped(lambda rows, columns: shown[rows, columns], fill.warp)],
        y=around.y[area[0]],
        x=around.x[area[1]],
        covariates=[*map(cropped, (*around.covariates, *others))],
        times=None,
        wanted=lambda rows, columns: hidden[rows, columns],
    )


def _filled(fill: Fill, scene: Scene, shown: Floats, progress: Progress) -> list[NDArray[Any]]:
    (block,) = fill_blocks(scene, progress)
    return scales.results(shown, block.values, block.std, fill.warp, MEAN_AND_STD)


def _plain(scene: Scene, shown: Floats, cells: NDArray[np.intp]) -> dict[str, Floats]:
    """The nearest known cell's value, and inverse-distance weighting."""
    x = scene.x * (np.cos(np.radians(scene.y.mean())) if scene.geographic else 1)
    places = np.stack(np.meshgrid(x, scene.y), axis=-1).reshape(-1, 2)
    known = np.flatnonzero(~np.isnan(shown))
    distances, near = KDTree(places[known], balanced_tree=False).query(places[cells], NEIGHBORS)
    values, weights = shown.flat[known[near]], distances**-2.0
    return {"nearest": values[:, 0], "idw": np.average(values, axis=1, weights=weights)}
