"""A first pass over a raster: its gaps, its range, and any undeclared mark of a gap."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from tqdm import tqdm

from .._data import codes
from .._io.messages import counted, say
from .._io.rasters.raster import Raster


@dataclass(frozen=True)
class Census:
    #: The number of gaps in each band.
    gaps: list[int]
    #: The least and the greatest known value of each, if it has any.
    ends: list[list[float]]
    #: A stored number that was kept, though it looks like a code.
    doubtful: float | None

    def span(self, bands: Iterable[int]) -> tuple[float, float]:
        values = [end for band in bands for end in self.ends[band]]
        return min(values, default=0), max(values, default=0)


def take(raster: Raster, guess: bool = True) -> Census:
    """If `guess`, what is surely a code for a gap becomes one."""
    gaps, infinite = [0] * len(raster.bands), 0
    ends = np.tile([math.inf, -math.inf], (len(gaps), 1))
    tally = codes.Tally(len(gaps) * math.prod(raster.grid.shape))
    windows = [(band, *at) for band in range(len(gaps)) for at in raster.grid.windows()]
    for band, rows, columns in tqdm(windows, "Reading", delay=2, leave=False, disable=None):
        stored, missing = raster.stored(band, rows, columns)
        gaps[band] += (count := int(np.count_nonzero(missing)))
        infinite += int(np.isinf(stored[missing]).sum()) if count else 0
        if (known := stored[~missing] if count else stored).size:
            ends[band] = min(ends[band, 0], known.min()), max(ends[band, 1], known.max())
        if guess:
            tally.add(known)
    found = tally.found()
    if any(band.packing.codes for band in raster.bands):
        # Where the gaps have a mark already, such a number as 255 is a sensor's limit.
        kept = [c for c in (*found.sure, found.doubtful) if c and (c < 0 or codes.is_code(c))]
        doubtful = found.doubtful if found.doubtful in kept else None
        found = codes.Found([code for code in found.sure if code in kept], doubtful)
    if found.sure:
        raster.mark_gaps(tuple(found.sure))
        again = take(raster, guess=False)
        say(
            f"Took {' and '.join(f'{code:.8g}' for code in found.sure)} for a gap in "
            f"{counted(sum(again.gaps) - sum(gaps), 'cell')} of {raster.path}, which does not "
            "declare it. If it is real, give --nodata none."
        )
        return Census(again.gaps, again.ends, found.doubtful)
    if infinite:
        say(f"Took infinity for a gap in {counted(infinite, 'cell')} of {raster.path}.")
    values = [
        [end * band.packing.scale + band.packing.offset for end in own if math.isfinite(end)]
        for band, own in zip(raster.bands, ends.tolist(), strict=True)
    ]
    return Census(gaps, values, found.doubtful)
