"""Coded units, in which the inputs and the response are of order one."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from . import _core
from ._types import Floats

#: Quantiles and correlations are taken from about this many rows.
_SAMPLE = 20_000
#: With fewer rows than this, a copied column or a slope may be chance.
_LEAST_ROWS = 10
#: A plane is taken out of y if it leaves less than this share of the variance.
_LEFT_BY_SLOPE = 0.2


@dataclass(frozen=True)
class Units:
    """Coded input j is ``(x - offsets) / scales`` at ``columns[j]``; other columns are ignored."""

    columns: tuple[int, ...]
    offsets: tuple[float, ...]
    scales: tuple[float, ...]
    y_offset: float
    y_scale: float
    #: A linear trend in coded units, which is taken out of the coded response.
    slopes: tuple[float, ...] = ()

    @classmethod
    def robust(cls, X: Floats, y: Floats) -> Units:
        """The middle 96% of each input spans one unit, so a stray row cannot squash the rest."""
        low, high = _limits(X)
        sample = _sample(X)
        inner_low, middle, inner_high = np.quantile(sample, [0.02, 0.5, 0.98], axis=0)
        scales = np.where(inner_high > inner_low, inner_high - inner_low, high - low)
        # Each axis points away from its first off-centre row, so that flipping it changes nothing.
        away = sample - middle
        first = np.argmax(np.abs(away) > 0.01 * scales, axis=0)
        signs = np.where(away[first, np.arange(X.shape[1])] < 0, -1, 1)
        return cls._of(_varying(low, high), middle, signs * scales, y)

    @classmethod
    def unit_cube(cls, X: Floats, y: Floats) -> Units:
        """Each input runs from 0 to 1."""
        low, high = _limits(X)
        return cls._of(_varying(low, high), low, high - low, y)

    @classmethod
    def _of(cls, columns: list[int], offsets: Floats, scales: Floats, y: Floats) -> Units:
        size = float(np.abs(y).max()) or 1.0
        # Dividing by the size first keeps the squares of huge or tiny values in range.
        mean, std = size * float(np.mean(y / size)), size * float(np.std(y / size))
        if y.min() == y.max():
            mean, std = float(y[0]), size
        scales = np.where(scales != 0, scales, 1.0)
        return cls(tuple(columns), tuple(offsets.tolist()), tuple(scales.tolist()), mean, std)

    def without_copies(self, X: Floats) -> Units:
        """Also ignoring each column that is an earlier one in other units."""
        if len(X) < _LEAST_ROWS or self.dim == 1:
            return self
        sample = self.encode(_sample(X))
        sample -= sample.mean(axis=0)
        lengths = np.linalg.norm(sample, axis=0)
        products = sample.T @ sample
        alike = np.triu(np.abs(products) > (1 - 1e-10) * np.outer(lengths, lengths), 1)
        copies = set()
        for first, second in zip(*np.nonzero(alike), strict=True):
            if second not in copies:
                a, b = (
                    replace(self, columns=(self.columns[first], self.columns[second])).encode(X).T
                )
                if np.ptp(b - a * products[first, second] / products[first, first]) < 1e-9:
                    copies.add(second)
        return replace(
            self, columns=tuple(c for j, c in enumerate(self.columns) if j not in copies)
        )

    def with_slope(self, X: Floats, y: Floats) -> Units:
        """Taking a plane out of y, if that leaves little of its variance.

        A stationary kernel can follow such a trend among the data, but drops it in gaps and beyond.
        """
        if len(X) < _LEAST_ROWS * self.dim:
            return self
        inputs, target = (
            _bounded(self.encode(_sample(X))),
            (_sample(y) - self.y_offset) / self.y_scale,
        )
        middle = inputs.mean(axis=0)
        slopes = np.linalg.lstsq(inputs - middle, target, rcond=1e-3)[0]
        if not np.var(target - inputs @ slopes) < _LEFT_BY_SLOPE * np.var(target):
            return self
        y_offset = self.y_offset - self.y_scale * float(middle @ slopes)
        return replace(self, slopes=tuple(slopes.tolist()), y_offset=y_offset)

    def slope_at(self, points: Floats) -> Floats | float:
        """The trend at coded points, summed in one order whatever the batch."""
        return sum((slope * _bounded(points[:, j]) for j, slope in enumerate(self.slopes)), 0.0)

    @property
    def dim(self) -> int:
        return len(self.columns)

    @property
    def used_scales(self) -> Floats:
        return np.take(self.scales, self.columns)

    def coded_lengths(self, lengths: Floats) -> Floats:
        """From one length per column. Beyond the limits, every correlation is already 0 or 1."""
        return np.clip(np.take(lengths, self.columns) / np.abs(self.used_scales), 1e-20, 1e20)

    def coding(self) -> _core.Coding:
        offsets = [self.offsets[column] for column in self.columns]
        scales = [self.scales[column] for column in self.columns]
        return _core.Coding(len(self.offsets), self.columns, offsets, scales)

    def encode(self, X: Floats) -> Floats:
        return self.coding().encode(X)

    def decode(self, points: Floats) -> Floats:
        X = np.tile(self.offsets, (len(points), 1))
        X[:, self.columns] += points * self.used_scales
        return X

    def dataset(self, X: Floats, y: Floats, noise_var: Floats | None = None) -> _core.Dataset:
        noise = None
        if noise_var is not None:
            noise = np.zeros((len(y), 4))
            noise[:, 0], noise[:, 1] = 1, noise_var / self.y_scale / self.y_scale
        points = self.encode(X)
        return _core.Dataset(
            points, (y - self.y_offset) / self.y_scale - self.slope_at(points), noise
        )


def _sample(values: Floats) -> Floats:
    """Rows at steps of the golden ratio, which fall in step with no grid."""
    if len(values) <= _SAMPLE:
        return values
    return values[(np.arange(_SAMPLE) * 0.6180339887498949 % 1 * len(values)).astype(np.intp)]


def _bounded(coded: Floats) -> Floats:
    """The same within two widths of the data's middle, then levelling off smoothly."""
    inside = np.clip(coded, -2, 2)
    bounded: Floats = inside + np.tanh(coded - inside)
    return bounded


def _limits(X: Floats) -> tuple[Floats, Floats]:
    # Column by column: NumPy reduces a tall, narrow array along its rows ten times slower.
    low, high = np.array([(column.min(), column.max()) for column in X.T]).T
    return low, high


def _varying(low: Floats, high: Floats) -> list[int]:
    """The columns that are not constant, or else the first: the core needs one."""
    return [int(column) for column in np.flatnonzero(high > low)] or [0]
