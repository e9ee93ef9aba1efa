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
from .._data.units import Units, corners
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
#: The terms are chosen on so many cells of X, less the rows that are withheld to test them: an
#: eighth, or up to a quarter where enough are left.
_CELLS, _ENOUGH = 1_200_000, 3000
#: The most numbers that are worked out for a round's candidates, for its terms, and for the last
#: fit. So the few terms that noise allows see far more rows than the many of an exact function.
_CANDIDATE_WORK, _TERM_WORK, _FIT_WORK = 8_000_000, 2_000_000, 10_000_000
#: That work is for up to this many rows, and grows in step with more.
_USUAL_ROWS = 30_000
#: With this many times the experts' squared error, a polynomial is given up.
_HOPELESS = 2
#: Beyond this many sites, experts with less than this coded RMSE are not worth a slower model.
_MANY_SITES, _CLOSE_ENOUGH = 10_000, 5e-4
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
    chosen = options.n_experts, options.expert_size, options.centers, options.trend
    extras = rows.noise_var, rows.features, rows.censored, model.noise, units.sphere
    return (
        is_open
        and options.recipe == "auto"
        and all(own is None for own in (*chosen, *extras, ledger and ledger.groups))
        and not (options.tuned or units.categories or model.layers or model.outliers)
        and _LEAST_INPUTS <= units.dim <= _MOST_INPUTS
        and (sites := len(model.ensemble.data())) > WHOLE
        and model.held_out is not None
        and (sites <= _MANY_SITES or model.held_out.rmse > _CLOSE_ENOUGH)
    )


def find(model: Model, rows: Observations, options: Options, progress: Progress) -> Found | None:
    """If it alone predicts withheld rows better than the `model` does when it leaves each out."""
    job, seed, units = progress.job, options.seed, replace(model.units, slopes=())
    rng = np.random.default_rng([seed, 41])
    some = rng.permutation(some_rows(len(rows), min(_CELLS // units.dim, 4 * _USUAL_ROWS), seed))
    asked, kept = np.split(some, [np.clip(len(some) - _ENOUGH, len(some) // 8, len(some) // 4)])
    places, y = units.encode(rows.X), (rows.y - units.y_offset) / units.y_scale
    if options.focus is not None:
        # Elsewhere the rows are a sample, on which the experts do worse than they will on all.
        dense = _core.nearest(job, places, units.encode(options.focus), 1)[0][:, 0]
        asked = rng.permutation(dense)[: len(asked)]
        kept = some[~np.isin(some, asked)]
    low, high = corners(places)
    term = Polynomial(low, high, np.empty((0, units.dim), np.int64))
    assert model.held_out is not None
    table = term.table(places[kept], _HIGHEST_DEGREE)[0]
    if not len(degrees := _grown(table, y[kept], model.held_out.rmse**2, job)):
        return None
    kept = kept[: _FIT_WORK // len(degrees)]
    if (trial := _Fit.of(replace(term, degrees=degrees), places[kept], y[kept], job)) is None:
        return None
    mean, leverage = trial.at(places[asked], job)
    errors = (y[asked] - mean) ** 2
    anywhere = rng.uniform(term.low, term.high, (1000, units.dim))
    is_filled = trial.at(anywhere, job)[1].mean() < _FILLED * len(degrees) / len(kept)
    if not is_filled or errors.mean() > _HOPELESS * model.held_out.rmse**2:
        return None
    sites = (asked if model.ledger is None else model.ledger.sites[asked]).astype(np.uint32)
    held = np.abs(without_each(model, model.dataset(rows[asked]), sites, job)[0])
    if not Saving.of((1, held + 1e-100, errors**0.5)).wins(0, is_likelier=True):
        return None

    beyond = errors.mean() - errors.std() / math.sqrt(len(errors)) - trial.variance
    scatter = max(beyond / leverage.mean(), _LEAST_GAIN * trial.variance, 1e-30)
    every = some_rows(len(rows), _FIT_WORK // len(degrees), seed)
    whole = _Fit.of(trial.term, places[every], y[every], job) or trial
    return Found(
        _effects(whole, scatter, units, len(rows)), math.sqrt(errors.mean()) * units.y_scale
    )


def rows_wanted(effects: Effects) -> int:
    """The most that a polynomial's last fit takes."""
    return _FIT_WORK // effects.terms[0].width


def refitted(effects: Effects, rows: Observations, job: _core.Job) -> Effects:
    """The same terms, with the coefficients of other rows."""
    (term,), units = effects.terms, effects.places
    assert isinstance(term, Polynomial)
    whole = _Fit.of(term, units.encode(rows.X), (rows.y - units.y_offset) / units.y_scale, job)
    scatter = term.scatter / units.y_scale**2
    return effects if whole is None else _effects(whole, scatter, units, len(rows))


def _effects(whole: _Fit, scatter: float, units: Units, rows: int) -> Effects:
    matrix = linalg.block_diag(np.column_stack([whole.weights, scatter**0.5 * whole.root]), 1)
    matrix *= units.y_scale
    matrix[0, 0] += units.y_offset
    term = replace(whole.term, scatter=float(scatter * units.y_scale**2))
    return Effects(units, (term,), matrix, 0, (), rows=rows)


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


def _explained(table: Floats, degrees: NDArray[np.int64], residuals: Floats) -> Floats:
    """The sum of squares that each term would explain alone. A few at a time stay in the cache."""
    found = []
    for own in np.array_split(degrees, len(degrees) * len(residuals) // 50_000 + 1):
        if len(own):
            columns = products(table, own)
            sums = np.einsum("ij,j->i", columns, residuals)
            found.append(sums**2 / np.einsum("ij,ij->i", columns, columns))
    return np.concatenate(found)


def _grown(table: Floats, y: Floats, rival: float, job: _core.Job) -> NDArray[np.int64]:
    """The degrees of the terms, without the constant. It gives up if the `rival`'s error is safe.

    Each round tries every term with one input raised by one or two degrees, adds those that best
    explain the residuals, and drops any that no longer pay their Bayesian information criterion.
    """
    dim, most = table.shape[1], min(len(y) // _ROWS_EACH, _MOST_TERMS)
    effort = max(len(y) / _USUAL_ROWS, 1)
    steps = np.vstack([k * np.eye(dim, dtype=np.int64) for k in (1, 2)])
    degrees, residuals, errors_so_far = np.zeros((1, dim), np.int64), y - y.mean(), [math.inf] * 2
    for _ in range(_ROUNDS):
        tried = np.unique(np.vstack([degrees, (degrees[:, None] + steps).reshape(-1, dim)]), axis=0)
        known = {own.tobytes() for own in degrees}
        tried = tried[
            [own.tobytes() not in known and own.max() <= _HIGHEST_DEGREE for own in tried]
        ]
        used = min(len(residuals), int(effort * _CANDIDATE_WORK / max(len(tried), 1)))
        if len(degrees) >= most or not len(tried) or not (spread := np.mean(residuals**2)) > 1e-26:
            break
        scores = _explained(np.ascontiguousarray(table[..., :used]), tried, residuals[:used])
        order = np.argsort(-scores, kind="stable")[
            : min(max(8, len(degrees) // 3), most - len(degrees))
        ]
        order = order[
            scores[order] > spread * (1 - len(degrees) / len(residuals)) * math.log(len(tried))
        ]
        wider = np.vstack([degrees, tried[order]])

        used = min(len(y), int(effort * _TERM_WORK / len(wider)))
        columns, values = products(np.ascontiguousarray(table[..., :used]), wider), y[:used]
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
        if error > 0.7 * errors_so_far[-2] and error > _HOPELESS * rival:
            return np.asarray(degrees[:0])
        errors_so_far.append(error)
    return np.asarray(degrees[1:])
