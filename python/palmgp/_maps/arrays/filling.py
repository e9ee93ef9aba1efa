"""Fills the gaps in an array that is in memory."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray
from sklearn.base import clone

from ..._base.jobs import Progress, working
from ..._base.public import public
from ..._base.types import Floats, Mask
from ..._estimators.regressor import PALMRegressor
from ..._fitted.warp import Warp
from ..._raster.blocks import fill_blocks
from ..._raster.scene import Image
from ..._tabular.choices import MEAN_AND_STD, Fitting
from .. import keywords, scales
from ..wording import for_python
from . import arguments, labels, limits
from .stacks import Stacks

#: A layer of fewer cells is too small to learn from, so the stack is fitted as a whole.
_LEAST_LAYER = 100


@public
def fill_gaps(
    array: Any,
    covariates: Any = None,
    layers: int | str | None = None,
    *,
    mask: Any = None,
    max_distance: float | str | None = None,
    holes_only: bool = False,
    warp: Literal["log", "sqrt", "auto"] | None = None,
    bounds: tuple[float | None, float | None] | None = None,
    nodata: Any = None,
    estimator: Any = None,
) -> tuple[Any, Any]:
    """Predict the missing cells of an array from its known ones.

    Parameters
    ----------
    array : array-like, masked array or xarray.DataArray
        Of any number of dimensions. The gaps are NaN, masked cells and a DataArray's
        ``_FillValue``. A DataArray's cells lie at its coordinates, with dates and durations counted
        in days. Along a dimension that has text labels or none, and in any other array, they lie
        at 0, 1, 2...
    covariates : array-like, DataArray, Dataset or a list of them, optional
        Other dates, bands or a terrain model to borrow from: an array of the shape of `array` or of
        one of its layers, or a stack (k, ...) of such arrays. They may have gaps.
    layers : int or str, optional
        The axis or dimension along which `array` is a stack of dates or bands, each of which
        borrows from the others. By default it is the time or the bands of a DataArray that has two
        more dimensions, unless `estimator` is given. With no layers, every dimension is an input.
    mask : array of bool, DataArray, path, GeoDataFrame, GeoSeries or shapely polygon, optional
        A gap is filled only where this is true, or inside its polygons.
    max_distance : float or str, optional
        Gaps further than this from a known cell stay empty. It is in the unit of the coordinates
        or, if a DataArray has a coordinate system, on the ground, as in "500m".
    holes_only : bool, default=False
        Leave empty the gaps that reach the edge of the image, unless another layer knows the cell.
    warp : {"log", "sqrt", "auto"}, optional
    bounds : (low, high), optional
        As for `PALMRegressor`.
    nodata : float, list of float or "none", optional
        Numbers that mark gaps. By default a usual code far from the other values, such as -9999,
        is taken for one with a warning. "none" stops that.
    estimator : regressor, optional
        Its ``predict`` must take ``return_std``. A clone of it is fitted to all the known cells, or
        to those of each layer. Its columns are the cells' positions and then whatever they borrow
        from. From a DataArray with no layers, the columns are named after the dimensions.

    Returns
    -------
    filled : ndarray or xarray.DataArray
        A copy of `array` with its gaps filled, or NaN where they stay empty. Floats keep their
        type, and others become float64.
    std : ndarray or xarray.DataArray
        The standard deviation of each filled value, noise included, and 0 in the known cells.

    Notes
    -----
    In an image this is kriging with an external drift, in overlapping patches. With h(x) the values
    of the other images at a cell, a patch has slopes β of its own and a Gaussian process f::

        y(x) = h(x)ᵀ β + f(x) + noise

    Wide gaps are then smoothed by a thin-plate spline (Duchon, 1977).

    Examples
    --------
    >>> import numpy as np, palmgp
    >>> north, east = np.indices((20, 30))
    >>> image = np.sin(east / 5) + north / 10
    >>> image[8:13, 3:8] = np.nan
    >>> filled, std = palmgp.fill_gaps(image)
    >>> round(float(filled[10, 5]), 2), float(std[0, 0])  # sin 1 + 1; and a known cell
    (1.84, 0.0)
    """
    model = arguments.fresh(estimator)
    if arguments.is_labelled(array, "Dataset"):
        raise TypeError(
            f"array is a Dataset, of {list(array.data_vars)}. Pass one variable: dataset[name]."
        )
    with for_python(False):
        values = arguments.floats(array, "array", nodata)
        layout = _Layout.of(array, values, layers)
        others = arguments.covariates(covariates, array, values.shape, layout.axis)
        if layers is None and model is not None:
            layout = replace(layout, axis=None)
        flags = Fitting(**keywords.scale(warp, bounds))
        if (flags.warp or flags.bounds) and layout.names and labels.is_packed(array):
            raise ValueError(
                "array holds packed numbers, and a warp or bounds are of its values. Open it with "
                "mask_and_scale=True."
            )
        distance = keywords.length("max_distance", max_distance, may_be_zero=True)
        gaps, std = np.isnan(values), np.zeros(values.shape, values.dtype)
        if gaps.size and gaps.all():
            raise ValueError(
                f"All {values.size} cells of array are missing, so there is nothing to fill them "
                "from. Check its mask or no-data value."
            )
        wanted = None
        if gaps.any() and (mask is not None or distance or holes_only):
            plane = _image_axes(values, layout.axis, layout.globe)
            stacks = Stacks(layout.axes, layout.axis, plane, plane == layout.globe)
            wanted = limits.wanted(array, values, stacks, mask, distance, bool(holes_only))
        if gaps.any():
            chosen = _warp(values, flags)
            filled = values if chosen == Warp() else scales.forward(values, chosen)
            _fill(filled, std, others, layout, model, wanted)
            if chosen != Warp():
                values, std = scales.results(values, filled, std, chosen, MEAN_AND_STD)
    return labels.relabelled(array, values, std) if arguments.is_labelled(array) else (values, std)


@dataclass(frozen=True)
class _Layout:
    #: Where the cells lie along each axis, and a DataArray's names for the axes.
    axes: list[Floats]
    names: list[str] | None = None
    #: The axes of latitude and longitude, and that of the layers.
    globe: tuple[int, int] | None = None
    axis: int | None = None
    has_time: bool = False

    @classmethod
    def of(cls, array: Any, values: NDArray[Any], layers: Any) -> _Layout:
        axis = None if layers is None else arguments.layer_axis(array, values.ndim, layers)
        if not arguments.is_labelled(array):
            return cls([np.arange(float(size)) for size in values.shape], axis=axis)
        axes = [labels.positions(array, dim) for dim in array.dims]
        time = labels.time_dimension(array)
        stacked = labels.band_dimension(array) if time is None else time
        if axis is None and stacked is not None and values.ndim > 2:
            axis = array.dims.index(stacked)
        return cls(axes, [*map(str, array.dims)], labels.globe(array), axis, time is not None)


def _warp(values: NDArray[Any], flags: Fitting) -> Warp:
    if not (flags.warp or flags.bounds):
        return Warp()
    sides = [1, *(size for size in values.shape if size > 1)][-2:]
    stack = [one for one in values.reshape(-1, *sides) if not np.isnan(one).all()]
    images = [("array", _image(one)) for one in stack]
    span = float(np.nanmin(values)), float(np.nanmax(values))
    return scales.choose(scales.Values("In an image", images, stack[0].shape, span), flags, None)


def _image(cells: NDArray[Any]) -> Image:
    return lambda rows, columns: cells[rows, columns]


def _fill(
    values: NDArray[Any],
    std: NDArray[Any],
    others: list[NDArray[Any]],
    layout: _Layout,
    model: Any,
    wanted: Mask | None,
) -> None:
    """Writes to the first two arrays."""
    left = None if wanted is None else np.isnan(values) & ~wanted
    plane = _plane(values, layout.axis, layout.globe)
    # A table of stations and dates is no image, and the estimator knows its kind.
    is_image = bool(others) or (not layout.has_time and min(_sides(values, plane)) > 1)
    if plane and (layout.axis is not None or (is_image and model is None)):
        with working("Filling", None, "auto") as progress:
            _by_images([values, std, *others], wanted, layout, plane, model, progress)
    else:
        _as_one(values, std, others, (layout.axes, layout.names), model)
    if left is not None:
        values[left] = std[left] = np.nan


def _sides(values: NDArray[Any], plane: tuple[int, ...]) -> list[int]:
    return [values.shape[axis] for axis in plane] + [1] * (2 - len(plane))


def _image_axes(
    values: NDArray[Any], axis: int | None, globe: tuple[int, int] | None
) -> tuple[int, ...]:
    rest = [other for other, size in enumerate(values.shape) if other != axis and size > 1]
    return globe if globe and set(globe) <= set(rest) else tuple(rest[-2:])


def _plane(
    values: NDArray[Any], axis: int | None, globe: tuple[int, int] | None
) -> tuple[int, ...]:
    """The one or two axes of the images. None, if the array is not made of images."""
    plane = _image_axes(values, axis, globe)
    apart = {other for other, size in enumerate(values.shape) if size > 1} - {axis, *plane}
    if math.prod(_sides(values, plane)) < _LEAST_LAYER or (apart and axis is None):
        return ()
    is_empty = apart and np.isnan(values).all(axis=tuple(set(range(values.ndim)) - apart)).any()
    return () if is_empty else plane


def _by_images(
    arrays: Sequence[NDArray[Any]],
    wanted: Mask | None,
    layout: _Layout,
    plane: tuple[int, ...],
    model: Any,
    progress: Progress,
) -> None:
    """Writes to the first two arrays. Along any further axis, the stacks are filled apart."""
    stacks = Stacks(layout.axes, layout.axis, plane, plane == layout.globe)
    values, std, *others = map(stacks.arranged, arrays)
    fit = None if model is None else partial(_fitted, model)
    count = math.prod(values.shape[:-3])
    for done, at in enumerate(np.ndindex(values.shape[:-3])):
        own = [each[at] for each in others if each.shape[-3] > 1]
        scene = replace(
            stacks.scene(values[at].copy()),
            covariates=[stacks.image(each[at][0]) for each in others if each.shape[-3] == 1],
            companions=[[stacks.image(each[k]) for each in own] for k in range(values.shape[-3])],
            wanted=None
            if wanted is None
            else stacks.image(stacks.arranged(wanted)[at].max(axis=0)),
        )
        part = progress.part(done / count, (done + 1) / count)
        for layer, rows, columns, filled, spread in fill_blocks(scene, part, fit):
            where = stacks.where(rows, columns)
            values[at][layer][where], std[at][layer][where] = filled, spread


def _as_one(
    values: NDArray[Any],
    std: NDArray[Any],
    others: Sequence[NDArray[Any]],
    inputs: tuple[list[Floats], list[str] | None],
    model: Any,
) -> None:
    """Fills `values` in place, by one model in which every dimension is an input."""
    (axes, names), gaps = inputs, np.isnan(values)
    others = [
        np.broadcast_to(each, values.shape).copy() for each in others if not np.isnan(each).all()
    ]
    for each in others:
        if np.isnan(each).any():
            _as_one(each, np.zeros_like(each), [], inputs, None)

    def table(cells: NDArray[np.bool_]) -> Any:
        places = [axis[index] for axis, index in zip(axes, cells.nonzero(), strict=True)]
        X = np.column_stack(places + [each[cells] for each in others])
        if names is None:
            return X
        import pandas as pd

        more = [f"covariate_{k}" for k in range(len(others))]
        return pd.DataFrame(X, columns=names + more, copy=False)

    model = PALMRegressor() if model is None else model
    model = _fitted(model, table(~gaps), values[~gaps].astype(np.float64), len(axes))
    values[gaps], std[gaps] = model.predict(table(gaps), return_std=True)


def _fitted(estimator: Any, X: Any, y: Floats, near: int) -> Any:
    """A clone. A `PALMRegressor` is told of the covariates, unless the user has named them."""
    model = clone(estimator)
    if X.shape[1] > near and isinstance(model, PALMRegressor) and model.covariates is None:
        model.set_params(covariates=list(range(near, X.shape[1])))
    model.fit(X, y)
    return model
