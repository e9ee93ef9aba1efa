"""A sparse polynomial through all the rows of a simulator's design, for the experts to refine.

An expert sees a few hundred rows, so it can neither average away much noise nor resolve a very
smooth function of many inputs. This is a polynomial chaos expansion under a GP (Schöbi, Sudret and
Wiart, 2015), with a basis that grows from the terms that have earned a place (Blatman and Sudret,
2010).
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy import linalg

from .. import _core
from .._base.jobs import Progress
from .._base.types import Floats
from .._data.observations import Observations
from .._data.units import corners
from .._fitted.effects import Effects
from .._fitted.effects.terms import Polynomial, design, products
from .._fitted.model import Model
from .._learning.blocks import WHOLE
from .._validation.selection import Saving
from .._validation.within_sites import without_each
from .learners import native_gp
from .options import Options
from .pilot import some_rows

_LEAST_INPUTS, _MOST_INPUTS = 3, 30
_MOST_TERMS, _ROWS_EACH, _HIGHEST_DEGREE, _ROUNDS = 400, 4, 14, 25
#: The terms are chosen on so many rows, less those that are withheld to test them: an eighth, or
#: up to a quarter where enough are left.
_ROWS, _ENOUGH = 50_000, 3000
#: A round's candidates, and its terms, are worked out at no more than this many numbers each.
_CANDIDATE_WORK, _TERM_WORK = 10_000_000, 4_000_000
#: The rows fill their box if a place in it has at most this many times a row's mean leverage.
_FILLED = 10
#: Terms that were just too small to be chosen leave an error too, so the posterior's variance is
#: multiplied by at least this.
_LEAST_GAIN = 4.0


@dataclass(frozen=True)
class Found:
    effects: Effects
    #: The RMSE on rows that had no part in choosing the terms.
    rmse: float


def may_help(model: Model, rows: Observations, options: Options) -> bool:
    """For plain rows of a few numbers, if the user has left everything to be chosen."""
    gp, units, ledger = native_gp(options), model.units, model.ledger
    is_open = gp is not None and gp.kernel == "auto" and gp.lengthscale is None
    is_open = is_open and gp is not None and gp.noise in ("auto", "constant")
    chosen = options.n_experts, options.expert_size, options.centers, options.trend, options.focus
    extras = rows.noise_var, rows.features, rows.censored, model.noise, units.sphere
    return (
        is_open
        and options.recipe == "auto"
        and all(own is None for own in (*chosen, *extras, ledger and ledger.groups))
        and not (options.tuned or units.categories or model.layers or model.outliers)
        and _LEAST_INPUTS <= units.dim <= _MOST_INPUTS
        and len(model.ensemble.data()) > WHOLE
    )


def find(model: Model, rows: Observations, seed: int, progress: Progress) -> Found | None:
    """If it alone predicts withheld rows better than the `model` does when it leaves each out."""
    job, units = progress.job, replace(model.units, slopes=())
    rng = np.random.default_rng([seed, 41])
    some = rng.permutation(some_rows(len(rows), _ROWS, seed))
    asked, kept = np.split(some, [np.clip(len(some) - _ENOUGH, len(some) // 8, len(some) // 4)])
    places, y = units.encode(rows.X), (rows.y - units.y_offset) / units.y_scale
    sites = asked if model.ledger is None else model.ledger.sites[asked]
    held = without_each(model, model.dataset(rows[asked]), sites.astype(np.uint32), job)[0] ** 2
    low, high = corners(places)
    term = Polynomial(low, high, np.empty((0, units.dim), np.int64))
    degrees = _grown(term.table(places[kept], _HIGHEST_DEGREE)[0], y[kept], held.mean(), job)
    if (
        not len(degrees)
        or (trial := _Fit.of(replace(term, degrees=degrees), places[kept], y[kept], job)) is None
    ):
        return None
    mean, leverage = trial.at(places[asked], job)
    errors = (y[asked] - mean) ** 2
    anywhere = rng.uniform(term.low, term.high, (1000, units.dim))
    is_filled = trial.at(anywhere, job)[1].mean() < _FILLED * len(degrees) / len(kept)
    if not (
        is_filled and Saving.of((1, held**0.5 + 1e-100, errors**0.5)).wins(0, is_likelier=True)
    ):
        return None

    beyond = errors.mean() - errors.std() / math.sqrt(len(errors)) - trial.variance
    scatter = max(beyond / leverage.mean(), _LEAST_GAIN * trial.variance, 1e-30)
    whole = _Fit.of(trial.term, places, y, job) or trial
    matrix = linalg.block_diag(np.column_stack([whole.weights, scatter**0.5 * whole.root]), 1)
    matrix *= units.y_scale
    matrix[0, 0] += units.y_offset
    term = replace(whole.term, scatter=float(scatter * units.y_scale**2))
    effects = Effects(units, (term,), matrix, 0, (), rows=len(rows))
    return Found(effects, math.sqrt(errors.mean()) * units.y_scale)


@dataclass(frozen=True)
class _Fit:
    """By least squares."""

    term: Polynomial
    weights: Floats
    #: Times its transpose, it is the inverse of the columns' products.
    root: Floats
    #: Of the residuals.
    variance: float

    @classmethod
    def of(cls, term: Polynomial, places: Floats, y: Floats, job: _core.Job) -> _Fit | None:
        """None if the rows cannot tell some terms apart."""
        count = len(y) * term.width // _TERM_WORK + 1
        blocks = [*zip(np.array_split(places, count), np.array_split(y, count), strict=True)]
        gram, sums = np.zeros((term.width, term.width)), np.zeros(term.width)
        for own, values in blocks:
            columns = _columns(term, own)
            gram, sums = gram + _core.product(job, columns.T, columns), sums + values @ columns
        if (root := _inverse_root(gram)) is None:
            return None
        weights = root @ (root.T @ sums)
        squares = sum(np.sum((v - _columns(term, own) @ weights) ** 2) for own, v in blocks[:5])
        share = sum(len(values) for _, values in blocks[:5]) / len(y)
        return cls(term, weights, root, float(squares / share / (len(y) - term.width)))

    def at(self, places: Floats, job: _core.Job) -> tuple[Floats, Floats]:
        """The mean and the leverage."""
        columns = _columns(self.term, places)
        return columns @ self.weights, np.sum(_core.product(job, columns, self.root) ** 2, axis=1)


def _columns(term: Polynomial, places: Floats) -> Floats:
    return design((term,), places, places)[:, :-1]


def _inverse_root(gram: Floats) -> Floats | None:
    try:
        factor = linalg.cholesky(gram)
    except linalg.LinAlgError:
        return None
    is_sound = np.diag(factor).min() > 1e-5 * np.diag(factor).max()
    return np.asarray(linalg.solve_triangular(factor, np.eye(len(gram)))) if is_sound else None


def _grown(table: Floats, y: Floats, rival: float, job: _core.Job) -> NDArray[np.int64]:
    """The degrees of the terms, without the constant. It gives up if the `rival`'s error is safe.

    Each round tries every term with one input raised by one or two degrees, adds those that best
    explain the residuals, and drops any that no longer pay their Bayesian information criterion.
    """
    dim, most = table.shape[1], min(len(y) // _ROWS_EACH, _MOST_TERMS)
    steps = np.vstack([k * np.eye(dim, dtype=np.int64) for k in (1, 2)])
    degrees, residuals, errors_so_far = np.zeros((1, dim), np.int64), y - y.mean(), [math.inf] * 2
    for _ in range(_ROUNDS):
        tried = np.unique(np.vstack([degrees, (degrees[:, None] + steps).reshape(-1, dim)]), axis=0)
        known = {own.tobytes() for own in degrees}
        tried = tried[
            [own.tobytes() not in known and own.max() <= _HIGHEST_DEGREE for own in tried]
        ]
        used = min(len(residuals), _CANDIDATE_WORK // max(len(tried), 1))
        if len(degrees) >= most or not len(tried) or not (spread := np.mean(residuals**2)) > 1e-26:
            break
        columns = products(table[..., :used], tried)
        scores = (columns @ residuals[:used]) ** 2 / np.einsum("ij,ij->i", columns, columns)
        order = np.argsort(-scores, kind="stable")[
            : min(max(8, len(degrees) // 3), most - len(degrees))
        ]
        order = order[
            scores[order] > spread * (1 - len(degrees) / len(residuals)) * math.log(len(tried))
        ]
        wider = np.vstack([degrees, tried[order]])

        used = min(len(y), _TERM_WORK // len(wider))
        columns, values = products(table[..., :used], wider), y[:used]
        gram, sums = _core.product(job, columns, columns.T), columns @ values
        if not len(order) or (root := _inverse_root(gram)) is None:
            break
        weights = root @ (root.T @ sums)
        variance = np.sum((values - weights @ columns) ** 2) / (used - len(wider))
        pays = weights**2 > math.log(used) * variance * np.sum(root**2, axis=1)
        pays[0] = True
        residuals = values - np.linalg.solve(gram[np.ix_(pays, pays)], sums[pays]) @ columns[pays]
        if np.array_equal(wider[pays], degrees):
            break
        # Generalised cross-validation (Craven and Wahba, 1979).
        degrees, error = wider[pays], np.mean(residuals**2) / (1 - pays.sum() / used) ** 2
        if error > 0.7 * errors_so_far[-2] and error > 2 * rival:
            return np.asarray(degrees[:0])
        errors_so_far.append(error)
    return np.asarray(degrees[1:])
