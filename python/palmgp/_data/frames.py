"""Reads the columns of a pandas, polars or Arrow table as numbers, whatever they hold.

A date becomes days since 1970 in UTC, and a duration days. A category becomes its place among
those known, or -1 if it is new. Any kind of missing value becomes NaN.
"""

from __future__ import annotations

import datetime
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any, TypeAlias

import numpy as np

from .._base.types import Floats

#: "number", "date" or "duration", or else the categories. It is plain, since pickles hold it.
Kind: TypeAlias = str | tuple[str, ...]

_EPOCH, _DAY = datetime.datetime(1970, 1, 1, tzinfo=datetime.UTC), datetime.timedelta(days=1)
#: Text with more distinct values than this, and than half the rows, names rows and not classes.
_MANY = 20


@dataclass(frozen=True)
class Column:
    label: Any
    values: np.ndarray
    #: Whether its type says that it holds categories.
    is_declared: bool = False


def columns_of(X: Any) -> list[Column] | None:
    """None if X is not a table, or is a plain array of numbers."""
    if hasattr(X, "iloc") and hasattr(X, "columns"):
        return [_from_pandas(label, column) for label, column in X.items()]
    if hasattr(X, "get_columns"):
        return [
            Column(one.name, one.to_numpy(), type(one.dtype).__name__ in ("Categorical", "Enum"))
            for one in X.get_columns()
        ]
    if hasattr(X, "column_names") and hasattr(X, "schema"):
        return [_from_arrow(*pair) for pair in zip(X.column_names, X.columns, strict=True)]
    if isinstance(X, list | tuple) and not all(map(_is_numbers, [*X[:1], *X[-1:]])):
        X = np.array(X, dtype=object)
    if type(X) is np.ndarray and X.ndim == 2 and X.dtype.kind in "OUSTmM":
        return [Column(j, column) for j, column in enumerate(X.T)]
    return None


def _is_numbers(row: Any) -> bool:
    return not isinstance(row, list | tuple) or all(isinstance(cell, Real) for cell in row)


def _from_pandas(label: Any, column: Any) -> Column:
    kind, name = getattr(column.dtype, "kind", "O"), type(column.dtype).__name__
    if name == "ArrowDtype":
        return _from_arrow(label, column.array.__arrow_array__())
    if name == "PeriodDtype":
        return _from_pandas(label, column.dt.start_time)
    if kind == "M" and column.dt.tz is not None:
        column = column.dt.tz_convert(None)
    if kind in "biuf":
        return Column(label, column.to_numpy(np.float64, na_value=np.nan))
    if kind != "O":
        return Column(label, column.to_numpy())
    values = column.to_numpy(object, copy=True)
    values[column.isna().to_numpy()] = None
    return Column(label, values, name == "CategoricalDtype")


def _from_arrow(label: Any, column: Any) -> Column:
    is_declared = hasattr(column.type, "index_type")
    plain = column.cast(column.type.value_type) if is_declared else column
    return Column(label, np.asarray(plain), is_declared)


def kinds_of(columns: Sequence[Column], covariates: Collection[int] | None) -> tuple[Kind, ...]:
    """`covariates` is None if the user has not named them."""
    roles = [None if covariates is None else j in covariates for j in range(len(columns))]
    if covariates is None and all(column.is_declared for column in columns):
        # Something must define "near", and a design's levels are often stored as categories.
        columns = [Column(column.label, column.values) for column in columns]
    return tuple(map(extended, map(_kind, columns, roles), columns))


def _kind(column: Column, is_covariate: bool | None) -> Kind:
    values, name = column.values, f"Column {column.label!r} of X"
    if column.is_declared and is_covariate is not False:
        return ()
    if (timed := _timed(values)) is not None:
        return timed
    if values.dtype.kind not in "OUST":
        return "number"
    cells = [cell for cell in values.tolist() if not _is_missing(cell)]
    texts = {cell for cell in cells if isinstance(cell, str | bytes)}
    words = {text for text in texts if not _is_number(text)}
    if not words:
        return "number"
    example = next(cell for cell in cells if isinstance(cell, str | bytes) and cell in words)
    if 2 * sum(isinstance(cell, str | bytes) and cell in words for cell in cells) < len(cells):
        raise ValueError(
            f"{name} is not numeric: it mixes numbers with text such as {example!r}. Make that "
            "NaN if it marks a gap, or give the column a categorical type."
        )
    if not is_covariate and len(texts) > max(_MANY, len(values) / 2):
        raise ValueError(
            f"{name} is not numeric ({example!r}), and most rows have a text of their own. "
            "Convert it if it holds dates or numbers, or else drop it."
        )
    return ()


def extended(kind: Kind, column: Column) -> Kind:
    """With any categories that are new in the column."""
    if isinstance(kind, str):
        return kind
    labels = {label for label in _labels(column.values)[0] if label is not None}
    return (*kind, *sorted(labels - {*kind}))


def as_numbers(columns: Sequence[Column], kinds: Sequence[Kind]) -> Floats:
    X = np.empty((len(columns[0].values), len(columns)))
    for j, (column, kind) in enumerate(zip(columns, kinds, strict=True)):
        X[:, j] = _read(column, kind)
    return X


def as_given(X: Floats, kinds: Sequence[Kind]) -> np.ndarray:
    """The inverse of `as_numbers`, except that dates stay days, as they may be given."""
    cells = X.astype(object) if has_categories(kinds) else X
    for j, kind in enumerate(kinds):
        if not isinstance(kind, str):
            codes = np.where(np.isnan(X[:, j]), -2, X[:, j]).astype(np.intp)
            cells[:, j] = np.array([*kind, None, "\0new"], dtype=object)[codes]
    return cells


def has_categories(kinds: Collection[Kind]) -> bool:
    return not all(isinstance(kind, str) for kind in kinds)


def _read(column: Column, kind: Kind) -> Floats:
    values, name = column.values, f"Column {column.label!r} of X"
    if not isinstance(kind, str):
        labels, which = _labels(values)
        codes: dict[str | None, float] = {None: np.nan} | {own: j for j, own in enumerate(kind)}
        return np.take(np.array([codes.get(label, -1) for label in labels], np.float64), which)
    if (timed := _timed(values)) is not None:
        if timed != kind:
            raise TypeError(f"{name} holds {timed}s, and the model was fitted to {kind}s there.")
        return _days(values)
    if values.dtype.kind == "c":
        raise ValueError(f"Complex data not supported: see column {column.label!r} of X.")
    try:
        if values.dtype.kind == "O":
            values = np.array([np.nan if _is_missing(one) else one for one in values], dtype=object)
        return values.astype(np.float64)
    except (TypeError, ValueError) as error:
        wanted = "numeric" if kind == "number" else f"a {kind}"
        raise type(error)(f"{name} is not {wanted} ({error}). Convert it.") from None


def _timed(values: np.ndarray) -> str | None:
    """Whether these are dates or durations."""
    if values.dtype.kind != "O":
        return {"M": "date", "m": "duration"}.get(values.dtype.kind)
    first = next((cell for cell in values if not _is_missing(cell)), None)
    if isinstance(first, datetime.date | np.datetime64):
        return "date"
    is_span = isinstance(first, datetime.timedelta | datetime.time | np.timedelta64)
    return "duration" if is_span else None


def _days(values: np.ndarray) -> Floats:
    if values.dtype.kind == "O":
        return np.array([_day_of(cell) for cell in values])
    if np.datetime_data(values.dtype)[0] in ("Y", "M", "W", "generic"):
        values = values.astype(f"{values.dtype.kind}8[s]")
    unit, count = np.datetime_data(values.dtype)
    per_day = int(np.timedelta64(1, "D") // np.timedelta64(1, unit))  # type: ignore[call-overload]
    # Whole days first, so that one instant gives the same bits in every unit.
    days, ticks = np.divmod(values.astype(np.int64) * count, per_day)
    return np.where(np.isnat(values), np.nan, days + ticks / per_day)


def _day_of(cell: Any) -> float:
    if _is_missing(cell):
        return np.nan
    if isinstance(cell, np.datetime64 | np.timedelta64):
        return float(_days(np.array([cell]))[0])
    if isinstance(cell, datetime.time):
        cell = datetime.datetime.combine(_EPOCH, cell)
    elif isinstance(cell, datetime.date) and not isinstance(cell, datetime.datetime):
        cell = datetime.datetime.combine(cell, datetime.time())
    if isinstance(cell, datetime.datetime):
        cell = (cell if cell.tzinfo else cell.replace(tzinfo=datetime.UTC)) - _EPOCH
    if not isinstance(cell, datetime.timedelta):
        raise TypeError(f"A column of X mixes dates with {cell!r}. Convert or drop that row.")
    return float(cell // _DAY + cell % _DAY / _DAY)


def _labels(values: np.ndarray) -> tuple[list[str | None], np.ndarray]:
    """The distinct cells as text, in which 1 and 1.0 are alike, and which of them each cell is."""
    places: dict[Any, int] = {}
    cells = (None if _is_missing(cell) else cell for cell in values.tolist())
    which = np.fromiter((places.setdefault(cell, len(places)) for cell in cells), np.intp)
    return [None if cell is None else _label(cell) for cell in places], which


def _label(cell: Any) -> str:
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    return cell.decode(errors="backslashreplace") if isinstance(cell, bytes) else str(cell)


def _is_missing(cell: Any) -> bool:
    if isinstance(cell, str):
        return False
    return cell is None or type(cell).__name__ == "NAType" or (cell != cell) in (True, np.True_)


def _is_number(text: str | bytes) -> bool:
    try:
        float(text)
    except ValueError:
        return False
    return True
