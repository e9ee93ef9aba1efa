"""Kriges in time, for a date of which next to nothing was seen."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .. import _core
from .._base.covariance import Covariance
from .._base.jobs import Progress
from .._base.rows import as_rows
from .._base.types import Floats
from .._learning.blocks import Blocks
from .._learning.constraints import Constraints
from .._learning.likelihood import SHAPES, Likelihood, Priors, best
from . import windows
from .drafts import Draft
from .windows import Area, Cells

#: The cells whose histories are learned from.
_HISTORIES = 64


@dataclass(frozen=True)
class Between:
    """A weighted sum of other dates, in the user's units."""

    drafts: Sequence[Draft]
    weights: Floats
    #: Its error where they were all seen.
    std: float

    def mean(self, rows: slice, columns: slice) -> Floats:
        total = np.zeros(windows.shape_of((rows, columns)))
        for draft, weight in zip(self.drafts, self.weights, strict=True):
            total += weight * (draft.survey.mean + draft.survey.scale * draft.values(rows, columns))
        return total

    def spread(self, area: Area) -> Floats:
        total = np.full(windows.shape_of(area), self.std)
        for draft, weight in zip(self.drafts, self.weights, strict=True):
            if draft.std:
                total = np.hypot(total, weight * draft.survey.scale * draft.std(*area))
        return total


def between(drafts: Sequence[Draft], lags: Floats, progress: Progress) -> Between:
    """`lags` are the drafts' times, less the one that is wanted."""
    cells: Cells = np.concatenate(
        [d.survey.known[:: len(d.survey.known) // 16 + 1] for d in drafts]
    )
    scatter = windows.Scatter(np.random.default_rng(3).permutation(cells)[:_HISTORIES])
    values = np.column_stack(
        [d.survey.mean + d.survey.scale * scatter.read(d.values) for d in drafts]
    )
    changes = values - values[:, :1]
    size = float(np.abs(changes).max())
    if not size:
        # Nothing shows how the place changes. One date may differ from it as its cells do.
        survey = drafts[0].survey
        std = (survey.scale or abs(survey.mean) or 1) * (1 if len(drafts) == 1 else 1e-6)
        return Between(drafts, np.full(len(drafts), 1 / len(drafts)), std)

    lags = lags / (np.ptp(lags) / (len(lags) - 1) or 1)
    data = _core.Dataset(np.tile(lags, len(values))[:, None], changes.ravel() / size)
    histories = as_rows(np.arange(values.size).reshape(values.shape))
    priors = Priors(variance=-2, nugget_std=5, scale=(-8, 1, -1.5, 1))
    likelihood = Likelihood(data, Blocks.whole(histories), Constraints(), progress, priors=priors)
    shapes = SHAPES[: 3 if len(drafts) > 4 else 1]
    starts = (Covariance.of(shape, np.array([4.0]), 0.02, 0.1) for shape in shapes)
    covariance = best(map(likelihood.fit, starts)).kernel
    count = len(lags)
    system = np.ones((count + 1, count + 1)) - np.eye(count + 1)
    apart = covariance.semivariance((lags[:, None] - lags).reshape(-1, 1)).reshape(count, count)
    system[:count, :count] *= apart + covariance.nugget
    wanted = np.append(covariance.semivariance(lags[:, None]) + covariance.nugget, 1)
    solved = np.linalg.solve(system, wanted)
    # The cells share their weather, so the kernel rests on no more than these few dates.
    variance = max(solved @ wanted, covariance.nugget) * (1 + 3 / (count - 1))
    return Between(drafts, solved[:-1], size * math.sqrt(variance))
