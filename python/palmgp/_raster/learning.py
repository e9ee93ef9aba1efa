"""Learns an image's trend and kernel from its known cells."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .. import _core
from .._base.covariance import Covariance
from .._base.jobs import Progress
from .._base.types import Floats
from .._learning.blocks import Blocks
from .._learning.constraints import Constraints
from .._learning.likelihood import SCALE_DOF, Likelihood, Priors, best
from . import sampling, windows
from .curves import curves
from .drafts import Draft
from .experts import Experts
from .kriging import Plan
from .lattice import Lattice
from .rehearsal import Rehearsal
from .survey import Survey
from .trend import Regression, Trend, regress, terms

#: The most drafts with a local slope, and its leeway in units of the image's own detail.
_MOST_SLOPES, _LEEWAY = 12, 0.2
#: With fewer known cells than this, the kernel is a round Matérn 1/2, and there is no plane.
_FEW = 100


@dataclass(frozen=True)
class Effort:
    #: The blocks of cells to learn from, and their size.
    blocks: int
    size: int
    #: The most drafts in the trend.
    drafts: int
    #: The rounds of rehearsal. With none, only the plainest trend and kernels are tried.
    rounds: int
    #: Whether the rehearsal chooses among settings, or only calibrates the likeliest.
    compares: bool


#: For a draft, for one of many layers, and for one of a few.
ROUGH = Effort(blocks=16, size=48, drafts=8, rounds=0, compares=False)
BRISK = Effort(blocks=56, size=64, drafts=24, rounds=6, compares=False)
THOROUGH = Effort(blocks=80, size=88, drafts=24, rounds=12, compares=True)


def learn(
    survey: Survey,
    lattice: Lattice,
    drafts: Sequence[Draft],
    guess: Mapping[Draft, float],
    effort: Effort,
    progress: Progress,
) -> Plan:
    """`guess` holds the coefficients to expect of some of the drafts."""
    sample = sampling.sample(
        survey, lattice, effort.blocks if drafts else effort.blocks // 2, effort.size
    )
    y = windows.Scatter(sample.cells).read(survey.coded)
    trend, unexplained, freedom = Trend(), 1.0, 1.0
    if not drafts:
        trend = Trend() if survey.count < _FEW else Trend.of_plane(survey, lattice)
        kernels = _kernels(sample, y - trend.plane_at(*sample.cells.T), survey, effort, progress)
    else:
        regression = _Regressor(survey, sample, y, drafts, guess, progress)
        plain = Covariance.of("matern12", np.full(2, 20.0), 0.003)
        regression.narrow(plain, effort.drafts)
        if effort.compares:
            regression.add_curves(plain)
        if effort.rounds:
            regression.add_neighbors()
        kernels = _kernels(sample, regression.left(plain), survey, effort, progress)
        found = regression.fit(kernels[0])
        trend = regression.trend(found, has_slopes=effort.rounds > 0)
        unexplained, freedom = found.unexplained, found.freedom + 1

    options = [Experts(kernel, trend.width > 0) for kernel in kernels]
    options += [Experts(kernels[0])] if trend.width else []
    if not effort.rounds:
        return Plan(trend, options[0], 48, unexplained=unexplained)
    # More rounds would only ask about the same cells again.
    rounds = min(effort.rounds, 2 + survey.count // 300)
    rehearsal = Rehearsal(survey, lattice, trend, rounds, progress)
    experts, calibration = rehearsal.choose(options if effort.compares else options[:1])
    # The rehearsed cells helped to fit the trend and the kernel, and the gaps did not.
    share = min((freedom + 2) / sample.distinct, 0.6)
    factor = calibration.factor * math.sqrt((1 + share) / (1 - share))
    # Large experts see further into a gap, and few gaps can afford them.
    size = (
        int(np.interp(math.log10(survey.gap_count), [4.3, 5.3], [256, 96]))
        if effort.compares
        else 128
    )
    # Local slopes bring the drafts' own detail into a gap, which a plate would wipe out.
    calibration, is_smoothed = replace(calibration, factor=factor), not experts.has_slopes
    return Plan(trend, experts, size, calibration, unexplained, is_smoothed)


class _Regressor:
    """Generalised least squares of the sample on the drafts."""

    def __init__(
        self,
        survey: Survey,
        sample: sampling.Sample,
        y: Floats,
        drafts: Sequence[Draft],
        guess: Mapping[Draft, float],
        progress: Progress,
    ) -> None:
        self._shape, self._sample, self._y, self._progress = survey.shape, sample, y, progress
        self._places = windows.Scatter(survey.gaps), windows.Scatter(sample.cells)
        self._drafts = list(drafts)
        self._guess = np.array([guess.get(draft, 0.0) for draft in drafts])
        self._terms = terms(drafts, sample.cells, survey.shape, with_neighbors=False)
        self._losses = np.array([self._loss(draft) for draft in drafts])

    def _loss(self, draft: Draft) -> float:
        if draft.std is None:
            return 0.0
        there, here = (np.mean(cells.read(draft.std) > 0) for cells in self._places)
        lacking = draft.blindness * here
        return float(max(draft.blindness * there - lacking, 0) / max(1 - lacking, 1e-3))

    def narrow(self, covariance: Covariance, count: int) -> None:
        """Keeps the drafts that count for most."""
        if len(self._drafts) > count:
            found = self.fit(covariance)
            worth = np.where(self._guess, np.inf, _effects(found))
            kept = np.sort(np.argsort(-worth, kind="stable")[:count])
            self._drafts, self._terms = [self._drafts[j] for j in kept], self._terms[:, kept]
            self._guess, self._losses = self._guess[kept], self._losses[kept]

    def add_curves(self, covariance: Covariance) -> None:
        sample, whiten = self._sample, partial(self._innovations, covariance, self._y)
        if more := curves(self._drafts, self._terms[:, :, 0], whiten, sample.distinct):
            self._drafts += more
            self._terms = terms(self._drafts, sample.cells, self._shape, with_neighbors=False)
            self._guess = np.pad(self._guess, (0, len(more)))
            self._losses = np.append(self._losses, [self._loss(draft) for draft in more])

    def add_neighbors(self) -> None:
        self._terms = terms(self._drafts, self._sample.cells, self._shape, with_neighbors=True)

    def fit(self, covariance: Covariance) -> Regression:
        y = self._y - self._terms[:, :, 0] @ self._guess
        innovations = self._innovations(covariance, y, self._terms.reshape(len(y), -1))
        found = regress(innovations, self._terms.shape[2], self._sample.distinct, self._losses)
        found.coefficients[:, 0] += self._guess
        return found

    def _innovations(self, covariance: Covariance, y: Floats, columns: Floats) -> Floats:
        data, blocks = _core.Dataset(self._sample.points, y, None, columns), self._sample.blocks
        given = np.ones(len(blocks), np.uint32)
        return _core.innovations(self._progress.job, covariance, data, blocks, given)

    def left(self, covariance: Covariance) -> Floats:
        left: Floats = self._y - np.tensordot(self._terms, self.fit(covariance).coefficients)
        return left

    def trend(self, found: Regression, has_slopes: bool) -> Trend:
        """The sizes are in standard deviations of the kernel that `found` was fitted with."""
        effects, leeways = _effects(found), np.zeros(len(self._drafts))
        if has_slopes and effects.any():
            top = np.argsort(-effects, kind="stable")[:_MOST_SLOPES]
            shares = np.sqrt(effects[top] / np.sqrt(np.mean(effects[top] ** 2)))
            leeways[top] = _LEEWAY * shares / found.sizes[top, 0]
        coefficients = np.pad(found.coefficients, [(0, 0), (0, 4 - self._terms.shape[2])])
        return Trend(self._drafts, coefficients, leeways, found.correlation)


def _effects(found: Regression) -> Floats:
    effects: Floats = np.abs(found.coefficients[:, 0]) * np.nan_to_num(found.sizes[:, 0], posinf=0)
    return effects


def _kernels(
    sample: sampling.Sample, y: Floats, survey: Survey, effort: Effort, progress: Progress
) -> list[Covariance]:
    """The likeliest, and the roughest."""
    data, size = _core.Dataset(sample.points, y), max(float(y.var()), 1e-20)
    is_few = survey.count < _FEW
    # Few cells, close together, cannot tell how far the image wanders. Expect that it goes on.
    length = max(survey.shape) / 2 if is_few else 20.0
    scale = -12, 1.5, -math.log(length), 1 if is_few else 3
    priors = Priors(math.log(size), 2 if is_few else 10, scale)
    blocks = Blocks.whole(sample.blocks, sample.distinct / len(y)).varying(y)
    # With one amplitude for all, a block on a cliff would outweigh all the gentle ground.
    dof = math.inf if is_few else SCALE_DOF
    likelihood = Likelihood(data, blocks, Constraints(), progress, dof, priors=priors, haste=3)

    def start(shape: str, reach: float, weight: float = 1) -> Covariance:
        return Covariance.of(shape, np.full(2, reach), 0.01 * size, weight * size)

    roughest = likelihood.fit(start("matern12", length), "size" if is_few else "oblique")
    if is_few:
        return [roughest.kernel]
    fits = likelihood.climb(roughest, "oblique", needs_losers=False)
    if effort.rounds:
        pairs = [("matern32", "matern12"), ("matern52", "matern32")]
        pairs = pairs if effort.compares else [pairs[len(fits) > 2]]
        sums = (start(fine, 3.0, 0.2).plus(start(broad, 40.0)) for fine, broad in pairs)
        fits += [likelihood.fit(own, "oblique") for own in sums]
    return list(dict.fromkeys([best(fits).kernel, roughest.kernel]))
