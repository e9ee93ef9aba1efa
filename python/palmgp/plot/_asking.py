"""What a picture needs from a model: its rows, its names and its predictions."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, TypeAlias, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted

from .._base.jobs import working
from .._base.types import Floats
from .._core import Job
from .._data import arrays, frames
from .._estimators.booster import SequentialBooster
from .._estimators.regressor import PALMRegressor
from .._fitted.output import Output
from .._recipes.outputs import ready_for
from ._canvas import literal, show_dates

if TYPE_CHECKING:
    from matplotlib.axis import Axis

Fitted: TypeAlias = PALMRegressor | SequentialBooster
_T = TypeVar("_T")


def fitted_estimator(model: Fitted) -> PALMRegressor:
    if not isinstance(model, PALMRegressor | SequentialBooster):
        raise TypeError(
            f"model must be a PALMRegressor or a SequentialBooster; got {type(model).__name__}. "
            "From a pipeline or a search, pass the fitted step: pipeline[-1] or best_estimator_."
        )
    check_is_fitted(model)
    return model.estimator_ if isinstance(model, SequentialBooster) else model


def columns_to_draw(estimator: PALMRegressor, function: str, wanted: int) -> list[int]:
    """Those that define "near", or else all, if they are as many as are wanted."""
    near, kinds = near_inputs(estimator), input_kinds(estimator)
    if len(near) == wanted:
        return near
    if len(kinds) == wanted and not frames.has_categories(kinds):
        return list(range(wanted))
    instead = {1: "band", 2: "surface"}.get(len(near), "slices")
    beside = " beside its covariates" * (len(near) < len(kinds))
    raise ValueError(
        f"{function} draws a model of {wanted} input{'s' * (wanted > 1)}, and this one has "
        f"{len(near)}{beside}. Use palmgp.plot.{instead}."
    )


def rows_to_draw(estimator: PALMRegressor, X: ArrayLike | None) -> Floats:
    """X as numbers, or else the training rows. Covariates may have gaps."""
    # Asked for even when X is given, since it refuses a model of several outputs.
    output = estimator._output
    if X is not None:
        return arrays.queries(estimator, X)
    if output.rows is not None:
        return untorn(estimator, output.rows.X)
    model = output.model
    return untorn(estimator, output.with_covariates(model.units.decode(model.seen())))


def sphere_columns(estimator: PALMRegressor) -> list[int]:
    """The longitude and the latitude, if the model is on the sphere."""
    sphere, near = estimator._model.units.sphere, near_inputs(estimator)
    return [] if sphere is None else [near[j] for j in sphere.columns]


def untorn(estimator: PALMRegressor, rows: Floats) -> Floats:
    """Longitudes come back from -180 to 180, which would tear a region on the date line in two."""
    for j in sphere_columns(estimator)[:1]:
        pacific = _turned(rows, j, 180)
        return pacific if np.ptp(pacific[:, j]) < np.ptp(rows[:, j]) - 10 else rows
    return rows


def written_like(estimator: PALMRegressor, points: Floats, rows: Floats) -> Floats:
    """The points, with their longitudes in the convention of the rows'."""
    for j in sphere_columns(estimator)[:1]:
        return _turned(points, j, (rows[:, j].min() + rows[:, j].max()) / 2)
    return points


def _turned(points: Floats, column: int, middle: float) -> Floats:
    """With the longitudes written within 180 degrees of `middle`."""
    turned = points.copy()
    turned[:, column] -= 360 * np.round((points[:, column] - middle) / 360)
    return turned


def near_inputs(estimator: PALMRegressor) -> list[int]:
    """The columns that define "near"."""
    return estimator._output.near


def input_kinds(estimator: PALMRegressor) -> tuple[frames.Kind, ...]:
    return tuple(getattr(estimator, "_kinds", ()) or ["number"] * estimator.n_features_in_)


def input_names(estimator: PALMRegressor) -> list[str]:
    positions = [f"x{j}" for j in range(estimator.n_features_in_)]
    return [str(name) for name in getattr(estimator, "feature_names_in_", positions)]


def input_labels(estimator: PALMRegressor) -> list[str]:
    return [literal(name) for name in input_names(estimator)]


def name_axis(axis: Axis, estimator: PALMRegressor, column: int) -> None:
    kind, label = input_kinds(estimator)[column], input_labels(estimator)[column]
    axis.set_label_text(label + " (days)" * (kind == "duration"))
    if kind == "date":
        show_dates(axis)


def middle_of(estimator: PALMRegressor, rows: Floats) -> Floats:
    """The median of each number, and the commonest of each category."""
    middle = np.full(rows.shape[1], np.nan)
    for j, kind in enumerate(input_kinds(estimator)):
        if len(known := rows[~np.isnan(rows[:, j]), j]) and isinstance(kind, str):
            middle[j] = np.median(known)
        elif len(known):
            middle[j] = np.bincount(known.astype(np.intp) + 1).argmax() - 1
    return middle


def points_at(
    estimator: PALMRegressor, rows: Floats, columns: list[int], places: Floats, held: bool = False
) -> Floats:
    """Queries that have `places` in some columns, and the rows' middle in the others.

    Unless they are `held` too, the covariates are gaps, for the model to interpolate.
    """
    points = np.tile(middle_of(estimator, rows), (len(places), 1))
    if not held:
        points[:, list(estimator._output.covariates)] = np.nan
    points[:, columns] = places
    return points


def ask(estimator: PALMRegressor, points: Floats, work: Callable[[Output, Floats, Job], _T]) -> _T:
    """Puts a question about rows of numbers, which the public methods would read anew."""
    output, points = estimator._output, np.ascontiguousarray(points)
    with working("Drawing", estimator.n_jobs, estimator.verbose) as progress:
        if np.isnan(points).any():
            ready_for(output, points, progress)
        return work(output, points, progress.job)


def moments(estimator: PALMRegressor, points: Floats) -> tuple[Floats, Floats]:
    """The mean and the standard deviation of a new observation."""
    return ask(estimator, points, lambda output, X, job: output.predict(X, True, job))
