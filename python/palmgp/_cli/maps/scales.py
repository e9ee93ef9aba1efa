"""--warp and --bounds for a raster: its gaps are filled on a scale where the errors are normal."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from ..._base.types import Floats
from ..._estimators.regressor import PALMRegressor
from ..._fitted.warp import Warp
from ..._io.messages import quoted, say
from ..._io.rasters.raster import Raster
from ..._raster.scene import Image
from ..flags import Answers, Fitting

#: "auto" chooses on about this many known cells.
_TRIED_CELLS = 4000
#: Unpacking may take a value this far beyond a bound, as a share of the bound.
_ROUNDING = 1e-6


def choose(
    raster: Raster,
    bands: Sequence[int],
    span: tuple[float, float],
    flags: Fitting,
    jobs: int | None,
) -> Warp:
    """`span` is that of the known cells. A warp that is chosen is tried on the first band."""
    low, high = flags.bounds or (None, None)
    warp = Warp("none", 0.0, -np.inf if low is None else low, np.inf if high is None else high)
    if flags.warp == "log" or flags.warp == "sqrt":
        warp = replace(warp, name=flags.warp, low=max(warp.low, 0.0))
    _check(raster, bands, span, warp)
    if flags.warp != "auto":
        return warp
    if span[0] >= 0 and len(cells := _some_cells(raster, bands[0], flags.seed)) > 1:
        estimator = PALMRegressor(warp="auto", bounds=flags.bounds, n_jobs=jobs, verbose=False)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            estimator.fit(cells[:, :2], np.clip(cells[:, 2], warp.low, warp.high))
        # The sample may have missed the zeros, which a plain logarithm cannot take.
        warp = estimator._output.warp or warp
        if not np.isfinite(warp.forward(np.array(span))).all():
            warp = replace(warp, name="sqrt")
    say("No warp suits the values." if warp.name == "none" else f"Chose the warp {warp.name}.")
    return warp


def _check(raster: Raster, bands: Sequence[int], span: tuple[float, float], warp: Warp) -> None:
    def outside(values: NDArray[Any]) -> NDArray[np.bool_]:
        below = values < np.float64(warp.low - _ROUNDING * abs(warp.low))
        above = values > np.float64(warp.high + _ROUNDING * abs(warp.high))
        return np.asarray(below | above | ((values == 0) & (warp.name == "log")))

    if not outside(np.array(span)).any():
        return
    for band in bands:
        for rows, columns in raster.grid.windows():
            if not (bad := outside(values := raster.read(band, rows, columns))).any():
                continue
            row, column = np.argwhere(bad)[0]
            value = float(values[row, column])
            if warp.name != "none" and value <= 0:
                problem = f"which --warp {warp.name} cannot take. Give --warp auto"
            else:
                problem = "which is beyond --bounds. Widen them"
            raise ValueError(
                f"{raster.path}, row {rows.start + row + 1}, column {columns.start + column + 1}: "
                f"{quoted(raster.bands[band].name)} is {value:.7g}, {problem}, or give --nodata if "
                "it marks a gap."
            )


def _some_cells(raster: Raster, band: int, seed: int) -> Floats:
    """The row, the column and the value of known cells from all over the image."""
    rng, found = np.random.default_rng(seed), []
    for rows, columns in raster.grid.windows():
        values = raster.read(band, rows, columns)
        known = np.flatnonzero(~np.isnan(values))
        some = rng.choice(known, min(len(known), _TRIED_CELLS), replace=False)
        row, column = np.divmod(some, values.shape[1])
        found.append(np.column_stack([row + rows.start, column + columns.start, values.flat[some]]))
    return rng.permutation(np.vstack(found))[:_TRIED_CELLS]


def warped(image: Image, warp: Warp) -> Image:
    if warp.name == "none":
        return image

    def read(rows: slice, columns: slice) -> NDArray[Any]:
        values = image(rows, columns)
        return np.where(np.isnan(values), np.nan, warp.forward(values.astype(np.float64)))

    return read


def results(
    known: NDArray[Any], mean: NDArray[Any], std: NDArray[Any], warp: Warp, answers: Answers
) -> list[NDArray[Any]]:
    """An image for each of the answers' parts, from the fill on the warped scale.

    A known cell is certain: it is every quantile, and is over a limit or is not.
    """
    filled = np.isnan(known) & ~np.isnan(mean)
    middle, spread = mean[filled].astype(np.float64), std[filled].astype(np.float64)
    moments = (middle, spread) if warp == Warp() else warp.moments(middle, spread)
    zero = np.abs(known * 0)
    pairs = [(known, moments[0]), (zero, moments[1])]
    pairs += [(known, warp.backward(middle + spread * ndtri(p))) for p in answers.quantiles]
    for limit in answers.exceeds:
        chance = warp.exceedance(middle, spread, np.array(limit))
        pairs.append((zero + (known > known.dtype.type(limit)), chance))
    images = [given.copy() for given, _ in pairs]
    for image, (_, found) in zip(images, pairs, strict=True):
        image[filled] = np.minimum(found, np.finfo(image.dtype).max)
    return images
