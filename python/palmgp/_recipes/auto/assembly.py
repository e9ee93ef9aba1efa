"""Places the planned experts, gives them their rows, and fits them."""

from __future__ import annotations

from dataclasses import replace

from ... import _core
from ..._base.jobs import Progress
from ..._base.rows import all_rows, as_rows
from ..._base.settings import Blend, GpLearner, Structure
from ..._base.types import Floats
from ..._data.units import corners
from ..._fitted.model import Model
from ..._learning.sites import Sites
from ..coding import Coded
from ..cover import Cover, with_experts
from ..options import Options
from .planning import Outline


def assemble(
    coded: Coded, sites: Sites, outline: Outline, options: Options, progress: Progress
) -> Model:
    """The model, with a blend that is still to be calibrated."""
    plan, data = outline.plan, coded.data
    centers, rows = _place(coded, sites, outline, options, progress.part(0, 0.4))
    structure = _structure(sites, outline, centers, progress.part(0.4, 0.4).job)
    empty, among = _core.Ensemble(data, structure), outline.count
    among = among if options.centers is None else len(centers)
    ensemble = with_experts(empty, plan.learner, (centers, rows), among, progress.part(0.4, 1))
    covers = outline.active is not None and not options.n_experts
    load = len(data) / outline.count if covers else None
    recipe = replace(coded.recipe, gap_gain=plan.gap_gain, load=load, allowance=outline.allowance)
    recipe = replace(recipe, is_for_gaps=outline.is_for_gaps, has_twins=sites.has_twins)
    return Model(
        coded.units,
        recipe,
        structure,
        plan.learner,
        plan.among_data,
        Blend(1),
        ensemble,
        plan.in_gaps,
        in_gaps=outline.in_gaps,
    )


def _place(
    coded: Coded, sites: Sites, outline: Outline, options: Options, progress: Progress
) -> tuple[Floats, _core.Rows]:
    every = all_rows(coded.data)
    if outline.active is None:
        return coded.data.x().mean(axis=0, keepdims=True), as_rows([every])
    cover = Cover(sites.layout, sites.data, outline.plan, coded.fixed.globe)
    if options.centers is not None:
        centers = coded.units.encode(options.centers)
        return centers, cover.rows_at_given(centers, progress)
    region = corners(sites.x) if options.n_experts is None else None
    return cover.place(every, outline.count, region, progress)


def _structure(sites: Sites, outline: Outline, centers: Floats, job: _core.Job) -> Structure:
    if outline.active is None:
        return Structure("all", "estimated", outline.metric)
    factor = sites.layout.window_factor(job, centers, sites.sample, outline.active)
    if isinstance(outline.plan.learner, GpLearner):
        return Structure("window", "sharing", outline.metric, factor, 4 * outline.active)
    return Structure("window", "estimated", outline.metric, factor, 3 * outline.active)
