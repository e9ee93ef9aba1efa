"""The rules that every expert must keep."""

from __future__ import annotations

import copy
import pickle
from collections.abc import Callable
from typing import Any

import numpy as np

from .._base.types import Floats
from .._experts.contract import Context, Expert, supplies
from .._experts.plugin import Guard
from .._experts.registry import resolve
from ._continuity import assert_continuous

_ROWS, _NOISE = 60, 0.05
#: Results that should be equal may differ by this much, as BLAS orders its sums by batch.
_CLOSE: dict[str, Any] = {"rtol": 1e-6, "atol": 1e-8}


def check_expert(expert: Expert | str) -> None:
    """Raise AssertionError, naming the rule, unless the expert keeps the contract.

    In one, two and three inputs it checks that:

    - `fit` returns self, changes neither X nor y, and is repeatable from ``context.rng``;
    - `predict` gives a finite mean and a finite, non-negative variance for each row, near and far;
    - no row's result depends on its batch, or on earlier calls;
    - mean and variance are continuous;
    - it learns: it predicts a gentle slope no worse than a constant does, with fair intervals;
    - it copes with repeated rows, a constant input and a constant response;
    - it survives pickling;
    - `correlation`, `gradient`, `get_state` and `set_state` are right, if it has them.

    Parameters
    ----------
    expert : Expert or str
        An unfitted instance, or a registered name.

    Examples
    --------
    >>> import palmgp
    >>> palmgp.testing.check_expert(palmgp.Linear())
    """
    template = resolve(expert)
    for inputs in (1, 2, 3):
        case = _Case(template, inputs)
        for rule, check in _RULES.items():
            try:
                check(case)
            except Exception as error:
                name = type(template).__name__
                raise AssertionError(
                    f"{name} breaks the rule '{rule}' in {inputs} inputs. {error}"
                ) from error


class _Case:
    def __init__(self, template: Expert, inputs: int) -> None:
        rng = np.random.default_rng(inputs)
        self.template, self.X = template, rng.random((_ROWS, inputs))
        self.y = self.X.sum(axis=1) + rng.normal(0, _NOISE, _ROWS)
        self.queries = rng.random((200, inputs))
        self.fresh_y = self.queries.sum(axis=1) + rng.normal(0, _NOISE, 200)

    def context(self) -> Context:
        return Context(np.full(self.X.shape[1], 0.5), _NOISE**2, np.random.default_rng(0))

    def fit(self, X: Floats | None = None, y: Floats | None = None) -> Guard:
        X, y = self.X if X is None else X, self.y if y is None else y
        return _guarded(copy.deepcopy(self.template).fit(X.copy(), y.copy(), self.context()))

    def predict(self, guard: Guard, rows: Any = slice(None)) -> Floats:
        return np.array(guard.predict(self.queries[rows].copy()))


def _guarded(expert: Expert) -> Guard:
    return Guard(expert, type(expert).__name__)


def _require(holds: Any, complaint: str) -> None:
    if not holds:
        raise AssertionError(complaint)


def _returns_self(case: _Case) -> None:
    expert = copy.deepcopy(case.template)
    returned = expert.fit(case.X.copy(), case.y.copy(), case.context())
    _require(returned is expert, f"It returned {returned!r}.")


def _gives_valid_results(case: _Case) -> None:
    fitted = case.fit()
    for points in (case.queries, case.queries[:1], case.X, 1e6 * (case.queries - 0.5)):
        fitted.predict(points.copy())


def _leaves_arguments(case: _Case) -> None:
    X, y, queries = case.X.copy(), case.y.copy(), case.queries.copy()
    copy.deepcopy(case.template).fit(X, y, case.context()).predict(queries)
    for given, original in ((X, case.X), (y, case.y), (queries, case.queries)):
        _require(np.array_equal(given, original), "An array was changed in place.")


def _is_repeatable(case: _Case) -> None:
    fitted = case.fit()
    first = case.predict(fitted)
    _require(np.allclose(case.predict(fitted), first, **_CLOSE), "Two calls of predict differ.")
    _require(
        np.allclose(case.predict(case.fit()), first, **_CLOSE),
        "Two fits differ: draw only from context.rng.",
    )


def _ignores_batch(case: _Case) -> None:
    fitted = case.fit()
    together = case.predict(fitted)
    for rows in ([7], [3, 3, 150], slice(None, None, -3)):
        _require(
            np.allclose(case.predict(fitted, rows), together[:, rows], **_CLOSE),
            "A row's result changed with its batch.",
        )


class _WithStd:
    def __init__(self, guard: Guard) -> None:
        self._guard = guard

    def predict(self, X: Floats, return_std: bool) -> tuple[Floats, Floats]:
        mean, variance = self._guard.predict(X)
        return mean, np.sqrt(variance)


def _is_continuous(case: _Case) -> None:
    model, (a, b) = _WithStd(case.fit()), case.queries[:2]
    for start, end in (
        (0 * a, 0 * a + 1),
        (a, b),
        (case.X[0], 2 * case.X[1] - case.X[0]),
        (a, 30 * b),
    ):
        assert_continuous(model, start, end)


def _learns(case: _Case) -> None:
    mean, variance = case.predict(case.fit())
    squares = (case.fresh_y - mean) ** 2
    _require(squares.mean() <= 1.2 * case.fresh_y.var(), "Its mean is worse than a constant.")
    covered = np.mean(squares <= 4 * variance)
    _require(
        covered > 0.75,
        f"Two standard deviations cover {covered:.0%} of new observations. Include the noise.",
    )


def _copes(case: _Case) -> None:
    flat = case.X.copy()
    flat[:, 0] = 0.5
    for X, y in (
        (np.repeat(case.X[: _ROWS // 2], 2, axis=0), None),
        (flat, None),
        (None, np.zeros(_ROWS)),
    ):
        case.predict(case.fit(X, y))


def _pickles(case: _Case) -> None:
    fitted = case.fit()
    restored = _guarded(pickle.loads(pickle.dumps(fitted.expert)))
    _require(
        np.allclose(case.predict(restored), case.predict(fitted), **_CLOSE), "Predictions changed."
    )


def _correlates(case: _Case) -> None:
    if supplies(case.template, "correlation"):
        case.fit().correlation(np.vstack([case.X, case.queries, 1e6 * case.queries]))


def _differentiates(case: _Case) -> None:
    if not supplies(case.template, "gradient"):
        return
    fitted, points = case.fit(), case.queries[:20]
    steps = 1e-5 * np.eye(points.shape[1])
    differences = [
        np.subtract(fitted.predict(points + h), fitted.predict(points - h)) / 2e-5 for h in steps
    ]
    for got, expected in zip(
        fitted.gradient(points.copy()), np.stack(differences, axis=-1), strict=True
    ):
        allowed = 1e-3 * np.abs(expected).max() + 1e-8
        _require(np.abs(got - expected).max() <= allowed, "It differs from central differences.")


def _keeps_state(case: _Case) -> None:
    if not (supplies(case.template, "get_state") or supplies(case.template, "set_state")):
        return
    fitted = case.fit()
    state = fitted.expert.get_state()
    for name, value in state.items():
        _require(
            np.asarray(value).dtype.kind in "biuf",
            f"{name!r} is not a number or an array of numbers.",
        )
    restored = _guarded(copy.deepcopy(case.template).set_state(state))
    _require(
        np.allclose(case.predict(restored), case.predict(fitted), **_CLOSE), "Predictions changed."
    )


_RULES: dict[str, Callable[[_Case], None]] = {
    "fit returns self": _returns_self,
    "results are valid": _gives_valid_results,
    "arguments are left unchanged": _leaves_arguments,
    "results are repeatable": _is_repeatable,
    "rows are independent of their batch": _ignores_batch,
    "mean and variance are continuous": _is_continuous,
    "it learns from its rows": _learns,
    "degenerate rows are handled": _copes,
    "it can be pickled": _pickles,
    "correlation is from 0 to 1": _correlates,
    "gradient is right": _differentiates,
    "state restores it": _keeps_state,
}
