"""A first pass over a raster: its gaps, its range, and any undeclared mark of a gap."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from tqdm import tqdm

from ..._io.messages import counted, say
from ..._io.rasters.raster import Raster

_NINES = (-99, -99.9, -99.99, -999, -999.9, -9999, -99999, -999999, 9999, 99999, 999999)
_CODES = np.array([*_NINES, -32768, -32767, 32767, 65535, -(2**31), 2**31, 2**32], np.float32)
#: No quantity that people map is as large as this, and most codes for floats are larger.
_HUGE = 1e19


@dataclass(frozen=True)
class Census:
    #: The number of gaps in each band.
    gaps: list[int]
    #: The least and the greatest known value of each, if it has any.
    ends: list[list[float]]

    def span(self, bands: Iterable[int]) -> tuple[float, float]:
        values = [end for band in bands for end in self.ends[band]]
        return min(values, default=0), max(values, default=0)


def take(raster: Raster, guess: bool = True) -> Census:
    """If `guess`, a usual code for a gap becomes one, where it lies far from the other numbers."""
    gaps, infinite = [0] * len(raster.bands), 0
    ends = np.tile([math.inf, -math.inf], (len(gaps), 1))
    suspects: dict[float, int] = {}
    windows = [(band, *at) for band in range(len(gaps)) for at in raster.grid.windows()]
    for band, rows, columns in tqdm(windows, "Reading", delay=2, leave=False, disable=None):
        stored, missing = raster.stored(band, rows, columns)
        gaps[band] += (count := int(np.count_nonzero(missing)))
        infinite += int(np.isinf(stored[missing]).sum()) if count else 0
        known = stored[~missing] if count else stored.ravel()
        known = _without_codes(known, suspects) if guess else known
        if known.size:
            ends[band] = min(ends[band, 0], known.min()), max(ends[band, 1], known.max())
    if suspects:
        low, high = ends[:, 0].min(), ends[:, 1].max()
        codes = [code for code in suspects if _is_apart(code, low, high)]
        for code in codes:
            say(
                f"Took {code:.8g} for a gap in {counted(suspects[code], 'cell')} of {raster.path}, "
                "which does not declare it. If it is real, give --nodata none."
            )
        raster.mark_gaps(tuple(codes))
        return take(raster, guess=False)
    if infinite:
        say(f"Took infinity for a gap in {counted(infinite, 'cell')} of {raster.path}.")
    values = [
        [end * band.packing.scale + band.packing.offset for end in own if math.isfinite(end)]
        for band, own in zip(raster.bands, ends.tolist(), strict=True)
    ]
    return Census(gaps, values)


def _without_codes(known: NDArray[Any], suspects: dict[float, int]) -> NDArray[Any]:
    """Takes the usual codes off both ends of the range, and counts them."""
    for end in (np.min, np.max):
        while known.size and len(suspects) < len(_CODES) and _is_code(code := float(end(known))):
            marked = known == known.dtype.type(code)
            suspects[code] = suspects.get(code, 0) + int(marked.sum())
            known = known[~marked]
    return known


def _is_code(number: float) -> bool:
    return abs(number) > _HUGE or np.float32(number) in _CODES


def _is_apart(code: float, low: float, high: float) -> bool:
    if abs(code) > _HUGE:
        # A column of molecules in a square metre is huge all through.
        return abs(code) > 1000 * max(abs(low), abs(high)) or (low > high and abs(code) > 1e30)
    return low > high or code < 0 <= low or max(low - code, code - high) > high - low
