"""What the two experts share."""

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]


def matern32(distances: Array, lengthscale: float) -> Array:
    s = distances * (np.sqrt(3) / lengthscale)
    correlation: Array = (1 + s) * np.exp(-s)
    return correlation


def lengthscales_to_try(X: Array) -> list[float]:
    """A few multiples of the rows' spread."""
    spread = float(np.sqrt(X.var(axis=0).sum())) or 1.0
    return [spread * factor for factor in (1, 3, 9)]
