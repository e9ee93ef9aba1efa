"""Turns the user's data into finite, C-ordered float64 arrays, or says what is wrong with it."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from numbers import Integral, Number
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_array, column_or_1d, validate_data

from .._base.types import Floats
from . import frames
from .points import expanded

MOST_INPUTS = 256
#: Differences of larger values could overflow.
_LARGEST = 1e300
_AS_FLOATS: dict[str, Any] = {"dtype": np.float64, "order": "C", "ensure_all_finite": False}


def training_data(
    estimator: BaseEstimator,
    X: Any,
    y: Any,
    *,
    several: bool = False,
    reset: bool = True,
    covariates: Any = (),
    gaps: bool = False,
) -> tuple[Floats, Floats]:
    """With `several`, y comes back with a column for each output. With `gaps`, it may hold NaN.

    With `reset`, the number, names and kinds of the inputs are recorded on `estimator`. Otherwise
    they are checked against it, and only new categories are. `covariates` is the user's option.
    """
    if y is None:
        raise ValueError(
            f"{type(estimator).__name__} requires y to be passed, but the target y is None."
        )
    if reset:
        X, estimator._place = expanded(X, None)
    else:
        X = _placed(estimator, X)
    columns = frames.columns_of(X)
    if reset:
        inputs = _first_inputs(estimator, X, columns, covariates)
    else:
        if frames.has_categories(kinds := _kinds(estimator)):
            own = columns or frames.columns_of(np.asarray(X, dtype=object)) or ()
            grown = (frames.extended(*pair) for pair in zip(kinds, own, strict=False))
            estimator._kinds = (*grown, *kinds[len(own) :])
        inputs = queries(estimator, X)
    return inputs, per_row("y", y, len(inputs), several, gaps)


def _first_inputs(
    estimator: BaseEstimator, X: Any, columns: list[frames.Column] | None, covariates: Any
) -> Floats:
    if columns:
        validate_data(estimator, X, skip_check_array=True)
    else:
        X = validate_data(estimator, _numeric("X", X), **_AS_FLOATS)
    count, names = estimator.n_features_in_, getattr(estimator, "feature_names_in_", None)
    if count > MOST_INPUTS:
        raise ValueError(
            f"X has {count} columns, and the limit is {MOST_INPUTS}. If rows and columns "
            "are swapped, transpose it; otherwise select or project the inputs first."
        )
    named = covariate_columns(covariates, count, names)
    kinds: tuple[frames.Kind, ...] = ("number",) * count
    if columns:
        kinds = frames.kinds_of(columns, named)
        X = check_array(frames.as_numbers(columns, kinds), input_name="X", **_AS_FLOATS)
    estimator._kinds = kinds
    gappy = (*categories(estimator), *(named or ()))
    _check_finite("X", X, names, gappy)
    for j in gappy:
        if isinstance(kinds[j], str) and np.isnan(X[:, j]).all():
            label = j if names is None else names[j]
            raise ValueError(f"The covariate {label!r} has no values. Drop that column.")
    inputs: Floats = X
    return inputs


def covariate_columns(
    covariates: Any, inputs: int, names: Sequence[str] | None
) -> tuple[int, ...] | None:
    """The user's option, as positions in rising order."""
    if covariates is None:
        return None
    given = [covariates] if isinstance(covariates, str | Integral) else covariates
    found = [position(one, inputs, names) for one in given] if np.iterable(given) else [None]
    columns = sorted({column for column in found if column is not None})
    if len(columns) != len(found):
        raise ValueError(
            f"covariates must be distinct columns of X, as {ways_to_name(inputs, names)}; "
            f"got {covariates!r}."
        )
    if len(columns) == inputs:
        raise ValueError(
            f"covariates names every column of X (n_features={inputs}). Leave at least one, such "
            "as a coordinate or the time, to say which rows are near one another."
        )
    return tuple(columns)


def position(column: Any, inputs: int, names: Sequence[str] | None) -> int | None:
    if isinstance(column, Integral) and not isinstance(column, bool):
        return int(column) % inputs if -inputs <= int(column) < inputs else None
    known = [] if names is None else list(names)
    return known.index(column) if isinstance(column, str) and column in known else None


def ways_to_name(inputs: int, names: Sequence[str] | None) -> str:
    return f"positions below {inputs}" + ("" if names is None else f" or names among {[*names]}")


def categories(estimator: BaseEstimator) -> tuple[int, ...]:
    return tuple(j for j, kind in enumerate(_kinds(estimator)) if not isinstance(kind, str))


def as_given(estimator: BaseEstimator, X: Floats) -> Any:
    """Rows that `queries` gave, in a form that it takes again."""
    return frames.as_given(X, _kinds(estimator))


def _kinds(estimator: BaseEstimator) -> tuple[frames.Kind, ...]:
    """None were recorded before format 4."""
    return getattr(estimator, "_kinds", ())


def copy_columns(source: BaseEstimator, target: BaseEstimator) -> None:
    """Tells `target` the inputs that `training_data` recorded on `source`."""
    for name in ("n_features_in_", "feature_names_in_", "_kinds", "_place"):
        if hasattr(source, name):
            setattr(target, name, getattr(source, name))


def queries(estimator: BaseEstimator, X: Any) -> Floats:
    """Only the columns that are `estimator._covariates` may have gaps."""
    names, kinds = getattr(estimator, "feature_names_in_", None), _kinds(estimator)
    # scikit-learn's checks take longer than a prediction, so an array that is ready skips them.
    ready = (
        type(X) is np.ndarray and X.dtype == np.float64 and X.flags.c_contiguous and X.flags.aligned
    )
    ready = ready and names is None and X.shape[1:] == (estimator.n_features_in_,) and len(X)
    if not ready or frames.has_categories(kinds):
        X = _placed(estimator, X)
        try:
            X = _converted(estimator, X, kinds)
        except ValueError as error:
            if names is None or "same order" not in str(error):
                raise
            got = list(getattr(X, "column_names", X.columns))
            raise ValueError(f"{error}Got {got}. Pass X[{list(names)}].") from None
    _check_finite("X", X, names, getattr(estimator, "_covariates", ()))
    checked: Floats = X
    return checked


def _placed(estimator: BaseEstimator, X: Any) -> Any:
    known = (getattr(estimator, name, None) for name in ("_place", "feature_names_in_"))
    return expanded(X, *known)[0]


def _converted(estimator: BaseEstimator, X: Any, kinds: tuple[frames.Kind, ...]) -> Any:
    columns = frames.columns_of(X)
    if columns and kinds:
        validate_data(estimator, X, reset=False, skip_check_array=True)
    else:
        X = validate_data(estimator, _numeric("X", X), reset=False, **_AS_FLOATS)
        if any(column.values.dtype.kind in "mM" for column in columns or ()):
            warnings.warn(
                "This model was fitted by a palmgp that read dates as counts of their unit, and so "
                "reads these. Give them in the unit of the fit, or fit again.",
                stacklevel=4,
            )
        if not frames.has_categories(kinds):
            return X
        columns = [frames.Column(j, column) for j, column in enumerate(X.T)]
    return check_array(frames.as_numbers(columns, kinds), input_name="X", **_AS_FLOATS)


def points(name: str, X: Any) -> Floats:
    checked: Floats = check_array(_numeric(name, X), input_name=name, **_AS_FLOATS)
    _check_finite(name, checked, getattr(X, "columns", None))
    return checked


def per_row(name: str, values: Any, rows: int, several: bool = False, gaps: bool = False) -> Floats:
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
    _check_finite(name, checked, labels, range(checked.size // rows) if gaps else ())
    return checked.reshape(rows, -1) if several else checked


def noise_variances(noise_var: Any, y: Floats) -> Floats | None:
    """The variances, in the shape of y. They may be NaN where it is."""
    if noise_var is None:
        return None
    shape, missing = y.shape, np.isnan(y)
    given = np.full(shape[0], noise_var) if is_single(noise_var) else noise_var
    variances = per_row("noise_var", given, shape[0], len(shape) == 2, bool(missing.any()))
    if variances.shape[1:] not in ((1,), shape[1:]):
        raise ValueError(
            f"noise_var has shape {variances.shape} and y has {shape}. Give one variance for each "
            "row, or one for each value."
        )
    if (negative := np.nonzero(variances < 0)[0]).size:
        raise ValueError(
            f"noise_var is negative ({which_rows(negative)}). Give variances: squared standard "
            "errors."
        )
    if missing.any():
        _check_finite("noise_var", variances := np.where(missing, 0, variances))
    return np.broadcast_to(variances, shape)


def censoring(censored: Any, y: Floats) -> NDArray[np.int8] | None:
    """In the shape of y, or None if every value was measured."""
    if censored is None:
        return None
    if np.asarray(censored).dtype == bool and np.any(censored):
        raise ValueError(
            "censored holds True and False, which do not say on which side the truth lies. Give -1 "
            "where it is at most y, as below a detection limit, and 1 where it is at least y."
        )
    given = np.full(len(y), censored) if is_single(censored) else censored
    sides = per_row("censored", given, len(y), y.ndim == 2, bool(np.isnan(y).any()))
    if sides.shape != y.shape:
        raise ValueError(
            f"censored has shape {sides.shape} and y has {y.shape}. Give one for each value."
        )
    sides = np.where(np.isnan(y), 0, sides)
    if (odd := np.nonzero(~np.isin(sides, (-1, 0, 1)))[0]).size:
        raise ValueError(
            f"censored is not -1, 0 or 1 ({which_rows(odd)}). Give -1 where the truth is at most "
            "y, 1 where it is at least y, and 0 where y was measured."
        )
    return sides.astype(np.int8) if sides.any() else None


def one_or_per_row(name: str, values: Any, rows: int) -> Floats:
    return per_row(name, np.full(rows, values) if is_single(values) else values, rows)


def probabilities(name: str, values: Any) -> Floats:
    try:
        given = np.atleast_1d(np.asarray(values, dtype=np.float64))
    except (TypeError, ValueError):
        given = np.empty(0)
    if given.ndim != 1 or not given.size or not np.all((given > 0) & (given < 1)):
        raise ValueError(
            f"{name} must be probabilities between 0 and 1, such as [0.05, 0.95]; got {values!r}."
        )
    return given


def is_single(value: Any) -> bool:
    """Whether it is one number, perhaps in an array of no dimensions."""
    return np.isscalar(value) or isinstance(value, Number) or getattr(value, "ndim", 1) == 0


def group_labels(groups: Any, rows: int, name: str = "groups") -> NDArray[Any] | None:
    """A label for each row, as integers or else as text."""
    if groups is None:
        return None
    given = np.asarray(groups)
    given = given[:, 0] if given.shape[1:] == (1,) else given
    if given.shape != (rows,):
        raise ValueError(
            f"X has {rows} rows and {name} has shape {given.shape}. Give one label per row."
        )
    if hasattr(groups, "isna"):
        missing = np.ravel(groups.isna())
    else:
        missing = (given != given) | np.ravel(np.ma.getmask(groups))
        if given.dtype == object:
            missing |= np.array([label is None for label in given])
    if missing.any():
        raise ValueError(
            f"{name} has no label ({which_rows(np.flatnonzero(missing))}). Give such a row a "
            "label of its own, or drop it."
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


def _check_finite(
    name: str, values: Floats, labels: Sequence[Any] | None = None, gappy: Sequence[int] = ()
) -> None:
    if values.min() >= -_LARGEST and values.max() <= _LARGEST:
        return
    table = values.reshape(len(values), -1)
    gaps = np.isnan(table)
    gaps[:, list(gappy)] = False
    hints = {"X": " A covariate may have gaps."}
    if table.shape[1] > 1:
        hints["y"] = " With outputs='joint', a column may be NaN where it was not measured."
    for what, bad, cure in (
        ("NaN", gaps, "Drop or impute them." + hints.get(name, "")),
        ("infinity", np.isinf(table), "Drop or replace them."),
        (f"values beyond {_LARGEST:g}", np.abs(table) > _LARGEST, "Drop them if they mark gaps."),
    ):
        if bad.any():
            column = int(np.argmax(bad.any(axis=0)))
            label = column if labels is None else labels[column]
            where = f" in column {label!r}" if values.ndim == 2 else ""
            raise ValueError(
                f"{name} has {what}{where} ({which_rows(np.flatnonzero(bad[:, column]))}). {cure}"
            )


def which_rows(rows: np.ndarray[Any, Any]) -> str:
    return f"at row {rows[0]}" if len(rows) == 1 else f"{len(rows)} rows, first at row {rows[0]}"
