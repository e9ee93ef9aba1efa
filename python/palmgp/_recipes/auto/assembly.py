"""Places the planned experts, gives them their rows, and fits them."""

from __future__ import annotations

from dataclasses import replace

from ... import _core
from ..._base.jobs import Progress
from ..._base.settings import Blend, GpLearner, Structure
from ..._base.types import Floats
from ..._data.units import corners
from ..._fitted.model import Model
from ..coding import Coded
from ..cover import Cover
from ..kernels import Proposer
from ..options import Options
from ..rows import all_rows, as_rows
from .planning import Team


def assemble(
    coded: Coded, proposer: Proposer, team: Team, options: Options, progress: Progress
) -> Model:
    """The model, with a blend that is still to be calibrated."""
    plan, data = team.plan, coded.data
    centers, rows = _place(coded, proposer, team, options, progress.part(0, 0.4))
    structure = _structure(proposer, team, centers, progress.part(0.4, 0.4).job)
    ensemble = _core.Ensemble(data, structure).add(
        progress.part(0.4, 1).job, plan.learner, centers, rows
    )
    covers = team.active is not None and not options.n_experts
    load = len(data) / team.count if covers else None
    recipe = replace(coded.recipe, gap_gain=plan.gap_gain, load=load, allowance=team.allowance)
    recipe = replace(recipe, is_for_gaps=team.is_for_gaps)
    return Model(
        coded.units,
        recipe,
        structure,
        plan.learner,
        plan.among_data,
        Blend(1),
        ensemble,
        plan.in_gaps,
        in_gaps=team.in_gaps,
    )


def _place(
    coded: Coded, proposer: Proposer, team: Team, options: Options, progress: Progress
) -> tuple[Floats, _core.Rows]:
    every = all_rows(coded.data)
    if team.active is None:
        return coded.data.x().mean(axis=0, keepdims=True), as_rows([every])
    cover = Cover(proposer.layout, proposer.data, team.plan, coded.fixed.globe)
    if options.centers is not None:
        centers = coded.units.encode(options.centers)
        return centers, cover.rows_at_given(centers, progress)
    region = corners(proposer.x) if options.n_experts is None else None
    return cover.place(every, team.count, region, progress)


def _structure(proposer: Proposer, team: Team, centers: Floats, job: _core.Job) -> Structure:
    if team.active is None:
        return Structure("all", "estimated", team.metric)
    factor = proposer.layout.window_factor(job, centers, proposer.sample, team.active)
    if isinstance(team.plan.learner, GpLearner):
        return Structure("window", "sharing", team.metric, factor, 4 * team.active)
    return Structure("window", "estimated", team.metric, factor, 3 * team.active)
