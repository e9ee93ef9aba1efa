"""A fitted ensemble with its units: what a recipe returns and an estimator holds."""

from __future__ import annotations

from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from . import _core
from ._jobs import thread_count
from ._learners import Learner
from ._plain import from_plain, to_plain
from ._plugin import PluginLearner
from ._settings import Blend, Design, HeldOut, Recipe, Structure
from ._trend import Trend
from ._types import Floats
from ._units import Units

#: The version of a pickled model's state. Every earlier one must keep loading.
STATE_VERSION = 1
#: Rows coded at a time, to bound the memory.
_BLOCK = 1 << 16


@dataclass(frozen=True, eq=False)
class Model:
    units: Units
    recipe: Recipe
    structure: Structure
    learner: Learner
    #: How an expert added later chooses its rows.
    design: Design
    blend: Blend
    ensemble: _core.Ensemble
    held_out: HeldOut | None = None
    trend: Trend | None = None

    @cached_property
    def _coding(self) -> _core.Coding:
        return self.units.coding()

    def predict(self, X: Floats, include_noise: bool, job: _core.Job) -> tuple[Floats, Floats]:
        """The mean and standard deviation."""
        mean, std = self.ensemble.predict(job, self._coding, X, self.blend, include_noise)
        if self.units.slopes:
            for block in range(0, len(X), _BLOCK):
                rows = slice(block, block + _BLOCK)
                mean[rows] += self.units.slope_at(self._coding.encode(X[rows]))
        mean *= self.units.y_scale
        mean += self.units.y_offset
        if self.trend is not None:
            mean += self.trend.predict(X)
        np.sqrt(std, out=std)
        std *= self.units.y_scale
        return mean, std

    def weights(self, X: Floats, job: _core.Job) -> sparse.csr_array:
        queries, experts, weights = self.ensemble.weights(job, self._coding, X, self.blend)
        return sparse.csr_array((weights, (queries, experts)), shape=(len(X), len(self.ensemble)))

    def centers(self) -> Floats:
        return self.units.decode(self.ensemble.centers())

    def correlation(self) -> Floats | sparse.csr_array:
        k, j, rho = self.ensemble.correlation()
        count = len(self.ensemble)
        lower = sparse.csr_array((rho, (k, j)), shape=(count, count))
        whole = (lower + lower.T + sparse.csr_array(sparse.identity(count))).tocsr()
        return whole if self.structure.routing == "window" else whole.toarray()

    def __getstate__(self) -> dict[str, Any]:
        """Plain values and arrays alone. The factors are far larger, and quick to rebuild."""
        ensemble, data = self.ensemble, self.ensemble.data()
        experts = ensemble.save_experts(self.learner)
        if isinstance(self.learner, PluginLearner):
            experts = self.learner.pack(experts)
        return {name: to_plain(getattr(self, name)) for name in _RECORDS} | {
            "version": STATE_VERSION,
            "data": (data.x(), data.y(), data.noise()),
            "centers": ensemble.centers(),
            "rows": ensemble.rows().arrays(),
            "experts": experts,
            "correlation": ensemble.correlation(),
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        if state["version"] > STATE_VERSION:
            raise ValueError(
                f"This model has format version {state['version']}, and this palmgp reads up to "
                f"{STATE_VERSION}. Upgrade palmgp."
            )
        records = {name: from_plain(state[name]) for name in _RECORDS}
        learner, experts = records["learner"], state["experts"]
        if isinstance(learner, PluginLearner):
            experts = learner.unpack(experts)
        ensemble = _core.Ensemble(_core.Dataset(*state["data"]), records["structure"]).add(
            _core.Job(thread_count(records["recipe"].n_jobs)),
            learner,
            state["centers"],
            _core.Rows(*state["rows"]),
            (experts, state["correlation"]),
        )
        vars(self).update(records, ensemble=ensemble)


_RECORDS = [field.name for field in fields(Model) if field.name != "ensemble"]
