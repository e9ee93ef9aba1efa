"""Interpolates a covariate's gaps, and finds how much of that error the rows feel."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ... import _core
from ..._base.jobs import Progress
from ..._base.types import Floats
from ..._data.observations import Observations
from ..._data.sites import merge_sites
from ..._data.units import places
from ..._fitted.effects.gaps import Source
from ..._fitted.warp import Warp
from ..._learning.likelihood import FEW_SITES
from ..by_name import run_recipe
from ..options import Options
from ..pilot import Pilot, some_rows

#: A covariate is interpolated from no more than this many rows.
_MOST_ROWS = 500_000
#: With gaps in more covariates than this, no one of them is worth a search of its own.
_FEW = 3
#: The noise that a typical gap may add, as a multiple of that of a whole row.
_EXCESS = (0.0, 0.3, 1.0, 3.0, 10.0, 30.0, 100.0, 1e3, 1e4, 1e6)
#: A logarithm must lessen the skew by this much. The least value is moved to one of these shares of
#: the median.
_LEAST_GAIN, _FLOORS = 0.5, np.geomspace(1, 0.01, 5)
#: Deviances within this much are a draw.
_DRAW = 4.0


def sources_for(X: Floats, options: Options, progress: Progress) -> dict[int, Source]:
    """A model of each covariate that is a number and has gaps."""
    covariates = options.covariates or ()
    gappy = [j for j in covariates if j not in options.categories and np.isnan(X[:, j]).any()]
    if not gappy:
        return {}
    near = [j for j in range(X.shape[1]) if j not in covariates]
    inner = options.for_columns(near)
    plain = replace(Options.plain(options.seed, inner.lonlat), categories=inner.categories)
    return sources(X, places(X, near), gappy, plain, progress)


def sources(
    X: Floats, near: Floats, columns: Sequence[int], options: Options, progress: Progress
) -> dict[int, Source]:
    """A model of each of the `columns` of X, from the rows that have it."""
    found = {}
    options = replace(options, is_quick=len(columns) > _FEW and len(X) > FEW_SITES)
    for column in columns:
        known = np.flatnonzero(~np.isnan(X[:, column]))
        known = known[some_rows(len(known), _MOST_ROWS, options.seed)]
        warp = _normalising(X[known, column])
        rows = Observations(near[known], warp.forward(X[known, column]))
        found[column] = Source(replace(run_recipe(rows, options, progress)[0], ledger=None), warp)
    return found


def _normalising(values: Floats) -> Warp:
    """A logarithm, if that takes away much of the values' skew."""
    low, high = float(values.min()), float(values.max())
    if low == high:
        return Warp()
    middle = float(np.median(values[values > low] - low))
    best, least = Warp("none", 0.0, low, high), _skew(values - low) - _LEAST_GAIN
    for floor in middle * _FLOORS if middle > 1e-9 * abs(low) else ():
        if (skew := _skew(np.log(values - low + floor))) < least:
            best, least = Warp("log", float(floor - low), low, high), skew
    return best


def _skew(values: Floats) -> float:
    centred = (values - values.mean()) / np.ptp(values)
    return abs(float(np.mean(centred**3) / np.mean(centred**2) ** 1.5))


def felt(pilot: Pilot, carried: Floats, progress: Progress) -> tuple[float, float]:
    """The share of the `carried` variances that acts as noise, and the noise of a whole row.

    An error that is smooth on the map passes into the surface, and is learned with it.
    """
    rows, units, kernel = pilot.rows, pilot.units, pilot.kernel
    typical, fits = carried[carried > 0].mean(), []
    for excess in _EXCESS:
        own = Observations(rows.X, rows.y, rows.noise_var, shares=1 + excess * carried / typical)
        data = _merged(units.dataset(own), pilot.sites.fixed.absolute_noise, progress)
        fit = replace(pilot.proposal.likelihood, data=data, dispersion=1).fit(kernel, haste=3)
        kernel = fit.kernel
        noise = kernel.nugget * units.y_scale**2
        fits.append((fit.cost, excess * noise / typical, noise))
    least = min(fits)[0]
    _, share, noise = min(
        (fit for fit in fits if fit[0] < least + _DRAW), key=lambda f: abs(f[1] - 1)
    )
    return share, noise


def _merged(data: _core.Dataset, absolute_noise: bool, progress: Progress) -> _core.Dataset:
    return merge_sites(data, absolute_noise, progress).rounded(progress.job)
