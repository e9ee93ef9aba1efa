"""Chooses a local GP's settings one after another, each by trial against the best so far."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..._base.covariance import Covariance
from ..._base.settings import Alc, Design, Free, GpLearner, Rescale, Search
from ..coding import Constraints
from ..kernels import Proposer
from .offsets import beside_drift
from .trials import Outcome, Result, Trials

#: The share of the loss that each kind of change must save, in step with what it costs.
_SUM_MARGIN, _REFINE_MARGIN, _SIZE_MARGIN = 0.002, 0.01, 0.03
#: A glance at a few sites settles a question if it is this many standard errors from the margin.
#: Short of this many sites it needs one more, since they may miss the few places that differ.
_PLAINLY, _MANY_SITES = 2, 200
#: Larger experts are sharper if they multiply the latent variance by less than the first. At a
#: glance, they may be if it is less than the second.
_SHARPER, _MAY_BE = 0.8, 0.9
#: The fall in log loss that a more local amplitude must bring.
_RESCALE_MARGIN = 0.002
#: A blunter kernel is this many times as long as the smooth one, has at least this share of the
#: squared error in gaps as its noise, and must save this share of the loss.
_BLUNT_LENGTH, _FLOOR, _BLUNT_MARGIN = 2, 0.05, 0.02
#: What the reach of a Matérn 1/2 kernel may be divided by, or its weight multiplied by.
_ROUGHER = (2, 4)
#: A kernel is behind another if its amplitude over its lengthscale is below this share of theirs.
_BEHIND = 0.3
#: The share of the loss among the data that may be given up for the sake of gaps.
_NEAR_LOSS = 0.03
#: Experts are neither grown nor tried beyond the first size. The second spans several lines.
_LARGEST_SIZE, _ACROSS_LINES = 256, 128
#: A CRPS this small, in standard deviations of y, is not worth slower experts.
_CLOSE_ENOUGH = 1e-4
#: Beyond these, a search per expert is too slow, or has too few rows per parameter.
_REFINE_MOST_ROWS, _REFINE_MOST_INPUTS = 512, 20


@dataclass(frozen=True)
class Freedom:
    """What the user has left to be chosen."""

    largest_size: int
    lengthscales: bool
    kernel: bool
    #: "auto", "constant", "varying" or "known".
    noise: str
    #: A value of `LocalGP.design`.
    design: str
    fixed: Constraints


def designs(size: int, covariance: Covariance, method: str, low_dim: bool) -> tuple[Design, Design]:
    """The designs for experts among the data, and for those in gaps."""
    far = size // (10 if low_dim else 25)
    nearest = Design(size, far, claims=3 if low_dim else 4)
    if method == "nearest":
        return nearest, Design(size, far)
    alc = Design(size, alc=Alc(covariance, min(6, size), size, 3 * size))
    return nearest if method == "auto" else replace(alc, claims=1, again=method == "alc_twice"), alc


class Choice:
    """The best settings so far, and how they did."""

    def __init__(
        self,
        proposer: Proposer,
        trials: Trials,
        candidates: list[Covariance],
        size: int,
        free: Freedom,
        low_dim: bool,
    ) -> None:
        self._trials, self._free, self._low_dim = trials, free, low_dim
        self._guide = candidates[-1]
        self._single = [one for one in candidates if len(one.kernels) == 1][-1]
        self.size = size
        #: Whether the kernel that neighbouring rows favour has failed in gaps.
        self.is_blunt = False
        rescale = Rescale(6, 0.5, noise=free.noise in ("auto", "varying"))
        self._choose_covariance(
            [GpLearner(covariance, rescale=rescale) for covariance in candidates]
        )
        self._choose_blunter(proposer)
        self._grow()
        self._choose_rescale()
        affordable = self.size <= _REFINE_MOST_ROWS and self._guide.dim <= _REFINE_MOST_INPUTS
        if affordable and not (self._is_close_enough() or self.is_blunt):
            self._choose_refinement()
        self.holes = self._choose_far_field()

    def _is_close_enough(self) -> bool:
        return bool(self.result.near.losses.mean() < _CLOSE_ENOUGH)

    def _run(self, learner: GpLearner, size: int | None = None, holes: bool = False) -> Result:
        among, in_gaps = self._designs(size or self.size)
        return self._trials.run(learner, among, in_gaps if holes else None)

    def _glance(self, learner: GpLearner, size: int) -> Result:
        return self._trials.glance(learner, self._designs(size)[0])

    def _gain_between(self, learner: GpLearner, size: int) -> tuple[float, float]:
        """What a glance says is the least and the most that it saves."""
        glance = self._glance(learner, size)
        gain, error = glance.gain_over(self._glance(self.learner, self.size))
        slack = error * (_PLAINLY + (len(glance.near.errors) < _MANY_SITES))
        return gain - slack, gain + slack

    def _designs(self, size: int) -> tuple[Design, Design]:
        among, in_gaps = designs(
            min(size, _LARGEST_SIZE), self._guide, self._free.design, self._low_dim
        )
        return replace(among, claims=0), in_gaps

    def _choose_covariance(self, learners: list[GpLearner]) -> None:
        """Each is more likely than the one before, so it wins a draw, unless it is a sum."""
        self.learner, self.result = learners[0], self._run(learners[0], holes=True)
        for learner in learners[1:]:
            result = self._run(learner, holes=True)
            gain, error = result.gain_over(self.result)
            # By the number of kernels in the two: a freer sum must beat a plainer one beyond doubt.
            kernels = len(learner.covariance.kernels) + len(self.learner.covariance.kernels)
            if gain > {2: -error, 3: _SUM_MARGIN, 4: _SUM_MARGIN + 2 * error}[kernels]:
                self.learner, self.result = learner, result

    def _choose_blunter(self, proposer: Proposer) -> None:
        """A sharp kernel can be right along a line, and ring between lines that disagree.

        So blunter ones are tried, on questions as they will come.
        """
        holes, questions = self.result.holes, self._trials.questions
        if holes is None or not self._free.lengthscales or questions.is_by_level:
            return
        for covariance in list(self._blunter(proposer, holes)):
            learner = replace(self.learner, covariance=covariance)
            result = self._run(learner, holes=True)
            gain, error = result.pooled_gain_over(self.result, questions.share)
            if gain > (0 if self.is_blunt else _BLUNT_MARGIN) + error:
                self.learner, self.result, self._guide = learner, result, covariance
                self.is_blunt = True

    def _blunter(self, proposer: Proposer, holes: Outcome) -> Iterator[Covariance]:
        """The surface beside each track's own drift, and a rough kernel with a floor of noise."""
        guide, is_known = self._guide, self._free.noise == "known"
        floor = 0 if is_known else _FLOOR * float(np.mean(holes.errors**2))
        tracks, is_rough = self._trials.questions.tracks, guide.kernels[0] == "matern12"
        is_smooth = self._single.kernels != ("matern12",)
        if tracks is not None and is_smooth and self._free.kernel and not is_known:
            yield beside_drift(proposer, self._single, tracks)
        if self._free.kernel and (floor > guide.nugget or not is_rough):
            yield proposer.blunt(guide, 1 if is_rough else _BLUNT_LENGTH, max(floor, guide.nugget))

    def _grow(self) -> None:
        largest = min(self._free.largest_size, _LARGEST_SIZE)
        while 2 * self.size <= largest and not self._is_close_enough():
            may_sharpen = self._sharpness(self._glance(self.learner, 2 * self.size)) < _MAY_BE
            may_gain = self._gain_between(self.learner, 2 * self.size)[1] > _SIZE_MARGIN
            if not (may_sharpen or may_gain or self.is_blunt):
                return
            larger = self._run(self.learner, 2 * self.size, holes=self.is_blunt)
            sharper = self._sharpness(larger) < _SHARPER
            gain = larger.gain_over(self.result)[0]
            if self.is_blunt:
                # Its noise is a floor, so the model's word counts only until it sees across lines.
                sharper &= self.size < _ACROSS_LINES
                gain = larger.pooled_gain_over(self.result, self._trials.questions.share)[0]
            if not (sharper or gain > _SIZE_MARGIN):
                return
            self.size, self.result = 2 * self.size, larger

    def _sharpness(self, larger: Result) -> float:
        """Noise hides a better surface from any score, so there the model's own word counts."""
        after = larger.near.latent
        return float(np.median(after / self.result.near.latent[: len(after)]))

    def _choose_rescale(self) -> None:
        """From the steadiest to the most local, each of which must do clearly better."""
        # A floor is for what lines do not show of themselves, so their rows may not scale it.
        noise = "constant" if self.is_blunt and self._free.noise == "auto" else self._free.noise
        varying = noise in ("auto", "varying")
        options = [
            Rescale(20, 1, noise == "varying"),
            Rescale(20, 1, varying),
            Rescale(6, 0.5, varying),
            Rescale(2, 0.5, varying),
        ]
        best = np.inf
        for rescale in dict.fromkeys(options):
            learner = replace(self.learner, rescale=rescale)
            result = self._run(learner, holes=self.is_blunt)
            loss = (result.holes or result.near).log_loss
            if loss < best - _RESCALE_MARGIN:
                best, self.learner, self.result = loss, learner, result

    def _choose_far_field(self) -> Outcome | None:
        """What the mean returns to, and how soon. Only gaps can tell.

        Real questions reach further out than any rehearsal. So a draw goes to the kernel that
        trusts distant rows least, and to the region's level over each expert's own.
        """
        design, start = self._designs(self.size)[1], self.learner
        if self._trials.in_gaps(start, design) is None:
            return None
        covariances = [*self._rougher_far_off(start)][::-1]

        def first_good(learners: list[GpLearner]) -> GpLearner:
            outcomes = [self._trials.in_gaps(learner, design) for learner in learners]
            losses = np.array([outcome.losses for outcome in outcomes if outcome])
            excess = losses - losses[losses.mean(axis=1).argmin()]
            errors = excess.std(axis=1) / math.sqrt(excess.shape[1])
            return learners[int(np.argmax(excess.mean(axis=1) <= errors))]

        self.learner = first_good(
            [
                first_good([replace(start, covariance=c, constant_mean=own) for c in covariances])
                for own in (False, True)
            ]
        )
        return self._trials.in_gaps(self.learner, design)

    def _rougher_far_off(self, learner: GpLearner) -> Iterator[Covariance]:
        """Its covariance, then others that are all but the same among the data.

        A Matérn 1/2 kernel is so if its amplitude and its reach shrink together. If it is the
        broad one behind a smoother kernel, likelihood has barely seen it, and it may weigh more.
        """
        yield (covariance := learner.covariance)
        broad = max(covariance.terms, key=lambda term: covariance.lengthscales(term).min())
        if (
            learner.refine
            or self.is_blunt
            or not self._free.lengthscales
            or covariance.kernels[broad] != "matern12"
        ):
            return
        weight, scales = [covariance.weight_at(broad)], covariance.scales_at(broad)
        slopes = [
            covariance.weight(t) / np.exp(np.log(covariance.lengthscales(t)).mean())
            for t in covariance.terms
        ]
        for change in np.log(_ROUGHER):
            if slopes[broad] > _BEHIND * max(slopes):
                yield covariance.shifted(weight, -change).shifted(scales, change)
                continue
            heavier = covariance.shifted(weight, change)
            if self._loses(replace(learner, covariance=heavier), _NEAR_LOSS):
                return
            yield heavier

    def _loses(self, learner: GpLearner, share: float) -> bool:
        least, most = self._gain_between(learner, self.size)
        if least <= -share <= most:
            return self._run(learner).gain_over(self.result)[0] < -share
        return most < -share

    def _choose_refinement(self) -> None:
        covariance, noise = self.learner.covariance, self._free.noise
        terms, at = covariance.terms, covariance.parameters
        scales = [i for t in terms for i in covariance.scales_at(t) if self._free.lengthscales]
        weights = [covariance.weight_at(t) for t in terms]
        nugget = [covariance.nugget_at] if noise in ("auto", "varying") else []
        # Lengthscales alone and gently, or everything and boldly.
        for stds in (
            dict.fromkeys(scales, 0.4),
            dict.fromkeys(scales, 1.0) | dict.fromkeys(weights + nugget, 2.0),
        ):
            free = self._free.fixed.tie(
                (Free(i, at[i] - 8, at[i] + 8, at[i], std) for i, std in stds.items()), covariance
            )
            search = Search(free, steps=2, tolerance=0.3, scale_dof=6 if nugget else np.inf)
            if not free:
                continue
            learner = replace(self.learner, refine=search)
            # A search for each expert is slow, so one that plainly cannot pay is dropped early.
            most = self._gain_between(learner, self.size)[1]
            if most < (0 if self.learner.refine else _REFINE_MARGIN):
                continue
            result = self._run(learner)
            gain, error = result.gain_over(self.result)
            if gain > (error if self.learner.refine else max(_REFINE_MARGIN, error)):
                self.learner, self.result = learner, result
