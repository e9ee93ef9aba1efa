"""Refits the experts that new rows touch, and adds experts where they are needed."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ... import _core
from ..._base.jobs import Progress
from ..._base.types import Floats, Indices
from ..._data.units import corners
from ..._fitted.model import Model
from ..by_name import reblend
from ..cover import Cover, Plan, with_experts

#: An expert is split when it is nearest to this many times its usual number of rows.
_CROWDED = 1.5
#: An expert that is nearest to less than this share of that number is in a gap.
_LONELY = 0.25
#: Where experts do not cover the data, a new row touches this many of the nearest.
_TOUCHED = 4


def revise(model: Model, data: _core.Dataset, fresh: Floats, progress: Progress) -> Model:
    """With the experts near the `fresh` points fitted again to `data`, and more where needed."""
    job, ensemble, load = progress.part(0, 0).job, model.ensemble, model.recipe.load
    layout = _core.Layout(job, data, model.structure.metric, model.recipe.seed)
    cover = Cover(
        layout, data, Plan(model.learner, model.design, model.gap_design), model.units.globe
    )
    changed, centers, held = (
        np.unique(layout.nearest(job, fresh, 1)[0]),
        ensemble.centers(),
        ensemble.rows(),
    )
    ranks = _TOUCHED if load is None else min(round(model.design.size / load) + 1, 64)
    touched = _sizes(layout.territories(job, changed, centers, ranks)) > 0
    if (repeated := changed[changed < len(ensemble.data())]).size:
        sizes, rows = held.arrays()
        touched[np.repeat(np.arange(len(sizes)), sizes)[np.isin(rows, repeated)]] = True

    members = np.union1d(changed, held.take(_indices(touched)).arrays()[1])
    if load is None:
        owned = layout.territories(job, changed, centers, 1)
        added = _split(cover, owned, touched, model.recipe.sites / len(centers), 1, job)[0]
        again = centers[touched]
    else:
        owned = layout.territories(job, members, centers, 1)
        added, split = _split(cover, owned, touched, load, _CROWDED, job)
        again = centers[touched & ~split]
    placed = np.vstack([again, added, centers[~touched]])
    count = len(again) + len(added)
    if load is not None and len(added):
        region = corners(np.vstack([fresh, centers[touched]]))
        in_gaps = cover.centers_in_gaps(placed, region, count, job)
        placed, count = np.vstack([in_gaps, placed]), count + len(in_gaps)

    new, among = _design(cover, model, placed, count, members, progress.part(0, 0.5))
    kept = ensemble.keeping(job, ~touched, data)
    ensemble = with_experts(kept, model.learner, new, among, progress.part(0.5, 1))
    revised = replace(model, ensemble=ensemble)
    return reblend(revised, progress.part(1, 1)) if model.recipe.name == "paper" else revised


def _split(
    cover: Cover, owned: _core.Rows, touched: np.ndarray, load: float, limit: float, job: _core.Job
) -> tuple[Floats, np.ndarray]:
    """Centres among the rows of each expert that owns over `limit` loads, and which those are."""
    sizes, rows = owned.arrays()
    crowded, ends = touched & (sizes > limit * load), np.cumsum(sizes, dtype=np.int64)
    found = [
        cover.centers_among(rows[end - size : end], min(round(size / load), size), job)
        for end, size in zip(ends[crowded].tolist(), sizes[crowded].tolist(), strict=True)
    ]
    return np.vstack([np.empty((0, cover.data.dim)), *found]), crowded


def _design(
    cover: Cover, model: Model, placed: Floats, count: int, members: Indices, progress: Progress
) -> tuple[tuple[Floats, _core.Rows], int]:
    """The first `count` of the centres with their rows, and how many come before those in gaps."""
    job, layout, design, load = (
        progress.part(0, 0).job,
        cover.layout,
        model.design,
        model.recipe.load,
    )
    centers, reaches = placed[:count], layout.spacings(job, placed)[:count]
    if load is None:
        uses_reach = model.recipe.name == "auto" or design.spread
        rows = cover.rows(design, centers, reaches if uses_reach else None, progress)
        return (centers, rows), count
    lonely = np.zeros(count, dtype=bool)
    if model.gap_design is not None:
        lonely = _sizes(layout.territories(job, members, placed, 1))[:count] < _LONELY * load
    rows = _core.Rows(_indices(lonely[:0]), _indices(lonely[:0]))
    if not lonely.all():
        rivals = np.vstack([centers[~lonely], placed[count:]])
        claimed = layout.territories(job, members, rivals, design.claims)
        own = claimed.take(np.arange(np.sum(~lonely), dtype=np.uint32))
        rows += cover.rows(design, centers[~lonely], reaches[~lonely], progress, own)
    if model.gap_design is not None and lonely.any():
        own = layout.territories(job, members, placed, 1).take(_indices(lonely))
        rows += cover.rows(model.gap_design, centers[lonely], reaches[lonely], progress, own)
    return (np.vstack([centers[~lonely], centers[lonely]]), rows), int(np.sum(~lonely))


def _sizes(rows: _core.Rows) -> Indices:
    return rows.arrays()[0]


def _indices(mask: np.ndarray) -> Indices:
    return np.flatnonzero(mask).astype(np.uint32)
