"""Checks a kernel from `palmgp.kernels` against the columns of X, and gives a learned one back."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._data import arrays
from .._fitted.output import Output
from .._learning.written import from_coded, inputs_of, renamed
from .._recipes.options import MOST_FACTORS
from ..kernels import Category, Kernel, Matern, Periodic, Slope, Wendland


@dataclass(frozen=True)
class Roles:
    """What each column of X is for, by position."""

    kernel: Kernel | None
    covariates: tuple[int, ...] | None
    categories: tuple[int, ...]


def with_kernel(
    kernel: Kernel,
    given: Roles,
    inputs: int,
    names: Sequence[str] | None,
    lonlat: tuple[int, int] | None,
) -> Roles:
    """Unless they are named, the covariates are the columns that the kernel passes over."""

    def position(factor: Kernel, column: Any) -> int:
        if (found := arrays.position(column, inputs, names)) is None:
            known = arrays.ways_to_name(inputs, names)
            raise ValueError(f"{factor!r} names no column of X. Give {known}.")
        return found

    placed = renamed(kernel, position)
    factors = [factor for term in placed.terms for factor in term]
    if len(factors) > MOST_FACTORS:
        raise ValueError(f"The kernel has {len(factors)} factors. Use at most {MOST_FACTORS}.")
    slopes, labels = (
        {int(factor.input) for factor in factors if isinstance(factor, kind)}
        for kind in (Slope, Category)
    )
    categories, covariates = {*given.categories, *labels}, {*(given.covariates or ()), *slopes}
    numbers, read = sorted({*range(inputs)} - categories - covariates), set[int]()
    for factor, written in zip(
        factors, (one for term in kernel.terms for one in term), strict=True
    ):
        own = inputs_of(factor) or numbers
        if problem := _problem(factor, own, categories, covariates, lonlat):
            raise ValueError(f"{written!r} {problem}")
        read.update(() if isinstance(factor, Slope) else own)
    is_steady = (not any(isinstance(one, Slope) for one in term) for term in placed.terms)
    if not (read - categories and any(is_steady)):
        raise ValueError(
            f"The kernel {kernel!r} does not say which rows are near one another. Add a Matern of "
            "a number, such as a coordinate or the time."
        )
    if given.covariates is None:
        covariates = {*range(inputs)} - read
    return Roles(placed, tuple(sorted(covariates)), tuple(sorted(categories)))


def _problem(
    factor: Any,
    columns: Sequence[int],
    categories: set[int],
    covariates: set[int],
    lonlat: tuple[int, int] | None,
) -> str | None:
    if not isinstance(factor, Category) and categories.intersection(columns):
        return "needs numbers, and names a column of categories. Use Category for that."
    if not isinstance(factor, Slope) and covariates.intersection(columns):
        return "names a covariate. Take it out of covariates, or use Slope for it."
    if len({*columns}) < len(columns):
        return "names one column twice. Name each once."
    on_sphere = {*columns} & {*(lonlat or ())}
    if len(on_sphere) == 1:
        return "names longitude or latitude alone. Put both in one Matern, or leave out lonlat."
    if not isinstance(factor, Matern | Wendland | Periodic):
        return None
    if isinstance(factor.lengthscale, tuple) and len(factor.lengthscale) != len(columns):
        return f"has {len(columns)} inputs. Give one lengthscale, or one for each."
    shear, pairs = getattr(factor, "shear", None), np.tril_indices(len(columns), -1)
    if shear is None:
        return None
    if factor.lengthscale is None or len(shear) != len(pairs[0]):
        return f"needs a lengthscale beside its shear, and {len(pairs[0])} values of shear."
    cosines = np.eye(len(columns))
    cosines[pairs] = shear
    is_possible = np.linalg.eigvalsh(cosines)[0] > 0
    return None if is_possible else "has a shear that no distance can have. Make it smaller."


def learned(output: Output, names: Sequence[str] | None) -> Kernel | None:
    """None for an expert that is not a GP."""
    if (covariance := output.model.typical_covariance()) is None:
        return None
    labels: Sequence[Any] = range(output.inputs) if names is None else [*map(str, names)]
    features = output.effects.features if output.effects else {}
    slopes = {labels[column]: feature for column, feature in features.items()}
    return from_coded(covariance, output.model.units, [labels[j] for j in output.near], slopes)
