"""The regions over which points are averaged."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base.types import Floats
from . import arrays


@dataclass(frozen=True)
class Regions:
    #: The points that have any weight, region by region, and how many each region has.
    points: NDArray[np.intp]
    sizes: NDArray[np.intp]
    #: Those of a region sum to one.
    weights: Floats

    @classmethod
    def of(cls, regions: Any, weights: Any, count: int) -> Regions:
        """From the user's label and weight for each of `count` points, in the labels' order."""
        if not count:
            raise ValueError("X has no rows, so there is nothing to average. Give some points.")
        names, numbers = _sorted(regions, count)
        given = np.ones(count) if weights is None else arrays.per_row("weights", weights, count)
        if (negative := np.flatnonzero(given < 0)).size:
            raise ValueError(
                f"weights is {given[negative[0]]:g} at row {negative[0]}. Give each point's share "
                "of its region, such as its area, which is never negative."
            )
        given = given / (given.max() or 1)
        totals = np.bincount(numbers, given)
        if not totals.all():
            where = "" if regions is None else f" of the region {names[totals.argmin()]}"
            raise ValueError(f"All the weights{where} are zero. Give some point a positive one.")
        points = np.flatnonzero(given)
        points = points[np.argsort(numbers[points], kind="stable")]
        return cls(points, np.bincount(numbers[points]), (given / totals[numbers])[points])


def _sorted(regions: Any, count: int) -> tuple[NDArray[Any], NDArray[np.intp]]:
    """The distinct labels, and each point's place among them. Numbers sort as numbers."""
    labels = arrays.group_labels(regions, count, "regions")
    if labels is None:
        return np.zeros(1), np.zeros(count, np.intp)
    try:
        return np.unique(np.asarray(regions).ravel(), return_inverse=True)
    except TypeError:
        return np.unique(labels, return_inverse=True)
