"""Decides what the experts are, how many, and how each chooses its rows."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from ..._base.covariance import Covariance, metric_matrix
from ..._base.jobs import Progress
from ..._base.settings import Design, GpLearner, Rescale
from ..._experts.native import Gp
from ..cover import Plan
from ..kernels import Proposer, routing_metric
from ..learners import native_gp, other_learner, other_size
from ..options import Options
from .calibration import gap_gain
from .choice import Choice, Freedom, designs
from .trials import Trials

#: Up to this many sites, one exact GP is both better and fast enough.
_EXACT_ROWS = 1000
#: Trials need this many sites, and experts of this many rows.
_TRIAL_ROWS, _TRIAL_SIZE = 200, 32
#: Experts grow to no more than one in this many rows, or nothing about them would be local.
_LEAST_SHARES = 6
#: The most rows that an expert is given because few experts were asked for.
_FEW_EXPERTS_SIZE = 512
#: Experts of this many rows are costly, and need less overlap to see all round a query.
_LARGE_SIZE = 256
#: In more dimensions than this, nearly all of the bounding box is gap.
_LOW_DIM = 3


@dataclass(frozen=True)
class Team:
    """The experts to fit, besides any in gaps."""

    plan: Plan
    #: The metric in which they are near a query.
    metric: tuple[float, ...]
    count: int = 1
    #: How many speak at the average query. None is all of them.
    active: int | None = None


def plan(
    proposer: Proposer, kernels: list[Covariance], options: Options, progress: Progress
) -> Team:
    gp, sites = native_gp(options), len(proposer.x)
    size = other_size(options, proposer.data.dim, sites, 100)
    if gp is not None and options.expert_size is None and sites <= _EXACT_ROWS:
        size = sites
    is_open = options.n_experts in (None, 1) and options.centers is None
    if size == sites and is_open and not _varies(gp, sites):
        return _one_expert(kernels[-1], sites, options)
    return _many_experts(proposer, kernels, size, options, progress)


def _varies(gp: Gp | None, sites: int) -> bool:
    """Whether several experts are needed even for few rows, since each has one noise level."""
    return gp is not None and gp.noise == "varying" and sites > 64


def _one_expert(kernel: Covariance, sites: int, options: Options) -> Team:
    metric = routing_metric(kernel)
    learner = (
        GpLearner(kernel) if native_gp(options) else other_learner(options, metric, kernel.nugget)
    )
    return Team(Plan(learner, Design(sites)), metric)


def _many_experts(
    proposer: Proposer, kernels: list[Covariance], size: int, options: Options, progress: Progress
) -> Team:
    gp, sites = native_gp(options), len(proposer.x)
    if gp is None:
        proposer.temper()
    dimension = _dimension(proposer, progress)
    low_dim = dimension <= _LOW_DIM
    overlap, active = (4, 3) if low_dim else (6, 6)
    if gp is None:
        learner = other_learner(options, proposer.metric, kernels[-1].nugget)
        chosen = Plan(learner, Design(size, claims=1))
    else:
        size = options.expert_size or (64 if dimension <= 2 else 128)
        if options.n_experts and not options.expert_size:
            size = int(np.clip(overlap * sites / options.n_experts, size, _FEW_EXPERTS_SIZE))
        chosen = _gp_plan(gp, proposer, kernels, min(size, sites), low_dim, options, progress)

    size = chosen.among_data.size
    overlap -= low_dim and size >= _LARGE_SIZE
    count = options.n_experts or min(math.ceil(overlap * sites / size), math.ceil(sites / 2))
    if count * size < 2 * sites or options.centers is not None:
        chosen = replace(chosen, among_data=replace(chosen.among_data, spread=True, claims=0))
    return Team(chosen, proposer.metric, count, active)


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


def _gp_plan(
    gp: Gp,
    proposer: Proposer,
    candidates: list[Covariance],
    size: int,
    low_dim: bool,
    options: Options,
    progress: Progress,
) -> Plan:
    noise = "known" if proposer.fixed.absolute_noise else str(gp.noise)
    learner, gain = (
        GpLearner(candidates[-1], rescale=Rescale(6, 0.5, noise in ("auto", "varying"))),
        None,
    )
    if len(proposer.x) >= _TRIAL_ROWS and size >= _TRIAL_SIZE:
        free = Freedom(
            size if options.expert_size or options.n_experts else len(proposer.x) // _LEAST_SHARES,
            gp.lengthscale is None,
            noise,
            gp.design,
            proposer.fixed,
        )
        trials = Trials(proposer, low_dim, options.seed, progress)
        choice = Choice(trials, candidates, size, free, low_dim)
        learner, size = choice.learner, min(choice.size, len(proposer.x))
        if choice.holes is not None:
            gain = gap_gain(choice.holes, trials.distinct_holes, noise == "known")
    among_data, in_gaps = designs(size, learner.covariance, gp.design, low_dim)
    return Plan(learner, among_data, in_gaps if low_dim else None, gain)
