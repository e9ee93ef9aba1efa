"""Pools dense, noisy rows, so that an expert of a few dozen sites sums up thousands of them."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ... import _core
from ..._base.types import Indices
from ..._data.observations import Observations
from ..._data.units import Units
from ..._fitted.ledger import Ledger
from ..._learning.constraints import Constraints
from ..bookkeeping import sites_of
from ..coding import Coded
from ..grouping import may_find_structure
from ..options import Options
from .screening import Screened

#: A user who states less than this share of the noise that the rows show wants them followed.
_LEAST_STATED = 0.5


def pool(
    coded: Coded, rows: Observations, screened: Screened, options: Options, job: _core.Job
) -> tuple[Coded, Ledger] | None:
    """The pools, and the record of every row, with those that `screened` took from `rows`."""
    if not may_pool(coded.units, options) or options.is_for_tiles:
        return None
    if (found := accepted(coded.data.rounded(job).pooled(job), coded.fixed)) is None:
        return None
    data, sites = found
    if len(rows) != len(sites):
        sites = sites[sites_of(coded.units.encode(rows.X), coded.data, job)]
    return with_pools(coded, data, len(rows)), _ledger(rows, sites, screened, len(data))


def may_pool(units: Units, options: Options) -> bool:
    is_open = not (options.n_experts or options.expert_size) and options.centers is None
    return is_open and not units.categories and may_find_structure(options)


def accepted(
    found: tuple[_core.Dataset, Indices] | None, fixed: Constraints
) -> tuple[_core.Dataset, Indices] | None:
    """The pools and each site's place among them, if they suit any noise that the user stated."""
    if found is None:
        return None
    data, sites = found
    noise = data.noise()
    assert noise is not None
    if fixed.absolute_noise:
        spare, scatter = noise[:, 2:].sum(axis=0)
        if fixed.nugget is not None and fixed.nugget * spare < _LEAST_STATED * scatter:
            return None
        noise[:, 2:] = 0
        data = _core.Dataset(data.x(), data.y(), noise)
    return data, sites


def with_pools(coded: Coded, data: _core.Dataset, rows: int) -> Coded:
    return replace(
        coded,
        data=data,
        recipe=replace(coded.recipe, sites=len(data), pooled=rows),
        fixed=replace(coded.fixed, is_pooled=True),
    )


def _ledger(rows: Observations, sites: Indices, screened: Screened, pools: int) -> Ledger:
    if screened.table is None or not len(screened.table):
        noise_var = None if rows.noise_var is None else np.array(rows.noise_var)
        # Rows that have been sorted are no longer the user's own arrays.
        X, y = (np.array(own) if rows.positions is None else own for own in (rows.X, rows.y))
        return Ledger(sites, y, noise_var, X=X, shares=rows.shares)
    places = screened.rows - np.arange(len(screened.rows))
    return Ledger(
        np.insert(sites, places, pools + np.arange(len(places))),
        np.insert(rows.y, places, screened.table[:, -1]),
        X=np.insert(rows.X, places, screened.table[:, :-1], axis=0),
        shares=None if rows.shares is None else np.insert(rows.shares, places, 1.0),
    )
