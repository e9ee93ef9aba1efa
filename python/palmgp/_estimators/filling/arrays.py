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
from . import labels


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

    axes = [labels.positions(array, dim) for dim in array.dims]
    filled, std = _fill(_floats(array.values), axes, [str(dim) for dim in array.dims], model)
    return labels.relabelled(array, filled, std)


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
