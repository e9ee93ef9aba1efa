"""Fills the gaps in a raster."""

from __future__ import annotations

import sys
from inspect import signature
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.base import clone

from ..._base.public import public
from ..._base.types import Floats
from ..regressor import PALMRegressor


@public
def fill_gaps(array: Any, *, estimator: Any = None) -> tuple[Any, Any]:
    """Predict the missing cells of an array from its known ones.

    Parameters
    ----------
    array : array-like, masked array or xarray.DataArray
        Of any number of dimensions, each of which is an input. NaN and masked cells are the gaps.
        A DataArray's cells lie at its coordinates, with dates and durations counted in days. Along
        a dimension that has text labels or none, and in any other array, they lie at 0, 1, 2...
    estimator : regressor, optional
        By default ``PALMRegressor()``; its ``predict`` must take ``return_std``. A clone of it is
        fitted. From a DataArray it gets columns that are named after the dimensions.

    Returns
    -------
    filled : ndarray or xarray.DataArray
        A copy of `array` with its gaps filled. Floats keep their type, and others become float64.
    std : ndarray or xarray.DataArray
        The standard deviation of each filled value, noise included, and 0 in the known cells.
    """
    model = _fresh(estimator)
    # Whoever holds a DataArray has imported xarray already.
    xarray = sys.modules.get("xarray")
    if xarray and isinstance(array, xarray.Dataset):
        raise TypeError(
            f"array is a Dataset, of {list(array.data_vars)}. Pass one variable: dataset[name]."
        )
    if not (xarray and isinstance(array, xarray.DataArray)):
        values = _floats(array)
        return _fill(values, [np.arange(float(size)) for size in values.shape], None, model)

    axes = [_coordinate(array, dim) for dim in array.dims]
    filled, std = _fill(_floats(array.values), axes, [str(dim) for dim in array.dims], model)
    # Attributes such as a valid range, and the packing into integers, describe the values alone.
    spread = xarray.DataArray(
        std,
        coords=array.coords,
        dims=array.dims,
        name=None if array.name is None else f"{array.name}_std",
        attrs={key: array.attrs[key] for key in ("units", "grid_mapping") if key in array.attrs},
    )
    result = array.copy(data=filled)
    # Saved with the packing of the known cells, a prediction beyond their range would wrap around.
    if np.dtype(result.encoding.get("dtype", float)).kind != "f":
        for key in ("dtype", "scale_factor", "add_offset", "_Unsigned"):
            result.encoding.pop(key, None)
    return result, spread


def _fresh(estimator: Any) -> Any:
    if estimator is None:
        return PALMRegressor()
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


def _floats(array: Any) -> NDArray[Any]:
    """A copy, with NaN in every gap."""
    cells = np.ma.asarray(array)
    if cells.dtype.kind not in "biuf":
        raise TypeError(
            f"array must hold real numbers; got dtype {cells.dtype}. "
            "Convert it to floats, with NaN in the gaps."
        )
    if cells.ndim == 0:
        raise ValueError("array is a single number. Pass an array of at least one dimension.")
    values = np.array(cells.data, dtype=cells.dtype if cells.dtype.kind == "f" else np.float64)
    values[np.ma.getmaskarray(cells)] = np.nan
    if (infinite := np.isinf(values)).any():
        first = np.argwhere(infinite)[0].tolist()
        raise ValueError(
            f"array has infinity ({infinite.sum()} of {values.size} cells, first at {first}). "
            "Set those cells to NaN to have them filled."
        )
    return values


def _coordinate(array: Any, dim: Any) -> Floats:
    """Where the cells of a DataArray lie along one dimension."""
    if getattr(array.indexes.get(dim), "nlevels", 1) > 1:
        raise ValueError(f"The dimension {dim!r} is stacked. Pass array.unstack({dim!r}).")
    labels = array[dim].values
    # The dates of climate models' calendars are objects, which subtract to durations.
    if labels.dtype == object and len(labels) and hasattr(labels[0], "timetuple"):
        labels = (labels - labels[0]).astype("timedelta64[us]")
    if labels.dtype.kind in "mM":
        missing = np.isnat(labels)
        labels = (labels - labels[:1]) / np.timedelta64(1, "D")
    elif labels.dtype.kind in "iuf":
        missing = ~np.isfinite(labels)
    else:
        return np.arange(len(labels), dtype=np.float64)
    if missing.any():
        raise ValueError(
            f"The coordinate {dim!r} is missing or infinite at position {missing.argmax()}. "
            "Repair it, or drop those cells."
        )
    return np.asarray(labels, dtype=np.float64)


def _fill(
    values: NDArray[Any], axes: list[Floats], names: list[str] | None, model: Any
) -> tuple[NDArray[Any], NDArray[Any]]:
    """Fills `values` in place."""
    gaps, std = np.isnan(values), np.zeros_like(values)
    if not gaps.any():
        return values, std
    if gaps.all():
        raise ValueError(
            f"All {values.size} cells of array are missing, so there is nothing to fill them from. "
            "Check its mask or no-data value."
        )
    model.fit(_positions(~gaps, axes, names), values[~gaps].astype(np.float64))
    values[gaps], std[gaps] = model.predict(_positions(gaps, axes, names), return_std=True)
    return values, std


def _positions(cells: NDArray[np.bool_], axes: list[Floats], names: list[str] | None) -> Any:
    X = np.column_stack([axis[index] for axis, index in zip(axes, cells.nonzero(), strict=True)])
    if names is None:
        return X
    import pandas as pd

    return pd.DataFrame(X, columns=names, copy=False)
