"""The user's rows, where they are not simply the model's sites."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from .._base.types import Floats, Indices


@dataclass(frozen=True, eq=False)
class Ledger:
    #: Each row's site. Beyond the last site, the numbers count the rows that were set aside.
    sites: Indices
    #: As the user gave them.
    y: Floats
    noise_var: Floats | None = None
    #: Each row's group, numbered from 0, and what the groups are.
    groups: Indices | None = None
    kind: Literal["groups", "stations", "sweeps", "tracks"] | None = None
    #: If the user gave the groups, their names.
    labels: tuple[str, ...] | None = None
    #: As in `Observations`.
    features: Floats | None = None
    shares: Floats | None = None
    #: The rows' inputs if the sites are pools, and so lie elsewhere.
    X: Floats | None = None
    #: As in `Observations`. With them, each row's working reading: how far it lies above y, and how
    #: many times the row's own noise it has.
    censored: NDArray[np.int8] | None = None
    working: Floats | None = None
