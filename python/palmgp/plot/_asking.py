"""What a picture needs from a model: its rows, its names and its predictions."""

from __future__ import annotations

import warnings
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted

from .._base.types import Floats
from .._data import arrays
from .._estimators.booster import SequentialBooster
from .._estimators.regressor import PALMRegressor
from ._canvas import literal

Fitted: TypeAlias = PALMRegressor | SequentialBooster


def fitted_estimator(model: Fitted) -> PALMRegressor:
    if not isinstance(model, PALMRegressor | SequentialBooster):
        raise TypeError(
            f"model must be a PALMRegressor or a SequentialBooster; got {type(model).__name__}. "
            "From a pipeline or a search, pass the fitted step: pipeline[-1] or best_estimator_."
        )
    check_is_fitted(model)
    return model.estimator_ if isinstance(model, SequentialBooster) else model


def check_inputs(estimator: PALMRegressor, function: str, wanted: int) -> None:
    if (inputs := len(near_inputs(estimator))) != wanted:
        instead = {1: "band", 2: "surface"}.get(inputs, "slices")
        raise ValueError(
            f"{function} draws a model of {wanted} input{'s' * (wanted > 1)}, and this one has "
            f"{inputs}. Use palmgp.plot.{instead}."
        )


def rows_to_draw(estimator: PALMRegressor, X: ArrayLike | None) -> Floats:
    """X as an array, or else the training rows."""
    # Asked for even when X is given, since it refuses a model of several outputs.
    fitted = estimator._model
    if X is not None:
        return arrays.queries(estimator, X)
    return untorn(estimator, fitted.units.decode(fitted.ensemble.data().x()))


def untorn(estimator: PALMRegressor, rows: Floats) -> Floats:
    """Longitudes come back from -180 to 180, which would tear a region on the date line in two."""
    pacific = _turned(estimator, rows, np.full(rows.shape[1], 180.0))
    return pacific if (np.ptp(pacific, axis=0) < np.ptp(rows, axis=0) - 10).any() else rows


def _turned(estimator: PALMRegressor, points: Floats, middle: Floats) -> Floats:
    """The points, with any longitude written within 180 degrees of `middle`."""
    if (sphere := estimator._model.units.sphere) is None:
        return points
    j, turned = sphere.columns[0], points.copy()
    turned[:, j] -= 360 * np.round((points[:, j] - middle[j]) / 360)
    return turned


def written_like(estimator: PALMRegressor, points: Floats, rows: Floats) -> Floats:
    """The points, with their longitudes in the convention of the rows'."""
    return _turned(estimator, points, (rows.min(axis=0) + rows.max(axis=0)) / 2)


def near_inputs(estimator: PALMRegressor) -> list[int]:
    """The columns that define "near"."""
    return list(range(estimator.n_features_in_))


def input_names(estimator: PALMRegressor) -> list[str]:
    positions = [f"x{j}" for j in range(estimator.n_features_in_)]
    return [str(name) for name in getattr(estimator, "feature_names_in_", positions)]


def input_labels(estimator: PALMRegressor) -> list[str]:
    return [literal(name) for name in input_names(estimator)]


def middle_of(rows: Floats) -> Floats:
    middle: Floats = np.median(rows, axis=0)
    return middle


def points_at(rows: Floats, columns: list[int], places: Floats) -> Floats:
    """Queries that have `places` in some columns, and the rows' median in the others."""
    points = np.tile(middle_of(rows), (len(places), 1))
    points[:, columns] = places
    return points


def ask(method: Any, points: Floats, **options: bool) -> Any:
    """Calls a model's method on points whose columns are in order but have no names."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "X does not have valid feature names")
        warnings.filterwarnings("ignore", ".* took only two values")
        return method(points, **options)
