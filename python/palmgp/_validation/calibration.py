"""Sets the power and the width of the intervals, by leaving training rows out of the ensemble."""

from __future__ import annotations

from dataclasses import fields, replace

import numpy as np
from scipy.spatial import KDTree

from .. import _core
from .._base.jobs import Progress
from .._base.rows import as_queries, as_rows
from .._base.settings import Blend, GpLearner, HeldOut, InGaps, Structure
from .._base.types import Indices
from .._fitted.model import Model
from .._learning.averaging import VERY_FEW_SITES
from .._learning.blocks import WHOLE
from .._learning.candidates import Proposal
from .._learning.constraints import Constraints
from .._learning.sites import Sites
from .questions import ASKED, Questions
from .scores import NEGLIGIBLE, Z95_SQUARED, Outcome, covering_gain, crps, sampling_error
from .selection import Saving
from .trials import Setting, Trials
from .within_sites import for_single_rows

_ROWS = 4000
#: With fewer rows than this, coverage is too uncertain to correct.
_LEAST_ROWS = 200
#: In order of preference. Rows next to data barely tell them apart, and gaps favour a high one.
_POWERS = (8.0, 4.0, 2.0, 1.0)
#: For experts that are not tried with several.
_PLAIN_POWER = 2.0
#: One exact GP is learned again in so many folds, from so many sites on. It may widen so much.
_FOLDS, _FOLD_ROWS, _MOST_ALLOWANCE = 5, 15, 16
#: With this many distinct holes, the variance in gaps is doubled.
_FEW_HOLES = 16
#: A power displaces one listed before it only by lowering the CRPS by this share.
_MARGIN = 0.002


def reblend(model: Model, progress: Progress, among: Indices | None = None) -> Model:
    """Only a GP can leave a row out for free. Other experts' variances are taken as they come."""
    recipe, sites = model.recipe, len(model.ensemble.data())
    rows = rows_to_leave_out(model, among)
    powers = _POWERS[:1] if recipe.is_for_gaps else _POWERS
    blends = [Blend(power) for power in (powers if recipe.power is None else [recipe.power])]
    if not isinstance(model.learner, GpLearner) or model.design.size < 3:
        return replace(model, blend=Blend(_PLAIN_POWER if recipe.power is None else recipe.power))
    if len(model.ensemble) == 1 or sites < _LEAST_ROWS:
        blend, (outcome,) = blends[0], left_out(model, rows, blends[:1], progress)
        blend = replace(blend, latent_gain=recipe.allowance)
        if sites >= _LEAST_ROWS and not recipe.is_stated:
            # These rows chose the kernel, so it is corrected only as far as they plainly ask.
            gain = _gain(outcome, recipe.absolute_noise, sampling_error(len(rows)))
            noise_gain = 1.0 if recipe.absolute_noise else gain
            blend = replace(blend, latent_gain=gain * recipe.allowance, noise_gain=noise_gain)
    else:
        optimism, slack = _optimism(model.learner, model.design.size), None
        if recipe.has_twins:
            (rows, outcomes), blends, optimism = _without_twins(model, progress), blends[:1], 1.0
            # The rows of one probe err together.
            slack = sampling_error(len(rows) // ASKED)
        else:
            outcomes = left_out(model, rows, blends, progress)
        blend, outcome = _best(blends, outcomes, recipe.absolute_noise, optimism, slack)
    if recipe.is_for_gaps:
        # No row sees, on its own line, how far the next line disagrees with it.
        latent, noise = max(blend.latent_gain, 1.0), max(blend.noise_gain, 1.0)
        blend = replace(blend, latent_gain=latent, noise_gain=noise)
    # Rows next to data say nothing of gaps: there, trust the rehearsal, or else the kernel.
    deep = max(1.0, blend.latent_gain) if recipe.gap_gain is None else recipe.gap_gain
    onset = 2 * float(np.quantile(outcome.doubt, 0.95))
    if model.in_gaps is not None and model.in_gaps.doubt is not None:
        # The gain for gaps must be in force where it was measured.
        usual = float(np.quantile(outcome.doubt, 0.75))
        onset = min(onset, max(model.in_gaps.doubt / 2, 1.5 * usual))
    blend = replace(blend, gap_gain=deep, gap_variance=onset, by_doubt=True)
    model = replace(model, blend=blend, held_out=_report(model, rows, blend, outcome))
    return for_single_rows(model, progress.part(1, 1).job)


def allowance(proposal: Proposal) -> float:
    """What one exact GP's latent variance is multiplied by, since its rows chose its kernel."""
    sites, kernel = proposal.sites, proposal.likeliest
    if sites.is_map or not _FOLD_ROWS <= len(sites) <= WHOLE:
        # As in Akaike's criterion, each parameter has flattered the fit by about two rows.
        return 1 + 2 * len({*kernel.parameters} - {0.0}) / len(sites) * (
            len(sites) > VERY_FEW_SITES
        )
    # A lengthscale for each of several inputs can fit few rows far too well.
    found = cross_validated(proposal, np.arange(len(sites), dtype=np.uint32))
    return float(
        np.clip(np.mean(found.errors**2 / (found.latent + found.noise)), 1, _MOST_ALLOWANCE)
    )


def on_new_runs(proposal: Proposal, labels: Indices) -> Outcome:
    """The errors on withheld sweeps, rescaled to the variances at new combinations of the inputs.

    A few dozen runs can show that the variances are too small. But they miss the corners, where
    most of the error lies, and so cannot show that they are too large.
    """
    sites, found = proposal.sites, cross_validated(proposal, labels)
    points = sites.rng(23).permuted(sites.x, axis=0)
    whole = _core.Ensemble(sites.data, Structure("all", "independent")).add(
        sites.job, GpLearner(proposal.likeliest), points[:1], as_rows([np.arange(len(sites))])
    )
    queries = as_queries(_core.Dataset(points, np.zeros(len(points))))
    latent = whole.predict(sites.job, *queries, Blend(1), False)[1][:, None]
    scores = found.errors / np.sqrt(found.latent + found.noise)
    scores /= np.clip(np.sqrt(np.mean(scores**2)), 1e-100, 1)
    return Outcome(scores * np.sqrt(latent + found.noise), latent, found.noise, latent)


def cross_validated(proposal: Proposal, labels: Indices) -> Outcome:
    """Each site, by one exact GP whose rows and kernel did without every site of its label."""
    sites, blocks, count = proposal.sites, proposal.likelihood.blocks, int(labels.max()) + 1
    folds = sites.rng(20).permutation(count)[labels] % (
        _FOLDS if count == len(sites) else 2 * _FOLDS
    )
    found = np.empty((len(sites), 4))
    for out in (folds == fold for fold in np.unique(folds)):
        likelihood = replace(proposal.likelihood, data=sites.data, blocks=blocks.without(out))
        learner = GpLearner(likelihood.fit(proposal.likeliest, haste=6).kernel)
        rest, asked = as_rows([np.flatnonzero(~out)]), as_rows([np.flatnonzero(out)])
        found[out] = _core.trial(sites.job, learner, sites.data, sites.x[:1], rest, asked)
    mean, latent, noise, doubt = found.T[:, :, None]
    return Outcome(sites.data.y()[:, None] - mean, latent, noise, doubt)


def gap_gain(holes: Outcome, distinct: float, noise_is_known: bool) -> float:
    """The gain that rehearsed holes call for, and more if only a few of them are distinct.

    Among a handful of clusters, the kernel was fitted to the very few distances that test it.
    """
    doubt = (_FEW_HOLES / distinct) ** 2
    # The rows of one hole err together.
    slack = sampling_error(len(holes.errors))
    return max(_gain(holes, noise_is_known, slack), 0.25) + min(doubt, 8)


def score_gaps(holes: Outcome, gain: float, depth: float) -> InGaps:
    covered = holes.errors**2 <= Z95_SQUARED * (gain * holes.latent + holes.noise)
    rmse, doubt = np.sqrt(np.mean(holes.errors**2)), np.quantile(holes.doubt, 0.25)
    return InGaps(float(rmse), float(covered.mean()), depth, float(doubt))


def _optimism(learner: GpLearner, size: int) -> float:
    """How much larger a new row's squared error is, in variances, than that of a row left out.

    A row left out has still shaped its experts' own parameters. As in Akaike's criterion, each
    costs two rows of the half that are near enough to matter. And a row at the edge of its interval
    adds about three units too many to the evidence for the amplitude.
    """
    fitted = len(learner.refine.free) if learner.refine else 0
    evidence = learner.rescale.dof + learner.rescale.share * size if learner.rescale else np.inf
    return 1 + 4 * fitted / size + 3 / evidence


def rows_to_leave_out(model: Model, among: Indices | None) -> Indices:
    sites = len(model.ensemble.data()) if among is None else len(among)
    rng = np.random.default_rng([model.recipe.seed, 3])
    chosen = rng.choice(sites, min(sites, _ROWS), replace=False).astype(np.uint32)
    chosen = chosen if among is None else among[chosen]
    if model.set_aside is None or not model.outliers:
        return chosen
    # Doubtful rows say nothing of how the others are predicted.
    aside = KDTree(model.units.encode(np.ascontiguousarray(model.set_aside[:, :-1])))
    is_plain = aside.query(model.ensemble.data().take(chosen).x())[0] > 1e-9
    return chosen[is_plain] if is_plain.any() else chosen


def left_out(model: Model, rows: Indices, blends: list[Blend], progress: Progress) -> list[Outcome]:
    """How each blend does on the rows, each predicted without itself."""
    y = model.ensemble.data().take(rows).y()
    asked = [(blend, include_noise) for blend in blends for include_noise in (False, True)]
    found = model.ensemble.predict_left_out(progress.job, rows, asked)
    return [
        Outcome(y - latent[:, 0], latent[:, 1], total[:, 1] - latent[:, 1], latent[:, 2])
        for latent, total in zip(found[::2], found[1::2], strict=True)
    ]


def _without_twins(model: Model, progress: Progress) -> tuple[Indices, list[Outcome]]:
    """A site's twin would give it away, so lone experts go without both."""
    assert isinstance(model.learner, GpLearner)
    data, seed = model.ensemble.data(), model.recipe.seed
    sites = Sites(data, Constraints(), seed, progress.part(0, 0), model.structure.metric)
    trials = Trials(sites, Questions(), True)
    found = trials.among_data(Setting(model.learner, replace(model.design, claims=0)))
    flat = Outcome(*(getattr(found, field.name).ravel() for field in fields(found)))
    return trials.asked[: len(found.errors)].ravel(), [flat]


def _best(
    blends: list[Blend],
    outcomes: list[Outcome],
    noise_is_known: bool,
    optimism: float,
    slack: float | None,
) -> tuple[Blend, Outcome]:
    scored = []
    for blend, flattered in zip(blends, outcomes, strict=True):
        outcome = replace(flattered, errors=flattered.errors * optimism**0.5)
        gain = _gain(outcome, noise_is_known, slack)
        tuned = replace(blend, latent_gain=gain, noise_gain=1.0 if noise_is_known else gain)
        variances = gain * outcome.latent + tuned.noise_gain * outcome.noise
        scored.append((crps(outcome.errors, variances) + NEGLIGIBLE, tuned, outcome))
    best = scored[0]
    for candidate in scored[1:]:
        if Saving.of((1, best[0], candidate[0])).wins(_MARGIN):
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
