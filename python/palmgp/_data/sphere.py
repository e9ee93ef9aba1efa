"""Longitude and latitude as points in space, so that distance is the chord between them.

Any kernel that is valid in three dimensions is then valid on the sphere, and nothing happens at the
date line or the poles.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._base.types import Floats, Globe

#: The points' coordinates come first among the expanded inputs.
AXES = 3
#: Data is global if its mean lies this near the Earth's centre, as that of a hemisphere does.
_GLOBAL = 0.6


@dataclass(frozen=True)
class Sphere:
    #: The columns of longitude and latitude.
    columns: tuple[int, int]
    #: Row by row. It turns a region's middle to the top, so that the axes are its east, north
    #: and up. Global data keeps the Earth's own axis as the third.
    rotation: tuple[float, ...]

    @classmethod
    def around(cls, X: Floats, columns: tuple[int, int]) -> Sphere:
        middle = cls(columns, tuple(np.eye(AXES).ravel())).expand(X)[:, :AXES].mean(axis=0)
        if np.linalg.norm(middle) < _GLOBAL:
            middle = np.array([0.0, 0.0, 1.0])
        # Rounded, so that the last bits of the longitudes' convention do not turn the frame.
        lon, lat = np.round(_angles(middle[None])[:, 0], 6) * np.pi / 180
        east, north, up = (part[0] for part in _frame(np.array([lon]), np.array([lat])))
        return cls(columns, tuple(np.concatenate([east, north, up]).tolist()))

    @property
    def is_global(self) -> bool:
        return self.rotation[-1] > 1 - 1e-12

    def axes_of(self, column: int, inputs: int) -> list[int]:
        """The expanded inputs that share the lengthscale of one of the user's columns."""
        if column not in self.columns:
            return [AXES + self.others(inputs).index(column)]
        cut = 2 if self.is_global else 1
        return [*range(cut)] if column == self.columns[0] else [*range(cut, AXES)]

    def expand(self, X: Floats) -> Floats:
        """Three coordinates on the unit sphere, then the other columns."""
        lon, lat = self._radians(X)
        across = np.cos(lat)
        point = np.column_stack([across * np.cos(lon), across * np.sin(lon), np.sin(lat)])
        return np.ascontiguousarray(np.hstack([self._turned(point), X[:, self.others(X.shape[1])]]))

    def collapse(self, expanded: Floats) -> Floats:
        """The inverse of `expand`, with longitudes from -180 to 180."""
        X = np.empty((len(expanded), expanded.shape[1] - 1))
        X[:, self.others(X.shape[1])] = expanded[:, AXES:]
        X[:, self.columns] = _angles(expanded[:, :AXES] @ np.reshape(self.rotation, (AXES, AXES))).T
        return X

    def pull_back(self, X: Floats, gradients: Floats) -> Floats:
        """From gradients in the expanded inputs to gradients per degree."""
        lon, lat = self._radians(X)
        east, north, _ = _frame(lon, lat)
        result = np.empty_like(X)
        result[:, self.others(X.shape[1])] = gradients[:, AXES:]
        for column, step in zip(self.columns, (east * np.cos(lat)[:, None], north), strict=True):
            result[:, column] = np.radians(np.sum(self._turned(step) * gradients[:, :AXES], axis=1))
        return result

    def expand_lengths(self, lengths: Floats) -> Floats:
        """From one length for each column, in degrees of arc for longitude and latitude."""
        expanded = np.empty(len(lengths) + 1)
        for column, length in enumerate(lengths):
            own = np.radians(length) if column in self.columns else length
            expanded[self.axes_of(column, len(lengths))] = own
        return expanded

    def collapse_lengths(self, expanded: Floats) -> Floats:
        inputs = len(expanded) - 1
        lengths = expanded[[self.axes_of(column, inputs)[0] for column in range(inputs)]]
        lengths[list(self.columns)] = np.degrees(lengths[list(self.columns)])
        return lengths

    def is_valid(self, inputs: int) -> bool:
        return len(self.others(inputs)) == inputs - 2 and (
            len(self.rotation) == AXES**2 and max(map(abs, self.rotation)) < 1.001
        )

    def others(self, inputs: int) -> list[int]:
        return [column for column in range(inputs) if column not in self.columns]

    def _turned(self, points: Floats) -> Floats:
        # Not a matrix product, whose rounding would depend on the size of the batch.
        rotation = np.reshape(self.rotation, (AXES, AXES))
        turned: Floats = points[:, :1] * rotation[:, 0] + points[:, 1:2] * rotation[:, 1]
        turned += points[:, 2:] * rotation[:, 2]
        return turned

    def _radians(self, X: Floats) -> tuple[Floats, Floats]:
        lon, lat = (X[:, column] for column in self.columns)
        if (beyond := np.flatnonzero(np.abs(lat) > 90)).size:
            raise ValueError(
                f"The latitude is {lat[beyond[0]]:g} at row {beyond[0]}, beyond 90 degrees. Are "
                "the columns swapped? lonlat takes the longitude first, then the latitude."
            )
        return np.radians(np.mod(lon, 360)), np.radians(lat)


def _frame(lon: Floats, lat: Floats) -> tuple[Floats, Floats, Floats]:
    """The unit vectors that point east, north and up."""
    outward = np.column_stack([np.cos(lon), np.sin(lon)])
    return (
        np.column_stack([-outward[:, 1], outward[:, 0], np.zeros_like(lon)]),
        np.column_stack([-np.sin(lat)[:, None] * outward, np.cos(lat)]),
        np.column_stack([np.cos(lat)[:, None] * outward, np.sin(lat)]),
    )


def _angles(points: Floats) -> Floats:
    x, y, z = points.T
    angles: Floats = np.degrees([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))])
    return angles


def land(points: Floats, globe: Globe | None) -> Floats:
    """Coded points, moved onto the sphere if there is one."""
    if globe is None:
        return points
    center, radius = globe
    away = points[:, :AXES] - center
    lengths = np.maximum(np.linalg.norm(away, axis=1, keepdims=True), 1e-100)
    return np.hstack([center + away * (radius / lengths), points[:, AXES:]])


def west_end(longitudes: Floats) -> float:
    """Where to cut the circle: in the middle of the widest gap, just west of most of the values."""
    around = np.unique(np.mod(longitudes, 360))
    gaps = np.diff(around, append=around[0] + 360)
    cut, middle = around[gaps.argmax()] + gaps.max() / 2, np.median(longitudes)
    return float(cut - 360 * np.ceil((cut - middle) / 360))
