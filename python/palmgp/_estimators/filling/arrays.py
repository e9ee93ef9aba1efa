"""Fills the gaps in an array that is in memory."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.base import clone

from ..._base.jobs import Progress, working
from ..._base.public import public
from ..._base.types import Floats
from ..._raster.blocks import fill_blocks
from ..._raster.scene import Image, Scene
from ..regressor import PALMRegressor
from . import arguments, labels

#: A layer of fewer cells is too small to learn from, so the stack is fitted as a whole.
_LEAST_LAYER = 100


@public
def fill_gaps(
    array: Any, covariates: Any = None, layers: int | str | None = None, *, estimator: Any = None
) -> tuple[Any, Any]:
    """Predict the missing cells of an array from its known ones.

    Parameters
    ----------
    array : array-like, masked array or xarray.DataArray
        Of any number of dimensions. NaN and masked cells are the gaps. A DataArray's cells lie at
        its coordinates, with dates and durations counted in days. Along a dimension that has text
        labels or none, and in any other array, they lie at 0, 1, 2...
    covariates : array-like, DataArray, Dataset or a list of them, optional
        Other dates, bands or a terrain model to borrow from: an array of the shape of `array` or of
        one of its layers, or a stack (k, ...) of such arrays. They may have gaps.
    layers : int or str, optional
        The axis or dimension along which `array` is a stack of dates or bands, each of which
        borrows from the others. By default it is the time dimension of a DataArray that has two
        more, unless `estimator` is given. With no layers, every dimension is an input.
    estimator : regressor, optional
        Its ``predict`` must take ``return_std``. A clone of it is fitted to all the known cells, or
        to those of each layer. Its columns are the cells' positions and then whatever they borrow
        from. From a DataArray with no layers, the columns are named after the dimensions.

    Returns
    -------
    filled : ndarray or xarray.DataArray
        A copy of `array` with its gaps filled. Floats keep their type, and others become float64.
    std : ndarray or xarray.DataArray
        The standard deviation of each filled value, noise included, and 0 in the known cells.
    """
    model = arguments.fresh(estimator)
    if arguments.is_labelled(array, "Dataset"):
        raise TypeError(
            f"array is a Dataset, of {list(array.data_vars)}. Pass one variable: dataset[name]."
        )
    values, is_labelled = arguments.floats(array, "array"), arguments.is_labelled(array)
    axes, names, globe = [np.arange(float(size)) for size in values.shape], None, None
    if is_labelled:
        axes = [labels.positions(array, dim) for dim in array.dims]
        names, globe = [str(dim) for dim in array.dims], labels.globe(array)
    time = labels.time_dimension(array) if is_labelled else None
    axis = None if layers is None else arguments.layer_axis(array, values.ndim, layers)
    if axis is None and time is not None and values.ndim > 2:
        axis = array.dims.index(time)
    others = arguments.covariates(covariates, array, values.shape, axis)
    if layers is None and model is not None:
        axis = None

    std, missing = np.zeros(values.shape, values.dtype), np.count_nonzero(np.isnan(values))
    if missing and missing == values.size:
        raise ValueError(
            f"All {values.size} cells of array are missing, so there is nothing to fill them from. "
            "Check its mask or no-data value."
        )
    if missing:
        plane = _plane(values, axis, globe)
        # A table of stations and dates is no image, and the estimator knows its kind.
        is_image = bool(others) or (time is None and min(_sides(values, plane)) > 1)
        if plane and (axis is not None or (is_image and model is None)):
            with working("Filling", None, "auto") as progress:
                _by_images(
                    [values, std, *others], axes, (axis, plane, plane == globe), model, progress
                )
        else:
            _as_one(values, std, others, (axes, names), model)
    return labels.relabelled(array, values, std) if is_labelled else (values, std)


def _sides(values: NDArray[Any], plane: tuple[int, ...]) -> list[int]:
    return [values.shape[axis] for axis in plane] + [1] * (2 - len(plane))


def _plane(
    values: NDArray[Any], axis: int | None, globe: tuple[int, int] | None
) -> tuple[int, ...]:
    """The one or two axes of the images. None, if the array is not made of images."""
    rest = [other for other, size in enumerate(values.shape) if other != axis and size > 1]
    plane = globe if globe and set(globe) <= set(rest) else tuple(rest[-2:])
    apart = set(rest) - set(plane)
    if math.prod(_sides(values, plane)) < _LEAST_LAYER or (apart and axis is None):
        return ()
    is_empty = apart and np.isnan(values).all(axis=tuple(set(range(values.ndim)) - apart)).any()
    return () if is_empty else plane


def _by_images(
    arrays: Sequence[NDArray[Any]],
    axes: list[Floats],
    layout: tuple[int | None, tuple[int, ...], bool],
    model: Any,
    progress: Progress,
) -> None:
    """Writes to the first two arrays. Along any further axis, the stacks are filled apart."""
    axis, plane, is_geographic = layout
    new, lone = len(axes), np.zeros(1)
    # Two axes of length 1 stand in for the layers and the rows, where there are none.
    inner = [new if axis is None else axis, *([new + 1, *plane][-2:])]
    times, y, x = ([*axes, lone, lone][each] for each in inner)
    values, std, *others = (
        np.moveaxis(each[..., None, None], inner, [-3, -2, -1]) for each in arrays
    )
    x = np.unwrap(x, period=360) if is_geographic else x
    down, across = _order(y), _order(x)

    def image(cells: NDArray[Any]) -> Image:
        cells = cells[down][:, across]
        return lambda rows, columns: cells[rows, columns]

    fit = None if model is None else partial(_fitted, model)
    stacks = list(np.ndindex(values.shape[:-3]))
    for done, at in enumerate(stacks):
        own = [each[at] for each in others if each.shape[-3] > 1]
        scene = Scene(
            [image(layer) for layer in values[at].copy()],
            y[down],
            x[across],
            is_geographic,
            [image(each[at][0]) for each in others if each.shape[-3] == 1],
            times,
            companions=[[image(each[k]) for each in own] for k in range(len(times))],
        )
        part = progress.part(done / len(stacks), (done + 1) / len(stacks))
        for layer, rows, columns, filled, spread in fill_blocks(scene, part, fit):
            where: Any = rows, columns
            if not (isinstance(down, slice) and isinstance(across, slice)):
                where = np.ix_(np.arange(len(y))[down][rows], np.arange(len(x))[across][columns])
            values[at][layer][where], std[at][layer][where] = filled, spread


def _order(places: Floats) -> Any:
    """An index that puts them in rising or falling order."""
    steps = np.diff(places)
    return slice(None) if (steps >= 0).all() or (steps <= 0).all() else np.argsort(places)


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
