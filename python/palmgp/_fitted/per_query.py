"""A model that keeps no experts, and fits one for each query, as laGP does."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .. import _core
from .._base.covariance import identity_metric
from .._base.settings import Design, GpLearner
from .._base.types import Floats
from .._data.units import Units


@dataclass(frozen=True, eq=False)
class PerQuery:
    units: Units
    learner: GpLearner
    design: Design
    seed: int
    #: The coded rows.
    x: Floats
    y: Floats

    def layout(self, job: _core.Job) -> _core.Layout:
        data = _core.Dataset(self.x, self.y)
        return _core.Layout(job, data, identity_metric(self.units.dim), self.seed)

    def predict(self, X: Floats, include_noise: bool, job: _core.Job) -> tuple[Floats, Floats]:
        units, layout = self.units, self.layout(job)
        found = _core.predict_locally(job, self.learner, layout, self.design, units.encode(X))
        mean, latent, noise, _ = found.T
        std = np.sqrt(latent + include_noise * noise)
        return mean * units.y_scale + units.y_offset, std * units.y_scale
