"""Pools dense, noisy rows, so that an expert of a few dozen sites sums up thousands of them."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ... import _core
from ..._base.types import Indices
from ..._data.observations import Observations
from ..._fitted.ledger import Ledger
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
    is_open = not (options.n_experts or options.expert_size) and options.centers is None
    if not (
        is_open
        and not coded.fixed.categories
        and may_find_structure(options)
        and options.focus is None
    ):
        return None
    if (found := coded.data.rounded(job).pooled(job)) is None:
        return None
    (data, sites), fixed = found, coded.fixed
    noise = data.noise()
    assert noise is not None
    if fixed.absolute_noise:
        spare, scatter = noise[:, 2:].sum(axis=0)
        if fixed.nugget is not None and fixed.nugget * spare < _LEAST_STATED * scatter:
            return None
        noise[:, 2:] = 0
        data = _core.Dataset(data.x(), data.y(), noise)
    if len(rows) != len(sites):
        sites = sites[sites_of(coded.units.encode(rows.X), coded.data, job)]
    pooled = replace(
        coded,
        data=data,
        recipe=replace(coded.recipe, sites=len(data), pooled=len(rows)),
        fixed=replace(fixed, is_pooled=True),
    )
    return pooled, _ledger(rows, sites, screened, len(data))


def _ledger(rows: Observations, sites: Indices, screened: Screened, pools: int) -> Ledger:
    if screened.table is None or not len(screened.table):
        noise_var = None if rows.noise_var is None else np.array(rows.noise_var)
        return Ledger(sites, rows.y.copy(), noise_var, X=rows.X.copy(), shares=rows.shares)
    places = screened.rows - np.arange(len(screened.rows))
    return Ledger(
        np.insert(sites, places, pools + np.arange(len(places))),
        np.insert(rows.y, places, screened.table[:, -1]),
        X=np.insert(rows.X, places, screened.table[:, :-1], axis=0),
        shares=None if rows.shares is None else np.insert(rows.shares, places, 1.0),
    )
