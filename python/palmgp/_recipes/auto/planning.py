"""Decides what the experts are, how many, and how each chooses its rows."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace

import numpy as np

from ..._base.jobs import Progress
from ..._base.settings import Design, GpLearner, InGaps, Rescale
from ..._learning.averaging import VERY_FEW_SITES, stand_in
from ..._learning.candidates import Proposal
from ..._learning.likelihood import FEW_SITES
from ..._learning.sites import routing_metric
from ..._validation.calibration import allowance, gap_gain, on_new_runs, score_gaps
from ..._validation.questions import Lines, pose
from ..._validation.scores import Outcome
from ..._validation.trials import Trials
from ..cover import Plan
from ..learners import native_gp, other_learner, other_size
from ..options import Options
from .choice import Choice, Freedom, designs

#: Trials need this many sites, and experts of this many rows.
TRIAL_ROWS, _TRIAL_SIZE = 200, 32
#: One exact GP is tried in gaps from this many sites on, with lone experts of this many rows.
_REHEARSAL_ROWS, _REHEARSAL_SIZE = 25, 128
#: Experts grow to no more than one in this many rows, or nothing about them would be local.
_LEAST_SHARES = 6
#: The most rows that an expert is given because few experts were asked for.
_FEW_EXPERTS_SIZE = 512
#: Experts of this many rows are costly, and need less overlap to see all round a query.
_LARGE_SIZE = 256
#: An expert of this many pools has nearly all that they can tell.
_POOLED_SIZE = 128
#: Small experts make a map depend on where they happen to sit, and save time only from here on.
_MANY_SITES = 10_000
#: In more dimensions than this, nearly all of the bounding box is gap.
LOW_DIM = 3
#: With no more, so many experts hold each row, and so many speak at a query.
_OVERLAP, _ACTIVE = 4, 3


@dataclass(frozen=True)
class Outline:
    """The experts to fit, besides any in gaps."""

    plan: Plan
    #: The metric in which they are near a query.
    metric: tuple[float, ...]
    count: int = 1
    #: How many speak at the average query. None is all of them.
    active: int | None = None
    #: What the latent variance of one expert is multiplied by.
    allowance: float = 1.0
    in_gaps: InGaps | None = None
    #: For each coded input with few values, the error at one that was withheld.
    level_errors: dict[int, float] = field(default_factory=dict)
    #: Whether neighbouring rows flatter the model, as they do along a track.
    is_for_gaps: bool = False


def plan(proposal: Proposal, lines: Lines | None, options: Options, progress: Progress) -> Outline:
    gp, sites = native_gp(options), len(proposal.sites)
    size = other_size(options, proposal.sites.data.dim, sites, 100)
    if gp is not None and options.expert_size is None and sites <= FEW_SITES:
        size = sites
    is_open = options.n_experts in (None, 1) and options.centers is None
    if size == sites and is_open:
        return _one_expert(proposal, lines, options)
    return many_experts(proposal, lines, options, progress)


def _one_expert(proposal: Proposal, lines: Lines | None, options: Options) -> Outline:
    gp, sites, kernel = native_gp(options), proposal.sites, proposal.likeliest
    design, fixed = Design(len(sites)), sites.fixed
    if gp is None:
        metric = routing_metric(kernel)
        return Outline(Plan(other_learner(options, metric, kernel.nugget), design), metric)
    is_learned = not fixed.is_stated and np.ptp(sites.data.y()) > 0
    wider = allowance(proposal) if is_learned else 1.0
    is_plain = fixed.written is None and not fixed.categories
    if is_learned and is_plain and len(sites) <= VERY_FEW_SITES:
        kernel = stand_in(kernel, sites.data, fixed, options.seed)
    outline = Outline(Plan(GpLearner(kernel), design), routing_metric(kernel), allowance=wider)
    if len(sites) < _REHEARSAL_ROWS:
        return outline
    low_dim = sites.dimension <= LOW_DIM
    trials = Trials(sites, pose(sites, lines, low_dim, True), low_dim)
    lone = Design(min(len(sites), _REHEARSAL_SIZE), far=12)
    if lines is not None and not low_dim:
        # In many inputs the kernel leans on every run, so it is learned again without each.
        holes: Outcome | None = on_new_runs(proposal, lines.labels)
    else:
        holes = trials.in_gaps(GpLearner(kernel), design if trials.questions.is_by_level else lone)
    if holes is None:
        return outline
    outline = replace(
        outline, is_for_gaps=trials.questions.on_tracks or not (low_dim or lines is None)
    )
    # A few overlapping holes may widen the kernel's own word, but not narrow it.
    gain = max(gap_gain(holes, np.inf, fixed.absolute_noise), wider)
    return _rehearsed(outline, trials, holes, gain if is_learned else 1.0)


def _rehearsed(outline: Outline, trials: Trials, holes: Outcome, gain: float) -> Outline:
    return replace(
        outline,
        plan=replace(outline.plan, gap_gain=gain),
        in_gaps=score_gaps(holes, gain, trials.depth),
        level_errors=trials.level_errors(holes),
    )


def many_experts(
    proposal: Proposal,
    lines: Lines | None,
    options: Options,
    progress: Progress,
    holds_kernel: bool = False,
) -> Outline:
    """With `holds_kernel`, no kernel is learned beyond those proposed."""
    gp, sites, count = native_gp(options), proposal.sites, len(proposal.sites)
    low_dim = sites.dimension <= LOW_DIM
    overlap, active = (_OVERLAP, _ACTIVE) if low_dim else (6, 6)
    if gp is None:
        learner = other_learner(options, sites.metric, proposal.likeliest.nugget)
        size = other_size(options, sites.data.dim, count, 100)
        outline = Outline(Plan(learner, Design(size, claims=1)), sites.metric)
    else:
        size = options.expert_size or (64 if sites.dimension <= 2 and count > _MANY_SITES else 128)
        if options.n_experts and not options.expert_size:
            size = int(np.clip(overlap * count / options.n_experts, size, _FEW_EXPERTS_SIZE))
        most = _POOLED_SIZE if sites.fixed.is_pooled else count // _LEAST_SHARES
        most = size if options.expert_size or options.n_experts else most
        noise = "known" if sites.fixed.absolute_noise else str(gp.noise)
        noise = "constant" if options.noise_is_mapped else noise
        # A periodic kernel needs rows from other cycles, which are not among the nearest.
        repeats = any(factor.period for factor in proposal.likeliest.factors)
        design = "alc" if repeats and gp.design == "auto" else gp.design
        free = Freedom(most, noise, design, not holds_kernel)
        outline = _gp_outline(proposal, lines, min(size, count), free, low_dim, options.is_quick)
    progress.report(1)

    chosen = outline.plan
    size = chosen.among_data.size
    overlap -= low_dim and size >= _LARGE_SIZE
    experts = options.n_experts or min(math.ceil(overlap * count / size), math.ceil(count / 2))
    if experts * size < 2 * count or options.centers is not None:
        chosen = replace(chosen, among_data=replace(chosen.among_data, spread=True, claims=0))
    return replace(outline, plan=chosen, count=experts, active=active)


def _gp_outline(
    proposal: Proposal, lines: Lines | None, size: int, free: Freedom, low_dim: bool, is_quick: bool
) -> Outline:
    sites = proposal.sites

    def outline(learner: GpLearner, size: int) -> Outline:
        among_data, in_gaps = designs(size, learner.covariance, free.design, low_dim)
        # Between the codes of two categories there is no ground to cover.
        has_gaps = low_dim and not sites.fixed.categories
        return Outline(Plan(learner, among_data, in_gaps if has_gaps else None), sites.metric)

    if is_quick or len(sites) < TRIAL_ROWS or size < _TRIAL_SIZE:
        rescale = Rescale(6, 0.5, free.noise in ("auto", "varying"))
        return outline(GpLearner(proposal.likeliest, rescale=rescale), size)
    trials = Trials(sites, pose(sites, lines, low_dim, False), low_dim)
    choice = Choice(proposal, trials, size, free, low_dim)
    chosen = replace(
        outline(choice.learner, choice.size),
        is_for_gaps=choice.is_blunt or trials.questions.on_tracks,
    )
    if (holes := choice.in_gaps) is None:
        return chosen
    keeps_noise = free.noise == "known" or trials.questions.on_tracks
    gain = gap_gain(holes, trials.questions.distinct, keeps_noise)
    return _rehearsed(chosen, trials, holes, gain)
