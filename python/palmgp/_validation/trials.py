"""Tries settings on withheld rows and gaps, with a few lone experts in place of an ensemble."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from .. import _core
from .._base.rows import as_rows
from .._base.settings import Design, GpLearner, Rescale
from .._base.types import Floats, Indices
from .._learning.sites import TWINS, Sites
from .questions import ASKED, Questions
from .scores import Outcome
from .selection import Saving, in_rounds

#: Probes among the data. In many dimensions, where experts are larger, there are half as many.
_PROBES = 800
#: Experts of more rows than this are tried at fewer.
_LARGE_SIZE, _LARGE_PROBES = 128, 200
#: Each probe among the data withholds some rows at random from this many of the nearest.
_AROUND = 32

#: The last is the probes among the data: None for those in gaps, and none for those seated beside.
_Key = tuple[GpLearner, Design, range | None]


@dataclass(frozen=True)
class Setting:
    """An expert to try. Without a design for gaps, it is asked only among the data."""

    learner: GpLearner
    among_data: Design
    in_gaps: Design | None = None


class Trials:
    """Fixed probes and withheld rows, so that every setting faces the same test."""

    def __init__(self, sites: Sites, questions: Questions, low_dim: bool) -> None:
        self._sites, self.questions, rng = sites, questions, sites.rng(2)
        probes = min(_PROBES if low_dim else _PROBES // 2, max(len(sites) // ASKED, 1))
        self._centers = rng.choice(sites.anchors, probes, replace=probes > len(sites.anchors))
        around, distances = sites.layout.nearest(sites.job, self._centers, _AROUND)
        self.asked, self._reaches = rng.permuted(around, axis=1)[:, :ASKED], distances[:, -1]
        self._near: dict[tuple[Design, range], _core.Rows] = {}
        self._tried: dict[_Key, Outcome] = {}
        self._gap_rows: dict[Design, _core.Rows] = {}
        self._seated_rows: dict[Design, _core.Rows] = {}
        #: An expert that is tried under one of these is tried under all, for one factorisation.
        self.rescales: tuple[Rescale, ...] = ()

    def saving(
        self, holder: Setting, challenger: Setting, margin: float, by_log_loss: bool = False
    ) -> Saving:
        """The share of the CRPS, or else the log loss, that is saved on the likely questions."""

        def ask(is_quick: bool) -> Saving:
            before, after = (self.among_data(own, is_quick) for own in (holder, challenger))
            count = min(len(before.errors), len(after.errors))
            pairs, share = [(before.head(count), after.head(count))], 0.0
            first, second = (self.in_gaps(own.learner, own.in_gaps) for own in (holder, challenger))
            if first and second:
                if by_log_loss and self.questions.on_tracks:
                    first = self.as_seated(first, holder)
                    second = self.as_seated(second, challenger)
                # An interval must hold wherever it is asked for, however seldom.
                share = 0.5 if by_log_loss else self.questions.share
                pairs.append((first, second))
            weighed = zip((1 - share, share), pairs, strict=False)
            if by_log_loss:
                parts = ((w, a.log_losses, b.log_losses) for w, (a, b) in weighed)
                return Saving.of(*parts, relative=False)
            return Saving.of(*((w, a.losses, b.losses) for w, (a, b) in weighed))

        return in_rounds([partial(ask, True), partial(ask, False)], margin)

    def among_data(self, setting: Setting, is_quick: bool = False) -> Outcome:
        """A quick trial visits a quarter of the probes, which a full one need not visit again."""
        design = setting.among_data
        probes = range(len(self._centers))[: _LARGE_PROBES if design.size > _LARGE_SIZE else None]
        quarter = math.ceil(len(probes) / 4)
        first = self._at(setting.learner, design, probes[:quarter])
        if is_quick or quarter == len(probes):
            return first
        if (key := (setting.learner, design, probes)) not in self._tried:
            rest = self._at(setting.learner, design, probes[quarter:])
            self._tried[key] = first.followed_by(rest)
        return self._tried[key]

    def in_gaps(self, learner: GpLearner, design: Design | None) -> Outcome | None:
        if design is None or self._probes is None:
            return None
        centers, asked, kept, depths = self._probes
        learner = replace(learner, refine=None) if self.questions.has_holes else learner
        if design not in self._gap_rows:
            self._gap_rows[design] = self._select(design, centers, depths / 2).take(kept)
        rows = self._gap_rows[design]
        return self._outcome((learner, design, None), centers[kept], rows, asked[kept])

    def as_seated(self, in_gaps: Outcome, setting: Setting) -> Outcome:
        """With the amplitudes of experts on the nearest rows that are left.

        That is where the real ones sit among tracks, and along its own line the ground looks tamer.
        """
        assert self._probes is not None
        centers, asked, kept, _ = self._probes
        if (design := setting.among_data) not in self._seated_rows:
            seats, nowhere = centers.copy(), np.zeros(len(centers))
            seats[kept] = self._sites.x[
                self._select(Design(1), centers, nowhere).take(kept).arrays()[1]
            ]
            self._seated_rows[design] = self._select(design, seats, nowhere).take(kept)
        rows = self._seated_rows[design]
        seated = self._outcome(
            (setting.learner, design, range(0)), centers[kept], rows, asked[kept]
        )
        return replace(in_gaps, latent=in_gaps.doubt * seated.latent / seated.doubt)

    @property
    def asked_in_gaps(self) -> Indices | None:
        """The rows whose errors `in_gaps` gives."""
        return None if self._probes is None else self._probes[1][self._probes[2]]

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
        sizes, rows = self._select(Design(3), centers, np.zeros(len(centers))).arrays()
        kept, depths = np.flatnonzero(sizes == 3).astype(np.uint32), np.zeros(len(centers))
        nearest = self._sites.x[rows[np.cumsum(sizes, dtype=np.intp)[kept] - 3]]
        depths[kept] = np.linalg.norm(self._sites.placed(nearest - centers[kept]), axis=1)
        return (
            (centers, np.vstack([part.asked for part in parts]), kept, depths)
            if len(kept)
            else None
        )

    def _select(self, design: Design, seats: Floats, reaches: Floats) -> _core.Rows:
        parts, layout, job = self.questions.parts, self._sites.layout, self._sites.job
        ends = np.cumsum([len(part.centers) for part in parts[:-1]], dtype=int)
        first, *rest = (
            layout.select(job, design, own, reach, part.holes, without=part.without)
            for part, own, reach in zip(
                parts, np.split(seats, ends), np.split(reaches, ends), strict=True
            )
        )
        return sum(rest, first)

    def _at(self, learner: GpLearner, design: Design, probes: range) -> Outcome:
        own = slice(probes.start, probes.stop)
        if (design, probes) not in self._near:
            self._near[design, probes] = self._near_rows(design, own)
        rows = self._near[design, probes]
        return self._outcome((learner, design, probes), self._centers[own], rows, self.asked[own])

    def _near_rows(self, design: Design, probes: slice) -> _core.Rows:
        """Without the asked rows, and without their twins, which would give them away."""
        sites, centers, asked = self._sites, self._centers[probes], self.asked[probes]
        rows = sites.layout.select(sites.job, design, centers, self._reaches[probes])
        table = rows.arrays()[1].reshape(len(centers), -1)
        kept = (table != asked.T[:, :, None]).all(axis=0)
        if sites.has_twins:
            steps = sites.placed(sites.x[table][:, :, None] - sites.x[asked][:, None])
            apart = np.linalg.norm(steps, axis=3).min(axis=2) > TWINS * self._reaches[probes, None]
            kept &= apart | (np.sum(kept & apart, axis=1, keepdims=True) < 3)
        return _core.Rows(kept.sum(axis=1, dtype=np.uint32), table[kept])

    def _outcome(self, key: _Key, centers: Floats, rows: _core.Rows, asked: Indices) -> Outcome:
        if (known := self._tried.get(key)) is not None:
            return known
        (learner, design, probes), data = key, self._sites.data
        rescales = self.rescales if learner.rescale in self.rescales else ()
        found = _core.trial(self._sites.job, learner, data, centers, rows, as_rows(asked), rescales)
        each = found.reshape(len(asked), -1, asked.shape[1], 4).transpose(1, 3, 0, 2)
        y = data.take(asked.ravel()).y().reshape(asked.shape)
        for rescale, (mean, *variances) in zip(rescales or [learner.rescale], each, strict=True):
            self._tried[replace(learner, rescale=rescale), design, probes] = Outcome(
                y - mean, *variances
            )
        return self._tried[key]
