"""The default recipe: learn once, cover the data and its gaps, blend a few experts, calibrate."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from .. import _core
from .._covariance import NO_NOISE, Covariance, metric_matrix
from .._experts import LocalGP
from .._jobs import Progress
from .._model import Model, Options
from .._settings import Blend, Design, GpLearner, Rescale, Structure
from .._types import Floats
from .._units import Units
from .calibration import calibrate, held_out, leave_out
from .choice import Choice, Freedom, designs
from .learning import Constraints, Learner, routing_metric
from .trials import Outcome, Trials

#: Up to this many sites, one exact GP is both better and fast enough.
_EXACT_ROWS = 1000
#: Trials need this many sites, and experts of this many rows.
_TRIAL_ROWS, _TRIAL_SIZE = 200, 32
#: The most rows that an expert is given when few experts are asked for.
_FEW_EXPERTS_SIZE = 512
#: In more dimensions than this, nearly all of the bounding box is gap.
_LOW_DIM = 3


def fit(
    X: Floats, y: Floats, noise_var: Floats | None, options: Options, progress: Progress
) -> Model:
    gp, seed = options.expert, options.seed
    units = Units.robust(X, y)
    fixed = _constraints(gp, units, noise_var is not None)
    data = _sites(units.dataset(X, y, noise_var), fixed, progress)
    x, sites = data.x(), len(data)
    options.check_count(sites)
    learner = Learner(data, x, fixed, seed, progress.part(0, 0.3))
    candidates = learner.candidates()

    size = min(options.expert_size or (sites if sites <= _EXACT_ROWS else 0), sites)
    if size == sites and options.n_experts in (None, 1):
        return _exact(units, data, candidates[-1], options, progress)

    low_dim = _dimension(learner.layout, learner.metric, x, progress) <= _LOW_DIM
    overlap, active = (5, 4) if low_dim else (6, 6)
    size = options.expert_size or (64 if low_dim else 128)
    if options.n_experts and not options.expert_size:
        size = int(np.clip(overlap * sites / options.n_experts, size, _FEW_EXPERTS_SIZE))
    size = min(size, sites)
    noise = "known" if fixed.absolute_noise else str(gp.noise)
    free = Freedom(
        not (options.expert_size or options.n_experts), gp.lengthscale is None, noise, gp.design
    )
    settings = GpLearner(candidates[-1], rescale=Rescale(6, 0.5, noise in ("auto", "varying")))
    holes: Outcome | None = None
    if sites >= _TRIAL_ROWS and size >= _TRIAL_SIZE:
        trials = Trials(
            learner.layout,
            data,
            x,
            with_holes=low_dim,
            seed=seed,
            progress=progress.part(0.3, 0.45),
        )
        choice = Choice(trials, candidates, size, free, low_dim)
        settings, size, holes = choice.learner, choice.size, choice.result.holes

    layout, metric, job = learner.layout, learner.metric, progress.part(0.45, 0.5).job
    count = options.n_experts or min(math.ceil(overlap * sites / size), math.ceil(sites / 2))
    centers = layout.cell_centers(job, count)
    if low_dim and not options.n_experts:
        centers = np.vstack([centers, layout.gap_centers(job, centers, count)])
    factor = layout.window_factor(job, centers, x[:: sites // 200 + 1], active)
    structure = Structure("window", "sharing", metric, factor, neighbors=4 * active)

    among, in_gaps = designs(size, settings.covariance, gp.design, low_dim)
    if count * size < 2 * sites:
        among = replace(among, spread=True, claims=0)
    reaches = layout.spacings(job, centers)
    rows = layout.select(progress.part(0.5, 0.6).job, among, centers[:count], reaches[:count])
    if len(centers) > count:
        rows = rows + layout.select(
            progress.part(0.6, 0.65).job, in_gaps, centers[count:], reaches[count:]
        )
    ensemble = _core.Ensemble(data, structure).add(
        progress.part(0.65, 0.95).job, settings, centers, rows
    )

    blend, report = Blend(2 if options.power is None else options.power), None
    if sites >= _TRIAL_ROWS and size >= 4:
        blend, report = calibrate(
            ensemble,
            power=options.power,
            noise_is_known=fixed.absolute_noise,
            holes=holes,
            seed=seed,
            progress=progress.part(0.95, 1),
        )
    return Model(
        units,
        structure,
        settings,
        replace(among, claims=0),
        blend,
        seed,
        options.n_jobs,
        report,
        ensemble,
    )


def _constraints(gp: LocalGP, units: Units, has_noise_var: bool) -> Constraints:
    nugget = (
        None
        if isinstance(gp.noise, str)
        else max(gp.noise / units.y_scale / units.y_scale, NO_NOISE)
    )
    return Constraints(
        kernel=None if gp.kernel == "auto" else gp.kernel,
        lengthscales=gp._coded_lengthscales(units),
        nugget=nugget,
        absolute_noise=has_noise_var or nugget is not None,
    )


def _sites(data: _core.Dataset, fixed: Constraints, progress: Progress) -> _core.Dataset:
    """One row per distinct site."""
    data = data.merged(progress.part(0, 0).job)
    noise = data.noise()
    if fixed.nugget is None or noise is None:
        return data
    # Scatter among replicates tells of the nugget alone, and would swamp the deviance if it is 0.
    noise[:, 2:] = 0
    return _core.Dataset(data.x(), data.y(), noise)


def _dimension(
    layout: _core.Layout, metric: tuple[float, ...], x: Floats, progress: Progress
) -> int:
    """The number of directions in which the data is wider than a neighbourhood."""
    sample = x[:: len(x) // 200 + 1]
    radius = np.median(layout.nearest(progress.part(0, 0).job, sample, 16)[1][:, -1])
    placed = (sample - sample.mean(axis=0)) @ metric_matrix(metric, x.shape[1]).T
    widths = np.linalg.svd(placed, compute_uv=False) / math.sqrt(len(sample))
    return int(np.sum(widths > 0.25 * radius))


def _exact(
    units: Units, data: _core.Dataset, covariance: Covariance, options: Options, progress: Progress
) -> Model:
    structure, settings = (
        Structure("all", "sharing", routing_metric(covariance)),
        GpLearner(covariance),
    )
    rows = _core.Rows(np.array([len(data)], np.uint32), np.arange(len(data), dtype=np.uint32))
    center = data.x().mean(axis=0, keepdims=True)
    ensemble = _core.Ensemble(data, structure).add(
        progress.part(0.3, 0.6).job, settings, center, rows
    )
    blend, report = Blend(2 if options.power is None else options.power), None
    if len(data) > 2:
        report = held_out(
            leave_out(ensemble, [blend], options.seed, progress.part(0.6, 1))[0], blend
        )
    return Model(
        units,
        structure,
        settings,
        Design(len(data)),
        blend,
        options.seed,
        options.n_jobs,
        report,
        ensemble,
    )
