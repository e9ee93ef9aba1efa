"""Runs of a deterministic simulator that stand far from the surface through all the others."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from ..._base.types import Floats
from ..._data.units import Units

#: The share of the surface's standard deviation that is left at such a run.
_LEFT = 1e-3


@dataclass(frozen=True, eq=False)
class Peaks:
    """The surface passes through each run, and is as it was from the nearest other run on."""

    #: For each: its coded place, its distance from that other run, and its y.
    points: Floats
    radii: Floats
    values: Floats

    def apply(
        self, X: Floats, units: Units, mean: Floats, std: Floats, include_noise: bool
    ) -> tuple[Floats, Floats]:
        """Peaks that overlap are weighed by Shepard's method (Franke and Nielson, 1980)."""
        placed = units.encode(X)
        total, hold, pull = np.zeros((3, len(X)))
        within = KDTree(placed, balanced_tree=False).query_ball_point(self.points, self.radii)
        for center, radius, value, own in zip(
            self.points, self.radii, self.values, within, strict=True
        ):
            r = np.minimum(np.linalg.norm(placed[own] - center, axis=1) / radius, 1)
            weight, bump = ((1 - r) / (r + 1e-30)) ** 2, (1 - r * r) ** 3
            total[own] += weight
            hold[own] += weight * bump
            pull[own] += weight * bump * (value - mean[own])
        share, step = (part / np.maximum(total, 1e-300) for part in (hold, pull))
        # Between the run and the others, either may be right.
        doubt = step * np.sqrt(np.maximum(1 - share, 0) / np.maximum(share, 1e-300))
        return mean + step, np.hypot(std * (1 - (1 - _LEFT) * share), doubt)
