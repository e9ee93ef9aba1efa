"""Estimates the covariates' effects, by generalised least squares under the surface's kernel."""

from __future__ import annotations

import functools
from dataclasses import replace

import numpy as np

from ... import _core
from ..._base.covariance import Covariance
from ..._base.jobs import Progress
from ..._base.memory import check_memory
from ..._base.types import Floats
from ..._data import codes, outliers
from ..._data.observations import Observations
from ..._data.units import Units
from ..._fitted.effects import Effects
from ..._fitted.effects.gaps import Filled
from ..._fitted.effects.terms import Levels
from ..._learning.likelihood import FEW_SITES
from ...kernels import Slope
from ..grouping import Grouping, find_grouping
from ..learners import native_gp
from ..options import Options
from ..pilot import Pilot, some_rows
from . import cokriging, local, scales, whitening
from .evidence import Regression
from .library import MOST_LEVELS, Group, Library
from .loadings import Loadings
from .regressors import Regressors

#: The effects are estimated from this many rows, and so many more of each category.
_ROWS, _ROWS_OF_LEVEL = 40_000, 20
#: The kernel is learned again until the effects move by less than this share of what is left.
_PASSES, _SETTLED = 6, 0.03
#: Up to this many stations, tracks or batches may each have a level while the effects are found.
_MOST_BATCHES = 300
#: At stations, the slopes of up to this many covariates may change with time.
_MOST_SLOPES = 4
#: It takes about this many rows to show that the surface picks up a part of a lender's error.
_FEW_BORROWING = 100
#: So many matrices with a row and a column for each coefficient are held at once.
_SQUARES = 6


def estimate(
    filled: Filled, rows: Observations, wanted: Options, options: Options, progress: Progress
) -> Effects:
    """The `rows` and the `options` are those of the columns that `wanted` leaves near."""
    job, covariates = progress.job, wanted.covariates or ()
    categories = tuple(column for column in wanted.categories if column in covariates)
    count, some = len(rows), _sample(filled.X, rows.y, categories, options.seed)
    filled, rows = filled[some], rows[some]
    units = Units.robust(rows.X, rows.y, options.lonlat, options.categories)
    places = units.encode(rows.X)
    numbers = [column for column in covariates if column not in wanted.categories]
    grouping = find_grouping(rows, units, options, job)
    slopes, inputs = _with_own_slopes(numbers, grouping, wanted), filled.X.shape[1]
    lent = [*range(inputs - len(wanted.lenders), inputs)]

    # To begin with, a rough surface: neighbours are then compared much as by their differences.
    kernel = Covariance.of("matern12", np.full(units.dim, 0.3), 0.05)

    def whiten(columns: Floats) -> Floats:
        data = _core.Dataset(places, units.dataset(rows).y(), None, columns).rounded(job)
        return whitening.across_scales(data, kernel, options.seed, job)

    lines = scales.lines(filled.X, (numbers + lent, slopes + lent), wanted.warp == "log", whiten)
    library = Library(filled.X, places, lines)
    # Limits in place of censored values would show curves that are not there.
    if is_free := rows.censored is None:
        library.add_shapes(slopes, options.seed, job)
    for column in categories:
        library.add_levels(column)
    raw, H = library.columns(filled)
    H, groups = _with_batches(H, library, grouping)
    check_memory(
        f"Estimating the effects of {H.width:,} terms and categories",
        _SQUARES * H.width**2,
        "Merge rare categories, or leave out a column of them.",
    )
    own = library.transform.shape[1]
    kept, mean, pilot = np.arange(len(rows)), np.zeros(H.width), None
    share, noise, carried = 1.0, 0.0, np.zeros(len(rows))
    for _ in range(_PASSES):
        coded = units.dataset(rows[kept])
        # Known variances mean nothing beside a kernel that is a mere guess.
        noises = pilot and coded.noise()
        data = _core.Dataset(coded.x(), coded.y(), noises).rounded(job)
        # With thousands of categories, two regressions at once would take too much memory.
        found = None
        white, y = whitening.regressors(H[kept], data, kernel, options.seed, job)
        found = Regression(white, y, groups)
        change, mean = white @ (found.mean - mean), found.mean
        del white
        if pilot is not None and change @ change < _SETTLED * found.noise * len(change):
            break
        left = replace(rows, y=rows.y - units.y_scale * (H @ mean))
        if pilot is None:
            kept = kept[~outliers.find(left.X, left.y, options.lonlat, progress).mask(len(left))]
        pilot = Pilot.of(left[kept], options, progress)
        weights = np.append(0, library.transform @ mean[:own]) * units.y_scale
        if (carried := _carried(filled, library, places, weights))[kept].any():
            share, noise = cokriging.felt(pilot, carried[kept], progress)
            rows = replace(rows, shares=noise_shares(share * carried, noise))
            pilot = Pilot.of(replace(left, shares=rows.shares)[kept], options, progress)
        kernel = _recoded(pilot, units)

    assert pilot is not None
    assert found is not None
    loadings = Loadings(library, found, raw, units.y_scale)
    if native_gp(options) is not None:
        errors = pilot.proposal.likelihood.left_out(pilot.kernel)[0] * pilot.units.y_scale
        is_whole = len(pilot.sites) <= FEW_SITES and not (options.n_experts or options.expert_size)
        loadings.share(float(np.mean(errors**2)), is_whole)
        may_vary = is_free and not is_whole and len(kept) >= 8 * local.PATCH
        if may_vary and (columns := loadings.local_columns()):
            left_over = data.y() - H[kept] @ mean
            data = _core.Dataset(data.x(), left_over, noises, raw.columns(columns)[kept])
            patches = whitening.in_patches(data.rounded(job), kernel, local.PATCH, job)
            loadings.vary(columns, local.departures(patches))
        loadings.carry(slopes)
    effects = loadings.effects(units, filled.X, places)
    usual = float(np.quantile(carried[carried > 0], 0.9)) if carried.any() else 0.0
    share = 1 - max(1 - share, 0) * (count / (count + _FEW_BORROWING) if lent else 1)
    return replace(effects, unresolved=share, usual=usual, noise=noise, rows=count)


def _with_own_slopes(numbers: list[int], grouping: Grouping | None, wanted: Options) -> list[int]:
    """The covariates whose slopes a kernel may vary: those it names, or a few at stations."""
    if wanted.kernel is not None:
        factors = (factor for term in wanted.kernel.terms for factor in term)
        return sorted({int(factor.input) for factor in factors if isinstance(factor, Slope)})
    network = grouping and grouping.network
    return numbers[:_MOST_SLOPES] if network and network.shares_steps else []


def noise_shares(carried: Floats, noise: float) -> Floats | None:
    """How many times the `noise` of a whole row each row has."""
    if not (noise > 0 and carried.any()):
        return None
    return 1 + np.minimum(carried, 1e30 * noise) / noise


def _sample(X: Floats, y: Floats, categories: tuple[int, ...], seed: int) -> np.ndarray:
    chosen = np.zeros(len(y), dtype=bool)
    chosen[some_rows(len(y), _ROWS, seed)] = True
    for column in categories if len(y) > _ROWS else ():
        order = np.random.default_rng([seed, 18]).permutation(len(y))
        keys = Levels.keys(X[order, column])
        ranked = np.argsort(keys, kind="stable")
        _, starts, counts = np.unique(keys[ranked], return_index=True, return_counts=True)
        for level in np.argsort(-counts, kind="stable")[:MOST_LEVELS]:
            chosen[order[ranked[starts[level] :][: min(counts[level], _ROWS_OF_LEVEL)]]] = True
    return np.flatnonzero(chosen & ~codes.among(y))


def _with_batches(
    H: Regressors, library: Library, grouping: Grouping | None
) -> tuple[Regressors, list[Group]]:
    """A covariate that is constant within groups is known only as well as their levels allow."""
    count = 0 if grouping is None else int(grouping.numbers.max()) + 1
    if grouping is None or not 1 < count <= min(_MOST_BATCHES, len(H) // 2):
        return H, library.groups
    batches = Group("batch", (), -1, slice(H.width, H.width + count))
    return H.with_flags(grouping.numbers, count), [*library.groups, batches]


def _recoded(pilot: Pilot, units: Units) -> Covariance:
    """The pilot's kernel, which has no shear, in other units of the same columns."""
    kernel, own = pilot.kernel, pilot.units
    ratio, parts = max((own.y_scale / units.y_scale) ** 2, 1e-24), []
    for f, factor in enumerate(kernel.factors):
        lengths = np.full(len(own.scales), np.inf)
        lengths[list(own.columns)] = kernel.lengthscales(f) * np.abs(own.used_scales)
        coded = np.take(lengths, units.columns) / np.abs(units.used_scales)
        weight = kernel.weight(f) * (1 if factor.multiplies else ratio)
        parts.append(Covariance.of(factor, coded, kernel.nugget * ratio, weight))
    return functools.reduce(Covariance.plus, parts)


def _carried(filled: Filled, library: Library, places: Floats, weights: Floats) -> Floats:
    carried = np.zeros(len(places))
    for change in filled.changes(library.terms, places):
        own = weights[change.columns]
        carried[change.rows] += (change.odd @ own) ** 2 + (change.even @ own) ** 2
    return carried
