"""Names for the kinds of array in use."""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.uint32]
Mask: TypeAlias = NDArray[np.bool_]
#: A sphere's centre and radius in coded units.
Globe: TypeAlias = tuple[tuple[float, ...], float]
