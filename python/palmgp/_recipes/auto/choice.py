"""Chooses a local GP's settings one after another, each by trial against the best so far."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..._base.covariance import Covariance
from ..._base.settings import Alc, Design, Free, GpLearner, Rescale, Search
from ..._learning.candidates import Proposal
from ..._validation.scores import Outcome
from ..._validation.selection import Saving
from ..._validation.trials import Setting, Trials

#: The share of the loss that each kind of change must save, in step with what it costs.
_KERNEL_MARGIN, _REFINE_MARGIN, _SIZE_MARGIN = 0.002, 0.015, 0.03
#: And that for a kernel which gives up the detail along the lines.
_BLUNT_MARGIN = 0.03
#: Larger experts are sharper if they multiply the latent variance by less than this.
_SHARPER = 0.8
#: The fall in log loss that a more local amplitude must bring.
_RESCALE_MARGIN = 0.002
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
    #: "auto", "constant", "varying" or "known".
    noise: str
    #: A value of `LocalGP.design`.
    design: str
    #: Whether the kernel may be learned again for gaps, or by each expert.
    kernel: bool


def designs(size: int, covariance: Covariance, method: str, low_dim: bool) -> tuple[Design, Design]:
    """The designs for experts among the data, and for those in gaps."""
    far = size // (10 if low_dim else 25)
    nearest = Design(size, far, claims=3 if low_dim else 4)
    if method == "nearest":
        return nearest, Design(size, far)
    alc = Design(size, alc=Alc(covariance, min(6, size), size, 3 * size))
    return nearest if method == "auto" else replace(alc, claims=1, again=method == "alc_twice"), alc


def _rescales(noise: str, on_tracks: bool) -> tuple[Rescale, ...]:
    """The usual one, then steadier ones, and last one that is more local."""
    # On tracks the nugget covers their disagreement, which an expert on one line cannot see.
    usual = Rescale(6, 0.5, noise == "varying" or (noise == "auto" and not on_tracks))
    steadier = dict.fromkeys([Rescale(20, 1, usual.noise), Rescale(20, 1, noise == "varying")])
    return usual, *steadier, replace(usual, dof=2)


def _length(kernel: Covariance) -> int:
    return len(kernel.factors)


class Choice:
    """The best settings so far."""

    learner: GpLearner

    def __init__(
        self, proposal: Proposal, trials: Trials, size: int, free: Freedom, low_dim: bool
    ) -> None:
        self._trials, self._free, self._low_dim = trials, free, low_dim
        self._fixed, self._guide = proposal.sites.fixed, proposal.kernels[-1]
        if not proposal.sites.is_map:
            self._guide = proposal.likeliest
        self.size = size
        #: Whether the kernel takes the tracks' drift for noise.
        self.is_blunt = False
        trials.rescales = _rescales(free.noise, trials.questions.on_tracks)
        self._choose_kernel(proposal)
        self._grow()
        self._choose_rescale()
        affordable = self.size <= _REFINE_MOST_ROWS and self._guide.dim <= _REFINE_MOST_INPUTS
        # An expert on one line, or on the rim of a void, cannot tell what suits the ground beyond.
        has_voids = proposal.sites.is_map and trials.questions.has_holes
        is_free = free.kernel and not (trials.questions.on_tracks or has_voids)
        if is_free and affordable and not self._is_close_enough():
            self._choose_refinement()

    @property
    def in_gaps(self) -> Outcome | None:
        setting = self._setting(self.learner, self.size, True)
        found = self._trials.in_gaps(self.learner, setting.in_gaps)
        is_seated = found is not None and self._trials.questions.on_tracks
        return self._trials.as_seated(found, setting) if found and is_seated else found

    def _setting(self, learner: GpLearner, size: int, in_gaps: bool = False) -> Setting:
        method = self._free.design
        among, gaps = designs(min(size, _LARGEST_SIZE), self._guide, method, self._low_dim)
        return Setting(learner, replace(among, claims=0), gaps if in_gaps else None)

    def _saving(
        self, learner: GpLearner, margin: float, in_gaps: bool, by_log_loss: bool = False
    ) -> Saving:
        """What a challenger of the same size saves."""
        holder, challenger = (
            self._setting(own, self.size, in_gaps or self.is_blunt)
            for own in (self.learner, learner)
        )
        return self._trials.saving(holder, challenger, margin, by_log_loss)

    def _is_close_enough(self) -> bool:
        near = self._trials.among_data(self._setting(self.learner, self.size), is_quick=True)
        return bool(near.losses.mean() < _CLOSE_ENOUGH)

    def _choose_kernel(self, proposal: Proposal) -> None:
        """The likeliest of the shortest kernels holds until another predicts better."""
        fixed, on_tracks = self._fixed, self._trials.questions.on_tracks
        # Between tracks the roughest does, since a smooth one may ring where they disagree.
        order = -1 if on_tracks else 1
        first, *others = sorted(proposal.kernels[::order], key=_length)
        self.learner = GpLearner(first, not fixed.is_centred, rescale=self._trials.rescales[0])
        tracks, blunt = self._trials.questions.tracks, None
        if tracks is not None and self._free.kernel and fixed.is_open and fixed.nugget is None:
            blunt = proposal.beside_drift(tracks)
        others = [] if self._is_close_enough() else others
        for kernel in sorted([*others, blunt] if blunt else others, key=_length):
            margin = _BLUNT_MARGIN if kernel is blunt else _KERNEL_MARGIN
            pair = (kernel, self.learner.covariance)
            is_likelier = [own for own in proposal.kernels if own in pair] == [*pair]
            challenger = replace(self.learner, covariance=kernel)
            if self._saving(challenger, margin, True).wins(margin, is_likelier):
                self.learner, self.is_blunt = challenger, kernel is blunt

    def _grow(self) -> None:
        largest = min(self._free.largest_size, _LARGEST_SIZE)
        while 2 * self.size <= largest and not self._is_close_enough():
            if not (self._is_sharper(2 * self.size) or self._predicts_better(2 * self.size)):
                return
            self.size *= 2

    def _predicts_better(self, size: int) -> bool:
        settings = [self._setting(self.learner, own, self.is_blunt) for own in (self.size, size)]
        return self._trials.saving(settings[0], settings[1], _SIZE_MARGIN).wins(_SIZE_MARGIN)

    def _is_sharper(self, size: int) -> bool:
        """Noise hides a better surface from any score, so there the model's own word counts."""
        if self.is_blunt:
            return size <= _ACROSS_LINES
        before, after = (
            self._trials.among_data(self._setting(self.learner, own), is_quick=True).latent
            for own in (self.size, size)
        )
        return bool(np.median(after / before[: len(after)]) < _SHARPER)

    def _choose_rescale(self) -> None:
        """Chooses how far an expert's variance may depart from the global one, by log loss.

        A local one loses little if it is wrong, so it holds until a steadier one is shown as good.
        """
        local, *steadier, bolder = self._trials.rescales
        # Experts that stand in for an exact GP are there for their own amplitudes: no draw counts.
        draw = -_RESCALE_MARGIN if self._free.kernel else 0
        on_tracks = self._trials.questions.on_tracks
        for rescale in [*steadier, bolder]:
            if rescale in steadier or self.learner.rescale == local:
                margin = draw if rescale in steadier else _RESCALE_MARGIN
                challenger = replace(self.learner, rescale=rescale)
                if self._saving(challenger, margin, on_tracks, by_log_loss=True).wins(margin):
                    self.learner = challenger

    def _choose_refinement(self) -> None:
        for search in self._searches(self.learner.covariance):
            margin = 0 if self.learner.refine else _REFINE_MARGIN
            challenger = replace(self.learner, refine=search)
            if self._saving(challenger, margin, not self._trials.questions.has_holes).wins(margin):
                self.learner = challenger

    def _searches(self, kernel: Covariance) -> Iterator[Search]:
        """For each expert's own parameters: lengthscales alone and gently, then all and boldly.

        An expert's own rows say too little of long distances to be bold where there are gaps.
        """
        fixed, at = self._fixed, kernel.parameters
        lengths = [run for f in kernel.numbers for run in fixed.lengths(kernel, f, "axes")]
        others = [kernel.weight_at(term.start) for term in kernel.terms]
        others = [index for index in others if not fixed.holds(index)]
        learns_noise = self._free.noise in ("auto", "varying")
        others += [kernel.nugget_at] * learns_noise

        def near(index: int, std: float, span: int = 1) -> Free:
            return Free(index, at[index] - 8, at[index] + 8, at[index], std, span=span)

        gentle = [near(run.start, 0.4, len(run)) for run in lengths]
        bold = [near(run.start, 1.0, len(run)) for run in lengths] + [near(i, 2.0) for i in others]
        kinds = [gentle] if self._trials.depth else [gentle, bold]
        dof, has_level = 6 if learns_noise else np.inf, self.learner.constant_mean
        return (Search(tuple(free), 2, 0.3, dof, has_level) for free in kinds if free)
