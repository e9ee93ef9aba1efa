"""The published recipe (Edwards and Gramacy, "Precision aggregated local models")."""

from __future__ import annotations

import math
from dataclasses import replace

from . import _core, _lagp, _sites
from ._auto.learning import Proposer
from ._covariance import identity_metric
from ._jobs import Progress
from ._learners import Learner, check_rows_for_terms, native_gp, other_learner, other_size
from ._model import Model
from ._options import Options
from ._rows import choose_rows
from ._settings import Blend, Design, GpLearner, Recipe, Structure
from ._types import Floats
from ._units import Units

_EXPERTS, _SIZE = 100, 50


def fit(
    X: Floats, y: Floats, noise_var: Floats | None, options: Options, progress: Progress
) -> Model:
    gp, seed, job = native_gp(options), options.seed, progress.part(0, 0).job
    if gp is not None and gp.noise == "varying":
        raise ValueError(
            "recipe='paper' pools one noise level. For noise='varying' use recipe='auto'."
        )
    units = Units.unit_cube(X, y, options.lonlat)
    if gp is None or gp.lengthscale is None:
        units = units.without_copies(X)
    fixed = _sites.Constraints.of(gp, units, noise_var is not None)
    data = _sites.merge(units.dataset(X, y, noise_var), fixed.absolute_noise, progress)
    options.check_count(len(data))
    rounded, metric = data.rounded(job), identity_metric(data.dim)
    check_rows_for_terms(options, data.dim, len(y))
    size = other_size(options, data.dim, len(data), _SIZE)

    layout, count = (
        _core.Layout(job, rounded, metric, seed),
        options.n_experts or min(_EXPERTS, len(data)),
    )
    learner: Learner
    if gp is None:
        guess = Proposer(rounded, fixed, seed, progress.part(0, 0.1)).candidates(elaborate=False)[
            -1
        ]
        learner, design = (
            other_learner(options, metric, guess.nugget),
            Design(size, spread=count * size < 2 * len(data)),
        )
    else:
        local = _lagp.learner(rounded, fixed, seed)
        learner = _lagp.capped(
            local, _lagp.global_fits(local, rounded, seed, progress.part(0, 0.1))
        )
        design = _lagp.design(size, learner.covariance, gp.design)
        learner = _lagp.floored(learner, rounded, layout, design, seed, progress.part(0.1, 0.1))

    if options.centers is None:
        x = rounded.x()
        centers = x[_core.maximin(job, x, count, fixed.globe is None, seed)]
    else:
        centers = units.encode(options.centers)
    reaches = layout.spacings(job, centers) if design.spread else None
    rows = choose_rows(layout, data, design, learner, centers, reaches, progress.part(0.1, 0.3))
    structure = Structure("all", "estimated", metric)
    ensemble = _core.Ensemble(data, structure).add(
        progress.part(0.3, 1).job, learner, centers, rows
    )
    recipe = Recipe(
        "paper",
        seed,
        options.n_jobs,
        options.power,
        fixed.nugget if noise_var is None else None,
        fixed.absolute_noise,
        sites=len(data),
        has_noise_var=noise_var is not None,
    )
    model = Model(units, recipe, structure, learner, design, Blend(1), ensemble)
    return reblend(model, progress.part(1, 1))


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
