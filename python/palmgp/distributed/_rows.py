"""A tile's rows, made ready for its experts."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .._base.types import Floats
from .._data import outliers
from .._data.observations import Observations
from .._data.units import sample_of
from .._fitted.model import trend_at, weighed
from .._recipes.options import Options
from .._recipes.outputs import prepared
from .._recipes.readings import censoring
from . import _tiling
from ._blocks import Table, join
from ._learning import Template


@dataclass(frozen=True)
class TileRows:
    """Those of a tile and its halo."""

    #: Warped, with draws for the censored, and without the effects, the trend and the outliers.
    rows: Observations
    #: Their numbers in the whole data set, and whether each lies in the tile itself.
    ids: np.ndarray
    is_own: np.ndarray
    completion: censoring.Completion | None
    #: The numbers of the tile's own outliers.
    outliers: tuple[int, ...]
    #: Some of its own rows with their trend, on which the fit is checked.
    checked: Observations

    @property
    def own(self) -> Observations:
        return self.rows[self.is_own]

    def __sizeof__(self) -> int:
        """Dask cannot see into a record."""
        parts = self.ids, *vars(self.rows).values()
        return sum(part.nbytes for part in parts if part is not None)


def deal(table: Table, template: Template, cut: _tiling.Cut | None) -> list[Table]:
    return [table.take(rows) for rows in _tiling.members(cut, template.encode(table.X))]


def ready(
    pieces: list[Table],
    context: Table,
    template: Template,
    options: Options,
    box: Floats,
    core: Floats,
) -> TileRows:
    """The `context` has rows from all over: a tile's own may all be censored, or all be codes."""
    table, units, records = join([*pieces, context]), template.units, template.records
    progress, preparation = template.progress(), template.preparation
    given = Observations(table.X, table.y, table.noise_var, table.groups)
    own, completion = prepared(preparation, given, options, progress.job), None
    if own.censored is not None:
        inner = template.inner(options)
        completion = censoring.complete(weighed(own, records["noise"], units), inner, progress)
        own = completion.of(own)
    whole, own = own, replace(own, y=own.y - trend_at(records["trend"], own.X, progress.job))
    is_outlier = np.zeros(len(own), dtype=bool)
    if template.screens:
        # What a global polynomial leaves has long tails, so the rows are judged with it.
        has_polynomial = preparation.effects is not None and preparation.effects.polynomial
        plain = replace(preparation, effects=None)
        judged = prepared(plain, given, options, progress.job) if has_polynomial else own
        is_outlier = outliers.find(judged.X, judged.y, units.lonlat, progress).mask(len(own))
    points = units.encode(own.X)
    is_own, kept = _tiling.inside(points, core), _tiling.inside(points, box) & ~is_outlier
    return TileRows(
        own[kept],
        table.ids[kept],
        is_own[kept],
        completion and completion.without(~kept[own.is_censored]),
        tuple(table.ids[is_own & is_outlier].tolist()),
        whole[sample_of(np.flatnonzero(is_own))],
    )
