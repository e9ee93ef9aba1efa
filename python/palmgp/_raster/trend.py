"""The part of an image that other images explain or, if it has none, a plane.

Each of those images enters by its value and, since images of one place differ in sharpness and
never quite line up, by its curvature and its two gradients.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import correlate1d

from .._base.types import Floats
from .._data.units import Units
from . import windows
from .drafts import Draft
from .lattice import Lattice
from .survey import Survey
from .windows import Area, Cells, Shape

#: A cell and its four neighbours, and the weight that each kind of term gives them.
_STEPS = np.array([[0, 0], [-1, 0], [1, 0], [0, -1], [0, 1]])
_KINDS = np.array([[4, 0, 0, 0, 0], [-4, 1, 1, 1, 1], [0, -2, 2, 0, 0], [0, 0, 0, -2, 2]]) / 4
_BLUR = np.array([1, 2, 2, 2, 1]) / 8


@dataclass(frozen=True)
class Trend:
    drafts: Sequence[Draft] = ()
    #: For each draft, the coefficient of each kind of term.
    coefficients: Floats = field(default_factory=lambda: np.zeros((0, len(_KINDS))))
    #: For each, the standard deviation of its local slope about the first coefficient.
    leeways: Floats = field(default_factory=lambda: np.zeros(0))
    #: Between the drafts' details, and so between their errors.
    correlation: Floats = field(default_factory=lambda: np.zeros((0, 0)))
    #: A term for each row, and one for each column.
    plane: tuple[Floats, Floats] | None = None

    @classmethod
    def of_plane(cls, survey: Survey, lattice: Lattice) -> Trend:
        """The plane that a model of scattered rows would take out, if any."""
        axes, y = (lattice.y, lattice.x), windows.Scatter(survey.known).read(survey.coded)
        X = np.column_stack([axis[at] for axis, at in zip(axes, survey.known.T, strict=True)])
        units = Units.robust(X, y).with_slope(X, y)
        if lattice.period or not units.slopes:
            return cls()

        def along(column: int) -> Floats:
            line = np.tile(X[0], (len(axes[column]), 1))
            line[:, column] = axes[column]
            return np.zeros(len(line)) + units.y_scale * units.slope_at(units.encode(line))

        rows, columns = along(0), along(1)
        return cls(plane=(rows, columns - columns[survey.known[0, 1]]))

    def plane_at(self, rows: Any, columns: Any) -> Floats | float:
        return 0.0 if self.plane is None else self.plane[0][rows] + self.plane[1][columns]

    @property
    def width(self) -> int:
        """The number of drafts with a local slope."""
        return int(np.count_nonzero(self.leeways))

    def over(self, area: Area, shape: Shape) -> tuple[Floats, Floats]:
        """The trend in an area, and a row of the experts' features for each cell."""
        height, width = windows.shape_of(area)
        total, features = np.zeros((height, width)), np.empty((height * width, self.width))
        outer, columns = windows.grown(area, 1, shape), iter(features.T)
        edges = [
            (1 + b.start - a.start, 1 + a.stop - b.stop) for a, b in zip(area, outer, strict=True)
        ]
        for draft, weights, leeway in zip(
            self.drafts, self.coefficients @ _KINDS, self.leeways, strict=True
        ):
            values = np.pad(draft.values(*outer), edges, mode="edge")
            for (i, j), weight in zip(_STEPS + 1, weights, strict=True):
                if weight:
                    total += weight * values[i : i + height, j : j + width]
            if leeway:
                next(columns)[:] = (leeway * values[1:-1, 1:-1]).ravel()
        return total, features

    def carried(self, area: Area, places: NDArray[np.integer]) -> Floats:
        """The variance that the drafts' own gaps bring to some places in an area."""
        doubtful = [(j, draft.std) for j, draft in enumerate(self.drafts) if draft.std]
        if not doubtful:
            return np.zeros(len(places))
        errors = np.empty((len(doubtful), len(places)))
        for row, (j, std) in zip(errors, doubtful, strict=True):
            row[:] = self.coefficients[j, 0] * std(*area).ravel()[places]
        which = [j for j, _ in doubtful]
        spread = self.correlation[np.ix_(which, which)] @ errors
        variance: Floats = np.maximum(np.einsum("ji,ji->i", errors, spread), 0)
        return variance


def texture(trend: Floats) -> Floats:
    """The mean square of a trend's steps from cell to cell, around each cell."""
    squares: Floats = sum(
        (np.diff(trend, axis=axis, prepend=trend.take([0], axis)) ** 2 for axis in (0, 1)),
        np.zeros(trend.shape),
    )
    for axis in (0, 1):
        squares = correlate1d(squares, _BLUR, axis, mode="nearest")
    return squares


def terms(drafts: Sequence[Draft], cells: Cells, shape: Shape, with_neighbors: bool) -> Floats:
    """Indexed by cell, draft and kind of term."""
    count = len(_STEPS) if with_neighbors else 1
    beside = np.clip(cells[:, None] + _STEPS[:count], 0, np.subtract(shape, 1))
    scatter = windows.Scatter(beside.reshape(-1, 2))
    values = np.stack([scatter.read(draft.values).reshape(-1, count) for draft in drafts], axis=1)
    return values @ _KINDS.T if with_neighbors else values


@dataclass(frozen=True)
class Regression:
    #: Indexed by draft and kind of term, as are the sizes of the terms' innovations.
    coefficients: Floats
    sizes: Floats
    correlation: Floats
    #: The share of the image's innovations that is left, and the coefficients' effective number.
    unexplained: float
    freedom: float


def regress(innovations: Floats, kinds: int, rows: int, losses: Floats) -> Regression:
    """Ridge regression of the last column, with a penalty for each kind of term by its evidence.

    The innovations come from `rows` distinct cells. `losses` holds, for each draft, the share of
    its detail that is there to learn from but will be missing in the gaps.
    """
    spreads = np.sqrt(np.mean(innovations**2, axis=0))
    # A term that does not vary among the known cells holds only rounding error.
    spreads = np.where(spreads > 1e-9 * spreads.max() + 1e-100, spreads, np.inf)
    scaled = innovations / spreads
    moments = plain = scaled.T @ scaled / len(scaled)
    kind = np.tile(np.minimum(np.arange(kinds), 2), len(losses))
    correlation = plain[:-1:kinds, :-1:kinds]
    # A draft gives way only as far as a similar one sees more. Kriging would be just as blind.
    losses = (correlation**2 * (losses[:, None] - losses)).max(axis=1)
    lost = np.repeat(losses / (1.01 - losses), kinds)
    penalties = np.where(kind, 300.0, 10.0) / rows
    for step in range(9):
        gram, pull = moments[:-1, :-1], moments[:-1, -1]
        inverse = np.linalg.inv(gram + np.diag(penalties + lost))
        slopes, used = inverse @ pull, np.einsum("ij,ji->i", inverse, gram)
        left = max(moments[-1, -1] - 2 * slopes @ pull + slopes @ gram @ slopes, 1e-14)
        noise = left / max(rows - used.sum(), 1)
        # MacKay's update, with a little belief in a slope of 0.03.
        squares = (np.bincount(kind, slopes**2) + 1e-4) / (np.bincount(kind, used) + 0.1)
        penalties = np.maximum(noise / squares, 1e-11)[kind]
        if step in (2, 5):
            moments = _robust(scaled, slopes)
    sizes = spreads[:-1].reshape(-1, kinds)
    size = spreads[-1] if np.isfinite(spreads[-1]) else 0.0
    coefficients = slopes.reshape(-1, kinds) * size / sizes
    errors = np.append(-slopes, 1)
    unexplained = float(np.clip(errors @ plain @ errors, 1e-14, 1))
    return Regression(coefficients, sizes, correlation, unexplained, used.sum())


def _robust(columns: Floats, slopes: Floats) -> Floats:
    """Their moments, weighted for errors like Student's with 4 degrees of freedom."""
    errors = np.abs(columns[:, -1] - columns[:, :-1] @ slopes)
    weights = 5 / (4 + (errors / (1.1 * errors.mean() + 1e-7)) ** 2)
    weighted = columns * np.sqrt(weights)[:, None]
    moments: Floats = weighted.T @ weighted / len(columns)
    return moments
