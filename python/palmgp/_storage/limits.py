"""Refuses a stored model that asks for more work than any fit could have left in it."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from .._base.settings import GpLearner, PolynomialLearner
from .._base.types import Indices
from .._data.arrays import MOST_INPUTS
from .._fitted.model import Model
from .._recipes.options import MOST_FACTORS, MOST_ROWS_PER_EXPERT

_MOST_STEPS, _MOST_NEIGHBORS, _MOST_CANDIDATES, _MOST_BUMPS = 100, 256, 20_000, 1000
#: The arithmetic, per byte of its arrays, that a model may spend on a trial prediction.
_TRIAL_WORK = 20_000


def check(records: dict[str, Any], sizes: Indices, rows: Indices) -> None:
    learner = records["learner"]
    designs = [design for design in (records["design"], records["gap_design"]) if design]
    largest = max(design.size for design in designs)
    alcs = [design.alc for design in designs if design.alc]
    kernels = [len(alc.covariance.factors) for alc in alcs]
    if isinstance(learner, GpLearner):
        kernels.append(len(learner.covariance.factors))
        _at_most("steps in a search", learner.refine.steps if learner.refine else 0, _MOST_STEPS)
    _at_most("terms in a polynomial", _terms(learner, records["units"].dim), MOST_ROWS_PER_EXPERT)
    _at_most(
        "bumps of noise", len(records["noise"].heights) if records["noise"] else 0, _MOST_BUMPS
    )
    _at_most("inputs", records["units"].inputs, MOST_INPUTS)
    _at_most("rows for an expert", largest, MOST_ROWS_PER_EXPERT)
    _at_most("rows for an expert of this design", int(sizes.max(initial=0)), largest)
    _at_most("kernels", max(kernels, default=0), MOST_FACTORS)
    _at_most("correlated neighbours", records["structure"].neighbors, _MOST_NEIGHBORS)
    for alc in alcs:
        _at_most("candidate rows", alc.nearest + alc.far, _MOST_CANDIDATES)
    owned = np.repeat(np.arange(len(sizes), dtype=np.uint64) << np.uint64(32), sizes) | rows
    owned.sort()
    if (owned[1:] == owned[:-1]).any():
        raise ValueError("An expert has one row twice.")


def is_quick_to_ask(model: Model) -> bool:
    """Whether one prediction costs little beside the model's size, even if every expert answers."""
    sizes = model.ensemble.rows().arrays()[0].astype(np.float64)
    sides = np.maximum(sizes, _terms(model.learner, model.units.dim))
    work = np.sum(sides**2 * (sizes + 8 * model.units.dim)) + len(sizes) ** 2
    return bool(work <= _TRIAL_WORK * 4 * sizes.sum())


def _terms(learner: object, dim: int) -> int:
    return math.comb(dim + learner.degree, dim) if isinstance(learner, PolynomialLearner) else 0


def _at_most(what: str, count: int, limit: int) -> None:
    if count > limit:
        raise ValueError(f"It asks for {count:,} {what}, and the limit is {limit:,}.")
