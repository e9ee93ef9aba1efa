"""A tile's own sites: its rows merged, or else pooled."""

from __future__ import annotations

import numpy as np

from .._base.types import Floats
from .._data.sites import merge_sites
from .._fitted.model import weighed
from .._recipes.auto import pooling
from .._recipes.bookkeeping import sites_of
from .._recipes.coding import constraints
from .._recipes.options import Options
from ._blocks import Table, packed, unpacked
from ._learning import Template
from ._rows import TileRows


def merged(tile: TileRows, template: Template) -> Floats:
    """`packed`. There are none if all the tile's rows were set aside."""
    units, records, rows = template.units, template.records, tile.own
    if not len(rows):
        features = 0 if rows.features is None else rows.features.shape[1]
        return np.empty((0, units.dim + 5 + features))
    data = units.dataset(weighed(rows, records["noise"], units))
    return packed(merge_sites(data, records["recipe"].absolute_noise, template.progress()))


def may_pool(template: Template, options: Options) -> bool:
    effects = template.preparation.effects
    is_plain = not (template.is_grouped or (effects and (effects.shared or effects.polynomial)))
    return is_plain and pooling.may_pool(template.units, template.inner(options))


def pooled(
    tile: TileRows, sites: Floats, template: Template, options: Options, tiles: int
) -> Table:
    """The tile's pools, or else its `sites` as they are, each with one of its rows."""
    units, job, rows = template.units, template.progress().job, tile.own
    which = np.empty(0, dtype=np.uint32)
    if len(rows):
        data = unpacked(sites, units.dim)
        which = sites_of(units.encode(rows.X), data, job)
        fixed = constraints(units, rows, template.inner(options))
        if found := pooling.accepted(data.rounded(job).pooled(job, tiles), fixed):
            sites, which = packed(found[0]), found[1][which]
    # Any one will do, but the first in a sorted table would not be a typical one.
    order, chosen = template.rng(14).permutation(len(rows)), np.zeros(len(sites), dtype=np.intp)
    chosen[which[order]] = order
    own, ids = rows[chosen], tile.ids[tile.is_own][chosen]
    return Table(ids, own.X, own.y, own.noise_var, ids, sites)
