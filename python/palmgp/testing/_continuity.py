"""Looks for jumps in a surface by zooming in on its sharpest steps."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._base.types import Floats

_FIRST_STEPS, _SUSPECTS = 256, 3
#: Each zoom narrows the interval sixteenfold; nine bring it to 6e-14 of the segment.
_ZOOM_STEPS, _ZOOMS = 16, 9
#: Over the last five zooms, a millionfold, a step must shrink by this much. A kernel as rough as
#: Matérn 1/2 has a standard deviation like √h beside an exact observation, which shrinks 1000-fold.
_SHRINKS_BY = 50
#: Steps below this share of the values' size are rounding error.
_ROUNDING = 1e-7


def assert_continuous(model: Any, start: ArrayLike, end: ArrayLike) -> None:
    """Raise AssertionError if the mean or standard deviation jumps between two points.

    It finds the sharpest steps along the segment and zooms in on each. In a continuous surface
    the step shrinks with the interval, and at a jump it does not.

    Parameters
    ----------
    model
        Anything with ``predict(X, return_std=True)``.
    start, end : arrays of shape (n_features,)

    Examples
    --------
    >>> import palmgp
    >>> X, y, _, _ = palmgp.datasets.make_dataset("herbie", n_samples=400)
    >>> palmgp.testing.assert_continuous(palmgp.PALMRegressor().fit(X, y), [-2, -2], [2, 1])
    >>> palmgp.testing.assert_continuous(palmgp.baselines.PartitionGP().fit(X, y), [-2, -2], [2, 1])
    Traceback (most recent call last):
    AssertionError: ...
    """
    first, last = np.asarray(start, dtype=np.float64), np.asarray(end, dtype=np.float64)
    if first.ndim != 1 or first.shape != last.shape:
        raise ValueError(
            f"start and end must be two points; got shapes {first.shape} and {last.shape}."
        )

    def along(t: Floats) -> Floats:
        points = first + t.reshape(-1, 1) * (last - first)
        values: Floats = np.reshape(model.predict(points, return_std=True), (2, *t.shape))
        if not np.isfinite(values).all():
            raise AssertionError(f"The prediction is not finite between {first} and {last}.")
        return values

    values = along(np.linspace(0, 1, _FIRST_STEPS + 1))
    floor = _ROUNDING * (np.ptp(values[0]) + values[1].max() + 1e-6 * np.abs(values[0]).max())
    for which, name in enumerate(("mean", "standard deviation")):
        steps = np.diff(values[which])
        # A jump stands out from the steps beside it, even on a steep slope.
        beside = np.convolve(np.pad(steps, 1, mode="reflect"), [0.5, 0, 0.5], mode="valid")
        suspects = np.argsort(np.abs(steps - beside))[-_SUSPECTS:]
        places, sizes = _zoom(lambda t, which=which: along(t)[which], suspects / _FIRST_STEPS)  # type: ignore[misc]
        for place, before, after in zip(places, sizes[-6], sizes[-1], strict=True):
            if after > max(before / _SHRINKS_BY, floor):
                raise AssertionError(
                    f"The {name} jumps by {after:.3g} at {first + place * (last - first)}."
                )


def _zoom(value_at: Callable[[Floats], Floats], places: Floats) -> tuple[Floats, list[Floats]]:
    """Where each zoom ends, and the size of its sharpest step at each level."""
    width, sizes = 1 / _FIRST_STEPS, []
    for _ in range(_ZOOMS):
        width /= _ZOOM_STEPS
        steps = np.diff(value_at(places[:, None] + width * np.arange(_ZOOM_STEPS + 1)), axis=1)
        sharpest = np.argmax(np.abs(steps - np.median(steps, axis=1, keepdims=True)), axis=1)
        places = places + width * sharpest
        sizes.append(np.abs(steps[np.arange(len(places)), sharpest]))
    return places, sizes
