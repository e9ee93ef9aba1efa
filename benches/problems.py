"""Reads a problem's `.npz` file."""

from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike, NDArray

ARRAYS = ("X_train", "y_train", "X_test", "y_test")


def load(path: Path) -> list[NDArray[np.float64]]:
    """The arrays named in `ARRAYS`, in that order."""
    with np.load(path) as file:
        return [file[key] for key in ARRAYS]


def spread(values: ArrayLike, style: str) -> str:
    """The median, and the range in brackets."""
    low, middle, high = (
        format(value, style) for value in np.quantile(np.asarray(values, float), [0, 0.5, 1])
    )
    return middle if low == high else f"{middle} ({low} to {high})"
