"""Checks the arrays of a stored model that the core never sees."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from .._base.covariance import Factor
from .._base.names import KERNELS
from .._base.settings import GpLearner
from .._data.frames import Kind
from .._data.observations import Observations
from .._fitted.effects import Effects
from .._fitted.effects.terms import Curve, Drift, Levels, Line, Pair, Polynomial, Term
from .._fitted.layers import Layer
from .._fitted.layers.offsets import Offsets
from .._fitted.layers.outages import Outages
from .._fitted.layers.peaks import Peaks
from .._fitted.layers.unseen import Beside
from .._fitted.ledger import Ledger
from .._fitted.model import Model
from .._fitted.noise import NoiseField
from .._fitted.output import Column, Output
from .._fitted.warp import Warp


def check_structure(model: Model) -> None:
    kinds = [type(layer) for layer in model.layers]
    levels, ledger = model.levels, model.ledger
    if not (
        len(set(kinds)) == len(kinds)
        and all(_is_sound(layer, model) for layer in model.layers)
        and (ledger is None or _adds_up(ledger, model))
        and (
            levels is None
            or (isinstance(levels, Model) and levels.units.inputs == model.units.inputs)
        )
    ):
        raise ValueError("Its stations, tracks or rows do not fit the data.")
    if model.noise is not None and not _is_field(model.noise, model):
        raise ValueError("Its field of noise does not fit the data.")
    if model.stiffness and not (model.may_have_plate and 0.01 <= model.stiffness <= 10):
        raise ValueError("Its plate does not fit the data.")


def check_output(output: Output) -> None:
    effects, warp, rows, columns = output.effects, output.warp, output.rows, output.covariates
    features = output.model.ensemble.data().features()
    if not (
        list(columns) == sorted(set(columns) & set(range(output.inputs)))
        and (effects is None or bool(effects.polynomial)) == (not columns and not output.lenders)
        and all(lender.inputs == output.inputs and lender.column for lender in output.lenders)
        and (output.column is None or _is_column(output.column, output))
        and (effects.shared if effects else 0) == (0 if features is None else features.shape[1])
        and (effects is None or (rows is not None and _can_be_summed(effects, output)))
        and (warp is None or _can_be_undone(warp))
        and (rows is None or _are_rows(rows, output))
        and all(
            effects
            and column in output.numbers
            and source.model.units.inputs == len(output.near)
            and _can_be_undone(source.warp)
            for column, source in output.sources.items()
        )
    ):
        raise ValueError("Its covariates, warp or rows do not fit the data.")


def check_curves(outputs: Sequence[Output]) -> None:
    if (curves := outputs[0].curves) is None:
        return
    count = len(outputs)
    parts: list[tuple[np.ndarray, tuple[int, ...]]] = [(curves.correlation, (count, count))]
    if basis := curves.basis:
        width, column = basis.offset.size, outputs[0].column
        parts += [(basis.weights, (width, count)), (basis.offset, (width,))]
        parts += [
            (basis.leftover, (width,)),
            (basis.Y, (len(column.known) if column else 0, width)),
        ]
    is_sound = all(_finite(part, len(shape)) and part.shape == shape for part, shape in parts)
    is_sound = is_sound and _finite(curves.correlation, 2, 1.001)
    if not is_sound:
        raise ValueError("Its curves do not fit its outputs.")


def check_kinds(output: Output, kinds: tuple[Kind, ...]) -> None:
    terms = output.effects.terms if output.effects else ()
    largest = {term.column: term.codes[-1] for term in terms if isinstance(term, Levels)}
    coded = [output.near[j] for j in output.model.units.categories]
    if (kinds or terms) and not (
        len(kinds) == output.inputs
        and all(
            j in coded or largest.get(j, math.inf) < len(kind)
            if isinstance(kind, tuple)
            else kind in ("number", "date", "duration") and j not in largest
            for j, kind in enumerate(kinds)
        )
    ):
        raise ValueError("The kinds of its columns do not match the inputs.")


def _can_be_summed(effects: Effects, output: Output) -> bool:
    effects.places.check(effects.places.dim)
    effects.places.coding()
    codes = {t.column: t.codes for t in effects.terms if isinstance(t, Levels)}
    return (
        effects.places.inputs == len(output.near)
        and sorted([*effects.lines, *codes])
        == [*output.covariates, *range(output.inputs, output.inputs + len(output.lenders))]
        and all(_is_term(term, effects) for term in effects.terms)
        and _finite(effects.matrix, 2)
        and len(effects.matrix) == 1 + sum(term.width for term in effects.terms)
        and effects.matrix.shape[1] > effects.shared
        and effects.rows >= 0
        and len(effects.slopes) <= effects.shared
        and {*effects.slopes} <= {*output.numbers}
        and 0 <= effects.unresolved <= 1
        and 0 <= min(effects.usual, effects.noise) <= max(effects.usual, effects.noise) < math.inf
        and all(
            one.column in effects.lines if one.code is None else one.code in codes[one.column]
            for one in effects.report
        )
    )


def _is_term(term: Term, effects: Effects) -> bool:
    if isinstance(term, Levels):
        return len(term.codes) > 0 and list(term.codes) == sorted(set(term.codes))
    if isinstance(term, Polynomial):
        degrees, shape = term.degrees, (effects.places.dim,)
        return bool(
            all(_finite(end, 1, 1e30) and end.shape == shape for end in (term.low, term.high))
            and (term.low < term.high).all()
            and degrees.dtype == np.int64
            and degrees.shape[1:] == shape
            and 0 < len(degrees) <= 4096
            and 0 <= degrees.min() <= degrees.max() <= 32
            and 0 < term.scatter < math.inf
        )
    if isinstance(term, Line):
        is_bent = len(term.ends) == 2 and -1e30 < term.ends[0] <= term.ends[1] < 1e30
        is_whole = (
            term.floor is None or 1e-200 * max(term.scale, abs(term.middle)) < term.floor < 1e301
        )
        return (
            abs(term.middle) < 1e301
            and 0 < term.scale < 1e301
            and is_whole
            and (is_bent or not term.ends)
        )
    lines = [term.first, term.second] if isinstance(term, Pair) else [term.line]
    if isinstance(term, Curve):
        numbers = np.array([term.pivot, term.stretch, term.low, term.high], dtype=np.float64)
        is_whole = _finite(numbers, 1, 1e30) and term.stretch > 0 and term.low < term.high
        is_whole &= term.count > 0
    elif isinstance(term, Drift):
        is_whole = _finite(term.centers, 2, 1e30) and 1e-100 < term.reach < 1e30
        is_whole &= term.centers.shape[1:] == (effects.places.dim,)
    else:
        is_whole = True
    return is_whole and all(effects.lines.get(line.column) == line for line in lines)


def _can_be_undone(warp: Warp) -> bool:
    least = {"none": -math.inf, "sqrt": 0.0, "log": -warp.shift}[warp.name]
    return least <= warp.low < warp.high and abs(warp.shift) < 1e301


def _are_rows(rows: Observations, output: Output) -> bool:
    model, count = output.model, len(rows)
    own = len(model.ensemble.data()) if model.ledger is None else len(model.ledger.y)
    return (
        (count == own or not model.recipe.in_order)
        and all(part is None for part in (rows.groups, rows.features, rows.shares))
        and rows.X.shape == (count, output.inputs)
        and _finite(np.nan_to_num(rows.X, posinf=np.inf, neginf=np.inf), 2)
        and _finite(output.places(rows.X), 2)
        and _finite(rows.y, 1)
        and _are_sides(rows.censored, count)
        and (
            rows.noise_var is None or (_finite(rows.noise_var, 1) and len(rows.noise_var) == count)
        )
    )


def _is_sound(layer: Layer, model: Model) -> bool:
    dim = model.units.dim
    if isinstance(layer, Beside):
        own = layer.covariance
        return (
            own.dim == dim
            and len(own.factors) in (1, 2)
            and all(one == Factor(one.shape) and one.shape in KERNELS[1:] for one in own.factors)
            and len(own.parameters) == own.weight_at(len(own.factors)) + 1
            and _finite(np.array(own.parameters[:-1], dtype=np.float64), 1, 100)
        )
    if isinstance(layer, Offsets):
        return (
            _finite(layer.values, 1)
            and _finite(layer.ridges, 2)
            and layer.ridges.shape[1] == 2 * dim + 2
            and _finite(layer.ridges[:, :-1], 2, 1e30)
            and bool(np.all(layer.ridges[:, -2] > 1e-20))
            and 0 < layer.std < 1e301
        )
    if isinstance(layer, Peaks):
        count = len(layer.values)
        return (
            _finite(layer.points, 2, 1e30)
            and _finite(layer.radii, 1, 1e30)
            and _finite(layer.values, 1)
            and (layer.points.shape, len(layer.radii)) == ((count, dim), count)
            and bool(np.all(layer.radii > 1e-20))
        )
    if isinstance(layer, Outages):
        return (
            0 <= layer.axis < dim
            and _finite(layer.places, 2, 1e30)
            and _finite(layer.times, 1, 1e30)
            and _finite(layer.cells, 2)
            and (layer.places.shape[1], layer.cells.shape[1]) == (dim - 1, 5)
            and min(len(layer.places), len(layer.times), 2 * len(layer.cells)) >= 2
            and bool(np.all(layer.cells[:, 1:2] <= 1) and np.all(layer.cells[:, [1, 3, 4]] >= 0))
        )
    return 0 < len(layer.inputs) <= model.units.inputs and all(
        0 <= column < model.units.inputs
        and _finite(np.array([*values, std], dtype=np.float64), 1)
        and len(values) > 1
        and np.diff(values).min() > 0
        for column, values, std in layer.inputs
    )


def _adds_up(ledger: Ledger, model: Model) -> bool:
    rows, groups = len(ledger.y), ledger.groups
    limits = [(ledger.sites, len(model.ensemble.data()) + model.outliers)]
    if groups is not None:
        named = rows if ledger.labels is None else len(ledger.labels)
        limits.append((groups, min(named, len(model.offsets.values) if model.offsets else named)))
    return (
        all(
            own.dtype == np.uint32 and own.shape == (rows,) and own.max() < end
            for own, end in limits
        )
        and all(
            own is None or (_finite(own, 1) and len(own) == rows)
            for own in (ledger.y, ledger.noise_var, ledger.shares)
        )
        and (
            ledger.features is None
            or (_finite(ledger.features, 2) and len(ledger.features) == rows)
        )
        and (groups is not None or (ledger.labels is None))
        and _are_sides(ledger.censored, rows)
        and (ledger.censored is None) == (ledger.working is None)
        and (
            ledger.working is None
            or (
                _finite(ledger.working, 2)
                and ledger.working.shape == (rows, 2)
                and ledger.working[:, 1].min() >= 1
            )
        )
        and (
            ledger.X is None
            or (
                _finite(ledger.X, 2)
                and ledger.X.shape == (rows, model.units.inputs)
                and ledger.features is None
                and model.ensemble.data().noise() is not None
                and isinstance(model.learner, GpLearner)
            )
        )
    )


def _are_sides(sides: np.ndarray | None, rows: int) -> bool:
    return sides is None or (
        sides.dtype == np.int8 and sides.shape == (rows,) and bool(np.isin(sides, (-1, 0, 1)).all())
    )


def _is_field(noise: NoiseField, model: Model) -> bool:
    return (
        isinstance(model.learner, GpLearner)
        and abs(noise.level) < 1e30
        and _finite(noise.heights, 1, 1e30)
        and all(
            _finite(own, 2, 1e30) and own.shape == (len(noise.heights), model.units.dim)
            for own in (noise.centers, noise.rates)
        )
    )


def _is_column(column: Column, output: Output) -> bool:
    model, known = output.model, column.known
    rows = len(model.ensemble.data()) if model.ledger is None else len(model.ledger.y)
    return column.number >= 0 and known.dtype == bool and known.ndim == 1 and known.sum() == rows


def _finite(values: np.ndarray, ndim: int, limit: float = 1e301) -> bool:
    return (
        values.dtype == np.float64 and values.ndim == ndim and bool(np.all(np.abs(values) < limit))
    )
