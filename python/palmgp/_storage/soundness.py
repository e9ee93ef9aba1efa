"""Checks the arrays of a stored model that the core never sees."""

from __future__ import annotations

import numpy as np

from .._base.names import KERNELS
from .._fitted.layers import Layer
from .._fitted.layers.offsets import Offsets
from .._fitted.layers.outages import Outages
from .._fitted.layers.unseen import Beside
from .._fitted.ledger import Ledger
from .._fitted.model import Model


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


def _is_sound(layer: Layer, model: Model) -> bool:
    dim = model.units.dim
    if isinstance(layer, Beside):
        own = layer.covariance
        return (
            own.dim == dim
            and len(own.kernels) in (1, 2)
            and set(own.kernels) <= set(KERNELS[1:])
            and len(own.parameters) == own.weight_at(len(own.kernels)) + 1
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
            for own in (ledger.y, ledger.noise_var)
        )
        and (groups is not None or (ledger.labels is None))
    )


def _finite(values: np.ndarray, ndim: int, limit: float = 1e301) -> bool:
    return (
        values.dtype == np.float64 and values.ndim == ndim and bool(np.all(np.abs(values) < limit))
    )
