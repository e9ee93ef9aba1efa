"""Decides what the experts are, how many, and how each chooses its rows."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace

import numpy as np

from ..._base.covariance import Covariance, metric_matrix
from ..._base.jobs import Progress
from ..._base.settings import Design, GpLearner, InGaps, Rescale
from ..._experts.native import Gp
from ..cover import Plan
from ..kernels import FEW_SITES, VERY_FEW_SITES, Proposer, routing_metric
from ..learners import native_gp, other_learner, other_size
from ..options import Options
from .averaging import stand_in
from .calibration import gap_gain, score_gaps
from .choice import Choice, Freedom, designs
from .questions import Lines, pose
from .trials import Outcome, Trials

#: Trials need this many sites, and experts of this many rows.
_TRIAL_ROWS, _TRIAL_SIZE = 200, 32
#: One exact GP rehearses gaps from this many sites on, with lone experts of this many rows.
_REHEARSAL_ROWS, _REHEARSAL_SIZE = 25, 128
#: Its learning is cross-validated from this many sites on, and may widen its variance so much.
_FOLD_ROWS, _MOST_ALLOWANCE = 15, 16
#: Experts grow to no more than one in this many rows, or nothing about them would be local.
_LEAST_SHARES = 6
#: The most rows that an expert is given because few experts were asked for.
_FEW_EXPERTS_SIZE = 512
#: Experts of this many rows are costly, and need less overlap to see all round a query.
_LARGE_SIZE = 256
#: An expert of this many pools has nearly all that they can tell.
_POOLED_SIZE = 128
#: In more dimensions than this, nearly all of the bounding box is gap.
LOW_DIM = 3
#: With no more, so many experts hold each row, and so many speak at a query.
OVERLAP, ACTIVE = 4, 3


@dataclass(frozen=True)
class Team:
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
    #: Whether the kernel was chosen for gaps, against the evidence of neighbouring rows.
    is_for_gaps: bool = False


def plan(
    proposer: Proposer,
    kernels: list[Covariance],
    lines: Lines | None,
    options: Options,
    progress: Progress,
) -> Team:
    gp, sites = native_gp(options), len(proposer.x)
    size = other_size(options, proposer.data.dim, sites, 100)
    if gp is not None and options.expert_size is None and sites <= FEW_SITES:
        size = sites
    is_open = options.n_experts in (None, 1) and options.centers is None
    if size == sites and is_open and not _varies(gp, sites):
        return _one_expert(proposer, kernels[-1], lines, options, progress)
    return _many_experts(proposer, kernels, lines, size, options, progress)


def _varies(gp: Gp | None, sites: int) -> bool:
    """Whether several experts are needed even for few rows, since each has one noise level."""
    return gp is not None and gp.noise == "varying" and sites > 64


def _one_expert(
    proposer: Proposer,
    kernel: Covariance,
    lines: Lines | None,
    options: Options,
    progress: Progress,
) -> Team:
    gp, data, design = native_gp(options), proposer.data, Design(len(proposer.x))
    if gp is None:
        metric = routing_metric(kernel)
        return Team(Plan(other_learner(options, metric, kernel.nugget), design), metric)
    is_learned = gp.lengthscale is None and np.ptp(data.y()) > 0
    allowance = _allowance(proposer, kernel) if is_learned else 1.0
    if is_learned and len(data) <= VERY_FEW_SITES:
        kernel = stand_in(kernel, data, proposer.fixed, options.seed)
    team = Team(Plan(GpLearner(kernel), design), routing_metric(kernel), allowance=allowance)
    if len(data) < _REHEARSAL_ROWS:
        return team
    low_dim = _dimension(proposer, progress) <= LOW_DIM
    questions = pose(proposer, lines, low_dim, True, options.seed, progress.job)
    trials = Trials(proposer, questions, low_dim, options.seed, progress)
    lone = design if questions.is_by_level else Design(min(len(data), _REHEARSAL_SIZE), far=12)
    if (holes := trials.in_gaps(GpLearner(kernel), lone)) is None:
        return team
    # A few overlapping holes may widen the kernel's own word, but not narrow it.
    gain = max(gap_gain(holes, np.inf, proposer.fixed.absolute_noise), allowance)
    return _rehearsed(team, trials, holes, gain if is_learned else 1.0)


def _allowance(proposer: Proposer, kernel: Covariance) -> float:
    """What the latent variance is multiplied by, since the kernel was fitted to these very rows."""
    sites = len(proposer.x)
    if not proposer.is_map and proposer.is_whole and sites >= _FOLD_ROWS:
        # A lengthscale for each of several inputs can fit few rows far too well.
        errors, variances = proposer.cross_validated(kernel)
        return float(np.clip(np.mean(errors**2 / variances), 1, _MOST_ALLOWANCE))
    # As in Akaike's criterion, each parameter has flattered the fit by about two rows.
    return 1 + 2 * len(set(kernel.parameters) - {0.0}) / sites * (sites > VERY_FEW_SITES)


def _rehearsed(team: Team, trials: Trials, holes: Outcome, gain: float) -> Team:
    return replace(
        team,
        plan=replace(team.plan, gap_gain=gain),
        in_gaps=score_gaps(holes, gain, trials.depth),
        level_errors=trials.level_errors(holes),
    )


def _many_experts(
    proposer: Proposer,
    kernels: list[Covariance],
    lines: Lines | None,
    size: int,
    options: Options,
    progress: Progress,
) -> Team:
    gp, sites = native_gp(options), len(proposer.x)
    if gp is None:
        proposer.temper()
    dimension = _dimension(proposer, progress)
    low_dim = dimension <= LOW_DIM
    overlap, active = (OVERLAP, ACTIVE) if low_dim else (6, 6)
    if gp is None:
        learner = other_learner(options, proposer.metric, kernels[-1].nugget)
        team = Team(Plan(learner, Design(size, claims=1)), proposer.metric)
    else:
        size = options.expert_size or (64 if dimension <= 2 else 128)
        if options.n_experts and not options.expert_size:
            size = int(np.clip(overlap * sites / options.n_experts, size, _FEW_EXPERTS_SIZE))
        team = _gp_team(gp, proposer, kernels, lines, min(size, sites), low_dim, options, progress)

    chosen = team.plan
    size = chosen.among_data.size
    overlap -= low_dim and size >= _LARGE_SIZE
    count = options.n_experts or min(math.ceil(overlap * sites / size), math.ceil(sites / 2))
    if count * size < 2 * sites or options.centers is not None:
        chosen = replace(chosen, among_data=replace(chosen.among_data, spread=True, claims=0))
    return replace(team, plan=chosen, count=count, active=active)


def _dimension(proposer: Proposer, progress: Progress) -> int:
    """The number of directions in which the data is wider than a neighbourhood."""
    sample = proposer.sample
    radius = np.median(proposer.layout.nearest(progress.part(0, 0).job, sample, 16)[1][:, -1])
    placed = (sample - sample.mean(axis=0)) @ metric_matrix(proposer.metric, sample.shape[1]).T
    widths = np.linalg.svd(placed, compute_uv=False) / math.sqrt(len(sample))
    # A sphere has three axes and two dimensions.
    return min(
        int(np.sum(widths > 0.25 * radius)), sample.shape[1] - (proposer.fixed.globe is not None)
    )


def _gp_team(
    gp: Gp,
    proposer: Proposer,
    candidates: list[Covariance],
    lines: Lines | None,
    size: int,
    low_dim: bool,
    options: Options,
    progress: Progress,
) -> Team:
    noise, sites = "known" if proposer.fixed.absolute_noise else str(gp.noise), len(proposer.x)

    def team(learner: GpLearner, size: int) -> Team:
        among_data, in_gaps = designs(min(size, sites), learner.covariance, gp.design, low_dim)
        return Team(Plan(learner, among_data, in_gaps if low_dim else None), proposer.metric)

    if sites < _TRIAL_ROWS or size < _TRIAL_SIZE:
        rescale = Rescale(6, 0.5, noise in ("auto", "varying"))
        return team(GpLearner(candidates[-1], rescale=rescale), size)
    most = _POOLED_SIZE if proposer.fixed.is_pooled else sites // _LEAST_SHARES
    free = Freedom(
        size if options.expert_size or options.n_experts else most,
        gp.lengthscale is None,
        gp.lengthscale is None and gp.kernel in ("auto", "matern12"),
        noise,
        gp.design,
        proposer.fixed,
    )
    questions = pose(proposer, lines, low_dim, False, options.seed, progress.job)
    trials = Trials(proposer, questions, low_dim, options.seed, progress)
    choice = Choice(proposer, trials, candidates, size, free, low_dim)
    chosen = replace(team(choice.learner, choice.size), is_for_gaps=choice.is_blunt)
    if choice.holes is None:
        return chosen
    gain = gap_gain(choice.holes, questions.distinct, noise == "known")
    return _rehearsed(chosen, trials, choice.holes, gain)
