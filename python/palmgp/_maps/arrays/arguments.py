"""Reads the arguments of `fill_gaps`."""

from __future__ import annotations

import os
import sys
from inspect import signature
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.base import clone

from ..._data import codes
from ..._io.messages import counted, say
from .. import keywords
from . import labels


def is_labelled(array: Any, kind: str = "DataArray") -> bool:
    # Whoever holds a DataArray has imported xarray already.
    xarray = sys.modules.get("xarray")
    return xarray is not None and isinstance(array, getattr(xarray, kind))


def fresh(estimator: Any) -> Any:
    if estimator is None:
        return None
    predict = getattr(estimator, "predict", None)
    if not callable(predict) or not any(
        option.name == "return_std" or option.kind is option.VAR_KEYWORD
        for option in signature(predict).parameters.values()
    ):
        raise TypeError(
            "estimator must be a regressor whose predict takes return_std, such as "
            f"PALMRegressor(); got {estimator!r}."
        )
    return clone(estimator)


def floats(array: Any, name: str, nodata: Any = None) -> NDArray[Any]:
    """A copy, with NaN in every gap. `nodata` is the user's option."""
    if isinstance(array, str | os.PathLike):
        raise TypeError(
            f"{name} must hold real numbers; got text. If it is a path, open it, as with "
            "rioxarray.open_rasterio."
        )
    cells = np.ma.asarray(array.values if is_labelled(array) else array)
    if cells.dtype.kind not in "biuf":
        raise TypeError(
            f"{name} must hold real numbers; got dtype {cells.dtype}. "
            "Convert it to floats, with NaN in the gaps."
        )
    if cells.ndim == 0:
        raise ValueError(f"{name} is a single number. Pass an array of at least one dimension.")
    values = np.array(cells.data, dtype=cells.dtype if cells.dtype.kind == "f" else np.float64)
    values[np.ma.getmaskarray(cells)] = np.nan
    marks, words = keywords.marks(nodata)
    if {*words} - {"none"}:
        raise ValueError(f"nodata must be numbers, or 'none'; got {nodata!r}.")
    for code in (*marks, *(labels.declared_codes(array) if is_labelled(array) else ())):
        values[codes.marked(values, [code])] = np.nan
    if (infinite := np.isinf(values)).any():
        first = np.argwhere(infinite)[0].tolist()
        raise ValueError(
            f"{name} has infinity ({infinite.sum()} of {values.size} cells, first at {first}). "
            "Set those cells to NaN to have them filled."
        )
    if not words:
        _find_codes(values, name)
    if not words and is_labelled(array) and (count := labels.beyond_range(array, values)):
        say(
            f"{name} has {counted(count, 'cell')} beyond its valid range, read as values. If they "
            "are gaps, set them to NaN."
        )
    return values


def _find_codes(values: NDArray[Any], name: str) -> None:
    found = codes.find(values)
    cure = "give --nodata" if name == "array" else "set it to NaN"
    if found.doubtful is not None:
        say(
            f"{name} repeats {found.doubtful:.8g}, which looks like a code, and is read as a "
            f"value. If it marks gaps, {cure}."
        )
    for code in found.sure:
        values[marked := values == code] = np.nan
        say(
            f"Took {code:.8g} for a gap in {counted(int(marked.sum()), 'cell')} of {name}, which "
            "does not declare it." + " If it is real, give --nodata none." * (name == "array")
        )


def layer_axis(array: Any, ndim: int, layers: Any) -> int:
    dims = list(array.dims) if is_labelled(array) else []
    if ndim < 2:
        raise ValueError("array has one dimension, so it is no stack of layers. Leave out layers.")
    if (
        isinstance(layers, Integral)
        and not isinstance(layers, bool)
        and -ndim <= int(layers) < ndim
    ):
        return int(layers) % ndim
    if isinstance(layers, str) and layers in dims:
        return dims.index(layers)
    names = f", or one of the dimensions {dims}" if dims else ""
    raise ValueError(f"layers must be an axis from 0 to {ndim - 1}{names}; got {layers!r}.")


def covariates(
    given: Any, array: Any, shape: tuple[int, ...], axis: int | None
) -> list[NDArray[Any]]:
    """Each has the array's `shape`, or a length of 1 along the `axis` of its layers."""
    if given is None:
        return []
    if is_labelled(given, "Dataset"):
        given = [each for each in given.data_vars.values() if each.ndim]
    # The rows of one covariate may come as a list, too.
    is_list = isinstance(given, list | tuple) and all(getattr(each, "ndim", 0) for each in given)
    if is_list and not (given and (len(given), *given[0].shape) == shape):
        return [part for each in given for part in covariates(each, array, shape, axis)]
    shapes = [shape] if axis is None else [shape, shape[:axis] + shape[axis + 1 :]]
    if is_labelled(given) and is_labelled(array):
        given, is_static = labels.aligned(given, array, axis)
        shapes = [shapes[is_static]]
    values = floats(given, "covariates")
    for one in shapes:
        if one in (values.shape, values.shape[1:]):
            parts = list(values.reshape(-1, *one))
            return parts if one == shape else [np.expand_dims(part, axis or 0) for part in parts]
    raise ValueError(
        f"covariates must have the shape {' or '.join(map(str, shapes))}, or be a stack of such "
        f"arrays along their first axis; got {values.shape}. Resample them to the array's grid."
    )
