"""Sets the power and the width of the intervals, by leaving training rows out of the ensemble."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._base.jobs import Progress
from ..._base.settings import Blend, GpLearner, HeldOut, InGaps
from ..._base.types import Indices
from ..._fitted.model import Model
from .pooling import for_single_rows
from .scoring import Z95_SQUARED, covering_gain, crps, sampling_error
from .trials import Outcome

_ROWS = 4000
#: With fewer rows than this, coverage is too uncertain to correct.
_LEAST_ROWS = 200
#: In order of preference. Rows next to data barely tell them apart, and gaps favour a high one.
_POWERS = (8.0, 4.0, 2.0, 1.0)
#: For experts that are not tried with several.
_PLAIN_POWER = 2.0
#: A kernel that was chosen for gaps is narrowed no further by rows on their own line.
_LEAST_FOR_GAPS = 0.5
#: With this many distinct holes, the variance in gaps is doubled.
_FEW_HOLES = 16
#: A power displaces one listed before it only by lowering the CRPS by this share.
_MARGIN = 0.002
#: And by this much, in standard deviations of y: less may be rounding error.
_NEGLIGIBLE = 1e-6


def reblend(model: Model, progress: Progress, among: Indices | None = None) -> Model:
    """Only a GP can leave a row out for free. Other experts' variances are taken as they come."""
    recipe, sites = model.recipe, len(model.ensemble.data())
    rows = _rows(model, among)
    powers = _POWERS[:1] if recipe.is_for_gaps else _POWERS
    blends = [Blend(power) for power in (powers if recipe.power is None else [recipe.power])]
    if not isinstance(model.learner, GpLearner) or model.design.size < 3:
        return replace(model, blend=Blend(_PLAIN_POWER if recipe.power is None else recipe.power))
    if len(model.ensemble) == 1 or sites < _LEAST_ROWS:
        blend, (outcome,) = blends[0], _leave_out(model, rows, blends[:1], progress)
        blend = replace(blend, latent_gain=recipe.allowance)
    else:
        optimism = _optimism(model.learner, model.design.size)
        outcomes = _leave_out(model, rows, blends, progress)
        # A floor stands for how far lines disagree, which no row sees on its own line.
        keeps_noise = recipe.absolute_noise or recipe.is_for_gaps
        blend, outcome = _best(blends, outcomes, keeps_noise, optimism)
        if recipe.is_for_gaps:
            blend = replace(blend, latent_gain=max(blend.latent_gain, _LEAST_FOR_GAPS))
    # Rows next to data say nothing of gaps: there, trust the rehearsal, or else the kernel.
    deep = max(1.0, blend.latent_gain) if recipe.gap_gain is None else recipe.gap_gain
    onset = 2 * float(np.quantile(outcome.doubt, 0.95))
    blend = replace(blend, gap_gain=deep, gap_variance=onset, by_doubt=True)
    model = replace(model, blend=blend, held_out=_report(model, rows, blend, outcome))
    return for_single_rows(model, progress.part(1, 1).job)


def gap_gain(holes: Outcome, distinct: float, noise_is_known: bool) -> float:
    """The gain that rehearsed holes call for, and more if only a few of them are `distinct`.

    Among a handful of clusters, the kernel was fitted to the very few distances that test it.
    """
    doubt = (_FEW_HOLES / distinct) ** 2
    # The rows of one hole err together.
    slack = sampling_error(len(holes.errors))
    return max(_gain(holes, noise_is_known, slack), 0.25) + min(doubt, 8)


def score_gaps(holes: Outcome, gain: float, depth: float) -> InGaps:
    covered = holes.errors**2 <= Z95_SQUARED * (gain * holes.latent + holes.noise)
    return InGaps(float(np.sqrt(np.mean(holes.errors**2))), float(covered.mean()), depth)


def _optimism(learner: GpLearner, size: int) -> float:
    """How much larger a new row's squared error is, in variances, than that of a row left out.

    A row left out has still shaped its experts' own parameters. As in Akaike's criterion, each
    costs two rows of the half that are near enough to matter. And a row at the edge of its interval
    adds about three units too many to the evidence for the amplitude.
    """
    fitted = len(learner.refine.free) if learner.refine else 0
    evidence = learner.rescale.dof + learner.rescale.share * size if learner.rescale else np.inf
    return 1 + 4 * fitted / size + 3 / evidence


def _rows(model: Model, among: Indices | None) -> Indices:
    sites = len(model.ensemble.data()) if among is None else len(among)
    rng = np.random.default_rng([model.recipe.seed, 3])
    chosen = rng.choice(sites, min(sites, _ROWS), replace=False).astype(np.uint32)
    chosen = chosen if among is None else among[chosen]
    noise = model.ensemble.data().take(chosen).noise() if model.outliers else None
    # Doubtful rows say nothing of how the others are predicted.
    return chosen if noise is None else chosen[noise[:, 0] <= 1 + 1e-9]


def _leave_out(
    model: Model, rows: Indices, blends: list[Blend], progress: Progress
) -> list[Outcome]:
    """How each blend does on the rows, each predicted without itself."""
    y = model.ensemble.data().take(rows).y()
    asked = [(blend, include_noise) for blend in blends for include_noise in (False, True)]
    found = model.ensemble.predict_left_out(progress.job, rows, asked)
    return [
        Outcome(y - latent[:, 0], latent[:, 1], total[:, 1] - latent[:, 1], latent[:, 2])
        for latent, total in zip(found[::2], found[1::2], strict=True)
    ]


def _best(
    blends: list[Blend], outcomes: list[Outcome], noise_is_known: bool, optimism: float
) -> tuple[Blend, Outcome]:
    scored = []
    for blend, flattered in zip(blends, outcomes, strict=True):
        outcome = replace(flattered, errors=flattered.errors * optimism**0.5)
        gain = _gain(outcome, noise_is_known)
        tuned = replace(blend, latent_gain=gain, noise_gain=1.0 if noise_is_known else gain)
        variances = gain * outcome.latent + tuned.noise_gain * outcome.noise
        scored.append((crps(outcome.errors, variances).mean(), tuned, outcome))
    best = scored[0]
    for candidate in scored[1:]:
        if candidate[0] < (1 - _MARGIN) * best[0] - _NEGLIGIBLE:
            best = candidate
    return best[1:]


def _gain(outcome: Outcome, noise_is_known: bool, slack: float | None = None) -> float:
    if not noise_is_known:
        return covering_gain(outcome.errors, outcome.latent + outcome.noise, slack=slack)
    # Where stated noise dominates, the errors say little of the latent part: move it only so far.
    limit = 2 + float(np.median(outcome.latent / (outcome.noise + 1e-6 * outcome.latent)))
    gain = covering_gain(outcome.errors, outcome.latent, outcome.noise, slack)
    return min(max(gain, 1 / limit), limit)


def _report(model: Model, rows: Indices, blend: Blend, outcome: Outcome) -> HeldOut:
    squares, noise = outcome.errors**2, blend.noise_gain * outcome.noise
    covered = squares <= Z95_SQUARED * (blend.latent_gain * outcome.latent + noise)
    data = model.ensemble.data().take(rows)
    if (merged := data.noise()) is not None:
        noise = noise / merged[:, 0]
    rmse, spread = (
        np.sqrt(squares.mean()),
        (data.y() + model.units.slope_at(data.x())).std(),
    )
    return HeldOut(float(rmse), float(covered.mean()), float(noise.mean()), float(spread))
