"""Replaces one exact GP by local experts with its kernel, if they give the same answers."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ... import _core
from ..._base.jobs import Progress
from ..._base.settings import Blend, GpLearner
from ..._data.sphere import land
from ..._data.units import corners
from ..._fitted.model import Model
from ..coding import Coded
from ..kernels import Proposer
from ..learners import native_gp
from ..options import Options
from ..rows import as_queries
from .assembly import assemble
from .choice import designs
from .planning import ACTIVE, LOW_DIM, OVERLAP, Team

#: With no more sites than this, a query of the exact GP costs little more than one of the experts.
_LEAST_SITES = 500
_SIZE, _PROBES = 128, 500
#: The most that the experts may add to the exact GP's squared error, as a share of it.
_LOSS = 0.01


def split(
    exact: Model, coded: Coded, proposer: Proposer, team: Team, options: Options, progress: Progress
) -> Model:
    """The experts, or else the `exact` model."""
    gp, sites, learner = native_gp(options), len(proposer.x), team.plan.learner
    is_asked_for = (
        options.n_experts or options.expert_size or gp is None or gp.lengthscale is not None
    )
    if is_asked_for or team.active is not None or sites <= _LEAST_SITES:
        return exact
    if proposer.data.dim > LOW_DIM or coded.data.features() is not None:
        return exact
    assert isinstance(learner, GpLearner)
    among_data, in_gaps = designs(_SIZE, learner.covariance, "auto", True)
    plan = replace(team.plan, among_data=among_data, in_gaps=in_gaps)
    count = math.ceil(OVERLAP * sites / _SIZE)
    team = replace(team, plan=plan, metric=proposer.metric, count=count, active=ACTIVE)
    local = assemble(coded, proposer, team, options, progress)

    low, high = corners(proposer.x)
    anywhere = np.random.default_rng([options.seed, 7]).uniform(low, high, (_PROBES, len(low)))
    probes = as_queries(_core.Dataset(land(anywhere, coded.fixed.globe), np.zeros(_PROBES)))
    (mean, variance), (own, _) = (
        model.ensemble.predict(progress.job, *probes, Blend(4), False) for model in (exact, local)
    )
    return local if np.mean((own - mean) ** 2 / variance) <= _LOSS else exact
