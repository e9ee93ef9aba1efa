"""The step that every recipe shares: the rows in coded units, and what the user has fixed."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from .. import _core
from .._base.covariance import NO_NOISE, Covariance
from .._base.jobs import Progress
from .._base.settings import Free, Recipe
from .._base.types import Floats, Globe
from .._data.observations import Observations
from .._data.sites import merge_sites
from .._data.sphere import AXES
from .._data.units import Units
from .._experts.native import Gp
from .learners import check_rows_for_terms, native_gp
from .options import Options


@dataclass(frozen=True)
class Constraints:
    """In coded units."""

    kernel: str | None = None
    lengthscales: Floats | None = None
    nugget: float | None = None
    #: Whether any noise is stated in absolute terms, so that a covariance cannot be rescaled.
    absolute_noise: bool = False
    globe: Globe | None = None
    is_pooled: bool = False

    @classmethod
    def of(cls, gp: Gp | None, units: Units, has_noise_var: bool) -> Constraints:
        if gp is None:
            return cls(absolute_noise=has_noise_var, globe=units.globe)
        nugget = None
        if not isinstance(gp.noise, str):
            nugget = min(
                max(float(gp.noise) / units.y_scale / units.y_scale, NO_NOISE), 1 / NO_NOISE
            )
        kernel = None if gp.kernel == "auto" else gp.kernel
        absolute = has_noise_var or nugget is not None
        return cls(kernel, gp._coded_lengthscales(units), nugget, absolute, units.globe)

    def tie(
        self, free: Iterable[Free], covariance: Covariance, is_round: bool = False
    ) -> tuple[Free, ...]:
        """With one lengthscale and no shear for the sphere's axes, or for all if `is_round`."""
        if self.globe is None and not is_round:
            return tuple(free)
        axes = covariance.dim if is_round else AXES
        firsts = {covariance.scales_at(term)[0] for term in covariance.terms}
        held = {first + axis for first in firsts for axis in range(1, axes)}
        across = np.tril_indices(covariance.dim, -1)[1] < axes
        for term in covariance.terms:
            held.update(np.array(covariance.shear_at(term), dtype=int)[across].tolist())
        return tuple(
            replace(one, span=axes if one.index in firsts else 1)
            for one in free
            if one.index not in held
        )


@dataclass(frozen=True)
class Coded:
    units: Units
    fixed: Constraints
    #: One row for each site.
    data: _core.Dataset
    recipe: Recipe


def code(rows: Observations, units: Units, options: Options, progress: Progress) -> Coded:
    has_noise_var = rows.noise_var is not None
    fixed = Constraints.of(native_gp(options), units, has_noise_var)
    data = merge_sites(units.dataset(rows), fixed.absolute_noise, progress)
    options.check_count(len(data))
    check_rows_for_terms(options, data.dim, len(rows))
    recipe = Recipe(
        options.recipe,
        options.seed,
        options.power,
        absolute_noise=fixed.absolute_noise,
        sites=len(data),
        has_noise_var=has_noise_var,
    )
    return Coded(units, fixed, data, recipe)


def without_copies(units: Units, X: Floats, options: Options) -> Units:
    """A column that copies another is ignored, unless the user gave it a lengthscale."""
    gp = native_gp(options)
    return units.without_copies(X) if gp is None or gp.lengthscale is None else units
