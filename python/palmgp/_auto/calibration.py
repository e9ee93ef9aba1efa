"""Sets the power and the width of the intervals, by leaving training rows out of the ensemble."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .. import _core
from .._jobs import Progress
from .._settings import Blend, HeldOut
from .scoring import Z95_SQUARED, covering_gain, crps
from .trials import Outcome

_ROWS = 4000
_POWERS = (2.0, 1.0, 4.0, 8.0)
#: A power displaces one listed before it only by lowering the CRPS by this share.
_MARGIN = 0.002


def leave_out(
    ensemble: _core.Ensemble, blends: list[Blend], seed: int, progress: Progress
) -> list[Outcome]:
    """How each blend does on a sample of the rows, each predicted without itself."""
    y = ensemble.data().y()
    rows = np.random.default_rng([seed, 3]).choice(len(y), min(len(y), _ROWS), replace=False)
    asked = [(blend, include_noise) for blend in blends for include_noise in (False, True)]
    found = ensemble.predict_left_out(progress.job, rows.astype(np.uint32), asked)
    return [
        Outcome(y[rows] - latent[:, 0], latent[:, 1], total[:, 1] - latent[:, 1])
        for latent, total in zip(found[::2], found[1::2], strict=True)
    ]


def held_out(outcome: Outcome, blend: Blend) -> HeldOut:
    variances = blend.latent_gain * outcome.latent + blend.noise_gain * outcome.noise
    squares = outcome.errors**2
    covered = squares <= Z95_SQUARED * variances
    return HeldOut(
        float(np.sqrt(squares.mean())), float(covered.mean()), float(outcome.noise.mean())
    )


def calibrate(
    ensemble: _core.Ensemble,
    *,
    power: float | None,
    noise_is_known: bool,
    holes: Outcome | None,
    seed: int,
    progress: Progress,
) -> tuple[Blend, HeldOut]:
    plain = [Blend(p) for p in (_POWERS if power is None else [power])]
    scored = []
    for blend, outcome in zip(plain, leave_out(ensemble, plain, seed, progress), strict=True):
        gain = _gain(outcome, noise_is_known)
        tuned = replace(blend, latent_gain=gain, noise_gain=1.0 if noise_is_known else gain)
        variances = gain * outcome.latent + tuned.noise_gain * outcome.noise
        scored.append((crps(outcome.errors, variances).mean(), tuned, outcome))
    loss, blend, outcome = scored[0]
    for candidate in scored[1:]:
        if candidate[0] < (1 - _MARGIN) * loss:
            loss, blend, outcome = candidate

    # Rows next to data say nothing of gaps: there, trust rehearsed holes, or else the kernel.
    gap_gain = max(1.0, blend.latent_gain) if holes is None else _gain(holes, noise_is_known)
    gap_variance = 2 * float(np.quantile(outcome.latent, 0.95))
    blend = replace(blend, gap_gain=max(gap_gain, 0.25), gap_variance=gap_variance)
    return blend, held_out(outcome, blend)


def _gain(outcome: Outcome, noise_is_known: bool) -> float:
    if not noise_is_known:
        return covering_gain(outcome.errors, outcome.latent + outcome.noise)
    # Where stated noise dominates, the errors say little of the latent part: move it only so far.
    limit = 2 + float(np.median(outcome.latent / (outcome.noise + 1e-6 * outcome.latent)))
    gain = covering_gain(outcome.errors, outcome.latent, outcome.noise)
    return min(max(gain, 1 / limit), limit)
