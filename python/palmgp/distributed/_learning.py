"""Learns the global settings from a sample of the rows, and again from the pools if there are any.

A uniform sample is sparser than the data, and would mislead about the noise, the short range and
the best size of expert. So whole neighbourhoods are added to it, and the settings are tried there.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, NamedTuple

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
from .._fitted.layers import Layer
from .._fitted.layers.offsets import Offsets
from .._fitted.layers.outages import Outages
from .._fitted.model import Model, weighed
from .._fitted.output import Output
from .._recipes import auto, outputs, polynomial
from .._recipes.grouping import find_grouping
from .._recipes.learners import screens_outliers
from .._recipes.options import Options
from .._recipes.preparing import Preparation, near_columns, warped
from ._blocks import Table, join, unpacked

#: The most rows in the uniform sample, and in all the neighbourhoods together.
_SAMPLE = 100_000
#: The rows of one neighbourhood. The inner quarter is far enough from its edge to be tried.
_SMALL_PATCH, _LARGE_PATCH = 192, 768
#: The rows of the pilot, which tells which rows are near one another.
_PILOT = 10_000
#: How many blocks one task merges.
_FAN_IN = 8
#: A polynomial is not fitted again to a row that it misses by this many times the median.
_WILD = 30
#: A template keeps no more than this many rows.
_KEPT = 20_000


@dataclass(frozen=True)
class Template:
    """A model without its experts. All but the first four fields serve only while it is fitted."""

    records: dict[str, Any]
    preparation: Preparation
    #: Some of the rows, from which a covariate's gaps can be filled.
    rows: Observations | None
    #: For each task.
    n_jobs: int | None
    #: The better of the trials in the uniform sample and in the neighbourhoods. The first can miss
    #: a short range, and the second a signal that lies between the neighbourhoods.
    best_trial: HeldOut | None = None
    #: Whether outliers are sought, and whether the rows belong to groups of any kind.
    screens: bool = False
    is_grouped: bool = False
    #: If those are stations, the column of the model's own that is time.
    time_column: int | None = None
    #: Once the offsets are those of all the rows, the number of each one's group, in rising order.
    groups: np.ndarray | None = None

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
    def seed(self) -> int:
        seed: int = self.records["recipe"].seed
        return seed

    @property
    def offsets(self) -> Offsets | None:
        return next((one for one in self.records["layers"] if isinstance(one, Offsets)), None)

    @property
    def time_axis(self) -> int | None:
        return next(
            (j for j, column in self.units.plain_axes() if column == self.time_column), None
        )

    def rng(self, purpose: int) -> np.random.Generator:
        return np.random.default_rng([self.seed, purpose])

    def progress(self) -> Progress:
        """With the threads of the worker that asks."""
        return Progress(thread_count(self.n_jobs))

    def inner(self, options: Options) -> Options:
        inputs = self.units.inputs + len(self.preparation.covariates)
        return outputs.inner_options(options, self.preparation, np.empty((0, inputs)))

    def encode(self, X: Floats) -> Floats:
        return self.units.encode(places(X, near_columns(X, self.preparation.covariates)))

    def placed(self, table: Table) -> Floats:
        """In the metric."""
        return self.points(table) @ self.metric.T

    def points(self, table: Table) -> Floats:
        if table.pools is None:
            return self.encode(table.X)
        return table.pools[:, : self.units.dim].copy()

    def output(self, ensemble: _core.Ensemble, own: Sequence[Layer] = ()) -> Output:
        """With the layers of offsets and outages that are a tile's `own`."""
        model = Model(ensemble=ensemble, **self.records)
        others = (layer for layer in model.layers if not isinstance(layer, Offsets | Outages))
        model = replace(model, layers=(*others, *own))
        return Output(model, **vars(self.preparation), rows=self.rows)


class _Lesson(NamedTuple):
    """What the settings are learned from, and the part of that around which nothing is missing."""

    table: Table
    #: None if the table is the whole.
    focus: Table | None = None


def sample_size(rows: int) -> int:
    """All of them, if a sample and its neighbourhoods could be as many."""
    return rows if rows <= 2 * _SAMPLE else _SAMPLE


def learn(blocks: list[Delayed], rows: int, options: Options) -> tuple[Delayed, Delayed]:
    """The delayed `Template`, and the uniform sample."""
    sample, shared = (
        _sample(blocks, sample_size(rows) / rows, options),
        delayed(options, traverse=False),
    )
    pilot = None if sample_size(rows) == rows else delayed(_pilot)(sample, shared)
    return delayed(_from_rows)(_lesson(blocks, sample, pilot), pilot, shared), sample


def learn_again(
    tiles: list[Any], pools: int, rows: int, template: Any, options: Options
) -> tuple[Delayed, Delayed]:
    """As `learn`, from each tile's pools. What was done to the rows before them stands."""
    sample, shared = (
        _sample(tiles, sample_size(pools) / pools, options),
        delayed(options, traverse=False),
    )
    lesson = _lesson(tiles, sample, None if sample_size(pools) == pools else template)
    return delayed(_from_pools)(lesson, template, shared, rows), sample


def refit_polynomial(
    blocks: list[Delayed], rows: int, template: Template, learned: Any, options: Options
) -> Delayed | None:
    """One of few terms takes more rows than the sample has. `learned` is the template's future."""
    effects = template.preparation.effects
    if effects is None or not effects.polynomial:
        return None
    if (size := min(polynomial.rows_wanted(effects), rows)) <= sample_size(rows):
        return None
    refitted: Delayed = delayed(_refitted)(learned, _sample(blocks, size / rows, options))
    return refitted


def _refitted(template: Template, sample: Table) -> Template:
    preparation, job = template.preparation, template.progress().job
    assert preparation.effects is not None
    rows = Observations(sample.X, sample.y)
    # These rows have not been screened.
    misses = np.abs(preparation.apply(rows, job).y)
    rows = warped(rows[misses <= _WILD * np.median(misses)], preparation.warp)
    effects = polynomial.refitted(preparation.effects, rows, job)
    return replace(template, preparation=replace(preparation, effects=effects))


def _sample(blocks: list[Any], share: float, options: Options) -> Delayed:
    may_warp = options.warp == "auto"
    thinned = [delayed(_thin)(block, share, options.seed, may_warp) for block in blocks]
    sample: Delayed = delayed(join)(thinned)
    return sample


def _thin(table: Table, share: float, seed: int, may_warp: bool) -> Table:
    if not len(table.y):
        return table
    rng = np.random.default_rng([seed, 11, table.ids[0]])
    kept = rng.random(len(table.y)) < share
    # The extremes too, or an input that is rarely anything but zero would pass for a constant.
    kept[table.X.argmin(axis=0)] = kept[table.X.argmax(axis=0)] = True
    # And the least y, which any warp must be able to take.
    kept[np.where(codes.among(table.y), np.inf, table.y).argmin()] |= may_warp
    return table.take(kept)


@dataclass(frozen=True)
class _Patches:
    template: Template
    #: In the template's metric.
    anchors: Floats
    size: int

    @classmethod
    def of(cls, sample: Table, template: Template) -> _Patches:
        order = template.rng(12).permutation(len(sample.y))
        size = min(max(len(order) // 16, _SMALL_PATCH), _LARGE_PATCH)
        return cls(template, template.placed(sample.take(order[: len(order) // size or 1])), size)

    def nearest(self, tables: list[Table], share: float = 1) -> Table:
        if not len((table := join(tables)).y):
            return table
        tree = KDTree(self.template.placed(table))
        count = min(int(share * self.size), tree.n)
        return table.take(np.unique(tree.query(self.anchors, count)[1]))

    def lesson(self, dense: Table, sample: Table) -> _Lesson:
        return _Lesson(join([dense, sample]), self.nearest([dense], 0.25))


def _lesson(blocks: list[Any], sample: Delayed, pilot: Any) -> Delayed:
    """With no `pilot`, the sample is the whole."""
    if pilot is None:
        whole: Delayed = delayed(_Lesson)(sample)
        return whole
    patches = delayed(_Patches.of)(sample, pilot)
    parts = [delayed(_Patches.nearest)(patches, [block]) for block in blocks]
    while len(parts) > 1:
        groups = (parts[i : i + _FAN_IN] for i in range(0, len(parts), _FAN_IN))
        parts = [delayed(_Patches.nearest)(patches, own) for own in groups]
    lesson: Delayed = delayed(_Patches.lesson)(patches, parts[0], sample)
    return lesson


def _pilot(sample: Table, options: Options) -> Template:
    order = np.random.default_rng([options.seed, 12]).permutation(len(sample.y))
    return _fit(sample.take(order[:_PILOT]), options)


def _fit(table: Table, options: Options) -> Template:
    progress, rows = Progress(thread_count(options.n_jobs)), table.observations()
    output = outputs.fit(rows, options, progress)[0]
    model = output.model.without_peaks()
    kind, time_column = model.ledger and model.ledger.kind, None
    if kind == "stations":
        inner = outputs.inner_options(options, Preparation.within(output), rows.X)
        near = replace(rows, X=output.places(rows.X))
        grouping = find_grouping(near, model.units, inner, progress.job)
        time_column = grouping.network.column if grouping and grouping.network else None
    model = model if model.set_aside is None else replace(model, set_aside=model.set_aside[:0])
    # The rows of a sample are no record of the whole.
    model = replace(model, ledger=None, recipe=replace(model.recipe, in_order=False))
    return replace(
        Template.of(replace(output, model=model), options.n_jobs),
        screens=screens_outliers(options, rows),
        is_grouped=kind is not None,
        time_column=time_column,
    )


def _from_rows(lesson: _Lesson, pilot: Template | None, options: Options) -> Template:
    covariates = options.covariates if pilot is None else pilot.preparation.covariates
    focus = None if lesson.focus is None else lesson.focus.X
    options = replace(options, focus=focus, is_for_tiles=True, covariates=covariates)
    template = _fit(lesson.table, options)
    if template.records["recipe"].load is None:
        raise ValueError("X has too few distinct rows to be cut into tiles. Use PALMRegressor.fit.")
    trials = filter(None, (own.records["held_out"] for own in (template, pilot) if own))
    best = min(trials, key=lambda trial: trial.rmse / (trial.spread or np.inf), default=None)
    return replace(template, best_trial=best)


def _from_pools(lesson: _Lesson, template: Template, options: Options, rows: int) -> Template:
    (table, focus), units, before = lesson, template.units, template.records
    assert table.pools is not None
    dense = None if focus is None else units.decode(template.points(focus))
    inner = replace(template.inner(options), focus=dense)
    inner = replace(inner, noise_is_mapped=before["noise"] is not None)
    own = weighed(Observations(table.X, table.y, table.noise_var), before["noise"], units)
    model = auto.of_pools(unpacked(table.pools, units.dim), own, units, inner, template.progress())
    doubt = before["recipe"].trend_doubt
    recipe = replace(model.recipe, in_order=False, pooled=rows, trend_doubt=doubt)
    learned = Template.of(Output(replace(model, recipe=recipe)), None).records
    kept = {name: before[name] for name in ("trend", "noise", "set_aside", "layers", "ledger")}
    return replace(template, records=learned | kept)
