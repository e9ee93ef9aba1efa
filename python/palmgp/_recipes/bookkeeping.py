"""Records which site each of the user's rows went to."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from .. import _core
from .._base.covariance import identity_metric
from .._base.parts import in_parts, taken
from .._base.types import Floats, Indices
from .._data.observations import Observations
from .._fitted.ledger import Ledger
from .._fitted.model import Model, trend_at
from .grouping import Grouping

_BLOCK = 1 << 18


def with_ledger(
    model: Model, rows: Observations, grouping: Grouping | None, job: _core.Job
) -> Model:
    """The `grouping` may be that of all the rows, or of those that were not set aside."""
    data = model.ensemble.data()
    readings: dict[str, Any] = {"shares": rows.shares, "censored": rows.censored}
    if model.ledger is not None and model.is_pooled:
        return replace(model, ledger=replace(model.ledger, y=rows.y.copy(), **readings))
    is_plain = grouping is None and rows.shares is None and rows.censored is None
    is_plain &= rows.positions is None
    if len(rows) == len(data) and not model.outliers and is_plain:
        return replace(model, ledger=None)
    sites = np.arange(len(rows), dtype=np.uint32)
    if len(rows) != len(data) or model.outliers:
        sites = _places(model, rows, job)
    noise_var = None if rows.noise_var is None else np.array(rows.noise_var)
    ledger = Ledger(sites, rows.y.copy(), noise_var, features=rows.features, **readings)
    if grouping is None:
        return replace(model, ledger=ledger)
    numbers, labels = _of_every_row(grouping, rows, sites < len(data), model)
    return replace(model, ledger=replace(ledger, groups=numbers, kind=grouping.kind, labels=labels))


def with_rows_in_pools(revised: Model, model: Model, rows: Observations, job: _core.Job) -> Model:
    """`revised` with a ledger of the `rows`, of which the first are those of the pooled `model`."""
    assert model.ledger is not None
    pools, sites = len(model.ensemble.data()), np.empty(len(rows), dtype=np.uint32)
    sites[: len(model.ledger.y)], sites[len(model.ledger.y) :] = model.ledger.sites, pools
    sites[sites >= pools] = _places(revised, rows[sites >= pools], job)
    ledger = Ledger(sites, rows.y, rows.noise_var, shares=rows.shares, X=rows.X)
    return replace(revised, ledger=ledger)


def _places(model: Model, rows: Observations, job: _core.Job) -> Indices:
    data, points = model.ensemble.data(), model.units.encode(rows.X)
    aside = _places_aside(points, model, rows, job)
    sites: Indices = (len(data) + aside).astype(np.uint32)
    sites[aside < 0] = sites_of(points[aside < 0], data, job)
    return sites


def sites_of(points: Floats, data: _core.Dataset, job: _core.Job) -> Indices:
    if np.array_equal(points, data.x()[: len(points)]):
        return np.arange(len(points), dtype=np.uint32)
    layout = _core.Layout(job, data, identity_metric(data.dim), 0)
    blocks = np.array_split(points, len(points) // _BLOCK + 1)
    return np.concatenate([layout.nearest(job, block, 1)[0][:, 0] for block in blocks])


def _places_aside(points: Floats, model: Model, rows: Observations, job: _core.Job) -> np.ndarray:
    """Each row's place among those that were set aside, or -1."""
    places = np.full(len(points), -1)
    if model.set_aside is None or not model.outliers:
        return places
    y = model.set_aside[:, -1]
    tree = KDTree(model.units.encode(np.ascontiguousarray(model.set_aside[:, :-1])))
    near = np.flatnonzero(np.isfinite(tree.query(points, distance_upper_bound=1e-8)[0]))
    own = rows.y[near] - trend_at(model.trend, rows.X[near], job)
    for row, value, found in zip(near, own, tree.query_ball_point(points[near], 1e-8), strict=True):
        best = found[int(np.argmin(np.abs(y[found] - value)))]
        if abs(y[best] - value) <= 1e-9 * max(abs(value), model.units.y_scale):
            places[row] = best
    return places


def _of_every_row(
    grouping: Grouping, rows: Observations, kept: np.ndarray, model: Model
) -> tuple[Indices, tuple[str, ...] | None]:
    """An outlier keeps the label that it was given, or else takes that of the nearest row."""
    if len(grouping.numbers) == len(rows):
        return grouping.numbers, grouping.labels
    if grouping.labels is not None and rows.groups is not None:
        names, which = np.unique(rows.groups.astype(str), return_inverse=True)
        labels = tuple(dict.fromkeys([*grouping.labels, *map(str, names)]))
        number = {label: place for place, label in enumerate(labels)}
        return np.array([number[name] for name in names], dtype=np.uint32)[which], labels
    points, numbers = model.units.encode(rows.X), np.empty(len(rows), dtype=np.uint32)
    numbers[kept] = grouping.numbers
    numbers[~kept] = grouping.numbers[KDTree(points[kept]).query(points[~kept])[1]]
    return numbers, None


def as_given(model: Model, rows: Observations, job: _core.Job) -> Model:
    """With a ledger in the user's order, for a model of the sorted `rows`."""
    if (positions := rows.positions) is None or (ledger := model.ledger) is None:
        return model
    back = np.empty_like(positions)
    in_parts(
        job, len(rows), lambda some: back.put(positions[some], np.arange(some.start, some.stop))
    )
    arrays = {name: own for name, own in vars(ledger).items() if isinstance(own, np.ndarray)}
    moved: dict[str, Any] = {name: taken(own, back, job) for name, own in arrays.items()}
    return replace(model, ledger=replace(ledger, **moved))
