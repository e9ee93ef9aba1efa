"""Turns the user's data into finite, C-ordered float64 arrays, or says what is wrong with it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_array, column_or_1d, validate_data

from .._base.types import Floats

MOST_INPUTS = 256
#: Differences of larger values could overflow.
_LARGEST = 1e300
_AS_FLOATS: dict[str, Any] = {"dtype": np.float64, "order": "C", "ensure_all_finite": False}


def training_data(
    estimator: BaseEstimator, X: Any, y: Any, *, several: bool = False, reset: bool = True
) -> tuple[Floats, Floats]:
    """With `several`, y comes back with a column for each output.

    With `reset`, the number and names of the inputs are recorded on `estimator`, and otherwise
    they are checked against it.
    """
    if y is None:
        raise ValueError(
            f"{type(estimator).__name__} requires y to be passed, but the target y is None."
        )
    inputs: Floats = (
        validate_data(estimator, _numeric("X", X), **_AS_FLOATS) if reset else queries(estimator, X)
    )
    if inputs.shape[1] > MOST_INPUTS:
        raise ValueError(
            f"X has {inputs.shape[1]} columns, and the limit is {MOST_INPUTS}. If rows and columns "
            "are swapped, transpose it; otherwise select or project the inputs first."
        )
    _check_finite("X", inputs, getattr(estimator, "feature_names_in_", None))
    return inputs, per_row("y", y, len(inputs), several)


def copy_columns(source: BaseEstimator, target: BaseEstimator) -> None:
    """Tells `target` the inputs that `training_data` recorded on `source`."""
    for name in ("n_features_in_", "feature_names_in_"):
        if hasattr(source, name):
            setattr(target, name, getattr(source, name))


def queries(estimator: BaseEstimator, X: Any) -> Floats:
    names = getattr(estimator, "feature_names_in_", None)
    # scikit-learn's checks take longer than a prediction, so an array that is ready skips them.
    ready = (
        type(X) is np.ndarray and X.dtype == np.float64 and X.flags.c_contiguous and X.flags.aligned
    )
    if not (ready and names is None and X.shape[1:] == (estimator.n_features_in_,) and len(X)):
        try:
            X = validate_data(estimator, _numeric("X", X), reset=False, **_AS_FLOATS)
        except ValueError as error:
            if names is None or "same order" not in str(error):
                raise
            raise ValueError(f"{error}Got {list(X.columns)}. Pass X[{list(names)}].") from None
    _check_finite("X", X, names)
    checked: Floats = X
    return checked


def points(name: str, X: Any) -> Floats:
    checked: Floats = check_array(_numeric(name, X), input_name=name, **_AS_FLOATS)
    _check_finite(name, checked, getattr(X, "columns", None))
    return checked


def per_row(name: str, values: Any, rows: int, several: bool = False) -> Floats:
    """One finite number for each of the `rows` of X or, with `several`, a row of them."""
    labels = getattr(values, "columns", None)
    checked: Floats = check_array(
        _numeric(name, values), input_name=name, ensure_2d=False, **_AS_FLOATS
    )
    if not several:
        if checked.ndim == 2 and checked.shape[1] != 1:
            raise ValueError(
                f"{name} should be a 1d array, got shape {checked.shape}. Fit one column at a time."
            )
        checked = column_or_1d(checked, warn=name == "y")
    if len(checked) != rows:
        raise ValueError(
            f"X has {rows} rows and {name} has {len(checked)}: inconsistent numbers of samples. "
            f"Give one value of {name} per row."
        )
    _check_finite(name, checked, labels)
    return checked.reshape(rows, -1) if several else checked


def noise_variances(noise_var: Any, shape: tuple[int, ...]) -> Floats | None:
    """The variances, in the `shape` of y."""
    if noise_var is None:
        return None
    given = np.full(shape[0], noise_var) if np.isscalar(noise_var) else noise_var
    variances = per_row("noise_var", given, shape[0], several=len(shape) == 2)
    if variances.shape[1:] not in ((1,), shape[1:]):
        raise ValueError(
            f"noise_var has shape {variances.shape} and y has {shape}. Give one variance for each "
            "row, or one for each value."
        )
    if (negative := np.nonzero(variances < 0)[0]).size:
        raise ValueError(
            f"noise_var is negative ({_rows(negative)}). Give variances: squared standard errors."
        )
    return np.broadcast_to(variances, shape)


def group_labels(groups: Any, rows: int) -> NDArray[Any] | None:
    """A label for each row, as integers or else as text."""
    if groups is None:
        return None
    given = np.asarray(groups)
    given = given[:, 0] if given.shape[1:] == (1,) else given
    if given.shape != (rows,):
        raise ValueError(
            f"X has {rows} rows and groups has shape {given.shape}. Give one label per row."
        )
    if hasattr(groups, "isna"):
        missing = np.ravel(groups.isna())
    else:
        missing = (given != given) | np.ravel(np.ma.getmask(groups))
        if given.dtype == object:
            missing |= np.array([label is None for label in given])
    if missing.any():
        raise ValueError(
            f"groups has no label ({_rows(np.flatnonzero(missing))}). Give such a row a label of "
            "its own, or drop it."
        )
    if given.dtype.kind == "f" and np.all((np.abs(given) < 2**62) & (given == np.round(given))):
        given = given.astype(np.int64)
    return given if given.dtype.kind in "iu" else given.astype(str)


def _numeric(name: str, data: Any) -> Any:
    """Makes every kind of missing value NaN, and refuses dates and text, naming the column."""
    if isinstance(data, np.ma.MaskedArray):
        return _numeric(name, data.data).astype(np.float64) + np.where(data.mask, np.nan, 0)
    is_table = hasattr(data, "columns") and hasattr(data, "iloc")
    if is_table:
        columns = [(f"Column {label!r} of {name}", column) for label, column in data.items()]
    else:
        columns = [(name, data)]
    for label, column in columns:
        kind = getattr(getattr(column, "dtype", None), "kind", "f")
        if kind in "mM":
            raise TypeError(
                f"{label} holds dates or durations. Convert it to a number, such as elapsed days."
            )
        if kind == "O" and hasattr(column, "iloc"):
            try:
                column.dropna().astype(np.float64)
            except (TypeError, ValueError) as error:
                raise type(error)(
                    f"{label} is not numeric ({error}). Encode it or drop it."
                ) from None
    if hasattr(data, "iloc") and any(
        getattr(column.dtype, "kind", "") == "O" for _, column in columns
    ):
        return data.astype(object).where(data.notna(), np.nan).astype(np.float64)
    return data


def _check_finite(name: str, values: Floats, labels: Sequence[Any] | None = None) -> None:
    if values.min() >= -_LARGEST and values.max() <= _LARGEST:
        return
    table = values.reshape(len(values), -1)
    for what, bad, cure in (
        ("NaN", np.isnan(table), "Drop or impute them."),
        ("infinity", np.isinf(table), "Drop or replace them."),
        (f"values beyond {_LARGEST:g}", np.abs(table) > _LARGEST, "Drop them if they mark gaps."),
    ):
        if bad.any():
            column = int(np.argmax(bad.any(axis=0)))
            label = column if labels is None else labels[column]
            where = f" in column {label!r}" if values.ndim == 2 else ""
            raise ValueError(
                f"{name} has {what}{where} ({_rows(np.flatnonzero(bad[:, column]))}). {cure}"
            )


def _rows(rows: np.ndarray[Any, Any]) -> str:
    return f"at row {rows[0]}" if len(rows) == 1 else f"{len(rows)} rows, first at row {rows[0]}"
