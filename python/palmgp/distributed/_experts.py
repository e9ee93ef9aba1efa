"""Places and fits a tile's experts."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from .. import _core
from .._base.rows import all_rows
from .._base.types import Floats, Indices, Mask
from .._data.units import corners
from .._fitted.ledger import Ledger
from .._fitted.model import Model
from .._recipes import notices
from .._recipes.bookkeeping import sites_of
from .._recipes.cover import Cover, Plan, with_experts
from .._recipes.options import Options
from .._recipes.readings import censoring
from . import _groups, _tiling
from ._blocks import unpacked
from ._learning import Template
from ._notices import Findings
from ._rows import TileRows
from ._tiled import Tile


@dataclass(frozen=True)
class _TileCover(Cover):
    """Its cells end at the borders, so those of all the tiles mesh when they are collected."""

    is_own: Mask

    def centers_among(self, members: Indices, count: int, job: _core.Job) -> Floats:
        own, others = members[self.is_own[members]], members[~self.is_own[members]]
        share = round(count * len(own) / len(members))
        if not 0 < share < count:
            return super().centers_among(members, count, job)
        inner = super().centers_among(own, share, job)
        return np.vstack([inner, super().centers_among(others, count - share, job)])


def fit_tile(
    sites: list[Floats],
    tile: TileRows,
    template: Template,
    options: Options,
    box: Floats,
    core: Floats,
) -> Tile:
    """The last of the `sites` are the context."""
    job, data = template.progress().job, unpacked(np.vstack(sites), template.units.dim)
    ensemble = _ensemble(data, len(data) - len(sites[-1]), template, box, core)
    bare = replace(template.output(ensemble).model, trend=None, levels=None, layers=())
    if tile.rows.censored is not None and not bare.recipe.pooled:
        bare = _settled(bare, tile, job)
    output = template.output(bare.ensemble, _groups.layers(bare, tile, template))
    judged, said = replace(output.model, held_out=template.best_trial), list[str]()
    if output.effects is None and len(tile.checked):
        said += notices.about_fit(judged, tile.checked, template.inner(options), job)
    return Tile(output, template.n_jobs, Findings(tuple(said), tile.outliers))


def _ensemble(
    data: _core.Dataset, near: int, template: Template, box: Floats, core: Floats
) -> _core.Ensemble:
    """The first `near` sites are those of the box and of the rims of its voids."""
    records, progress, points = template.records, template.progress(), data.x()
    plan = Plan(records["learner"], records["design"], records["gap_design"])
    layout = _core.Layout(progress.job, data, records["structure"].metric, template.seed)
    # A plate listens far beyond the box. Without one, the context there needs no experts.
    members = all_rows(data)
    if near and not records["stiffness"]:
        members = members[(members < near) | _tiling.inside(points, box)]
    region = corners(np.vstack([points[members], np.clip(box, *corners(points))]))
    count = math.ceil(len(members) / records["recipe"].load)
    cover = _TileCover(layout, data, plan, template.units.globe, _tiling.inside(points, core))
    placed = cover.place(members, count, region, progress)
    empty = _core.Ensemble(data, records["structure"])
    return with_experts(empty, plan.learner, placed, count, progress)


def _settled(bare: Model, tile: TileRows, job: _core.Job) -> Model:
    """With working readings in place of the draws of the tile's censored rows."""
    assert tile.completion is not None
    rows = tile.rows
    sites = sites_of(bare.units.encode(rows.X), bare.ensemble.data(), job)
    readings = {name: getattr(rows, name) for name in ("features", "shares", "censored")}
    recorded = replace(bare, ledger=Ledger(sites, rows.y, rows.noise_var, **readings))
    return replace(bare, ensemble=censoring.settle(recorded, tile.completion, job).ensemble)
