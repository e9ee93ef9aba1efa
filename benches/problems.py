"""Reads a problem's `.npz` file."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

ARRAYS = ("X_train", "y_train", "X_test", "y_test")


def load(path: Path) -> list[NDArray[np.float64]]:
    """The arrays named in `ARRAYS`, in that order."""
    with np.load(path) as file:
        return [file[key] for key in ARRAYS]
