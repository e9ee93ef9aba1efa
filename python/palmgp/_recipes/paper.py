"""The published recipe (Edwards and Gramacy, "Precision aggregated local models")."""

from __future__ import annotations

import math
from dataclasses import replace

from .. import _core
from .._base.covariance import identity_metric
from .._base.jobs import Progress
from .._base.settings import Blend, Design, GpLearner, Structure
from .._base.types import Floats
from .._data.observations import Observations
from .._data.units import Units
from .._experts.learner import Learner
from .._fitted.model import Model
from .._learning.candidates import propose
from .._learning.sites import Sites
from . import lagp
from .coding import Coded, code, without_copies
from .cover import choose_rows
from .learners import native_gp, other_learner, other_size
from .options import Options

_EXPERTS, _SIZE = 100, 50


def fit(rows: Observations, options: Options, progress: Progress) -> Model:
    coded = _code(rows, options, progress)
    job, metric = progress.part(0, 0).job, identity_metric(coded.data.dim)
    rounded = coded.data.rounded(job)
    layout = _core.Layout(job, rounded, metric, options.seed)
    learner, design = _learn(coded, rounded, layout, options, progress.part(0, 0.1))
    centers = _place(coded, rounded, options, job)
    reaches = layout.spacings(job, centers) if design.spread else None
    own = choose_rows(
        layout, coded.data, design, learner, centers, reaches, progress.part(0.1, 0.3)
    )
    structure = Structure("all", "estimated", metric)
    ensemble = _core.Ensemble(coded.data, structure).add(
        progress.part(0.3, 1).job, learner, centers, own
    )
    model = Model(coded.units, coded.recipe, structure, learner, design, Blend(1), ensemble)
    return reblend(model, progress.part(1, 1))


def _code(rows: Observations, options: Options, progress: Progress) -> Coded:
    gp = native_gp(options)
    if gp is not None and gp.noise == "varying":
        raise ValueError(
            "recipe='paper' pools one noise level. For noise='varying' use recipe='auto'."
        )
    if options.kernel is not None:
        raise ValueError(
            "recipe='paper' takes a kernel by name. For one from palmgp.kernels, use recipe='auto'."
        )
    units = without_copies(Units.unit_cube(rows.X, rows.y, options.lonlat), rows.X, options)
    coded = code(rows, units, options, progress)
    noise = coded.fixed.nugget if rows.noise_var is None else None
    return replace(coded, recipe=replace(coded.recipe, noise=noise))


def _learn(
    coded: Coded, rounded: _core.Dataset, layout: _core.Layout, options: Options, progress: Progress
) -> tuple[Learner, Design]:
    """What each expert is fitted with, and how it chooses its rows."""
    gp, seed, sites = native_gp(options), options.seed, len(rounded)
    size = other_size(options, rounded.dim, sites, _SIZE)
    if gp is None:
        guess = propose(Sites.of(rounded, coded.fixed, seed, progress), elaborate=False).likeliest
        learner = other_learner(options, identity_metric(rounded.dim), guess.nugget)
        return learner, Design(size, spread=_count(options, sites) * size < 2 * sites)
    local = lagp.learner(rounded, coded.fixed, seed)
    local = lagp.capped(local, lagp.global_fits(local, rounded, seed, progress))
    design = lagp.design(size, local.covariance, gp.design)
    return lagp.floored(local, rounded, layout, design, seed, progress.part(1, 1)), design


def _place(coded: Coded, rounded: _core.Dataset, options: Options, job: _core.Job) -> Floats:
    if options.centers is not None:
        return coded.units.encode(options.centers)
    x, buffered = rounded.x(), coded.fixed.globe is None
    return x[_core.maximin(job, x, _count(options, len(x)), buffered, options.seed)]


def _count(options: Options, sites: int) -> int:
    return options.n_experts or min(_EXPERTS, sites)


def reblend(model: Model, progress: Progress) -> Model:
    """Sets the power, amplitude and noise, which all depend on the set of experts."""
    ensemble, power = model.ensemble, model.recipe.power
    count = len(ensemble)
    if power is None:
        # log_d K has no value at d = 1.
        power = math.log(count, max(model.units.dim - (model.units.sphere is not None), 2))
    # τ² = s² K² / ΣΣρ, where s² is 1 in coded units.
    amplitude = count**2 / (count + 2 * float(ensemble.correlation()[2].sum()))
    noise = model.recipe.noise
    if noise is None:
        noise = float(ensemble.misfits(progress.job).mean())
    if not isinstance(model.learner, GpLearner):
        # Others bring their own amplitude. τ² still makes up for averaging far from the data.
        return replace(model, blend=Blend(power, gap_gain=amplitude, gap_variance=noise + 1e-12))
    return replace(model, blend=Blend(power, latent_gain=amplitude, noise_gain=0, published=noise))
