"""Tries settings on held-out training rows and in held-out holes, with a few lone experts.

Likelihood sees mostly short distances, and is misled by outliers. What a setting is worth next to
data and deep inside a gap is therefore measured.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial.distance import cdist

from ... import _core
from ..._base.covariance import metric_matrix
from ..._base.jobs import Progress
from ..._base.settings import Design, GpLearner
from ..._base.types import Floats, Indices
from ..._data.sphere import land
from ..kernels import WIDEST_HOLE, Proposer
from ..rows import all_rows, as_rows
from .scoring import covering_gain, crps

#: Sites among the data. In many dimensions, where experts are larger, there are half as many.
_PROBES = 800
_HOLES = 240
#: Experts of more rows than this are tried at fewer sites.
_LARGE_SIZE, _LARGE_PROBES = 128, 200
#: Each probe withholds this many rows, at random from the nearest `_AROUND`.
_ASKED, _AROUND = 8, 32
#: A point is in a gap if it is further from data than a typical row from this many others.
_GAP_NEIGHBORS = 8


@dataclass(frozen=True)
class Outcome:
    """Errors and predicted variances, each of shape (sites, rows asked)."""

    errors: Floats
    latent: Floats
    noise: Floats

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
        """The share of the other's loss that is saved, and its standard error."""
        pairs = [(self.near, other.near)]
        if self.holes is not None and other.holes is not None:
            pairs.append((self.holes, other.holes))
        gain = variance = 0.0
        for own, theirs in pairs:
            sites = min(len(own.losses), len(theirs.losses))
            base = theirs.losses[:sites]
            saved = (base - own.losses[:sites]) / base.mean() / len(pairs)
            gain, variance = gain + saved.mean(), variance + saved.var() / len(saved)
        return float(gain), math.sqrt(variance)


class Trials:
    """Fixed sites and withheld rows, so that every setting faces the same test."""

    def __init__(self, proposer: Proposer, with_holes: bool, seed: int, progress: Progress) -> None:
        layout, data, x = proposer.layout, proposer.data, proposer.x
        self._layout, self._data, self._progress = layout, data, progress
        self._metric = metric_matrix(proposer.metric, data.dim)
        rng, job = np.random.default_rng([seed, 2]), progress.job
        probes = min(_PROBES if with_holes else _PROBES // 2, max(len(x) // _ASKED, 1))
        self._centers = rng.choice(proposer.anchors, probes, replace=probes > len(proposer.anchors))
        around, distances = layout.nearest(job, self._centers, _AROUND)
        self._asked = rng.permuted(around, axis=1)[:, :_ASKED]
        self._radii = np.empty(0)
        if with_holes:
            sample = x[:: len(x) // 5000 + 1]
            anywhere = rng.uniform(sample.min(axis=0), sample.max(axis=0), (2000, data.dim))
            depths = layout.nearest(job, land(anywhere, proposer.fixed.globe), 1)[1][:, 0]
            depths = depths[depths > np.median(distances[:, _GAP_NEIGHBORS])]
            if len(depths) >= 40:
                # Holes as deep as the data's own gaps, short of swallowing most of the rows.
                corners = layout.spacings(job, np.quantile(anywhere, [0, 1], axis=0))
                self._radii = np.minimum(
                    rng.choice(depths, min(_HOLES, probes)), WIDEST_HOLE * corners[0]
                )
        self._in_holes = around[: len(self._radii), :_GAP_NEIGHBORS]
        self._radii = np.maximum(self._radii, 1.01 * distances[: len(self._radii), _GAP_NEIGHBORS])
        self._reaches = distances[:, -1]
        self._near: dict[Design, _core.Rows] = {}
        self._tried: dict[tuple[GpLearner, Design, int], Outcome] = {}
        self._in_gaps: dict[Design, _core.Rows] = {}

    @property
    def distinct_holes(self) -> float:
        """How many holes there are, counting those that overlap as one."""
        centers = self._centers[: len(self._radii)] @ self._metric.T
        return float(np.sum(1 / np.sum(cdist(centers, centers) <= self._radii, axis=0)))

    def run(self, learner: GpLearner, design: Design, gap_design: Design | None = None) -> Result:
        near = self._among_data(learner, design, 1)
        if gap_design is None or not len(self._radii):
            return Result(near, None)
        centers, radii = self._centers[: len(self._radii)], self._radii
        if gap_design not in self._in_gaps:
            self._in_gaps[gap_design] = self._layout.select(
                self._progress.job, gap_design, centers, radii / 2, radii
            )
        return Result(
            near, self._outcome(learner, centers, self._in_gaps[gap_design], self._in_holes)
        )

    def glance(self, learner: GpLearner, design: Design) -> Result:
        """At a quarter of the sites."""
        return Result(self._among_data(learner, design, 4), None)

    def _among_data(self, learner: GpLearner, design: Design, parts: int) -> Outcome:
        if design not in self._near:
            sites = slice(_LARGE_PROBES if design.size > _LARGE_SIZE else None)
            self._near[design] = self._near_rows(design, sites)
        if (key := (learner, design, parts)) not in self._tried:
            sites_used = all_rows(self._near[design])[: math.ceil(len(self._near[design]) / parts)]
            rows = self._near[design].take(sites_used)
            self._tried[key] = self._outcome(
                learner, self._centers[sites_used], rows, self._asked[sites_used]
            )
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
        mean, latent, noise = found.T.reshape(3, *asked.shape)
        return Outcome(
            self._data.take(asked.ravel()).y().reshape(asked.shape) - mean, latent, noise
        )
