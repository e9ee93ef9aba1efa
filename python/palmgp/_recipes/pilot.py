"""A quick kernel for some rows, by which choices are made before the recipe is run."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .. import _core
from .._base.covariance import Covariance
from .._base.jobs import Progress
from .._base.settings import Design, GpLearner, Rescale
from .._base.types import Floats, Indices
from .._data.observations import Observations
from .._data.sites import merge_sites
from .._data.units import Units
from .._learning.averaging import VERY_FEW_SITES, stand_in
from .._learning.candidates import Proposal, propose
from .._learning.constraints import Constraints
from .._learning.sites import Sites, routing_metric
from .options import Options


@dataclass(frozen=True)
class Pilot:
    rows: Observations
    units: Units
    proposal: Proposal
    kernel: Covariance

    @classmethod
    def of(cls, rows: Observations, options: Options, progress: Progress) -> Pilot:
        """With the likeliest plain kernel."""
        units = Units.robust(rows.X, rows.y, options.lonlat, options.categories)
        fixed = Constraints.of(None, units, rows.noise_var is not None)
        data = merge_sites(units.dataset(rows), fixed.absolute_noise, progress)
        sites = Sites.of(data, fixed, options.seed, progress)
        proposal = propose(sites, elaborate=False)
        kernel = proposal.likeliest
        if 2 < len(data) <= VERY_FEW_SITES and np.ptp(sites.data.y()) > 0 and not fixed.categories:
            kernel = stand_in(kernel, sites.data, fixed, options.seed)
        return cls(rows, units, proposal, kernel)

    @property
    def sites(self) -> Sites:
        return self.proposal.sites

    def held_out(
        self, asked: Indices, labels: Indices | None, job: _core.Job
    ) -> tuple[Floats, Floats]:
        """Lone experts' errors at the `asked` rows and their variances, in the units of y.

        Each expert does without every row of its question's label, or else of its site.
        """
        data, scale = self.units.dataset(self.rows).rounded(job), self.units.y_scale
        x = data.x()
        if labels is None:
            labels = self.sites.layout.nearest(job, x, 1)[0][:, 0]
        layout = _core.Layout(job, data, routing_metric(self.kernel), 0)
        size = min(64 if data.dim <= 3 else 128, len(data))
        rows = layout.select(
            job, Design(size, far=size // 8), x[asked], without=(labels, labels[asked])
        )
        learner = GpLearner(self.kernel, rescale=Rescale(12, 0.5, True))
        each = _core.Rows(np.ones(len(asked), dtype=np.uint32), asked)
        found = _core.trial(job, learner, data, x[asked], rows, each)
        return scale * (data.y()[asked] - found[:, 0]), scale**2 * (found[:, 1] + found[:, 2])


def some_rows(count: int, most: int, seed: int) -> Indices:
    """Up to `most` random row numbers, in order."""
    chosen = np.random.default_rng([seed, 16]).choice(count, min(count, most), replace=False)
    return np.sort(chosen).astype(np.uint32)
