"""Replaces one exact GP by local experts, if they predict better or the same."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ... import _core
from ..._base.covariance import Covariance
from ..._base.jobs import Progress
from ..._base.rows import as_queries
from ..._base.settings import Blend, GpLearner
from ..._base.types import Floats
from ..._data.sphere import land
from ..._data.units import corners
from ..._fitted.model import Model
from ..._learning.candidates import Proposal
from ..._learning.sites import Sites
from ..._validation.calibration import left_out, reblend, rows_to_leave_out
from ..._validation.scores import crps
from ..._validation.selection import Saving
from ..coding import Coded
from ..learners import native_gp
from ..options import Options
from .assembly import assemble
from .planning import LOW_DIM, TRIAL_ROWS, many_experts

#: The share of the CRPS that experts with amplitudes of their own must save.
_MARGIN = 0.02
#: With no more sites than this, a query of the exact GP costs little more than one of the experts.
_CHEAP = 500
#: The rows of experts that follow the local amplitude, and of those that mimic the exact GP.
_SIZES = 32, 128
_PROBES = 500
#: The most that the experts may add to the exact GP's squared error, as a share of it.
_LOSS = 0.01


def split(
    exact: Model, coded: Coded, proposal: Proposal, options: Options, progress: Progress
) -> Model:
    """The experts, or else the `exact` model."""
    sites, learner = proposal.sites, exact.learner
    is_asked_for = options.n_experts or options.expert_size or exact.recipe.is_stated
    if is_asked_for or native_gp(options) is None or exact.structure.routing != "all":
        return exact
    if len(sites) < TRIAL_ROWS or sites.data.dim > LOW_DIM or sites.data.features() is not None:
        return exact
    assert isinstance(learner, GpLearner)

    def local(size: int, kernels: list[Covariance]) -> Model:
        own = replace(proposal, kernels=kernels)
        outline = many_experts(own, None, replace(options, expert_size=size), progress, True)
        model = assemble(coded, sites, outline, options, progress)
        return reblend(replace(model, set_aside=exact.set_aside), progress)

    small = local(_SIZES[0], proposal.kernels)
    saving = Saving.of((1, _losses(exact, progress), _losses(small, progress)))
    if saving.wins(_MARGIN):
        return small
    if len(sites) > _CHEAP and _agree(
        exact, large := local(_SIZES[1], [learner.covariance]), sites
    ):
        return large
    return exact


def _losses(model: Model, progress: Progress) -> Floats:
    rows = rows_to_leave_out(model, None)
    (outcome,) = left_out(model, rows, [model.blend], progress)
    return crps(outcome.errors, outcome.latent + outcome.noise) + 1e-100


def _agree(exact: Model, local: Model, sites: Sites) -> bool:
    low, high = corners(sites.x)
    anywhere = sites.rng(7).uniform(low, high, (_PROBES, len(low)))
    anywhere[:, sites.numeric :] = anywhere[:, sites.numeric :].round()
    probes = as_queries(_core.Dataset(land(anywhere, sites.fixed.globe), np.zeros(_PROBES)))
    (mean, variance), (own, _) = (
        model.ensemble.predict(sites.job, *probes, Blend(4), False) for model in (exact, local)
    )
    return bool(np.mean((own - mean) ** 2 / variance) <= _LOSS)
