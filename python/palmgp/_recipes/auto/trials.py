"""Tries settings on held-out training rows and in withheld gaps, with a few lone experts.

Likelihood sees mostly short distances, and is misled by outliers. What a setting is worth next to
data and deep inside a gap is therefore measured.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np

from ... import _core
from ..._base.covariance import metric_matrix
from ..._base.jobs import Progress
from ..._base.settings import Design, GpLearner
from ..._base.types import Floats, Indices
from ..kernels import Proposer
from ..rows import as_rows
from .questions import ASKED, Questions
from .scoring import covering_gain, crps

#: Sites among the data. In many dimensions, where experts are larger, there are half as many.
_PROBES = 800
#: Experts of more rows than this are tried at fewer sites.
_LARGE_SIZE, _LARGE_PROBES = 128, 200
#: Each probe among the data withholds some rows at random from this many of the nearest.
_AROUND = 32


@dataclass(frozen=True)
class Outcome:
    """Errors and predicted variances, each of shape (sites, rows asked)."""

    errors: Floats
    latent: Floats
    noise: Floats
    #: The latent variance before the experts' own amplitudes.
    doubt: Floats

    def followed_by(self, more: Outcome) -> Outcome:
        names = (field.name for field in fields(self))
        return Outcome(*(np.vstack([getattr(self, name), getattr(more, name)]) for name in names))

    @cached_property
    def _variances(self) -> Floats:
        """Scaled so that the intervals cover as they should."""
        variances = self.latent + self.noise
        return variances * covering_gain(self.errors, variances)

    @cached_property
    def losses(self) -> Floats:
        """Each site's CRPS."""
        losses: Floats = crps(self.errors, self._variances).mean(axis=1) + 1e-100
        return losses

    @property
    def log_loss(self) -> float:
        """Weighs quiet and noisy places alike. Its Laplace density keeps outliers from deciding."""
        stds = np.sqrt(self._variances)
        return float(np.mean(math.sqrt(2) * np.abs(self.errors) / stds + np.log(stds)))


@dataclass(frozen=True)
class Result:
    near: Outcome
    holes: Outcome | None

    def gain_over(self, other: Result) -> tuple[float, float]:
        """The share of the other's loss that is saved, near and in gaps alike, and its error."""
        savings = self._savings(other)
        return _mean([saved / base / len(savings) for saved, base in savings])

    def pooled_gain_over(self, other: Result, share: float) -> tuple[float, float]:
        """The same if a `share` of the questions lie in gaps, whose larger errors count in full."""
        pairs = list(zip((1 - share, share), self._savings(other), strict=True))
        total = sum(weight * base for weight, (_, base) in pairs)
        return _mean([weight * saved / total for weight, (saved, _) in pairs])

    def _savings(self, other: Result) -> list[tuple[Floats, float]]:
        savings = []
        for own, theirs in ((self.near, other.near), (self.holes, other.holes)):
            if own is not None and theirs is not None:
                sites = min(len(own.losses), len(theirs.losses))
                base = theirs.losses[:sites]
                savings.append((base - own.losses[:sites], float(base.mean())))
        return savings


def _mean(samples: list[Floats]) -> tuple[float, float]:
    """The sum of their means, and its standard error."""
    variance = sum(sample.var() / len(sample) for sample in samples)
    return float(sum(sample.mean() for sample in samples)), math.sqrt(variance)


class Trials:
    """Fixed sites and withheld rows, so that every setting faces the same test."""

    def __init__(
        self, proposer: Proposer, questions: Questions, low_dim: bool, seed: int, progress: Progress
    ) -> None:
        layout, x = proposer.layout, proposer.x
        self._layout, self._data, self._progress = layout, proposer.data, progress
        self.questions = questions
        self._x, self._metric = x, metric_matrix(proposer.metric, proposer.data.dim)
        rng = np.random.default_rng([seed, 2])
        probes = min(_PROBES if low_dim else _PROBES // 2, max(len(x) // ASKED, 1))
        self._centers = rng.choice(proposer.anchors, probes, replace=probes > len(proposer.anchors))
        around, distances = layout.nearest(progress.job, self._centers, _AROUND)
        self._asked, self._reaches = rng.permuted(around, axis=1)[:, :ASKED], distances[:, -1]
        self._near: dict[tuple[Design, range], _core.Rows] = {}
        #: By the sites among the data, or None for those in gaps.
        self._tried: dict[tuple[GpLearner, Design, range | None], Outcome] = {}
        self._gap_rows: dict[Design, _core.Rows] = {}

    def run(self, learner: GpLearner, design: Design, gap_design: Design | None = None) -> Result:
        first, rest = (self._among_data(learner, design, sites) for sites in self._heats(design))
        holes = self.in_gaps(learner, gap_design) if gap_design else None
        return Result(first.followed_by(rest), holes)

    def in_gaps(self, learner: GpLearner, design: Design) -> Outcome | None:
        if self._probes is None:
            return None
        centers, asked, kept, depths = self._probes
        if design not in self._gap_rows:
            self._gap_rows[design] = self._select(design, depths / 2).take(kept)
        if (key := (learner, design, None)) not in self._tried:
            self._tried[key] = self._outcome(
                learner, centers[kept], self._gap_rows[design], asked[kept]
            )
        return self._tried[key]

    def level_errors(self, outcome: Outcome) -> dict[int, float]:
        """For each input whose levels were withheld, the error there beyond the noise."""
        if self._probes is None or not self.questions.is_by_level:
            return {}
        parts = self.questions.parts
        axes = np.repeat([part.axis or 0 for part in parts], [len(part.centers) for part in parts])
        axes, excess = axes[self._probes[2]], outcome.errors**2 - outcome.noise
        return {int(a): math.sqrt(max(excess[axes == a].mean(), 0)) for a in np.unique(axes)}

    @property
    def depth(self) -> float:
        """The mean distance from a question in a gap to the rows that are left."""
        return 0.0 if self._probes is None else float(self._probes[3][self._probes[2]].mean())

    @cached_property
    def _probes(self) -> tuple[Floats, Indices, Indices, Floats] | None:
        """Those in gaps: their centres, their rows asked, which have rows left, and how far off."""
        if not (parts := self.questions.parts):
            return None
        centers = np.vstack([part.centers for part in parts])
        sizes, rows = self._select(Design(3), np.zeros(len(centers))).arrays()
        kept, depths = np.flatnonzero(sizes == 3).astype(np.uint32), np.zeros(len(centers))
        nearest = self._x[rows[np.cumsum(sizes, dtype=np.intp)[kept] - 3]]
        depths[kept] = np.linalg.norm((nearest - centers[kept]) @ self._metric.T, axis=1)
        return (
            (centers, np.vstack([part.asked for part in parts]), kept, depths)
            if len(kept)
            else None
        )

    def _select(self, design: Design, reaches: Floats) -> _core.Rows:
        parts, job = self.questions.parts, self._progress.job
        own = np.split(reaches, np.cumsum([len(part.centers) for part in parts[:-1]], dtype=int))
        first, *rest = (
            self._layout.select(job, design, part.centers, reach, part.holes, without=part.without)
            for part, reach in zip(parts, own, strict=True)
        )
        return sum(rest, first)

    def glance(self, learner: GpLearner, design: Design) -> Result:
        """At a quarter of the sites, which a later `run` need not visit again."""
        return Result(self._among_data(learner, design, self._heats(design)[0]), None)

    def _heats(self, design: Design) -> tuple[range, range]:
        sites = range(len(self._centers))[: _LARGE_PROBES if design.size > _LARGE_SIZE else None]
        quarter = math.ceil(len(sites) / 4)
        return sites[:quarter], sites[quarter:]

    def _among_data(self, learner: GpLearner, design: Design, sites: range) -> Outcome:
        own = slice(sites.start, sites.stop)
        if (design, sites) not in self._near:
            self._near[design, sites] = self._near_rows(design, own)
        if (key := (learner, design, sites)) not in self._tried:
            rows = self._near[design, sites]
            self._tried[key] = self._outcome(learner, self._centers[own], rows, self._asked[own])
        return self._tried[key]

    def _near_rows(self, design: Design, sites: slice) -> _core.Rows:
        centers, asked = self._centers[sites], self._asked[sites]
        _, flat = self._layout.select(
            self._progress.job, design, centers, self._reaches[sites]
        ).arrays()
        table = flat.reshape(len(centers), -1)
        kept = (table[:, :, None] != asked[:, None, :]).all(axis=2)
        return _core.Rows(kept.sum(axis=1, dtype=np.uint32), table[kept])

    def _outcome(
        self, learner: GpLearner, centers: Floats, rows: _core.Rows, asked: Indices
    ) -> Outcome:
        sets = as_rows(asked)
        found = _core.trial(self._progress.job, learner, self._data, centers, rows, sets)
        mean, latent, noise, doubt = found.T.reshape(4, *asked.shape)
        return Outcome(
            self._data.take(asked.ravel()).y().reshape(asked.shape) - mean, latent, noise, doubt
        )
