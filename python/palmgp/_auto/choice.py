"""Chooses a local GP's settings one after another, each by trial against the best so far."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .._covariance import Covariance
from .._settings import Alc, Design, Free, GpLearner, Rescale, Search
from .trials import Result, Trials

#: The share of the loss that each kind of change must save, in step with what it costs.
_FREE_MARGIN, _SUM_MARGIN, _REFINE_MARGIN, _SIZE_MARGIN = 0.0005, 0.003, 0.01, 0.03
#: Experts are neither grown nor tried beyond this size.
_LARGEST_SIZE = 256
#: A CRPS this small, in standard deviations of y, is not worth slower experts.
_CLOSE_ENOUGH = 1e-4
#: Beyond these, a search per expert is too slow, or has too few rows per parameter.
_REFINE_MOST_ROWS, _REFINE_MOST_INPUTS = 512, 20


@dataclass(frozen=True)
class Freedom:
    """What the user has left to be chosen."""

    size: bool
    lengthscales: bool
    #: "auto", "constant", "varying" or "known".
    noise: str
    #: A value of `LocalGP.design`.
    design: str


def designs(size: int, covariance: Covariance, method: str, low_dim: bool) -> tuple[Design, Design]:
    """The designs for experts among the data, and for those in gaps."""
    far = size // (10 if low_dim else 25)
    nearest = Design(size, far, claims=3 if low_dim else 4)
    alc = Design(size, alc=Alc(covariance, min(6, size), 2 * size, size))
    if method == "nearest":
        return nearest, Design(size, far)
    return nearest if method == "auto" else replace(alc, claims=1, again=method == "alc_twice"), alc


class Choice:
    """The best settings so far, and how they did."""

    def __init__(
        self, trials: Trials, candidates: list[Covariance], size: int, free: Freedom, low_dim: bool
    ) -> None:
        self._trials, self._free, self._low_dim = trials, free, low_dim
        self._guide = candidates[-1]
        self.size = size
        rescale = Rescale(6, 0.5, noise=free.noise in ("auto", "varying"))
        self.learner = GpLearner(candidates[0], rescale=rescale)
        self.result = self._run(self.learner)
        for covariance in candidates[1:]:
            more_terms = len(covariance.kernels) > len(self.learner.covariance.kernels)
            # The later of two equally simple candidates is the more likely, so it wins a draw.
            margin = _SUM_MARGIN if more_terms else None
            self._consider(replace(self.learner, covariance=covariance), margin)
        if free.size:
            self._grow()
        self._choose_rescale()
        affordable = self.size <= _REFINE_MOST_ROWS and self._guide.dim <= _REFINE_MOST_INPUTS
        if affordable and not self._is_close_enough():
            self._choose_refinement()

    def _is_close_enough(self) -> bool:
        return bool(self.result.near.losses.mean() < _CLOSE_ENOUGH)

    def _run(self, learner: GpLearner, size: int | None = None) -> Result:
        among, in_gaps = designs(
            min(size or self.size, _LARGEST_SIZE), self._guide, self._free.design, self._low_dim
        )
        return self._trials.run(learner, replace(among, claims=0), in_gaps)

    def _consider(self, learner: GpLearner, margin: float | None) -> bool:
        """Adopts `learner` if it wins by `margin` or, with none, if it does not lose."""
        result = self._run(learner)
        wins = (
            not self.result.beats(result, 0)
            if margin is None
            else result.beats(self.result, margin)
        )
        if wins:
            self.learner, self.result = learner, result
        return wins

    def _grow(self) -> None:
        while 2 * self.size <= _LARGEST_SIZE and not self._is_close_enough():
            larger = self._run(self.learner, 2 * self.size)
            before, after = self.result.near, larger.near
            # Noise hides a better surface from any score, so there the model's own word counts.
            sharper = np.median(after.latent / before.latent) < 0.8
            if not (sharper or Result(after, None).beats(Result(before, None), _SIZE_MARGIN)):
                return
            self.size, self.result = 2 * self.size, larger

    def _choose_rescale(self) -> None:
        """Keeps a strongly local amplitude only if a steadier one does worse."""
        varying = self._free.noise == "varying"
        for rescale in (
            Rescale(20, 1, varying or self._free.noise == "auto"),
            Rescale(20, 1, varying),
        ):
            if rescale != self.learner.rescale and not self._consider(
                replace(self.learner, rescale=rescale), None
            ):
                return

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
            free = tuple(Free(i, at[i] - 8, at[i] + 8, at[i], std) for i, std in stds.items())
            search = Search(free, steps=2, tolerance=0.3, scale_dof=6 if nugget else np.inf)
            margin = _FREE_MARGIN if self.learner.refine else _REFINE_MARGIN
            if free:
                self._consider(replace(self.learner, refine=search), margin)
