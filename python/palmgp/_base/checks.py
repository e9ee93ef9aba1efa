"""Checks of options, with errors that say what was expected and what came."""

from __future__ import annotations

import math
from collections.abc import Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np

from .types import Floats


def check_choice(name: str, value: object, choices: Sequence[object]) -> None:
    if not _is_among(value, choices):
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}; got {value!r}.")


def check_number(
    name: str,
    value: Any,
    *,
    low: float,
    high: float = math.inf,
    whole: bool = False,
    also: Sequence[object] = (),
) -> None:
    """Requires a finite number from `low` to `high`, or one of the values `also`."""
    if _is_among(value, also):
        return
    limits = f"of at least {low}" if high == math.inf else f"from {low} to {high}"
    expected = " or ".join([f"{'an integer' if whole else 'a number'} {limits}", *map(repr, also)])
    message = f"{name} must be {expected}; got {value!r}."
    if isinstance(value, str) and any(isinstance(choice, str) for choice in also):
        raise ValueError(message)
    if isinstance(value, bool) or not isinstance(value, Integral if whole else Real):
        raise TypeError(message)
    number: Any = value
    if not low <= number <= high or number == math.inf:
        raise ValueError(message)


def positive_per_input(name: str, value: Any, inputs: int) -> Floats:
    message = (
        f"{name} must be a positive number, or one for each of the {inputs} inputs; got {value!r}."
    )
    try:
        given = np.broadcast_to(np.asarray(value, dtype=np.float64), inputs)
    except (TypeError, ValueError):
        raise ValueError(message) from None
    if not np.all(np.isfinite(given) & (given > 0)):
        raise ValueError(message)
    return given


def check_running(n_jobs: Any, verbose: object) -> None:
    if n_jobs is not None and (not isinstance(n_jobs, Integral) or n_jobs == 0):
        kind = ValueError if isinstance(n_jobs, Integral) else TypeError
        raise kind(f"n_jobs must be None or an integer other than 0; got {n_jobs!r}.")
    if not isinstance(verbose, Integral | np.bool_):
        check_choice("verbose", verbose, ("auto", True, False))


def as_seed(random_state: Any) -> int:
    """An integer seed from whatever scikit-learn or NumPy take as a random state."""
    if random_state is None or isinstance(random_state, np.random.Generator):
        return int(np.random.default_rng(random_state).integers(2**32))
    if isinstance(random_state, np.random.RandomState):
        return int(random_state.randint(2**31))
    check_number("random_state", random_state, low=0, high=2**64 - 1, whole=True, also=[None])
    return int(random_state)


def _is_among(value: object, choices: Sequence[object]) -> bool:
    return any(
        value is choice or (isinstance(value, str) and value == choice) for choice in choices
    )
