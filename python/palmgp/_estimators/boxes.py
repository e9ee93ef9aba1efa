"""Reads the `box` of `suggest` and `sensitivity`, and gives rows back as the user writes them."""

from __future__ import annotations

import re
from collections.abc import Mapping
from importlib.util import find_spec
from typing import Any

import numpy as np

from .._base.types import Floats
from .._data import arrays, frames
from .._surrogate.box import Box, Side


def read(estimator: Any, given: Any, X: Floats | None, tail: float = 1e-9) -> Box:
    """What is left unsaid ranges as the rows X do, or has no limits if there are none.

    A distribution loses this `tail` at each end.
    """
    count, names = estimator.n_features_in_, getattr(estimator, "feature_names_in_", None)
    labels = [f"input {j}" for j in range(count)] if names is None else [*map(repr, names)]
    if hasattr(given, "iloc"):
        given = dict(given.items())
    if isinstance(given, Mapping):
        places = {arrays.position(key, count, names): value for key, value in given.items()}
        if None in places or len(places) < len(given):
            raise ValueError(
                f"box must name distinct inputs, as {arrays.ways_to_name(count, names)}; got "
                f"{list(given)}."
            )
        given = [places.get(j) for j in range(count)]
    entries = [None] * count if given is None else list(given) if np.iterable(given) else []
    if len(entries) != count:
        raise ValueError(
            f"box must have a (low, high) for each of the {count} inputs, or be a dict that gives "
            f"some by name; got {given!r:.80}."
        )
    kinds = estimator._kinds or ("number",) * count
    return Box(
        [
            _as_seen(None if X is None else X[:, j], kinds[j])
            if entry is None
            else _side(entry, kinds[j], labels[j], tail)
            for j, entry in enumerate(entries)
        ]
    )


def _as_seen(values: Floats | None, kind: frames.Kind) -> Side:
    """An input that has only been 0 or 1 is a switch."""
    if values is None:
        return Side(-np.inf, np.inf)
    values = values[~np.isnan(values)]
    has_levels = not isinstance(kind, str) or (len(values) > 2 and np.isin(values, (0, 1)).all())
    return Side(values.min(), values.max(), np.unique(values) if has_levels else None)


def _side(entry: Any, kind: frames.Kind, label: str, tail: float) -> Side:
    is_category = not isinstance(kind, str)
    if hasattr(entry, "ppf") and not is_category:
        try:
            ends = np.array(entry.ppf([tail, 1 - tail]), np.float64)
        except TypeError:
            ends = np.full(2, np.nan)
        if ends.shape != (2,) or not np.isfinite(ends).all():
            raise ValueError(
                f"The distribution of {label} has no quantiles. Give it valid parameters, as in "
                "scipy.stats.norm(0, 1)."
            )
        return Side(ends[0], ends[1], quantiles=lambda u: entry.ppf(np.clip(u, tail, 1 - tail)))
    is_set = is_category or isinstance(entry, set | frozenset | range)
    cells = [entry] * (2 - is_set) if isinstance(entry, str) or not np.iterable(entry) else [*entry]
    values = _numbers(cells, kind)
    if is_category and (not len(values) or not (values >= 0).all()):
        raise ValueError(
            f"box must give {label} some of its categories, {list(kind)}; got {entry!r}."
        )
    if is_set and len(values) and np.isfinite(values).all():
        return Side(values.min(), values.max(), np.unique(values))
    if len(values) != 2 or not np.isfinite(values).all() or values[0] > values[1]:
        raise ValueError(
            f"box must give {label} a finite (low, high) with low first, one value to hold it at, "
            f"a set of values or a SciPy distribution; got {entry!r:.80}."
        )
    return Side(values[0], values[1])


def _numbers(cells: list[Any], kind: frames.Kind) -> Floats:
    try:
        if kind == "date":
            cells = [np.datetime64(cell) if isinstance(cell, str) else cell for cell in cells]
        column = frames.Column("box", np.fromiter(cells, object, len(cells)))
        return frames.as_numbers([column], [kind])[:, 0]
    except (TypeError, ValueError):
        return np.empty(0)


def as_written(estimator: Any, X: Floats) -> Any:
    """A DataFrame if the inputs had names, and otherwise an array."""
    cells, names = arrays.as_given(estimator, X), getattr(estimator, "feature_names_in_", None)
    if names is None or not find_spec("pandas"):
        return cells
    import pandas as pd

    rows = pd.DataFrame(cells, columns=names).infer_objects()
    for name, kind in zip(names, estimator._kinds, strict=False):
        if kind in ("date", "duration"):
            convert = pd.to_datetime if kind == "date" else pd.to_timedelta
            rows[name] = convert(rows[name], unit="D").dt.round("us")
        elif not isinstance(kind, str) and all(
            re.fullmatch("0|-?[1-9][0-9]{0,17}", c) for c in kind
        ):
            # Categories are kept as text, and these were whole numbers.
            rows[name] = rows[name].astype(np.int64)
    return rows


def inputs_of(estimator: Any, candidates: Any) -> Any:
    """Without any further columns of a DataFrame, such as the names of sites."""
    names = getattr(estimator, "feature_names_in_", None)
    if names is None or not (hasattr(candidates, "iloc") and hasattr(candidates, "columns")):
        return candidates
    shapes = [name for name, kind in candidates.dtypes.items() if kind.name == "geometry"]
    return candidates[
        [name for name in names if name in candidates] + shapes * bool(estimator._place)
    ]


def chosen(candidates: Any, rows: np.ndarray) -> Any:
    """In the candidates' own kind of table."""
    if hasattr(candidates, "iloc"):
        return candidates.iloc[rows]
    if hasattr(candidates, "column_names"):
        return candidates.take(rows)
    if isinstance(candidates, list | tuple):
        plain = np.asarray(candidates)
        candidates = plain if plain.dtype.kind in "biuf" else np.array(candidates, dtype=object)
    return candidates[rows]
