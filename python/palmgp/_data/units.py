"""Coded units, in which the inputs and the response are of order one."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from .. import _core
from .._base.parts import in_parts
from .._base.types import Floats, Globe
from .observations import Observations
from .sphere import AXES, Sphere

_Scalar = TypeVar("_Scalar", bound=np.generic)
#: Quantiles and correlations are taken from about this many rows.
_SAMPLE = 20_000
_GOLDEN = np.arange(_SAMPLE) * 0.6180339887498949 % 1
#: With fewer rows than this, a copied column or a slope may be chance.
_LEAST_ROWS = 10
#: A plane is taken out of y if it leaves less than this share of the variance.
_LEFT_BY_SLOPE = 0.2
#: Rows on a sphere are of one region if their centroid is this share of the way to its surface.
_REGIONAL = 0.9
#: The mean over the region is that of about this many cells.
_CELLS = 100
#: The code of a missing category. One that was never seen is -1.
MISSING = -2


@dataclass(frozen=True)
class Units:
    """Coded input j is ``(x - offsets) / scales`` at ``columns[j]``; other columns are ignored.

    With a `sphere`, the columns are those that it expands the user's into.
    """

    columns: tuple[int, ...]
    offsets: tuple[float, ...]
    scales: tuple[float, ...]
    y_offset: float
    y_scale: float
    #: A linear trend in coded units, which is taken out of the coded response.
    slopes: tuple[float, ...] = ()
    #: Each ignored column that copies another: that other, and the coded intercept and slope.
    copies: tuple[tuple[int, int, float, float], ...] = ()
    sphere: Sphere | None = None
    #: Whether a query that breaks with the `copies` is first moved to the nearest that does not.
    projects: bool = False
    #: The user's columns that hold the codes of categories. They are coded last, and as they are.
    categories: tuple[int, ...] = ()

    @classmethod
    def robust(
        cls,
        X: Floats,
        y: Floats,
        lonlat: tuple[int, int] | None = None,
        categories: tuple[int, ...] = (),
    ) -> Units:
        """The middle 96% of each input spans one unit, so a stray row cannot squash the rest."""
        X, sphere = _expanded(X, lonlat)
        sample = sample_of(X)
        low, middle, high = np.quantile(sample, [0.02, 0.5, 0.98], axis=0)
        for j in np.flatnonzero(low == high):
            low[j], high[j] = X[:, j].min(), X[:, j].max()
        scales = high - low
        signs = _directions(sample, middle, scales)
        scales *= signs
        codes = [
            j if sphere is None else AXES + sphere.others(len(low) - 1).index(j) for j in categories
        ]
        middle[codes], scales[codes], high[codes] = 0, 1, low[codes]
        numbers = _varying(low, high, codes)
        units = cls._of(numbers, middle, scales, y, sphere)
        return replace(units, columns=(*units.columns, *codes), categories=categories)

    @classmethod
    def unit_cube(cls, X: Floats, y: Floats, lonlat: tuple[int, int] | None = None) -> Units:
        """Each input runs from 0 to 1, in one direction or the other."""
        X, sphere = _expanded(X, lonlat)
        low, high = corners(X)
        signs = _directions(sample_of(X), (low + high) / 2, high - low)
        return cls._of(
            _varying(low, high), np.where(signs > 0, low, high), signs * (high - low), y, sphere
        )

    @classmethod
    def _of(
        cls, columns: list[int], offsets: Floats, scales: Floats, y: Floats, sphere: Sphere | None
    ) -> Units:
        low, high = float(y.min()), float(y.max())
        size = max(-low, high) or 1.0
        # Dividing by the size first keeps the squares of huge or tiny values in range.
        scaled = y / size
        mean = float(scaled.mean())
        scaled -= mean
        mean, std = size * mean, size * math.sqrt(np.square(scaled, out=scaled).mean())
        if low == high:
            mean, std = float(y[0]), size
        if sphere is not None:
            scales[:AXES], columns = np.abs(scales[:AXES]).max(), sorted({*range(AXES), *columns})
        scales = np.where(scales != 0, scales, 1.0)
        return cls(
            tuple(columns),
            tuple(offsets.tolist()),
            tuple(scales.tolist()),
            mean,
            std,
            sphere=sphere,
        )

    def check(self, dim: int) -> None:
        """Raises unless these could be the units of data with `dim` coded inputs."""
        width, sphere = len(self.offsets), self.sphere
        numbers = [*self.offsets, *self.scales, *self.slopes, self.y_offset, self.y_scale]
        numbers += [number for copy in self.copies for number in copy]
        valid = (
            len(self.scales) == width
            and len(set(self.columns)) == self.dim == dim
            and len(self.slopes) in (0, dim)
            and np.isfinite(numbers).all()
            and self.y_scale > 0
            and np.abs(self.slopes).sum() < 1e100
            and all(0 <= column < self.inputs for column in self.categories)
            and len(self.categories) < dim
            and all(0 <= column < width for copy in self.copies for column in copy[:2])
        )
        if not (valid and (sphere is None or (dim >= AXES and sphere.is_valid(self.inputs)))):
            raise ValueError("The units do not fit the data.")

    def without_copies(self, X: Floats) -> Units:
        """Also ignoring each column that is an earlier one in other units."""
        if len(X) < _LEAST_ROWS or self.dim == 1:
            return self
        sample = self.encode(sample_of(X))
        sample -= sample.mean(axis=0)
        lengths = np.linalg.norm(sample, axis=0)
        products = sample.T @ sample
        alike = np.triu(np.abs(products) > (1 - 1e-10) * np.outer(lengths, lengths), 1)
        alike[:, : AXES if self.sphere else 0] = False
        alike[:, self.numeric :] = False
        copies = {}
        for first, second in zip(*np.nonzero(alike), strict=True):
            source, copy = self.columns[first], self.columns[second]
            if copy not in copies:
                a, b = replace(self, columns=(source, copy)).encode(X).T
                slope = float(products[first, second] / products[first, first])
                if np.ptp(b - slope * a) < 1e-9:
                    copies[copy] = (copy, source, float(b[0] - slope * a[0]), slope)
        columns = tuple(column for column in self.columns if column not in copies)
        return replace(self, columns=columns, copies=tuple(copies.values()))

    def as_transects(self) -> Units:
        """Reading each column and its copies as a line on a map, which a query may lie beside."""
        if self.sphere is not None or self.categories:
            return self
        copies = self.copies
        if (self.inputs, self.dim, copies) == (2, 1, ()):
            copies = ((1 - self.columns[0], self.columns[0], 0.0, 0.0),)
        return replace(self, copies=copies, projects=bool(copies))

    def lines(self) -> Iterator[tuple[list[int], Floats, Floats]]:
        """For each transect its columns, the used one first, then a point and a unit direction."""
        for source in sorted({copy[1] for copy in self.copies if self.projects}):
            own = np.array([(source, source, 0, 1), *(c for c in self.copies if c[1] == source)])
            columns = own[:, 0].astype(int).tolist()
            scales = np.take(self.scales, columns)
            direction = own[:, 3] * scales
            point = np.take(self.offsets, columns) + own[:, 2] * scales
            yield columns, point, direction / math.hypot(*direction)

    def with_level(self, X: Floats, y: Floats) -> Units:
        """Centring y on its mean over the region, in which a crowd of rows counts as one place."""
        points = self.encode(sample_of(X))
        target = (sample_of(y) - self.y_offset) / self.y_scale - self.slope_at(points)
        # The odd shift keeps the lines of a grid off the cells' edges.
        cells = np.floor(np.clip(points, -2, 2) * _CELLS ** (1 / self.dim) + 0.3183)
        cell = np.unique(cells @ 1000.0 ** np.arange(self.dim), return_inverse=True)[1]
        level = np.mean(np.bincount(cell, target) / np.bincount(cell))
        return replace(self, y_offset=self.y_offset + self.y_scale * float(level))

    def with_slope(self, X: Floats, y: Floats) -> Units:
        """Taking a plane out of y, if that leaves little of its variance.

        A stationary kernel can follow such a trend among the data, but drops it in gaps and beyond.
        """
        if len(X) < _LEAST_ROWS * self.dim:
            return self
        inputs, target = (
            _bounded(self.encode(sample_of(X))),
            (sample_of(y) - self.y_offset) / self.y_scale,
        )
        inputs[:, self.numeric :] = 0
        middle = inputs.mean(axis=0)
        if self.globe is not None:
            # In a region, a slope along the vertical would be a bowl that rises without end.
            up = middle[:AXES] - self.globe[0]
            if (height := np.linalg.norm(up)) > _REGIONAL * self.globe[1]:
                inputs[:, :AXES] -= np.outer((inputs - middle)[:, :AXES] @ up, up / height**2)
        slopes = np.linalg.lstsq(inputs - middle, target, rcond=1e-3)[0]
        left = np.var(target - inputs @ slopes)
        if not left < _LEFT_BY_SLOPE * np.var(target):
            return self
        # A slope that is mere sampling error would make an irrelevant input matter.
        real = np.abs(slopes) * inputs.std(axis=0) > 4 * np.sqrt(left / len(target))
        slopes = np.linalg.lstsq((inputs - middle) * real, target, rcond=1e-3)[0] * real
        y_offset = self.y_offset - self.y_scale * float(middle @ slopes)
        return replace(self, slopes=tuple(slopes.tolist()), y_offset=y_offset)

    def slope_at(self, points: Floats) -> Floats | float:
        """The trend at coded points, summed in one order whatever the batch."""
        return sum((slope * _bounded(points[:, j]) for j, slope in enumerate(self.slopes)), 0.0)

    def slope_gradient(self, points: Floats) -> Floats:
        gradient: Floats = self.slopes * (1 - np.tanh(points - np.clip(points, -2, 2)) ** 2)
        return gradient

    @property
    def dim(self) -> int:
        return len(self.columns)

    @property
    def numeric(self) -> int:
        """How many of the first coded inputs hold numbers."""
        return self.dim - len(self.categories)

    @property
    def inputs(self) -> int:
        """The number of the user's columns."""
        return len(self.offsets) - (self.sphere is not None)

    @property
    def lonlat(self) -> tuple[int, int] | None:
        return None if self.sphere is None else self.sphere.columns

    @property
    def globe(self) -> Globe | None:
        if self.sphere is None:
            return None
        return tuple(-offset / self.scales[0] for offset in self.offsets[:AXES]), 1 / self.scales[0]

    @property
    def used_scales(self) -> Floats:
        return np.take(self.scales, self.columns)

    @property
    def widths(self) -> Floats:
        """About how far the data extends along each of the user's columns."""
        scales: Floats = np.abs(self.scales)
        return scales if self.sphere is None else self.sphere.collapse_lengths(scales)

    def plain_axes(self) -> list[tuple[int, int]]:
        """Each coded input that is one of the user's columns of numbers, and that column."""
        others = range(self.inputs) if self.sphere is None else self.sphere.others(self.inputs)
        pairs = ((axis, column) for column in others for axis in self.axes_of(column))
        return [pair for pair in pairs if pair[0] < self.numeric]

    def axes_of(self, column: int) -> list[int]:
        """The coded inputs that stand for one of the user's columns: none, if it is ignored."""
        own = [column] if self.sphere is None else self.sphere.axes_of(column, self.inputs)
        return [self.columns.index(j) for j in own if j in self.columns]

    def coded_lengths(self, lengths: Floats) -> Floats:
        """From one length per column. Beyond the limits, every correlation is already 0 or 1."""
        if self.sphere is not None:
            lengths = self.sphere.expand_lengths(lengths)
        return np.clip(np.take(lengths, self.columns) / np.abs(self.used_scales), 1e-20, 1e20)

    def user_lengths(self, coded: Floats) -> Floats:
        """The inverse of `coded_lengths`, with infinity for a column that is ignored."""
        lengths = np.full(len(self.scales), np.inf)
        lengths[list(self.columns)] = coded * np.abs(self.used_scales)
        return lengths if self.sphere is None else self.sphere.collapse_lengths(lengths)

    def expand(self, X: Floats) -> Floats:
        """The user's inputs as `coding` takes them."""
        if self.projects:
            X = X.copy()
            for columns, point, direction in self.lines():
                along = np.sum((X[:, columns] - point) * direction, axis=1)
                X[:, columns[0]] = point[0] + along * direction[0]
        return X if self.sphere is None else self.sphere.expand(X)

    def coding(self) -> _core.Coding:
        offsets = [self.offsets[column] for column in self.columns]
        scales = [self.scales[column] for column in self.columns]
        return _core.Coding(len(self.offsets), self.columns, offsets, scales)

    def encode(self, X: Floats) -> Floats:
        return self.coding().encode(self.expand(X))

    def decode(self, points: Floats) -> Floats:
        coded = np.zeros((len(points), len(self.offsets)))
        coded[:, self.columns] = points
        for copy, source, intercept, slope in self.copies:
            coded[:, copy] = intercept + slope * coded[:, source]
        X: Floats = self.offsets + coded * self.scales
        return X if self.sphere is None else self.sphere.collapse(X)

    def loses_nothing_of(self, X: Floats) -> bool:
        """Whether the ignored columns of these rows are still constants or copies."""
        plain = replace(self, projects=False)
        lost = (plain.expand(plain.decode(plain.encode(X))) - plain.expand(X)) / self.scales
        limits = [1e-6 if any(c[0] == j for c in self.copies) else 0 for j in range(lost.shape[1])]
        return bool(np.delete(np.abs(lost) <= limits, self.columns, axis=1).all())

    def pull_back(self, X: Floats, gradients: Floats) -> Floats:
        """From gradients at `X` in coded units to gradients in the user's."""
        expanded = np.zeros((len(X), len(self.offsets)))
        expanded[:, self.columns] = gradients * (self.y_scale / self.used_scales)
        for columns, _, direction in self.lines():
            expanded[:, columns] = expanded[:, columns[:1]] * direction[0] * direction
        expanded[:, self.columns[self.numeric :]] = 0
        return expanded if self.sphere is None else self.sphere.pull_back(X, expanded)

    def dataset(self, rows: Observations, job: _core.Job | None = None) -> _core.Dataset:
        noise = None
        if rows.noise_var is not None or rows.shares is not None:
            noise = np.zeros((len(rows), 4))
            noise[:, 0] = rows.every_share()
        if noise is not None and rows.noise_var is not None:
            noise[:, 1] = rows.noise_var / self.y_scale / self.y_scale
        points, coded = np.empty((len(rows), self.dim)), np.empty(len(rows))

        def fill(some: slice) -> None:
            points[some] = own = self.encode(rows.X[some])
            coded[some] = (rows.y[some] - self.y_offset) / self.y_scale - self.slope_at(own)

        in_parts(job or _core.Job(1), len(rows), fill)
        features = None if rows.features is None else rows.features / self.y_scale
        return _core.Dataset(points, coded, noise, features, job)

    def featured(self, points: Floats, features: Floats | None) -> Floats:
        """Queries as the core takes them, followed by their coded features."""
        return points if features is None else np.hstack([points, features / self.y_scale])


def _directions(sample: Floats, middle: Floats, scales: Floats) -> Floats:
    """Each axis points away from its first off-centre row, so that flipping it changes nothing."""
    away = sample - middle
    first = np.argmax(np.abs(away) > 0.01 * scales, axis=0)
    return np.where(away[first, np.arange(len(middle))] < 0, -1.0, 1.0)


def _expanded(X: Floats, lonlat: tuple[int, int] | None) -> tuple[Floats, Sphere | None]:
    if lonlat is None:
        return X, None
    sphere = Sphere.around(X, lonlat)
    return sphere.expand(X), sphere


def places(X: Floats, near: list[int]) -> Floats:
    """The `near` columns, of which only categories have gaps. Those become a code of their own."""
    own = X if len(near) == X.shape[1] else np.ascontiguousarray(X[:, near])
    return np.where(np.isnan(own), MISSING, own) if np.isnan(own.min()) else own


def sampled_rows(count: int) -> NDArray[np.intp]:
    """Rows at steps of the golden ratio, which fall in step with no grid."""
    return np.arange(count) if count <= _SAMPLE else (_GOLDEN * count).astype(np.intp)


def sample_of(values: NDArray[_Scalar]) -> NDArray[_Scalar]:
    if len(values) <= _SAMPLE:
        return values
    rows = sampled_rows(len(values))
    # `take` is several times quicker, but would first copy an array that is not contiguous.
    return values.take(rows, axis=0) if values.flags.c_contiguous else values[rows]


def _bounded(coded: Floats) -> Floats:
    """The same within two widths of the data's middle, then levelling off smoothly."""
    inside = np.clip(coded, -2, 2)
    bounded: Floats = inside + np.tanh(coded - inside)
    return bounded


def corners(points: Floats) -> Floats:
    """The lowest and the highest corner of the points' bounding box."""
    # Column by column: NumPy reduces a tall, narrow array along its rows ten times slower.
    return np.array([(column.min(), column.max()) for column in points.T]).T.copy()


def _varying(low: Floats, high: Floats, codes: Sequence[int] = ()) -> list[int]:
    """The columns that are not constant, or else the first of numbers: the core needs one."""
    return [int(column) for column in np.flatnonzero(high > low)] or [
        min({*range(len(low))} - {*codes})
    ]
