"""What the user and the geometry leave a search free to move. Everything is in coded units."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from .._base.covariance import NO_NOISE, Covariance
from .._base.types import Floats, Globe
from .._data.sphere import AXES
from .._data.units import Units
from .._experts.native import Gp

#: How far a metric may change: not at all, in size alone, along each input, or in any direction.
Anisotropy: TypeAlias = Literal["held", "size", "axes", "oblique"]


@dataclass(frozen=True)
class Written:
    """A kernel that the user wrote, and the parameters that they stated."""

    start: Covariance
    held: frozenset[int]


@dataclass(frozen=True)
class Constraints:
    shape: str | None = None
    lengthscales: Floats | None = None
    nugget: float | None = None
    #: Whether any noise is stated in absolute terms, so that a covariance cannot be rescaled.
    absolute_noise: bool = False
    globe: Globe | None = None
    #: On the sphere, whether its third axis is the Earth's, and not the region's vertical.
    is_global: bool = False
    #: How many of the last inputs hold the codes of categories.
    categories: int = 0
    #: Whether y is centred on its level over the region, which experts then take as their mean.
    is_centred: bool = False
    is_pooled: bool = False
    written: Written | None = None

    @classmethod
    def of(cls, gp: Gp | None, units: Units, has_noise_var: bool) -> Constraints:
        shape = lengthscales = nugget = None
        if gp is not None:
            shape = gp.kernel if isinstance(gp.kernel, str) and gp.kernel != "auto" else None
            lengthscales = gp._coded_lengthscales(units)
        if gp is not None and not isinstance(gp.noise, str):
            nugget = float(gp.noise) / units.y_scale / units.y_scale
            nugget = min(max(nugget, NO_NOISE), 1 / NO_NOISE)
        is_absolute = has_noise_var or nugget is not None
        is_global = units.sphere is not None and units.sphere.is_global
        count = len(units.categories)
        return cls(shape, lengthscales, nugget, is_absolute, units.globe, is_global, count)

    @property
    def is_open(self) -> bool:
        """Whether the user has stated nothing of the kernel."""
        return self.shape is None and self.lengthscales is None and self.written is None

    @property
    def is_stated(self) -> bool:
        """Whether the user has stated every lengthscale."""
        if self.written is None:
            return self.lengthscales is not None
        start = self.written.start
        return not any(self.lengths(start, f, "axes") for f in start.numbers)

    def holds(self, index: int) -> bool:
        return self.written is not None and index in self.written.held

    def lengths(self, kernel: Covariance, factor: int, anisotropy: Anisotropy) -> list[range]:
        """The runs of a factor's log reciprocal lengthscales that each move as one."""
        axes, first = kernel.axes(factor), kernel.scales_at(factor).start
        is_held = anisotropy == "held" or self.lengthscales is not None or not axes
        if is_held or not kernel.factors[factor].has_lengthscales or self.holds(first + axes[0]):
            return []
        if anisotropy == "size" and axes == [*range(axes[0], axes[-1] + 1)]:
            return [range(first + axes[0], first + axes[-1] + 1)]
        runs = [range(axis, axis + 1) for axis in axes]
        if self.globe is not None and axes[:AXES] == [*range(AXES)]:
            cut = 2 if self.is_global else 1
            runs[:AXES] = [range(cut), range(cut, AXES)]
        return [range(first + run.start, first + run.stop) for run in runs]

    def shear(self, kernel: Covariance, factor: int) -> list[int]:
        """On the sphere, only a region has any: between its east and its north."""
        axes = kernel.axes(factor) if self.lengths(kernel, factor, "axes") else []
        pairs = zip(kernel.shear_at(factor), *np.tril_indices(kernel.dim, -1), strict=True)
        least = 0 if self.globe is None else AXES
        return [
            index
            for index, a, b in pairs
            if a in axes and b in axes and (b >= least or (a == 1 and not self.is_global))
        ]
