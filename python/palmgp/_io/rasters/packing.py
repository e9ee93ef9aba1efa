"""How the numbers in a file stand for values, and for gaps."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class Packing:
    """A value is ``scale * stored + offset``."""

    dtype: np.dtype[Any]
    scale: float = 1.0
    offset: float = 0.0
    #: The stored numbers that mark gaps. The first is the one to write.
    codes: tuple[float, ...] = ()
    #: Stored numbers beyond these are gaps too.
    valid: tuple[float, float] = (-math.inf, math.inf)

    @property
    def scaled(self) -> bool:
        return (self.scale, self.offset) != (1, 0)

    @property
    def floats(self) -> np.dtype[Any]:
        """The smallest floating type that holds every stored number."""
        return np.promote_types(self.dtype, np.float32)

    @property
    def limits(self) -> tuple[float, float]:
        """The least and the greatest number that can be stored as a value."""
        info = np.finfo(self.dtype) if self.dtype.kind == "f" else np.iinfo(self.dtype)
        low, high = max(self.valid[0], float(info.min)), min(self.valid[1], float(info.max))
        if self.dtype.kind == "f":
            return low, high
        low, high = math.ceil(low), math.floor(high)
        while low in self.codes:
            low += 1
        while high in self.codes:
            high -= 1
        return low, high

    @property
    def allowed(self) -> tuple[float, float]:
        """The values that the file says there can be. A scale is often fitted to the known ones."""
        low, high = self.valid
        if self.dtype.kind == "u" and not self.offset:
            low = max(low, 0)
        if self.dtype.kind != "f" and not self.scaled:
            info = np.iinfo(self.dtype)
            low, high = max(low, info.min), min(high, info.max)
        return self.values((low, high))

    def values(self, ends: tuple[float, float]) -> tuple[float, float]:
        """A range of stored numbers as one of values."""
        low, high = sorted(end * self.scale + self.offset for end in ends)
        return low, high

    def gaps(self, stored: NDArray[Any]) -> NDArray[np.bool_]:
        gaps: NDArray[np.bool_] = ~np.isfinite(stored)
        for code in self.codes:
            if self.dtype.kind == "f" and abs(code) > 1e9:
                # Such a code is seldom written with all of its digits.
                low, high = sorted(np.float64(code * share) for share in (1 - 2e-5, 1 + 2e-5))
                gaps |= (stored >= low) & (stored <= high)
            elif self.dtype.kind == "f":
                gaps |= stored == self.dtype.type(code)
            else:
                gaps |= stored == np.float64(code)
        if self.valid != (-math.inf, math.inf):
            gaps |= (stored < np.float64(self.valid[0])) | (stored > np.float64(self.valid[1]))
        return gaps

    def unpack(self, stored: NDArray[Any], gaps: NDArray[np.bool_]) -> NDArray[Any]:
        values = np.where(gaps, self.floats.type(np.nan), stored.astype(self.floats, copy=False))
        return values.astype(np.float64) * self.scale + self.offset if self.scaled else values

    def pack(self, values: NDArray[Any]) -> NDArray[Any]:
        """NaN becomes the first code, and no value becomes a code. Values stop at the limits."""
        exact = (values.astype(np.float64) - self.offset) / self.scale if self.scaled else values
        whole = self.dtype.kind != "f"
        low, high = self.limits
        stored = np.clip(exact.astype(np.float64), low, high)
        if whole:
            np.rint(stored, out=stored)
        for code in self.codes:
            # GDAL takes a float within a few units in the last place for the code itself.
            step = 1 if whole else max(8 * float(np.finfo(self.dtype).eps) * abs(code), 1e-30)
            if low <= code <= high and (hit := np.abs(stored - code) < step).any():
                stored[hit] = code + np.where(exact[hit] < code, -step, step)
        if self.codes or whole:
            stored[np.isnan(stored)] = self.codes[0] if self.codes else 0
        return stored.astype(self.dtype)
