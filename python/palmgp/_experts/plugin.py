"""Stands between the core and an expert written in Python, and blames it by name for its faults."""

from __future__ import annotations

import copy
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.types import Floats
from .contract import Context, Expert, supplies

#: Larger values would overflow when blended.
_LARGEST = 1e150
#: For central differences, where the data is about one unit wide.
_STEP = 1e-6


def _call(expert: Expert, name: str, method: str, *arguments: Any) -> Any:
    try:
        return getattr(expert, method)(*arguments)
    except Exception as error:
        raise RuntimeError(f"Expert {name} failed in {method}: {error!r}") from error


class Guard:
    """A fitted expert, whose results are checked."""

    def __init__(self, expert: Expert, name: str) -> None:
        self.expert, self._name = expert, name

    def predict(self, X: Floats) -> tuple[Floats, Floats]:
        mean, variance = self._pair("predict", X)
        return (
            self._checked("predict", "mean", mean, X.shape[:1], -_LARGEST, _LARGEST),
            self._checked("predict", "variance", variance, X.shape[:1], 0, _LARGEST**2),
        )

    def correlation(self, X: Floats) -> tuple[Floats]:
        values = _call(self.expert, self._name, "correlation", X)
        checked = self._checked("correlation", "correlation", values, X.shape[:1], -1e-6, 1 + 1e-6)
        return (np.clip(checked, 0, 1),)

    def gradient(self, X: Floats) -> tuple[Floats, Floats]:
        mean, variance = (
            self._checked("gradient", "gradient", part, X.shape, -_LARGEST, _LARGEST)
            for part in self._pair("gradient", X)
        )
        return mean, variance

    def flat_gradient(self, X: Floats) -> tuple[Floats, Floats]:
        """The expert's own gradients if it has them, and otherwise central differences."""
        if supplies(self.expert, "gradient"):
            mean, variance = self.gradient(X)
            return mean.ravel(), variance.ravel()
        steps = _STEP * np.eye(X.shape[1])
        around = X[:, None] + np.stack([steps, -steps])[:, None]
        values = np.reshape(self.predict(around.reshape(-1, X.shape[1])), (2, 2, -1))
        mean, variance = (values[:, 0] - values[:, 1]) / (2 * _STEP)
        return mean, variance

    def _pair(self, method: str, X: Floats) -> tuple[Any, ...] | list[Any]:
        pair = _call(self.expert, self._name, method, X)
        if not (isinstance(pair, tuple | list) and len(pair) == 2):
            raise TypeError(
                f"Expert {self._name} must return (mean, variance) from {method}; "
                f"got {type(pair).__name__}."
            )
        return pair

    def _checked(
        self, method: str, what: str, values: Any, shape: tuple[int, ...], low: float, high: float
    ) -> Floats:
        try:
            array = np.asarray(values, dtype=np.float64)
        except (TypeError, ValueError) as error:
            raise TypeError(
                f"Expert {self._name} returned a {what} that is not numeric from {method}."
            ) from error
        if array.shape != shape:
            fault = f"of shape {array.shape}; expected {shape}"
        elif low <= array.min() and array.max() <= high:
            return array
        elif np.isnan(array).any():
            fault = "that is NaN"
        elif low > -1 and array.min() < low:
            fault = (
                f"that is negative ({array.min():.3g}); clip it at zero if that is rounding error"
            )
        else:
            fault = f"that is infinite or out of range ({array.flat[np.abs(array).argmax()]:.3g})"
        raise ValueError(f"Expert {self._name}, in {method}, returned a {what} {fault}.")


@dataclass(frozen=True)
class PluginLearner:
    """Fits copies of `expert`. The core calls `fit`, with points already in the metric."""

    expert: Expert
    name: str
    metric: tuple[float, ...]
    nugget: float
    seed: int

    @property
    def has_correlation(self) -> bool:
        return supplies(self.expert, "correlation")

    def fit(
        self, X: Floats, y: Floats, center: Floats, noise: tuple[float, float], stream: int
    ) -> Guard:
        """`noise` is the rows' mean share of the nugget, and their mean known variance."""
        rng = np.random.default_rng([self.seed, stream])
        context = Context(center, noise[0] * self.nugget + noise[1], rng)
        return self._guard("fit", X, y, context)

    def pack(self, guards: list[Guard]) -> list[Any]:
        """What a stored model holds for each expert."""
        if not supplies(self.expert, "get_state"):
            return [guard.expert for guard in guards]
        return [_call(guard.expert, self.name, "get_state") for guard in guards]

    def unpack(self, stored: list[Any]) -> list[Guard]:
        return [
            Guard(item, self.name) if isinstance(item, Expert) else self._guard("set_state", item)
            for item in stored
        ]

    def _guard(self, method: str, *arguments: Any) -> Guard:
        fitted = _call(copy.deepcopy(self.expert), self.name, method, *arguments)
        if not isinstance(fitted, Expert):
            raise TypeError(f"Expert {self.name} must return self from {method}; got {fitted!r}.")
        return Guard(fitted, self.name)
