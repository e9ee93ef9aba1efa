"""The step that every recipe shares: the rows in coded units, and what the user has fixed."""

from __future__ import annotations

from dataclasses import dataclass, replace

from .. import _core
from .._base.jobs import Progress
from .._base.settings import Recipe
from .._base.types import Floats
from .._data.observations import Observations
from .._data.sites import merge_sites
from .._data.units import Units
from .._learning.candidates import PER_CATEGORY
from .._learning.constraints import Constraints
from .._learning.written import to_coded
from .learners import check_rows_for_terms, native_gp
from .options import MOST_FACTORS, Options


@dataclass(frozen=True)
class Coded:
    units: Units
    fixed: Constraints
    #: One row for each site.
    data: _core.Dataset
    recipe: Recipe


def constraints(units: Units, rows: Observations, options: Options) -> Constraints:
    fixed = Constraints.of(native_gp(options), units, rows.noise_var is not None)
    if options.kernel is None and PER_CATEGORY * fixed.categories >= MOST_FACTORS:
        raise ValueError(
            f"X has {fixed.categories} columns of categories that are not covariates, and the "
            f"limit is {(MOST_FACTORS - 1) // PER_CATEGORY}. Make some of them covariates."
        )
    if options.kernel is None:
        return fixed
    return replace(fixed, written=to_coded(options.kernel, units, options.slopes))


def code(rows: Observations, units: Units, options: Options, progress: Progress) -> Coded:
    has_noise_var = rows.noise_var is not None
    fixed = constraints(units, rows, options)
    data = merge_sites(units.dataset(rows, progress.part(0, 0).job), fixed.absolute_noise, progress)
    options.check_count(len(data))
    check_rows_for_terms(options, data.dim, len(rows))
    recipe = Recipe(
        options.recipe,
        options.seed,
        options.power,
        absolute_noise=fixed.absolute_noise,
        sites=len(data),
        has_noise_var=has_noise_var,
        is_stated=fixed.is_stated,
    )
    return Coded(units, fixed, data, recipe)


def without_copies(units: Units, X: Floats, options: Options) -> Units:
    """A column that copies another is ignored, unless the user gave a lengthscale or a kernel."""
    gp = native_gp(options)
    is_named = options.kernel is not None or (gp is not None and gp.lengthscale is not None)
    return units if is_named else units.without_copies(X)
