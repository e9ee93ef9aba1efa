"""Saves and loads an estimator's options and models without pickle."""

from __future__ import annotations

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from decimal import Decimal
from numbers import Integral, Real
from pathlib import Path
from typing import Any

import numpy as np

from .._base.atomic import replacing
from .._data.frames import Kind
from .._experts.contract import Expert, supplies
from .._experts.plugin import PluginLearner
from .._experts.registry import registered_class, registered_name
from .._fitted.output import Output
from .._fitted.trend import Trend
from ..kernels import Kernel
from . import container, kernels
from .legacy.migrations import migrate
from .schema import from_plain
from .soundness import check_curves, check_kinds
from .states import from_state, to_state

_USE_PICKLE = "Use pickle.dump for this model."


@dataclass(frozen=True)
class Contents:
    options: dict[str, Any]
    columns: list[str] | None
    kinds: tuple[Kind, ...]
    models: tuple[Output, ...]
    #: Plain values that whoever saved the file wants back.
    notes: dict[str, Any]


def write(path: str | os.PathLike[str], contents: Contents) -> None:
    learner, trend = contents.models[0].model.learner, contents.models[0].model.trend
    if isinstance(learner, PluginLearner) and not supplies(learner.expert, "get_state"):
        raise TypeError(
            f"Expert {learner.name} has no get_state, so it cannot be saved. {_USE_PICKLE}"
        )
    if isinstance(trend, Trend):
        raise TypeError(
            f"The trend, {type(trend.estimator).__name__}, cannot be saved. {_USE_PICKLE}"
        )
    tree = {
        "options": _plain_option(contents.options),
        "columns": contents.columns,
        "kinds": contents.kinds,
        "models": [to_state(model) for model in contents.models],
        "notes": contents.notes,
    }
    with replacing(path) as temporary:
        container.write(temporary, tree, _describe)


@contextmanager
def reading(path: str | os.PathLike[str]) -> Iterator[Contents]:
    """The file's contents. An error from using them, too, is reported as damage to the file."""
    try:
        tree, version = container.read(Path(path))
        with _as_damage():
            yield _contents(tree, version)
    except container.Damaged as error:
        raise ValueError(f"{path} is damaged. {error} Copy or save it again.") from error
    except _MissingExpert as error:
        raise ValueError(f"The model needs a plugin. {error}") from None


@contextmanager
def _as_damage() -> Iterator[None]:
    try:
        yield
    except (
        ArithmeticError,
        AttributeError,
        LookupError,
        RuntimeError,
        TypeError,
        ValueError,
    ) as error:
        raise container.Damaged(f"Its contents are not valid: {error!r:.300}.") from error


def _contents(tree: Any, version: int) -> Contents:
    options, states = dict(tree["options"]), [migrate(state, version) for state in tree["models"]]
    options["expert"] = _revive(options["expert"])
    for learner in (state["model"]["learner"] for state in states):
        if "expert" in learner:
            learner["expert"] = _revive(learner["expert"])
    models = tuple(map(from_state, states))
    if not all(isinstance(model, Output) for model in models):
        raise ValueError("A file holds ensembles alone.")
    check_curves(models)
    kinds = from_plain(tree["kinds"] if version > 3 else [], tuple[Kind, ...], "kinds")
    for output in (own for one in models for own in (one, *one.lenders)):
        check_kinds(output, kinds)
    return Contents(options, tree["columns"], kinds, models, dict(tree["notes"]))


def _plain_option(value: Any) -> Any:
    """Any kind of number as an int or a float, and any kind of sequence as a list or an array."""
    if isinstance(value, bool | str | bytes | np.generic | Expert):
        return value
    if isinstance(value, Real | Decimal):
        return int(value) if isinstance(value, Integral) else float(value)
    if isinstance(value, dict):
        return {key: _plain_option(item) for key, item in value.items()}
    if hasattr(value, "__array__") or isinstance(value, memoryview):
        array = np.asarray(value)
        return array if array.dtype.kind in "biuf" else _plain_option(array.tolist())
    return [_plain_option(item) for item in value] if isinstance(value, Sequence) else value


class _MissingExpert(Exception):
    pass


def _describe(value: Any) -> Any:
    if isinstance(value, Kernel):
        return kernels.describe(value)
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
    return {"$expert": name, "options": _plain_option(value.get_params(deep=False))}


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
    return kind(**{key: _option(value) for key, value in dict(node["options"]).items()})


def _option(node: Any) -> Any:
    if isinstance(node, dict) and "$kernel" in node:
        return kernels.revive(node)
    return _revive(node) if isinstance(node, dict) and "$expert" in node else node
