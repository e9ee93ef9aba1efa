"""Hypothesis strategies for data sets, and for paths through them."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from .._base.extras import require
from .._base.types import Floats

if TYPE_CHECKING:
    from hypothesis.strategies import SearchStrategy

_LAYOUTS = ("uniform", "grid", "clusters", "hole")


def datasets(
    *, min_rows: int = 60, max_rows: int = 400, min_inputs: int = 1, max_inputs: int = 8
) -> SearchStrategy[tuple[Floats, Floats]]:
    """A strategy for ``(X, y)``: a smooth or kinked surface on the unit cube, noisy or exact.

    The rows are uniform, on a lattice, in clusters, or around a hole at the middle of the cube.

    Examples
    --------
    >>> import hypothesis, numpy as np, palmgp
    >>> @hypothesis.settings(max_examples=3, deadline=None)
    ... @hypothesis.given(palmgp.testing.datasets(max_rows=80, max_inputs=2))
    ... def test_means_are_finite(rows):
    ...     X, y = rows
    ...     assert np.isfinite(palmgp.PALMRegressor("linear").fit(X, y).predict(X)).all()
    >>> test_means_are_finite()
    """
    require("hypothesis", "testing")
    from hypothesis import strategies as st

    return st.builds(
        _dataset,
        rows=st.integers(min_rows, max_rows),
        inputs=st.integers(min_inputs, max_inputs),
        layout=st.sampled_from(_LAYOUTS),
        kinked=st.booleans(),
        noise=st.sampled_from([0.1, 0.01, 0.0]),
        seed=st.integers(0, 2**32 - 1),
    )


def segments(X: Floats) -> SearchStrategy[tuple[Floats, Floats]]:
    """A strategy for ``(start, end)``: between rows of `X`, across its middle, or far outside.

    Examples
    --------
    >>> import hypothesis, palmgp
    >>> X, y, _, _ = palmgp.datasets.make_dataset("herbie", n_samples=400)
    >>> model = palmgp.PALMRegressor("linear").fit(X, y)
    >>> @hypothesis.settings(max_examples=3, deadline=None)
    ... @hypothesis.given(palmgp.testing.segments(X))
    ... def test_it_never_jumps(segment):
    ...     palmgp.testing.assert_continuous(model, *segment)
    >>> test_it_never_jumps()
    """
    require("hypothesis", "testing")
    from hypothesis import strategies as st

    middle = (X.min(axis=0) + X.max(axis=0)) / 2
    row = st.integers(0, len(X) - 1).map(lambda index: X[index])
    far = st.builds(
        lambda point, zoom: middle + zoom * (point - middle), row, st.sampled_from([3, 30, 1e4])
    )
    across = row.map(lambda point: (point, 2 * middle - point))
    return st.one_of(st.tuples(row, row), across, st.tuples(row, far), st.tuples(far, far))


def _dataset(
    rows: int, inputs: int, layout: str, kinked: bool, noise: float, seed: int
) -> tuple[Floats, Floats]:
    rng = np.random.default_rng(seed)
    X = rng.random((rows, inputs))
    if layout == "grid":
        side = int(np.ceil(rows ** (1 / inputs))) + 1
        cells = rng.choice(side**inputs, rows, replace=False)
        X = np.column_stack(np.unravel_index(cells, (side,) * inputs)) / (side - 1)
    elif layout == "clusters":
        X = 0.9 * rng.random((4, inputs))[rng.integers(4, size=rows)] + 0.1 * X
    elif layout == "hole":
        reach = np.abs(X - 0.5).max(axis=1, keepdims=True)
        X = 0.5 + (X - 0.5) * (0.25 + reach / 2) / reach
    waves = np.sin(X @ rng.normal(0, 5 / np.sqrt(inputs), (inputs, 3)) + rng.uniform(0, 6, 3))
    y = (np.abs(waves) if kinked else waves).sum(axis=1) + rng.normal(0, noise, rows)
    return X, y
