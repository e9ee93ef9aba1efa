"""From an expert's options to what the core fits."""

from __future__ import annotations

import math

from .._base.settings import PolynomialLearner
from .._data.observations import Observations
from .._experts.learner import Learner
from .._experts.native import Gp, Polynomial, is_native
from .._experts.plugin import PluginLearner
from .options import MOST_ROWS_PER_EXPERT, Options


def native_gp(options: Options) -> Gp | None:
    expert = options.expert
    return expert if isinstance(expert, Gp) and is_native(expert) else None


def screens_outliers(options: Options, rows: Observations) -> bool:
    """Not if the user has stated the noise."""
    gp = native_gp(options)
    is_open = gp is not None and gp.noise == "auto" and rows.noise_var is None
    return is_open and options.recipe == "auto"


def other_learner(options: Options, metric: tuple[float, ...], nugget: float) -> Learner:
    """The learner for any expert but the built-in GP."""
    expert = options.expert
    if isinstance(expert, Polynomial) and is_native(expert):
        return PolynomialLearner(int(expert.degree), max(nugget, 1e-30))
    return PluginLearner(expert, options.expert_name, metric, nugget, options.seed)


def other_size(options: Options, dim: int, sites: int, usual: int) -> int:
    """The rows for each such expert: `usual`, unless its terms need more."""
    expert = options.expert
    if not isinstance(expert, Polynomial):
        return min(options.expert_size or usual, sites)
    terms = math.comb(dim + int(expert.degree), dim)
    size = options.expert_size or min(max(usual, 3 * terms), MOST_ROWS_PER_EXPERT)
    if terms >= size:
        cure = f", or raise expert_size above {terms}" if terms < MOST_ROWS_PER_EXPERT else ""
        raise ValueError(
            f"A polynomial of degree {expert.degree} in {dim} inputs has {terms} terms, too many "
            f"for experts of {size} rows. Lower the degree{cure}."
        )
    return min(size, sites)


def check_rows_for_terms(options: Options, dim: int, rows: int) -> None:
    expert = options.expert
    if (
        isinstance(expert, Polynomial)
        and (terms := math.comb(dim + int(expert.degree), dim)) >= rows
    ):
        raise ValueError(
            f"A polynomial of degree {expert.degree} in {dim} inputs has {terms} terms, too many "
            f"for the {rows} rows of X (n_samples={rows}). Lower the degree, or use expert='gp'."
        )
