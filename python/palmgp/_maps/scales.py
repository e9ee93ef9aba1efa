"""A warp and bounds for a raster: its gaps are filled on a scale where the errors are normal."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from .._base.types import Floats
from .._estimators.regressor import PALMRegressor
from .._fitted.warp import Warp
from .._io.messages import quoted, report
from .._raster import windows
from .._raster.scene import Image
from .._tabular.choices import Answers, Fitting

#: "auto" chooses on about this many known cells.
_TRIED_CELLS = 4000
#: Unpacking may take a value this far beyond a bound, as a share of the bound.
_ROUNDING = 1e-6


@dataclass(frozen=True)
class Values:
    """The images that are to be filled."""

    #: What messages call them all, and each. A warp that is chosen is tried on the first.
    source: str
    images: Sequence[tuple[str, Image]]
    shape: tuple[int, int]
    #: That of the known cells.
    span: tuple[float, float]


def choose(values: Values, flags: Fitting, jobs: int | None) -> Warp:
    low, high = flags.bounds or (None, None)
    warp = Warp("none", 0.0, -np.inf if low is None else low, np.inf if high is None else high)
    if flags.warp == "log" or flags.warp == "sqrt":
        warp = replace(warp, name=flags.warp, low=max(warp.low, 0.0))
    _check(values, warp)
    if flags.warp != "auto":
        return warp
    if values.span[0] >= 0 and len(cells := _some_cells(values, flags.seed)) > 1:
        estimator = PALMRegressor(warp="auto", bounds=flags.bounds, n_jobs=jobs, verbose=False)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            estimator.fit(cells[:, :2], np.clip(cells[:, 2], warp.low, warp.high))
        # The sample may have missed the zeros, which a plain logarithm cannot take.
        warp = estimator._output.warp or warp
        if not np.isfinite(warp.forward(np.array(values.span))).all():
            warp = replace(warp, name="sqrt")
    report("No warp suits the values." if warp.name == "none" else f"Chose the warp {warp.name}.")
    return warp


def _check(values: Values, warp: Warp) -> None:
    def outside(cells: NDArray[Any]) -> NDArray[np.bool_]:
        below = cells < np.float64(warp.low - _ROUNDING * abs(warp.low))
        above = cells > np.float64(warp.high + _ROUNDING * abs(warp.high))
        return np.asarray(below | above | ((cells == 0) & (warp.name == "log")))

    if not outside(np.array(values.span)).any():
        return
    for name, image in values.images:
        for rows, columns in windows.blocks(values.shape):
            if not (bad := outside(cells := image(rows, columns))).any():
                continue
            row, column = np.argwhere(bad)[0]
            value = float(cells[row, column])
            if warp.name != "none" and value <= 0:
                problem = f"which --warp {warp.name} cannot take. Give --warp auto"
            else:
                problem = "which is beyond --bounds. Widen them"
            raise ValueError(
                f"{values.source}, row {rows.start + row + 1}, column "
                f"{columns.start + column + 1}: {quoted(name)} is {value:.7g}, {problem}, or give "
                "--nodata if it marks a gap."
            )


def _some_cells(values: Values, seed: int) -> Floats:
    """The row, the column and the value of known cells from all over the first image."""
    rng, found, image = np.random.default_rng(seed), [], values.images[0][1]
    for rows, columns in windows.blocks(values.shape):
        cells = image(rows, columns)
        known = np.flatnonzero(~np.isnan(cells))
        some = rng.choice(known, min(len(known), _TRIED_CELLS), replace=False)
        row, column = np.divmod(some, cells.shape[1])
        found.append(np.column_stack([row + rows.start, column + columns.start, cells.flat[some]]))
    return rng.permutation(np.vstack(found))[:_TRIED_CELLS]


def forward(values: NDArray[Any], warp: Warp) -> Floats:
    return np.where(np.isnan(values), np.nan, warp.forward(values.astype(np.float64)))


def warped(image: Image, warp: Warp) -> Image:
    if warp.name == "none":
        return image
    return lambda rows, columns: forward(image(rows, columns), warp)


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
