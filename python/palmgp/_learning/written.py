"""Between the kernels of `palmgp.kernels`, in the user's units, and the core's, in coded ones."""

from __future__ import annotations

import functools
import math
import operator
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._base.covariance import IGNORED, Covariance, Factor, metric_matrix
from .._base.types import Floats
from .._data.units import Units
from .._fitted.effects import Feature
from ..kernels import Category, Kernel, Matern, Periodic, Slope, Wendland
from .constraints import Written
from .likelihood import SHAPES

_SMOOTHNESS = dict(zip(SHAPES, (0.5, 1.5, 2.5, 3.5, math.inf), strict=True))
_SHAPES = {nu: shape for shape, nu in _SMOOTHNESS.items()}
#: The logarithm of a stated weight is kept within this, so that products stay finite.
_MOST_WEIGHT = 100.0


def inputs_of(factor: Any) -> Any:
    """A tuple, or None for every number."""
    return factor.inputs if isinstance(factor, Matern | Wendland) else (factor.input,)


def renamed(kernel: Kernel, name: Callable[[Any, Any], Any]) -> Kernel:
    """With each input replaced by `name(factor, input)`."""

    def of(factor: Any) -> Any:
        if not isinstance(factor, Matern | Wendland):
            return replace(factor, input=name(factor, factor.input))
        return replace(
            factor, inputs=factor.inputs and [name(factor, j) for j in inputs_of(factor) or ()]
        )

    return joined([[of(factor) for factor in term] for term in kernel.terms])


def joined(terms: Sequence[Sequence[Kernel]]) -> Kernel:
    return functools.reduce(operator.add, (functools.reduce(operator.mul, own) for own in terms))


def to_coded(kernel: Kernel, units: Units, features: Mapping[int, Feature]) -> Written:
    """The `kernel` names the columns of `units` by position, and a slope's by its key."""
    parts, held = list[Covariance](), set[int]()
    for number, term in enumerate(kernel.terms):
        stated = [factor.variance for factor in term if factor.variance is not None]
        weight = -math.log(len(kernel.terms))
        if stated:
            weight = sum(map(math.log, stated)) - 2 * math.log(units.y_scale)
        for factor in (factor for factor in term if isinstance(factor, Slope)):
            own = features[int(factor.input)]
            # Unstated, it starts from a tenth of the spread of y for one of the covariate.
            weight += 2 * math.log(units.y_scale / abs(own.rate)) if stated else math.log(100)
        for place, factor in enumerate(term):
            part = _factor(factor, units, features, number)
            first = len(parts) * part.weight_at(1)
            if getattr(factor, "lengthscale", None) is not None:
                held.update(range(first + 1, first + part.weight_at(1)))
            if place == 0:
                part = part.shifted([0], np.clip(weight, -_MOST_WEIGHT, _MOST_WEIGHT))
                held.update([first] if stated else [])
            parts.append(replace(part, factors=(replace(part.factors[0], multiplies=place > 0),)))
    return Written(functools.reduce(Covariance.plus, parts), frozenset(held))


def _factor(factor: Any, units: Units, features: Mapping[int, Feature], term: int) -> Covariance:
    dim, nowhere = units.dim, np.full(units.dim, np.inf)
    if isinstance(factor, Slope):
        return Covariance.of(
            Factor("gaussian", feature=features[int(factor.input)].number), nowhere, 0
        )
    columns = inputs_of(factor) or [j for j in range(units.inputs) if j not in units.categories]
    groups = [units.axes_of(column) for column in columns]
    if isinstance(factor, Category):
        return Covariance.category(groups[0][0], dim)
    if not any(groups):
        # Every input is constant, and so is the kernel.
        return Covariance.of("gaussian", nowhere, 0)
    per_unit, lengths = units.coded_lengths(np.ones(units.inputs)), nowhere.copy()
    own = Factor("wendland" if isinstance(factor, Wendland) else "gaussian")
    # Unstated lengthscales start shorter in each term, so that two alike can part.
    usual = 0.2 * math.sqrt(len(columns)) / 4**term
    if isinstance(factor, Periodic):
        own = replace(own, period=float(factor.period * per_unit[groups[0][0]]))
        usual = (own.period or 0) / 8
    elif isinstance(factor, Matern):
        own = Factor(_SHAPES[factor.nu])
    stated = np.broadcast_to(
        np.nan if factor.lengthscale is None else factor.lengthscale, len(groups)
    )
    for axes, length in zip(groups, stated, strict=True):
        lengths[axes] = usual if np.isnan(length) else np.maximum(length * per_unit[axes], 1e-15)
    plain = Covariance.of(own, lengths, 0)
    return (
        _with_shear(plain, factor.shear, groups, units) if getattr(factor, "shear", None) else plain
    )


def _with_shear(
    plain: Covariance, shear: Sequence[float], groups: list[list[int]], units: Units
) -> Covariance:
    cosines, signs = np.eye(plain.dim), np.sign(units.used_scales)
    for cosine, i, j in zip(shear, *np.tril_indices(len(groups), -1), strict=True):
        for a, b in zip(groups[i][:1], groups[j][:1], strict=False):
            if {a, b} <= {*plain.axes(0)}:
                cosines[a, b] = cosines[b, a] = cosine * signs[a] * signs[b]
    # The metric's matrix A is lower triangular with AᵀA = cosines: a Cholesky factor, reversed.
    root = np.linalg.cholesky(cosines[::-1, ::-1]).T[::-1, ::-1]
    slants = (root / root.diagonal())[np.tril_indices(plain.dim, -1)]
    return plain.shifted(plain.scales_at(0), np.log(root.diagonal())).shifted(
        plain.shear_at(0), slants
    )


def from_coded(
    kernel: Covariance, units: Units, names: Sequence[Any], features: Mapping[Any, Feature]
) -> Kernel:
    """`names` has one for each column of `units`, and `features` is keyed by name."""
    slopes, terms = {own.number: (name, own.rate) for name, own in features.items()}, []
    for term in kernel.terms:
        factors, variance = [], math.prod(map(kernel.weight, term))
        for f in term:
            if (feature := kernel.factors[f].feature) is None:
                factors.append(_in_user_units(kernel, f, units, names))
            else:
                factors.append(Slope(slopes[feature][0]))
                variance *= (slopes[feature][1] / units.y_scale) ** 2
        variance = float(np.clip(variance * units.y_scale * units.y_scale, 1e-300, 1e300))
        terms.append([replace(factors[0], variance=variance), *factors[1:]])
    return joined(terms)


def _in_user_units(kernel: Covariance, f: int, units: Units, names: Sequence[Any]) -> Any:
    shape, period, axes = kernel.shapes[f], kernel.factors[f].period, set(kernel.axes(f))
    columns = [j for j in range(units.inputs) if axes.intersection(units.axes_of(j))]
    inputs = [names[j] for j in columns or [0]]
    if shape == "category":
        return Category(inputs[0])
    lengths: Any = units.user_lengths(kernel.lengthscales(f))[columns].tolist() or [math.inf]
    if period is not None:
        period *= float(units.user_lengths(np.ones(units.dim))[columns[0]])
        return Periodic(inputs[0], period, lengthscale=lengths[0])
    shear = _cosines(kernel, f, [units.axes_of(j)[0] for j in columns], units)
    own: dict[str, Any] = {"lengthscale": lengths, "shear": shear.tolist() if shear.any() else None}
    return (
        Wendland(inputs, **own)
        if shape == "wendland"
        else Matern(_SMOOTHNESS[shape], inputs, **own)
    )


def _cosines(kernel: Covariance, f: int, axes: list[int], units: Units) -> Floats:
    """Of the angle between each pair of these `axes`, in the factor's metric."""
    matrix = (metric_matrix(kernel.metric(f), kernel.dim) * np.sign(units.used_scales))[:, axes]
    matrix /= np.maximum(np.linalg.norm(matrix, axis=0), math.exp(IGNORED))
    return np.clip((matrix.T @ matrix)[np.tril_indices(len(axes), -1)], -1 + 1e-15, 1 - 1e-15)
