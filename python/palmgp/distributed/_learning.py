"""Learns the global settings from a sample of the rows.

A uniform sample is sparser than the data, and would mislead about the noise, the short range and
the best size of expert. So whole neighbourhoods are added to it, and the settings are tried there.
"""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
from dask.delayed import Delayed, delayed
from scipy.spatial import KDTree

from .. import _core
from .._base.covariance import metric_matrix
from .._base.jobs import Progress, thread_count
from .._base.settings import HeldOut
from .._base.types import Floats
from .._data import codes
from .._data.observations import Observations
from .._data.units import Units, places
from .._fitted.layers.offsets import Offsets
from .._fitted.model import Model
from .._fitted.output import Output
from .._recipes import outputs
from .._recipes.options import Options
from .._recipes.preparing import Preparation, near_columns
from ._blocks import Table, join

#: The most rows in the uniform sample, and in all the neighbourhoods together.
_SAMPLE = 100_000
#: The rows of one neighbourhood. The inner quarter is far enough from its edge to be tried.
_SMALL_PATCH, _LARGE_PATCH = 192, 768
#: How many blocks one task merges.
_FAN_IN = 8
#: A template keeps no more than this many rows.
_KEPT = 20_000


@dataclass(frozen=True)
class Template:
    """A model without its experts."""

    records: dict[str, Any]
    preparation: Preparation
    #: Some of the rows, from which a covariate's gaps can be filled.
    rows: Observations | None
    #: For each task.
    n_jobs: int | None
    #: The better of the trials in the uniform sample and in the neighbourhoods. The first can miss
    #: a short range, and the second a signal that lies between the neighbourhoods.
    best_trial: HeldOut | None = None

    @classmethod
    def of(cls, output: Output, n_jobs: int | None) -> Template:
        model, rows = output.model, output.rows
        records = {f.name: getattr(model, f.name) for f in fields(model) if f.name != "ensemble"}
        kept = rows and rows[:: -(-len(rows) // _KEPT)]
        return cls(records, Preparation.within(output), kept, n_jobs)

    @property
    def units(self) -> Units:
        units: Units = self.records["units"]
        return units

    @property
    def metric(self) -> Floats:
        return metric_matrix(self.records["structure"].metric, self.units.dim)

    @property
    def offsets(self) -> Offsets | None:
        """Those of the sample. Each tile estimates its own."""
        return next((one for one in self.records["layers"] if isinstance(one, Offsets)), None)

    def encode(self, X: Floats) -> Floats:
        return self.units.encode(places(X, near_columns(X, self.preparation.covariates)))

    def output(self, ensemble: _core.Ensemble, offsets: Offsets | None) -> Output:
        model = Model(ensemble=ensemble, **self.records)
        others = (layer for layer in model.layers if not isinstance(layer, Offsets))
        model = replace(model, layers=(*others, *filter(None, [offsets])))
        return Output(model, **vars(self.preparation), rows=self.rows)


@dataclass(frozen=True)
class _Patches:
    template: Template
    anchors: Floats
    size: int

    def nearest(self, table: Table, count: int) -> Table:
        tree = KDTree(self._placed(table.X))
        return table.take(np.unique(tree.query(self._placed(self.anchors), min(count, tree.n))[1]))

    def _placed(self, X: Floats) -> Floats:
        return self.template.encode(X) @ self.template.metric.T


def learn(blocks: list[Delayed], rows: int, options: Options) -> tuple[Delayed, Delayed]:
    """The delayed `Template`, and the uniform sample."""
    size = min(_SAMPLE, rows // 4)
    sample = delayed(join)(
        [
            delayed(_thin)(block, size / rows, options.seed, options.warp == "auto")
            for block in blocks
        ]
    )
    patches = delayed(_choose_patches)(sample, delayed(options, traverse=False))
    parts = [delayed(_gather)(patches, [block]) for block in blocks]
    while len(parts) > 1:
        parts = [
            delayed(_gather)(patches, parts[i : i + _FAN_IN]) for i in range(0, len(parts), _FAN_IN)
        ]
    return delayed(_learn)(patches, parts[0], sample, delayed(options, traverse=False)), sample


def _thin(table: Table, share: float, seed: int, may_warp: bool) -> Table:
    rng = np.random.default_rng([seed, 11, table.ids[0]])
    kept = rng.random(len(table.y)) < share
    # The extremes too, or an input that is rarely anything but zero would pass for a constant.
    kept[table.X.argmin(axis=0)] = kept[table.X.argmax(axis=0)] = True
    # And the least y, which any warp must be able to take.
    kept[np.where(codes.among(table.y), np.inf, table.y).argmin()] |= may_warp
    return table.take(kept)


def _fit(table: Table, options: Options) -> Template:
    progress = Progress(thread_count(options.n_jobs))
    output = outputs.fit(table.observations(), options, progress)[0]
    model = output.model.without_peaks()
    model = model if model.set_aside is None else replace(model, set_aside=model.set_aside[:0])
    # The rows of a sample are no record of the whole.
    model = replace(model, ledger=None, recipe=replace(model.recipe, in_order=False))
    return Template.of(replace(output, model=model), options.n_jobs)


def _choose_patches(sample: Table, options: Options) -> _Patches:
    """A pilot fit tells which rows are near one another."""
    order = np.random.default_rng([options.seed, 12]).permutation(len(sample.y))
    size = min(max(len(order) // 16, _SMALL_PATCH), _LARGE_PATCH)
    pilot = _fit(sample.take(order[: _SAMPLE // 10]), options)
    return _Patches(pilot, sample.X[order[: len(order) // size]], size)


def _gather(patches: _Patches, tables: list[Table]) -> Table:
    return patches.nearest(join(tables), patches.size)


def _learn(patches: _Patches, dense: Table, sample: Table, options: Options) -> Template:
    focus = patches.nearest(dense, patches.size // 4).X
    covariates = patches.template.preparation.covariates
    template = _fit(join([dense, sample]), replace(options, focus=focus, covariates=covariates))
    if template.records["recipe"].load is None:
        raise ValueError("X has too few distinct rows to be cut into tiles. Use PALMRegressor.fit.")
    trials = filter(None, (own.records["held_out"] for own in (template, patches.template)))
    best = min(trials, key=lambda trial: trial.rmse / (trial.spread or np.inf), default=None)
    return replace(template, best_trial=best)
