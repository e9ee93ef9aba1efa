"""Calibrates the intervals between survey lines on a whole ensemble that goes without some lines.

Lone experts sit on their question. A real one sits on a line, and knows less of the next.
"""

from __future__ import annotations

import copy
import math
from dataclasses import replace

import numpy as np

from ... import _core
from ..._base.jobs import Progress
from ..._base.types import Floats, Indices, Mask
from ..._fitted.model import Model
from ..coding import Coded
from ..kernels import Proposer
from ..options import Options
from ..rows import as_queries
from .assembly import assemble
from .calibration import reblend, score_gaps
from .planning import Team
from .scoring import covering_gain
from .trials import Outcome

#: One line in this many is withheld, in each of this many rounds.
_ONE_IN, _ROUNDS = 8, 2
#: Beyond this, a few deep questions would pay for the misses of many shallow ones.
_MOST_GAIN = 6
_MOST_ASKED, _STEPS = 10_000, 3


def between_lines(
    coded: Coded,
    proposer: Proposer,
    team: Team,
    labels: Indices,
    options: Options,
    progress: Progress,
) -> Team:
    """The team with its gain in gaps, and its score there."""
    lines = int(labels.max()) + 1
    if team.in_gaps is None or lines < _ONE_IN:
        return team
    turns = np.random.default_rng([options.seed, 16]).permutation(lines)[labels] % _ONE_IN
    rounds = [
        _without(out, coded, proposer, team, options, progress)
        for out in (turns == turn for turn in range(_ROUNDS))
        if 0 < out.mean() < 0.5
    ]
    if not rounds:
        return team
    # The gain applies in full only deep in a gap, so it is found in a few steps.
    gain = min(team.plan.gap_gain or 1.0, _MOST_GAIN)
    for _ in range(_STEPS):
        errors, latent, noise = np.hstack([_ask(*one, gain, progress.job) for one in rounds])
        change = covering_gain(errors, latent, noise)
        gain = float(np.clip(gain * change, 0.25, _MOST_GAIN))
        if change == 1:
            break
    score = score_gaps(Outcome(errors, latent, noise, latent), change, team.in_gaps.depth)
    return replace(team, plan=replace(team.plan, gap_gain=gain), in_gaps=score)


def _without(
    out: Mask, coded: Coded, proposer: Proposer, team: Team, options: Options, progress: Progress
) -> tuple[Model, _core.Dataset]:
    """A calibrated model of the other rows, and some of those that are `out`."""
    kept, asked = (np.flatnonzero(mask).astype(np.uint32) for mask in (~out, out))
    rest = copy.copy(proposer)
    rest.rebase(proposer.data.take(kept))
    fewer = replace(team, count=math.ceil(team.count * len(kept) / len(out)))
    model = assemble(replace(coded, data=rest.data), rest, fewer, options, progress)
    return reblend(model, progress), proposer.data.take(asked[:: len(asked) // _MOST_ASKED + 1])


def _ask(model: Model, rows: _core.Dataset, gain: float, job: _core.Job) -> Floats:
    """The errors, latent variances and noise."""
    queries, blend = as_queries(rows), replace(model.blend, gap_gain=gain)
    mean, latent = model.ensemble.predict(job, *queries, blend, False)
    total = model.ensemble.predict(job, *queries, blend, True)[1]
    return np.array([rows.y() - mean, latent, total - latent])
