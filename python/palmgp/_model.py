"""A fitted ensemble with its units: what a recipe returns and an estimator holds."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any, get_type_hints

import numpy as np
from scipy import sparse

from . import _core
from ._jobs import thread_count
from ._learners import Learner
from ._plugin import PluginLearner
from ._records import from_plain, to_plain
from ._settings import Blend, Design, HeldOut, Recipe, Structure
from ._trend import Trend
from ._types import Floats
from ._units import Units

#: The version of a model's state, in a pickle or a file. Every earlier one must keep loading.
STATE_VERSION = 1
#: Rows coded at a time, to bound the memory.
_BLOCK = 1 << 16


def check_version(version: int) -> None:
    if version > STATE_VERSION:
        raise ValueError(
            f"This model has format version {version}, and this palmgp reads up to "
            f"{STATE_VERSION}. Upgrade palmgp."
        )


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
    gap_design: Design | None = None
    held_out: HeldOut | None = None
    trend: Trend | Model | None = None
    #: Outliers' inputs and then y less the trend, in the user's units. None if none are sought.
    set_aside: Floats | None = None

    @property
    def outliers(self) -> int:
        return 0 if self.set_aside is None else len(self.set_aside)

    @cached_property
    def _coding(self) -> _core.Coding:
        return self.units.coding()

    def predict(self, X: Floats, include_noise: bool, job: _core.Job) -> tuple[Floats, Floats]:
        """The mean and standard deviation."""
        expanded = self.units.expand(X)
        mean, std = self.ensemble.predict(job, self._coding, expanded, self.blend, include_noise)
        if self.units.slopes:
            for block in range(0, len(X), _BLOCK):
                rows = slice(block, block + _BLOCK)
                mean[rows] += self.units.slope_at(self._coding.encode(expanded[rows]))
        mean *= self.units.y_scale
        mean += self.units.y_offset
        np.sqrt(std, out=std)
        std *= self.units.y_scale
        if isinstance(self.trend, Model):
            level, doubt = self.trend.predict(X, False, job)
            return mean + level, np.hypot(std, self._counted(doubt)[0])
        if self.trend is not None:
            mean += self.trend.predict(X)
        return mean, std

    def _counted(self, std: Floats) -> tuple[Floats, Floats]:
        """The part of a GP trend's std that the experts cannot correct, and its derivative."""
        ratio = np.minimum(std / (self.recipe.trend_doubt or np.inf), 1e9) ** 4
        share = ratio / (1 + ratio)
        return share * std, share * (5 - 4 * share)

    def gradient(self, X: Floats, include_noise: bool, job: _core.Job) -> tuple[Floats, Floats]:
        """The gradients of the mean and of the standard deviation."""
        units, expanded = self.units, self.units.expand(X)
        found = self.ensemble.gradient(job, self._coding, expanded, self.blend, include_noise)
        of_mean, of_std = found[:, 2::2], found[:, 3::2] / (2 * np.sqrt(found[:, 1:2]))
        if units.slopes:
            of_mean = of_mean + units.slope_gradient(self._coding.encode(expanded))
        of_mean, of_std = units.pull_back(X, of_mean), units.pull_back(X, of_std)
        if isinstance(self.trend, Model):
            of_level, of_doubt = self.trend.gradient(X, False, job)
            own = np.sqrt(found[:, 1:2]) * units.y_scale
            counted, rate = self._counted(self.trend.predict(X, False, job)[1][:, None])
            total = np.hypot(own, counted)
            of_mean, of_std = (
                of_mean + of_level,
                own / total * of_std + counted / total * rate * of_doubt,
            )
        elif self.trend is not None:
            of_mean += self.trend.gradient(
                X, np.nan_to_num(units.user_lengths(np.ones(units.dim)), posinf=1)
            )
        return of_mean, of_std

    def weights(self, X: Floats, job: _core.Job) -> sparse.csr_array:
        expanded = self.units.expand(X)
        queries, experts, weights = self.ensemble.weights(job, self._coding, expanded, self.blend)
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
        trend = self.trend.__getstate__() if isinstance(self.trend, Model) else self.trend
        return {name: to_plain(getattr(self, name)) for name in _RECORDS} | {
            "trend": {"estimator": trend.estimator, "columns": trend.columns}
            if isinstance(trend, Trend)
            else trend,
            "version": STATE_VERSION,
            "data": (data.x(), data.y(), data.noise()),
            "centers": ensemble.centers(),
            "rows": ensemble.rows().arrays(),
            "experts": experts,
            "set_aside": self.set_aside,
            "correlation": ensemble.correlation(),
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(vars(self.from_state(state)))

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> Model:
        """Every record's type is checked here, and every shape and index by the core."""
        check_version(state["version"])
        records = {name: from_plain(state[name], hint, name) for name, hint in _RECORDS.items()}
        learner, experts, trend = records["learner"], state["experts"], state["trend"]
        if isinstance(learner, PluginLearner):
            experts = learner.unpack(experts)
        if trend is not None:
            trend = cls.from_state(trend) if "version" in trend else Trend(**trend)
        data = _core.Dataset(*state["data"])
        records["units"].check(data.dim)
        job = _core.Job(thread_count(records["recipe"].n_jobs))
        saved = (experts, tuple(state["correlation"]))
        ensemble = _core.Ensemble(data, records["structure"]).add(
            job, learner, state["centers"], _core.Rows(*state["rows"]), saved
        )
        set_aside = state["set_aside"]
        if set_aside is not None and not (
            set_aside.shape[1:] == (records["units"].inputs + 1,) and np.isfinite(set_aside).all()
        ):
            raise ValueError("The rows that were set aside do not fit the data.")
        model = cls(ensemble=ensemble, trend=trend, set_aside=set_aside, **records)
        # Whatever is read only when predicting should fail now if it is going to.
        model.predict(model.units.decode(state["data"][0][:1]), True, job)
        return model


def trend_at(trend: Trend | Model | None, X: Floats, job: _core.Job) -> Floats | float:
    if isinstance(trend, Model):
        return trend.predict(X, False, job)[0]
    return 0.0 if trend is None else trend.predict(X)


_RECORDS = {
    name: hint
    for name, hint in get_type_hints(Model).items()
    if name not in ("ensemble", "trend", "set_aside")
}
