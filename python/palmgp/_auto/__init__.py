"""The default recipe: learn once, cover the data and its gaps, blend a few experts, calibrate."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from .. import _core, _outliers, _sites
from .._covariance import Covariance, metric_matrix
from .._cover import Cover, Plan
from .._experts import LocalGP
from .._jobs import Progress
from .._learners import check_rows_for_terms, native_gp, other_learner, other_size
from .._model import Model
from .._options import Options
from .._rows import all_rows, as_rows
from .._settings import Blend, Design, GpLearner, Recipe, Rescale, Structure
from .._types import Floats
from .._units import Units, corners
from .calibration import gap_gain, reblend
from .choice import Choice, Freedom, designs
from .learning import Proposer, routing_metric
from .trials import Trials

__all__ = ["fit", "reblend"]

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


def fit(
    X: Floats, y: Floats, noise_var: Floats | None, options: Options, progress: Progress
) -> Model:
    gp, units = native_gp(options), Units.robust(X, y, options.lonlat)
    if gp is None or gp.noise != "auto" or noise_var is not None:
        return _fit(X, y, noise_var, units, options, progress)
    mask = _outliers.find(X, y, units, progress.part(0, 0))
    set_aside = np.column_stack([X[mask], y[mask]])
    if mask.any():
        X, y = X[~mask], y[~mask]
        units = Units.robust(X, y, options.lonlat)
    return replace(_fit(X, y, None, units, options, progress), set_aside=set_aside)


def _fit(
    X: Floats,
    y: Floats,
    noise_var: Floats | None,
    units: Units,
    options: Options,
    progress: Progress,
) -> Model:
    gp = native_gp(options)
    if gp is None or gp.lengthscale is None:
        units = units.without_copies(X)
        if gp is not None and gp.kernel == "auto":
            units = units.with_slope(X, y)
    fixed = _sites.Constraints.of(gp, units, noise_var is not None)
    data = _sites.merge(units.dataset(X, y, noise_var), fixed.absolute_noise, progress)
    sites = len(data)
    options.check_count(sites)
    check_rows_for_terms(options, data.dim, len(y))
    size = other_size(options, data.dim, sites, 100)
    focus = None if options.focus is None else units.encode(options.focus)
    proposer = Proposer(
        data.rounded(progress.part(0, 0).job), fixed, options.seed, progress.part(0, 0.3), focus
    )
    candidates = proposer.candidates(elaborate=gp is not None)
    recipe = Recipe(
        "auto",
        options.seed,
        options.n_jobs,
        options.power,
        absolute_noise=fixed.absolute_noise,
        sites=sites,
        has_noise_var=noise_var is not None,
    )

    if gp is not None and options.expert_size is None and sites <= _EXACT_ROWS:
        size = sites
    if (
        size == sites
        and options.n_experts in (None, 1)
        and options.centers is None
        and not _varies(gp, sites)
    ):
        return _single(units, data, candidates[-1], options, recipe, progress.part(0.3, 1))

    if gp is None:
        proposer.temper()
    dimension = _dimension(proposer, progress)
    low_dim = dimension <= _LOW_DIM
    overlap, active = (4, 3) if low_dim else (6, 6)
    if gp is None:
        learner = other_learner(options, proposer.metric, candidates[-1].nugget)
        plan = Plan(learner, Design(size, claims=1))
    else:
        size = options.expert_size or (64 if dimension <= 2 else 128)
        if options.n_experts and not options.expert_size:
            size = int(np.clip(overlap * sites / options.n_experts, size, _FEW_EXPERTS_SIZE))
        plan = _gp_plan(
            gp, proposer, candidates, min(size, sites), low_dim, options, progress.part(0.3, 0.45)
        )

    if low_dim and plan.among_data.size >= _LARGE_SIZE:
        overlap -= 1
    count = options.n_experts or min(
        math.ceil(overlap * sites / plan.among_data.size), math.ceil(sites / 2)
    )
    if count * plan.among_data.size < 2 * sites or options.centers is not None:
        plan = replace(plan, among_data=replace(plan.among_data, spread=True, claims=0))
    cover, job = Cover(proposer.layout, proposer.data, plan, fixed.globe), progress.part(0, 0).job
    if options.centers is not None:
        centers = units.encode(options.centers)
        rows = cover.rows_at_given(centers, progress.part(0.45, 0.65))
    else:
        region = corners(proposer.x) if options.n_experts is None else None
        centers, rows = cover.place(all_rows(data), count, region, progress.part(0.45, 0.65))
    factor = proposer.layout.window_factor(job, centers, proposer.sample, active)
    structure = Structure(
        "window",
        "sharing" if gp else "estimated",
        proposer.metric,
        factor,
        (4 if gp else 3) * active,
    )
    ensemble = _core.Ensemble(data, structure).add(
        progress.part(0.65, 0.95).job, plan.learner, centers, rows
    )
    recipe = replace(
        recipe, gap_gain=plan.gap_gain, load=None if options.n_experts else sites / count
    )
    model = Model(
        units, recipe, structure, plan.learner, plan.among_data, Blend(1), ensemble, plan.in_gaps
    )
    among = None if focus is None else proposer.layout.nearest(job, focus, 1)[0][:, 0]
    return reblend(model, progress.part(0.95, 1), among)


def _varies(gp: LocalGP | None, sites: int) -> bool:
    """Whether several experts are needed even for few rows, since each has one noise level."""
    return gp is not None and gp.noise == "varying" and sites > 64


def _single(
    units: Units,
    data: _core.Dataset,
    covariance: Covariance,
    options: Options,
    recipe: Recipe,
    progress: Progress,
) -> Model:
    """One expert of every row."""
    metric = routing_metric(covariance)
    learner = (
        GpLearner(covariance)
        if native_gp(options)
        else other_learner(options, metric, covariance.nugget)
    )
    structure, center = Structure("all", "estimated", metric), data.x().mean(axis=0, keepdims=True)
    rows = as_rows([np.arange(len(data))])
    ensemble = _core.Ensemble(data, structure).add(progress.part(0, 0.5).job, learner, center, rows)
    model = Model(units, recipe, structure, learner, Design(len(data)), Blend(1), ensemble)
    return reblend(model, progress.part(0.5, 1))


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
    gp: LocalGP,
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
