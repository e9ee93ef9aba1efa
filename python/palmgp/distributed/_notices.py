"""The warnings of a fit on one machine, gathered from the tiles."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from .._recipes.notices import OutlierWarning

_MOST_NAMED = 10


@dataclass(frozen=True)
class Findings:
    """About a tile's own rows, so not those of its halo."""

    notices: tuple[str, ...] = ()
    #: By their numbers in the whole data set.
    outliers: tuple[int, ...] = ()


def gathered(tiles: Sequence[Findings]) -> Iterator[str | Warning]:
    # Notices that differ only in a figure are given once.
    yield from {
        re.sub(r"\d[\d.e+-]*", "", one): one for own in tiles for one in own.notices
    }.values()
    if rows := sorted(row for own in tiles for row in own.outliers):
        named = ", ".join(map(str, rows[:_MOST_NAMED])) + ", ..." * (len(rows) > _MOST_NAMED)
        warning = OutlierWarning(
            f"Rows far from all their neighbours were set aside as outliers: {len(rows)} in all, "
            f"at row {named}. Tiles leave them out. To keep every row, use "
            "LocalGP(noise='constant') or LocalGP(noise='varying')."
        )
        warning.rows = tuple(rows)
        yield warning
