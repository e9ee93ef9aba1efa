"""Training rows as the user gave them."""

from __future__ import annotations

from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base.types import Floats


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
    #: If the rows have been sorted, where each stood as the user gave them.
    positions: NDArray[np.intp] | None = None

    def __len__(self) -> int:
        return len(self.y)

    def __getitem__(self, rows: Any) -> Observations:
        columns: list[Any] = [getattr(self, field.name) for field in fields(self)]
        taken: list[Any] = [None if column is None else column[rows] for column in columns]
        return Observations(*taken)

    def __add__(self, other: Observations) -> Observations:
        pairs = [(getattr(self, f.name), getattr(other, f.name)) for f in fields(self)]
        if self.shares is not None or other.shares is not None:
            pairs[-2] = self.every_share(), other.every_share()
        pairs[-1] = None, None
        joined: list[Any] = [None if pair[0] is None else np.concatenate(pair) for pair in pairs]
        return Observations(*joined)

    def every_share(self) -> Floats:
        return np.ones(len(self)) if self.shares is None else self.shares
