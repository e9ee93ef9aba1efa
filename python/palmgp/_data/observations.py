"""Training rows as the user gave them."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base.types import Floats, Mask


@dataclass(frozen=True)
class Observations:
    """Checked arrays in the user's units, each with an entry for every row."""

    X: Floats
    y: Floats
    noise_var: Floats | None = None
    #: Rows with equal labels belong to one station, track or batch.
    groups: NDArray[Any] | None = None
    #: Terms of y whose coefficients are standard normal, and which each expert estimates anew.
    features: Floats | None = None
    #: How many times the usual noise variance each row has.
    shares: Floats | None = None
    #: For each row, -1 if the truth is at most y, 1 if it is at least y, and 0 if it was measured.
    censored: NDArray[np.int8] | None = None
    #: If the rows have been sorted, where each stood as the user gave them.
    positions: NDArray[np.intp] | None = None

    def __len__(self) -> int:
        return len(self.y)

    def __getitem__(self, rows: Any) -> Observations:
        columns: list[Any] = [getattr(self, field.name) for field in fields(self)]
        taken: list[Any] = [None if column is None else column[rows] for column in columns]
        own = Observations(*taken)
        return own if own.censored is None or own.censored.any() else replace(own, censored=None)

    def __add__(self, other: Observations) -> Observations:
        pairs = {f.name: (getattr(self, f.name), getattr(other, f.name)) for f in fields(self)}
        if self.shares is not None or other.shares is not None:
            pairs["shares"] = self.every_share(), other.every_share()
        if self.censored is not None or other.censored is not None:
            pairs["censored"] = self.every_side(), other.every_side()
        del pairs["positions"]
        joined = {name: np.concatenate(pair) for name, pair in pairs.items() if pair[0] is not None}
        return Observations(**joined)

    def every_share(self) -> Floats:
        return np.ones(len(self)) if self.shares is None else self.shares

    def every_side(self) -> NDArray[np.int8]:
        return np.zeros(len(self), np.int8) if self.censored is None else self.censored

    @property
    def is_censored(self) -> Mask:
        mask: Mask = self.every_side() != 0
        return mask
