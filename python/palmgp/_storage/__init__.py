"""Saves and loads an estimator without pickle."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any

import numpy as np

from .._atomic import replacing
from .._estimator import PALMRegressor
from .._expert import Expert, supplies
from .._model import Model
from .._options import read_options
from .._plugin import PluginLearner
from .._registry import registered_class, registered_name
from .._trend import Trend
from . import container

_USE_PICKLE = "Use pickle.dump for this model."


def save(
    estimator: PALMRegressor, path: str | os.PathLike[str], notes: dict[str, Any] | None = None
) -> None:
    """`notes` are plain values that the caller wants back from `load_with_notes`."""
    models = estimator._fitted()
    learner, trend = models[0].learner, models[0].trend
    if isinstance(learner, PluginLearner) and not supplies(learner.expert, "get_state"):
        raise TypeError(
            f"Expert {learner.name} has no get_state, so it cannot be saved. {_USE_PICKLE}"
        )
    if isinstance(trend, Trend):
        raise TypeError(
            f"The trend, {type(trend.estimator).__name__}, cannot be saved. {_USE_PICKLE}"
        )
    options, checked = estimator.get_params(deep=False), read_options(estimator)
    options["centers"] = checked.centers
    if not (options["random_state"] is None or np.isscalar(options["random_state"])):
        options["random_state"] = models[0].recipe.seed
    names = getattr(estimator, "feature_names_in_", None)
    tree = {
        "options": options,
        "columns": None if names is None else list(names),
        "models": [model.__getstate__() for model in models],
        "notes": notes or {},
    }
    with replacing(path) as temporary:
        container.write(temporary, tree, _describe)


def load(path: str | os.PathLike[str]) -> PALMRegressor:
    """Read a model that `PALMRegressor.save` wrote.

    No code is taken from the file, and only registered experts are imported. A file that is
    damaged, is from a newer palmgp, or needs a missing plugin raises a ValueError.
    """
    return load_with_notes(path)[0]


def load_with_notes(path: str | os.PathLike[str]) -> tuple[PALMRegressor, dict[str, Any]]:
    try:
        return _restore(container.read(Path(path)))
    except container.Damaged as error:
        raise ValueError(f"{path} is damaged. {error} Copy or save it again.") from error


def _restore(tree: Any) -> tuple[PALMRegressor, dict[str, Any]]:
    try:
        options, states = dict(tree["options"]), tree["models"]
        options["expert"] = _revive(options["expert"])
        for learner in (state["learner"] for state in states):
            if "expert" in learner:
                learner["expert"] = _revive(learner["expert"])
        if isinstance(options["lonlat"], list):
            options["lonlat"] = tuple(options["lonlat"])
        estimator = PALMRegressor(**options)
        estimator._models = tuple(Model.from_state(state) for state in states)
        (estimator.n_features_in_,) = {model.units.inputs for model in estimator._models}
        if (names := tree["columns"]) is not None:
            if [type(name) for name in names] != [str] * estimator.n_features_in_:
                raise ValueError("The column names do not match the inputs.")
            estimator.feature_names_in_ = np.array(names, dtype=object)
        read_options(estimator)
        return estimator, dict(tree["notes"])
    except _MissingExpert as error:
        raise ValueError(f"The model needs a plugin. {error}") from None
    except (
        ArithmeticError,
        AttributeError,
        LookupError,
        RuntimeError,
        TypeError,
        ValueError,
    ) as error:
        raise container.Damaged(f"Its contents are not valid: {error!r:.300}.") from error


class _MissingExpert(Exception):
    pass


def _describe(value: Any) -> Any:
    if not isinstance(value, Expert):
        raise TypeError(
            f"The model holds {value!r:.80}, which is not a number, text or an array of numbers, "
            f"so it cannot be saved. {_USE_PICKLE}"
        )
    name = registered_name(type(value))
    if name is None:
        raise TypeError(
            f"{type(value).__name__} is not registered in the entry-point group palmgp.experts, "
            f"so it cannot be saved. {_USE_PICKLE}"
        )
    return {"$expert": name, "options": value.get_params(deep=False)}


def _revive(node: Any) -> Any:
    """An expert, or the name of one that is installed."""
    name = node if isinstance(node, str) else node["$expert"]
    if not isinstance(name, str):
        raise TypeError("An expert's name must be text.")
    try:
        kind = registered_class(name)
    except ValueError as error:
        raise _MissingExpert(error) from None
    if isinstance(node, str):
        return node
    options = dict(node["options"])
    return kind(**{k: _revive(v) if _is_expert(v) else v for k, v in options.items()})


def _is_expert(node: Any) -> bool:
    return isinstance(node, dict) and "$expert" in node
