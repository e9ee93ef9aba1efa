"""How an estimator is pickled and copied."""

from __future__ import annotations

import copy
from inspect import signature
from typing import Any, Generic, Self, TypeVar

from sklearn.base import BaseEstimator

from .._base.jobs import thread_count
from .._storage.legacy.migrations import gather_version_1, migrate
from .._storage.schema import VERSION
from .._storage.states import from_state, to_state

_M = TypeVar("_M")


class Stored(BaseEstimator, Generic[_M]):
    """A pickle holds its models in their versioned, plain form, and names no private class."""

    n_jobs: int | None
    _models: tuple[_M, ...]

    def __getstate__(self) -> dict[str, Any]:
        attributes: dict[str, Any] = dict(super().__getstate__())
        if "_models" in attributes:
            states = [to_state(model) for model in attributes["_models"]]
            attributes["_models"] = {"version": VERSION, "states": states}
        return attributes

    def __setstate__(self, attributes: dict[str, Any]) -> None:
        # Options that are newer than the pickle take their defaults.
        options = signature(type(self)).parameters.items()
        attributes = {name: own.default for name, own in options} | gather_version_1(attributes)
        if stored := attributes.get("_models"):
            # More threads than there are cores here were meant for another machine.
            if (attributes["n_jobs"] or 0) > thread_count(-1):
                attributes["n_jobs"] = None
            states = (migrate(state, stored["version"]) for state in stored["states"])
            attributes["_models"] = tuple(from_state(s, attributes["n_jobs"]) for s in states)
        super().__setstate__(attributes)

    def __copy__(self) -> Self:
        twin = object.__new__(type(self))
        twin.__dict__ = dict(vars(self))
        return twin

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        twin = memo[id(self)] = object.__new__(type(self))
        twin.__dict__ = copy.deepcopy(dict(vars(self)), memo)
        return twin
