"""Places experts among some rows and in their gaps, and chooses the rows of each."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .. import _core
from .._base.jobs import Progress
from .._base.settings import Design, GpLearner, Structure
from .._base.types import Floats, Globe, Indices
from .._data.sphere import land
from .._experts.learner import Learner


@dataclass(frozen=True)
class Plan:
    learner: Learner
    among_data: Design
    in_gaps: Design | None = None
    #: What rehearsed holes say the latent variance should be multiplied by.
    gap_gain: float | None = None


@dataclass(frozen=True)
class Cover:
    layout: _core.Layout
    data: _core.Dataset
    plan: Plan
    globe: Globe | None

    def place(
        self, members: Indices, count: int, region: Floats | None, progress: Progress
    ) -> tuple[Floats, _core.Rows]:
        """`count` experts among the rows `members`, and more in the gaps between two corners."""
        job, design = progress.part(0, 0).job, self.plan.among_data
        among = self.centers_among(members, count, job)
        centers = np.vstack([among, self.centers_in_gaps(among, region, count, job)])
        reaches = self.layout.spacings(job, centers)
        claimed = (
            self.layout.territories(job, members, among, design.claims) if design.claims else None
        )
        rows = self.rows(design, among, reaches[:count], progress.part(0, 0.6), claimed)
        if self.plan.in_gaps and len(centers) > count:
            rows += self.rows(
                self.plan.in_gaps, centers[count:], reaches[count:], progress.part(0.6, 1)
            )
        return centers, rows

    def centers_among(self, members: Indices, count: int, job: _core.Job) -> Floats:
        return land(self.layout.cell_centers(job, members, count), self.globe)

    def centers_in_gaps(
        self, centers: Floats, region: Floats | None, limit: int, job: _core.Job
    ) -> Floats:
        if self.plan.in_gaps is None or region is None:
            return centers[:0]
        return self.layout.gap_centers(job, centers, region, self.globe, limit)

    def rows_at_given(self, centers: Floats, progress: Progress) -> _core.Rows:
        """The user's centres may lie anywhere, and the design for gaps serves among data too."""
        design = replace(self.plan.in_gaps or self.plan.among_data, spread=True)
        return self.rows(
            design, centers, self.layout.spacings(progress.part(0, 0).job, centers), progress
        )

    def rows(
        self,
        design: Design,
        centers: Floats,
        reaches: Floats | None,
        progress: Progress,
        territories: _core.Rows | None = None,
    ) -> _core.Rows:
        return choose_rows(
            self.layout,
            self.data,
            design,
            self.plan.learner,
            centers,
            reaches,
            progress,
            territories,
        )


def with_experts(
    ensemble: _core.Ensemble,
    learner: Learner,
    placed: tuple[Floats, _core.Rows],
    among_data: int,
    progress: Progress,
) -> _core.Ensemble:
    """Those after the first `among_data` are in gaps, and keep the global kernel.

    What an expert learns from the rim of a gap says little of the distances across it.
    """
    (centers, rows), every = placed, np.arange(len(placed[0]), dtype=np.uint32)
    if not (isinstance(learner, GpLearner) and learner.refine and among_data < len(every)):
        return ensemble.add(progress.job, learner, centers, rows)
    near, far = np.split(every, [among_data])
    ensemble = ensemble.add(progress.part(0, 0.9).job, learner, centers[near], rows.take(near))
    plain = replace(learner, refine=None)
    return ensemble.add(progress.part(0.9, 1).job, plain, centers[far], rows.take(far))


def choose_rows(
    layout: _core.Layout,
    data: _core.Dataset,
    design: Design,
    learner: object,
    centers: Floats,
    reaches: Floats | None,
    progress: Progress,
    territories: _core.Rows | None = None,
) -> _core.Rows:
    """Each centre's rows. A design with `again` chooses anew once the expert has been fitted."""
    if not (design.again and isinstance(learner, GpLearner) and learner.refine):
        return layout.select(progress.job, design, centers, reaches, territories=territories)
    rows = layout.select(
        progress.part(0, 0.25).job, design, centers, reaches, territories=territories
    )
    apart = _core.Ensemble(data, Structure("all", "independent"))
    saved = apart.add(progress.part(0.25, 0.75).job, learner, centers, rows).save_experts(learner)
    return layout.select(
        progress.part(0.75, 1).job, design, centers, reaches, None, saved[:, 2:], territories
    )
